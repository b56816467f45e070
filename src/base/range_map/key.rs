//! Addresses as the map keeps them. They have no alignment, so that no entry is padded.

use crate::base::range::Addr;

pub trait Key: Copy + Ord + Send + Sync + 'static {
    fn of(addr: Addr) -> Self;
    fn addr(self) -> Addr;
    /// The leading bits, which are enough to guess a place by.
    fn lead(self) -> u64;
}

/// An IPv4 address.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C, packed)]
pub struct Narrow(u32);

impl Key for Narrow {
    fn of(addr: Addr) -> Self {
        Self(addr.0 as u32)
    }

    fn addr(self) -> Addr {
        Addr::v4(self.0)
    }

    fn lead(self) -> u64 {
        u64::from(self.0)
    }
}

/// An IPv6 address.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C, packed)]
pub struct Wide(u128);

impl Key for Wide {
    fn of(addr: Addr) -> Self {
        Self(addr.0)
    }

    fn addr(self) -> Addr {
        Addr(self.0)
    }

    fn lead(self) -> u64 {
        (self.0 >> 64) as u64
    }
}
