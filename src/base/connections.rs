//! What all of our TCP listeners share: binding, accepting, and a fair cap on connections.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::range::{Addr, Range};

pub fn socket(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    if address.is_ipv6() {
        // So that 0.0.0.0 and [::] can both be configured.
        socket.set_only_v6(true)?;
    }
    Ok(socket)
}

pub fn listen(address: SocketAddr) -> anyhow::Result<TcpListener> {
    let socket = socket(address, Type::STREAM)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket
        .bind(&address.into())
        .map_err(|error| match error.kind() {
            io::ErrorKind::AddrInUse => {
                anyhow::anyhow!("{error}; stop the program that uses it, or choose another port")
            }
            io::ErrorKind::PermissionDenied => {
                anyhow::anyhow!("{error}; a port below 1024 needs CAP_NET_BIND_SERVICE")
            }
            io::ErrorKind::AddrNotAvailable => {
                anyhow::anyhow!("{error}; use one of this machine's own addresses")
            }
            _ => error.into(),
        })?;
    socket.listen(1024)?;
    Ok(TcpListener::from_std(socket.into())?)
}

/// Waits out errors such as a lack of file descriptors, which pass.
pub async fn accept<T, F: Future<Output = io::Result<T>>>(
    service: &str,
    accept: impl Fn() -> F,
) -> T {
    let mut reported = false;
    loop {
        match accept().await {
            Ok(connection) => return connection,
            Err(error) if !std::mem::replace(&mut reported, true) => {
                tracing::error!("{service}: cannot accept a connection: {error}")
            }
            Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
        }
    }
}

/// A cap on connections. When it is reached, the client that holds the most loses the connection
/// that has gone longest without finishing anything, so slow clients cannot lock others out.
#[derive(Clone)]
pub struct Seats(Arc<Mutex<Hall>>);

struct Hall {
    capacity: usize,
    /// Counts up with every arrival and every piece of progress.
    ticks: u64,
    seated: HashMap<u64, Occupant>,
}

struct Occupant {
    client: Range,
    last_progress: u64,
    lost: CancellationToken,
}

pub struct Seat {
    seats: Seats,
    id: u64,
    lost: CancellationToken,
}

impl Seats {
    pub fn new(capacity: usize) -> Self {
        Self(Arc::new(Mutex::new(Hall {
            capacity,
            ticks: 0,
            seated: HashMap::new(),
        })))
    }

    fn hall(&self) -> MutexGuard<'_, Hall> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn take(&self, client: Addr) -> Seat {
        let mut hall = self.hall();
        if hall.seated.len() >= hall.capacity {
            let mut held = HashMap::<Range, usize>::new();
            hall.seated
                .values()
                .for_each(|occupant| *held.entry(occupant.client).or_default() += 1);
            let worst = hall.seated.iter().max_by_key(|(_, occupant)| {
                (
                    held[&occupant.client],
                    std::cmp::Reverse(occupant.last_progress),
                )
            });
            if let Some(occupant) = worst
                .map(|(id, _)| *id)
                .and_then(|id| hall.seated.remove(&id))
            {
                occupant.lost.cancel();
            }
        }
        hall.ticks += 1;
        let id = hall.ticks;
        let lost = CancellationToken::new();
        hall.seated.insert(
            id,
            Occupant {
                client: client.host(),
                last_progress: id,
                lost: lost.clone(),
            },
        );
        Seat {
            seats: self.clone(),
            id,
            lost,
        }
    }
}

impl Seat {
    pub fn made_progress(&self) {
        let hall = &mut *self.seats.hall();
        hall.ticks += 1;
        if let Some(occupant) = hall.seated.get_mut(&self.id) {
            occupant.last_progress = hall.ticks;
        }
    }

    /// Completes when the connection has to make room for another.
    pub async fn lost(&self) {
        self.lost.cancelled().await;
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.seats.hall().seated.remove(&self.id);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::range::addr;

    #[test]
    fn the_greediest_clients_stalest_connection_makes_room() {
        let seats = Seats::new(3);
        let taken = ["192.0.2.1", "192.0.2.2", "192.0.2.2"].map(|client| seats.take(addr(client)));
        taken[1].made_progress();
        let _newcomer = seats.take(addr("192.0.2.3"));
        assert_eq!(
            taken.each_ref().map(|seat| seat.lost.is_cancelled()),
            [false, false, true]
        );
    }
}
