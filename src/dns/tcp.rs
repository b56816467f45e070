//! DNS over TCP (RFC 7766).
//!
//! hickory-server's own listener is not used: it has no cap on connections, spins when file
//! descriptors run out, and sends nothing until a handler returns, so it cannot stream a transfer.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Mutex;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::general::{Protocol, Reply};
use crate::connections::{self, Seat, Seats};
use crate::node::Node;
use crate::range::Addr;

pub const MAX_CONNECTIONS: usize = 256;
/// On one connection.
const MAX_DEFERRED: usize = 64;
/// For one whole message in either direction (RFC 7766 6.2.3).
const PATIENCE: Duration = Duration::from_secs(10);

/// RFC 1035 4.2.2
pub async fn read_message(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let read = async {
        let mut message = vec![0; stream.read_u16().await?.into()];
        stream.read_exact(&mut message).await.map(|_| message)
    };
    timeout(PATIENCE, read)
        .await
        .map_err(|_| io::Error::other(format!("no whole message within {} s", PATIENCE.as_secs())))?
}

pub async fn write_message(stream: &mut (impl AsyncWrite + Unpin), message: &[u8]) -> io::Result<()> {
    let length = u16::try_from(message.len()).map_err(io::Error::other)?;
    timeout(3 * PATIENCE, stream.write_all(&[&length.to_be_bytes(), message].concat())).await?
}

pub async fn serve(node: Arc<Node>, listener: TcpListener, seats: Seats) {
    loop {
        let (stream, client) = connections::accept("DNS", || listener.accept()).await;
        let (node, client) = (node.clone(), Addr::from(client.ip()));
        let seat = seats.take(client);
        tokio::spawn(async move {
            tokio::select! {
                _ = converse(&node, stream, client, &seat) => {}
                () = seat.lost() => {}
            }
        });
    }
}

async fn converse(node: &Arc<Node>, stream: TcpStream, client: Addr, seat: &Seat) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let (mut reader, writer) = stream.into_split();
    // Deferred answers go out whenever they are ready (RFC 7766 6.2.1.1).
    let (writer, mut deferred) = (Arc::new(Mutex::new(writer)), JoinSet::new());
    while let Ok(query) = read_message(&mut reader).await {
        node.dns_queries.fetch_add(1, Ordering::Relaxed);
        let view = node.zones.view.load_full();
        match super::answer(node, &view, &query, client, Protocol::Tcp) {
            Reply::Now(reply) => write_message(&mut *writer.lock().await, &reply).await?,
            Reply::Transfer(asked, since) => {
                super::transfer::send(&mut *writer.lock().await, *asked, since, &node.zones, &view, seat)
                    .await?
            }
            Reply::Later(asked, addr) => {
                let (answer, writer) = (super::deferred::answer(node.clone(), asked, addr), writer.clone());
                deferred.spawn(async move {
                    let reply = answer.await?;
                    write_message(&mut *writer.lock().await, &reply).await.ok()
                });
            }
            Reply::None => break,
        }
        if deferred.len() >= MAX_DEFERRED {
            deferred.join_next().await;
        }
        seat.made_progress();
    }
    deferred.join_all().await;
    Ok(())
}
