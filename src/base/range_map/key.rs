//! Addresses and ranges as the map keeps them. They have no alignment, so that no entry is padded.

use crate::base::range::{Addr, Range};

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

/// Both ends of a range.
pub trait Ends: Copy + Send + Sync + 'static {
    type Key: Key;

    fn of(range: Range) -> Self;
    fn first(self) -> Self::Key;
    fn last(self) -> Self::Key;
}

/// Any range of one family.
#[derive(Clone, Copy)]
pub struct Pair<K>(K, K);

impl<K: Key> Ends for Pair<K> {
    type Key = K;

    fn of(range: Range) -> Self {
        Self(K::of(range.first), K::of(range.last))
    }

    fn first(self) -> K {
        self.0
    }

    fn last(self) -> K {
        self.1
    }
}

/// An IPv6 network of /64 or wider, below 8000::, as nearly all are. After the first bit, which is
/// 0, come the bits of its prefix, and then a 1 that marks their end.
#[derive(Clone, Copy)]
#[repr(C, packed)]
pub struct Network(u64);

impl Network {
    pub fn can_hold(range: Range) -> bool {
        let is_wide = range.span() >= u64::MAX.into();
        let is_network =
            range.span() & range.span().wrapping_add(1) == 0 && range.first.0 & range.span() == 0;
        is_wide && is_network && range.last.0 >> 127 == 0
    }
}

impl Ends for Network {
    type Key = Wide;

    fn of(range: Range) -> Self {
        Self((range.first.0 >> 63) as u64 | ((range.span() >> 64) as u64 + 1))
    }

    fn first(self) -> Wide {
        let without_mark = self.0 & (self.0 - 1);
        Wide(u128::from(without_mark) << 63)
    }

    fn last(self) -> Wide {
        let filled = self.0 | (self.0 - 1);
        Wide(u128::from(filled) << 63 | u128::from(u64::MAX))
    }
}
