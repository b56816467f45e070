//! One thread's UDP loop, on a socket of its own.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use nix::sys::socket::{setsockopt, sockopt};

use super::batch::{Batch, Route};
use super::fast;
use super::general::{Protocol, Reply};
use super::rate_limit::{self, RateLimiter, Treatment};
use super::server::NameServer;
use crate::base::{clock, connections};

pub fn bind(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = connections::socket(address, socket2::Type::DGRAM)?;
    socket.set_reuse_port(true)?;
    // Room for a burst. The kernel may grant less.
    socket
        .set_recv_buffer_size(1 << 20)
        .and(socket.set_send_buffer_size(1 << 20))
        .ok();
    match address {
        _ if !address.ip().is_unspecified() => {}
        SocketAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?,
        SocketAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?,
    }
    socket.bind(&address.into())?;
    Ok(socket.into())
}

pub fn serve(server: &Arc<NameServer>, socket: UdpSocket, limiter: &RateLimiter) {
    let socket = Arc::new(socket);
    let mut batch = Batch::new(
        socket
            .local_addr()
            .is_ok_and(|address| address.ip().is_unspecified()),
    );
    loop {
        let Ok(count) = batch.receive(&socket) else {
            std::thread::sleep(std::time::Duration::from_millis(1));
            continue;
        };
        server
            .dns_queries
            .fetch_add(count as u64, Ordering::Relaxed);
        let view = server.zones.view.load();
        let settings = server.live.settings.load();
        let dns = &settings.config.dns;
        let second = if dns.rate_limit > 0 {
            clock::now() as u32
        } else {
            0
        };
        if count > 1 {
            fast::warm(&view, batch.queries());
        }
        batch.reply(&socket, |packet, length, route| {
            match limiter.judge(dns, route.client(), second) {
                Treatment::Drop => None,
                Treatment::Slip => rate_limit::slip(&mut packet[..length]),
                Treatment::Answer => fast::answer(&view, packet, length).or_else(|| {
                    let reply =
                        server.answer(&view, &packet[..length], route.client(), Protocol::Udp);
                    place_reply(server, reply, packet, &socket, route)
                }),
            }
        });
    }
}

/// Writes the reply over the query and returns its length, or has it sent later.
fn place_reply(
    server: &Arc<NameServer>,
    reply: Reply,
    packet: &mut [u8],
    socket: &Arc<UdpSocket>,
    route: &Route,
) -> Option<usize> {
    match reply {
        Reply::Now(reply) => {
            packet.get_mut(..reply.len())?.copy_from_slice(&reply);
            Some(reply.len())
        }
        Reply::Later(asked, addr) => {
            let answer = server.clone().answer_later(asked, addr);
            let socket = socket.clone();
            let route = route.clone();
            let send = async move {
                answer
                    .await
                    .map(|mut reply| route.send(&socket, &mut reply))
            };
            server.tasks.runtime.spawn(send);
            None
        }
        Reply::Transfer(..) | Reply::None => None,
    }
}
