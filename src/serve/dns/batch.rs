//! Many datagrams for one system call: recvmmsg(2) and sendmmsg(2). All of trapline's unsafe code
//! is here, because the safe wrappers allocate for each batch.
#![allow(unsafe_code)]

use std::io;
use std::mem::{size_of, zeroed};
use std::net::UdpSocket;
use std::os::fd::AsRawFd;

use crate::base::range::Addr;

const SIZE: usize = 64;
const MAX_DATAGRAM: usize = super::MAX_UDP as usize;

/// Where a datagram came from, and which of our addresses it went to.
#[derive(Clone)]
#[repr(C, align(8))]
pub struct Route {
    /// One IP_PKTINFO or IPV6_PKTINFO message. First, because it has to be aligned.
    control: [u8; 40],
    /// A sockaddr_in or sockaddr_in6.
    name: [u8; size_of::<libc::sockaddr_in6>()],
    name_length: u32,
    control_length: usize,
}

impl Route {
    fn is_v4(&self) -> bool {
        self.name_length as usize == size_of::<libc::sockaddr_in>()
    }

    pub fn client(&self) -> Addr {
        match self.is_v4() {
            true => Addr::v4(u32::from_be_bytes(std::array::from_fn(|index| {
                self.name[4 + index]
            }))),
            false => Addr(u128::from_be_bytes(std::array::from_fn(|index| {
                self.name[8 + index]
            }))),
        }
    }

    /// Sending the packet information back makes the reply leave from the address that was asked.
    /// The interface in it is cleared, so that the reply is routed as usual (ip(7), ipv6(7)).
    fn turn_around(&mut self) {
        let interface = size_of::<libc::cmsghdr>() + if self.is_v4() { 0 } else { 16 };
        self.control[interface..interface + 4].fill(0);
    }

    fn header(&mut self, data: &mut libc::iovec) -> libc::mmsghdr {
        // SAFETY: the struct is integers and pointers, for which zero is a valid value.
        let mut header: libc::mmsghdr = unsafe { zeroed() };
        let message = &mut header.msg_hdr;
        message.msg_name = self.name.as_mut_ptr().cast();
        message.msg_namelen = self.name_length;
        message.msg_control = self.control.as_mut_ptr().cast();
        message.msg_controllen = self.control_length as _;
        message.msg_iov = data;
        message.msg_iovlen = 1;
        header
    }

    /// Sends one reply, outside any batch.
    pub fn send(mut self, socket: &UdpSocket, reply: &mut [u8]) {
        let mut data = vector(reply);
        let header = self.header(&mut data);
        // SAFETY: the header points into `self`, `data` and `reply`, which all outlive the call.
        unsafe { send_all(socket, &mut [header]) };
    }
}

fn vector(bytes: &mut [u8]) -> libc::iovec {
    libc::iovec {
        iov_base: bytes.as_mut_ptr().cast(),
        iov_len: bytes.len(),
    }
}

/// A datagram that cannot be sent is dropped, as the network might drop it.
///
/// # Safety
///
/// Every pointer in the headers must be valid, for the length that its header states.
unsafe fn send_all(socket: &UdpSocket, mut headers: &mut [libc::mmsghdr]) {
    while !headers.is_empty() {
        // SAFETY: the caller vouches for the pointers, and the count is the slice's own.
        let sent = unsafe {
            libc::sendmmsg(
                socket.as_raw_fd(),
                headers.as_mut_ptr(),
                headers.len() as _,
                libc::MSG_DONTWAIT as _,
            )
        };
        headers = &mut headers[sent.max(1) as usize..];
    }
}

#[repr(C)]
struct Slot {
    route: Route,
    data: libc::iovec,
    /// Holds the query, and then its reply.
    packet: [u8; MAX_DATAGRAM],
}

impl Slot {
    fn ready_to_receive(&mut self, wants_destination: bool) -> libc::mmsghdr {
        self.route.name_length = self.route.name.len() as u32;
        self.route.control_length = if wants_destination {
            self.route.control.len()
        } else {
            0
        };
        self.data = vector(&mut self.packet);
        self.route.header(&mut self.data)
    }
}

/// The first `count` slots. Slicing would borrow them all, and so void the others' headers' pointers.
fn used(slots: &mut Vec<Slot>, count: usize) -> &mut [Slot] {
    // SAFETY: the length is within the vector, which stays borrowed for as long as the slice lives.
    unsafe { std::slice::from_raw_parts_mut(slots.as_mut_ptr(), count.min(slots.len())) }
}

pub struct Batch {
    /// On the heap and never resized, so the headers' pointers into it stay valid.
    slots: Vec<Slot>,
    incoming: Vec<libc::mmsghdr>,
    outgoing: Vec<libc::mmsghdr>,
    received: usize,
    wants_destination: bool,
}

impl Batch {
    /// `wants_destination` is for a wildcard socket that has packet information switched on.
    pub fn new(wants_destination: bool) -> Self {
        let route = Route {
            control: [0; _],
            name: [0; _],
            name_length: 0,
            control_length: 0,
        };
        let slot = |_| Slot {
            route: route.clone(),
            data: vector(&mut []),
            packet: [0; _],
        };
        let mut slots: Vec<_> = (0..SIZE).map(slot).collect();
        let incoming = slots
            .iter_mut()
            .map(|slot| slot.ready_to_receive(wants_destination))
            .collect();
        Self {
            slots,
            incoming,
            outgoing: Vec::with_capacity(SIZE),
            received: 0,
            wants_destination,
        }
    }

    /// Waits for a datagram, takes as many more as are there, and returns their number.
    pub fn receive(&mut self, socket: &UdpSocket) -> io::Result<usize> {
        for (header, slot) in self
            .incoming
            .iter_mut()
            .zip(used(&mut self.slots, self.received))
        {
            *header = slot.ready_to_receive(self.wants_destination);
        }
        // SAFETY: there are SIZE headers, each pointing into its own slot with that slot's lengths.
        let count = unsafe {
            libc::recvmmsg(
                socket.as_raw_fd(),
                self.incoming.as_mut_ptr(),
                SIZE as _,
                libc::MSG_WAITFORONE as _,
                std::ptr::null_mut(),
            )
        };
        self.received = count.max(0) as usize;
        if count < 0 {
            Err(io::Error::last_os_error())
        } else {
            Ok(self.received)
        }
    }

    pub fn queries(&mut self) -> impl Iterator<Item = &[u8]> {
        self.incoming
            .iter()
            .zip(used(&mut self.slots, self.received))
            .map(|(header, slot)| &slot.packet[..header.msg_len as usize])
    }

    /// `answer` gets each query at the start of a buffer, with its length. It writes the reply over
    /// it and returns the reply's length, or `None` to send nothing.
    pub fn reply(
        &mut self,
        socket: &UdpSocket,
        mut answer: impl FnMut(&mut [u8], usize, &Route) -> Option<usize>,
    ) {
        self.outgoing.clear();
        for (header, slot) in self
            .incoming
            .iter()
            .zip(used(&mut self.slots, self.received))
        {
            slot.route.name_length = header.msg_hdr.msg_namelen;
            slot.route.control_length = header.msg_hdr.msg_controllen as _;
            slot.route.turn_around();
            if let Some(length) = answer(&mut slot.packet, header.msg_len as usize, &slot.route) {
                slot.data = vector(&mut slot.packet[..length]);
                self.outgoing.push(slot.route.header(&mut slot.data));
            }
        }
        // SAFETY: each header points into its slot, which has not been touched since.
        unsafe { send_all(socket, &mut self.outgoing) };
    }
}
