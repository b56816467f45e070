//! One thread's UDP loop, on a socket of its own.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use nix::sys::socket::{setsockopt, sockopt};

use super::batch::Batch;
use super::fast;
use super::general::{Protocol, Reply};
use super::rate_limit::{self, RateLimiter, Verdict};
use crate::node::Node;
use crate::{clock, connections};

pub fn bind(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = connections::socket(address, socket2::Type::DGRAM)?;
    socket.set_reuse_port(true)?;
    // Room for a burst. The kernel may grant less.
    socket.set_recv_buffer_size(1 << 20).and(socket.set_send_buffer_size(1 << 20)).ok();
    match address {
        _ if !address.ip().is_unspecified() => {}
        SocketAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?,
        SocketAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?,
    }
    socket.bind(&address.into())?;
    Ok(socket.into())
}

pub fn serve(node: &Arc<Node>, socket: UdpSocket, limiter: &RateLimiter) {
    let socket = Arc::new(socket);
    let mut batch = Batch::new(socket.local_addr().is_ok_and(|address| address.ip().is_unspecified()));
    loop {
        let Ok(count) = batch.receive(&socket) else {
            std::thread::sleep(std::time::Duration::from_millis(1));
            continue;
        };
        node.dns_queries.fetch_add(count as u64, Ordering::Relaxed);
        let (view, settings) = (node.zones.view.load(), node.live.settings.load());
        let config = &settings.config;
        let second = if config.dns.rate_limit > 0 { clock::now() as u32 } else { 0 };
        if count > 1 {
            fast::warm(&view, batch.queries());
        }
        batch.reply(&socket, |packet, length, route| {
            match limiter.judge(&config.dns, route.client(), second) {
                Verdict::Drop => None,
                Verdict::Slip => rate_limit::slip(&mut packet[..length]),
                Verdict::Answer => fast::answer(&view, packet, length).or_else(|| {
                    match super::answer(node, &view, &packet[..length], route.client(), Protocol::Udp) {
                        Reply::Now(reply) => packet
                            .get_mut(..reply.len())
                            .map(|room| room.copy_from_slice(&reply))
                            .map(|()| reply.len()),
                        Reply::Later(asked, addr) => {
                            let (answer, socket, route) = (
                                super::deferred::answer(node.clone(), asked, addr),
                                socket.clone(),
                                route.clone(),
                            );
                            node.runtime.spawn(async move {
                                answer.await.map(|mut reply| route.send(&socket, &mut reply))
                            });
                            None
                        }
                        Reply::Transfer(..) | Reply::None => None,
                    }
                }),
            }
        });
    }
}
