//! The name server. Ordinary UDP queries take the `fast` path; hickory reads and writes the rest.

mod answers;
mod batch;
pub mod server;

pub mod fast;
pub mod general;
pub mod notify;
pub mod rate_limit;
pub mod records;
pub mod tcp;
mod transfer;
mod udp;

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use anyhow::{Context, Result};
use tokio::net::TcpListener;

use self::server::NameServer;
use crate::base::connections;
use crate::policy::config;

/// The largest UDP reply, and what we advertise: it fits one packet on any path.
const MAX_UDP: u16 = 1232;

pub struct Listener {
    tcp: TcpListener,
    udp: Vec<UdpSocket>,
}

pub fn bind(config: &config::Dns) -> Result<Vec<Listener>> {
    let threads = config
        .threads
        .map(Into::into)
        .or_else(|| std::thread::available_parallelism().ok())
        .map_or(1, usize::from);
    let bind_one = |address: SocketAddr| {
        // TCP first: UDP ports are shared between our threads, and so would not show a rival.
        let tcp = connections::listen(address)?;
        let address = tcp.local_addr()?;
        anyhow::Ok(Listener {
            udp: (0..threads)
                .map(|_| udp::bind(address))
                .collect::<Result<_, _>>()?,
            tcp,
        })
    };
    config
        .listen
        .iter()
        .map(|socket| {
            bind_one(socket.0).with_context(|| format!("dns.listen: cannot listen on {}", socket.0))
        })
        .collect()
}

pub fn serve(server: &Arc<NameServer>, listeners: Vec<Listener>) -> Result<()> {
    let seats = connections::Seats::new(tcp::MAX_CONNECTIONS);
    let limiter = Arc::new(rate_limit::RateLimiter::default());
    for Listener { tcp, udp } in listeners {
        tracing::info!("DNS on {}", tcp.local_addr()?);
        server
            .tasks
            .spawn_vital(tcp::serve(server.clone(), tcp, seats.clone()));
        for socket in udp {
            let server = server.clone();
            let limiter = limiter.clone();
            std::thread::Builder::new()
                .name("dns".into())
                .spawn(move || udp::serve(&server, socket, &limiter))?;
        }
    }

    Ok(())
}

#[cfg(test)]
mod tests;
