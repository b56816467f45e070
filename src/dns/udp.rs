//! One thread's UDP loop, on a socket of its own.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use nix::sys::socket::{setsockopt, sockopt};

use super::batch::Batch;
use super::fast;
use super::general::{self, Protocol, Reply};
use crate::connections;
use crate::node::Node;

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

pub fn serve(node: &Arc<Node>, socket: UdpSocket) {
    let mut batch = Batch::new(socket.local_addr().is_ok_and(|address| address.ip().is_unspecified()));
    loop {
        let Ok(count) = batch.receive(&socket) else {
            std::thread::sleep(std::time::Duration::from_millis(1));
            continue;
        };
        node.dns_queries.fetch_add(count as u64, Ordering::Relaxed);
        let view = node.zones.view.load();
        batch.reply(&socket, |packet, length, route| {
            fast::answer(&view, packet, length).or_else(|| {
                match general::answer(&view, &packet[..length], route.client(), Protocol::Udp) {
                    Reply::Now(reply) => packet
                        .get_mut(..reply.len())
                        .map(|room| room.copy_from_slice(&reply))
                        .map(|()| reply.len()),
                    Reply::None => None,
                }
            })
        });
    }
}
