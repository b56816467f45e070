//! The vote zone in memory: disjoint segments, each with the listing that it is part of. An IPv4
//! segment takes ten bytes.

use std::fmt;

use super::journal::TextSegment;
use crate::base::range::{Addr, Range};
use crate::base::range_map::{self, RangeMap};
use crate::policy::listing::Origin;

/// All of a listing, or what holes and other listings leave of it in one place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment {
    pub range: Range,
    pub listed: Range,
    pub origin: Origin,
}

impl Segment {
    /// The TXT record. It names no trap and no contact.
    pub fn write_reason(&self, text: &mut impl fmt::Write) -> fmt::Result {
        write!(text, "{}: {}", self.listed, self.origin.reason())
    }

    pub fn as_text(&self) -> TextSegment {
        let mut text = String::new();
        self.write_reason(&mut text).ok();
        (self.range, text)
    }

    /// What the two maps of a [`VoteMap`] keep of it.
    fn pack(&self) -> (Mark, Option<Range>) {
        let prefix_length = self
            .listed
            .prefix_length()
            .filter(|length| self.range.first.network(*length) == self.listed);
        let mark = Mark {
            origin: self.origin,
            prefix_length: prefix_length.map_or(NO_NETWORK, |length| length as u8),
        };
        let is_odd = prefix_length.is_none() && self.listed != self.range;
        (mark, is_odd.then_some(self.listed))
    }
}

/// Stands for the prefix length of a listing that is no CIDR network.
const NO_NETWORK: u8 = u8::MAX;

#[derive(Clone, Copy, PartialEq)]
struct Mark {
    origin: Origin,
    /// The listing is the network of this length around the segment.
    prefix_length: u8,
}

#[derive(Clone, Default)]
pub struct VoteMap {
    marks: RangeMap<Mark>,
    /// The listings of the few segments that are a part of something other than a CIDR network.
    odd_listings: RangeMap<Range>,
}

impl VoteMap {
    fn unpack(&self, (range, mark): (Range, &Mark)) -> Segment {
        let listed = match mark.prefix_length {
            NO_NETWORK => self
                .odd_listings
                .get(range.first)
                .map_or(range, |(_, listed)| *listed),
            length => range.first.network(length.into()),
        };
        Segment {
            range,
            listed,
            origin: mark.origin,
        }
    }

    pub fn contains(&self, addr: Addr) -> bool {
        self.marks.get(addr).is_some()
    }

    pub fn get(&self, addr: Addr) -> Option<Segment> {
        self.marks.get(addr).map(|entry| self.unpack(entry))
    }

    pub fn overlapping(&self, range: Range) -> impl Iterator<Item = Segment> + Send {
        self.marks
            .overlapping(range)
            .map(|entry| self.unpack(entry))
    }

    /// IPv4 first, each family in order.
    pub fn iter(&self) -> impl Iterator<Item = Segment> + Send {
        self.marks.iter().map(|entry| self.unpack(entry))
    }

    /// See [`RangeMap::warm`].
    pub fn warm(&self, addrs: &[Addr]) {
        self.marks.warm(addrs);
    }

    /// See [`RangeMap::differences`].
    pub fn differences(&self, other: &Self) -> Vec<Range> {
        let mut ranges = self.marks.differences(&other.marks);
        ranges.extend(self.odd_listings.differences(&other.odd_listings));
        ranges
    }

    /// Drops every segment that overlaps `window`, and puts in `segments`, which lie sorted inside it.
    pub fn splice(&mut self, window: Range, segments: &[Segment]) {
        let mut marks = Vec::new();
        let mut odd_listings = Vec::new();
        for segment in segments {
            let (mark, odd_listing) = segment.pack();
            marks.push((segment.range, mark));
            odd_listings.extend(odd_listing.map(|listed| (segment.range, listed)));
        }
        self.marks.splice(window, &marks);
        if !odd_listings.is_empty() || self.odd_listings.overlaps(window) {
            self.odd_listings.splice(window, &odd_listings);
        }
    }
}

/// Builds a map from segments in order.
#[derive(Default)]
pub struct Builder {
    marks: range_map::Builder<Mark>,
    odd_listings: range_map::Builder<Range>,
}

impl Builder {
    pub fn push(&mut self, segment: Segment) {
        let (mark, odd_listing) = segment.pack();
        self.marks.push(segment.range, mark);
        if let Some(listed) = odd_listing {
            self.odd_listings.push(segment.range, listed);
        }
    }

    pub fn finish(self) -> VoteMap {
        VoteMap {
            marks: self.marks.finish(),
            odd_listings: self.odd_listings.finish(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::range::range;

    fn segment(part: &str, listed: &str) -> Segment {
        Segment {
            range: range(part),
            listed: range(listed),
            origin: Origin::Network,
        }
    }

    #[test]
    fn every_segment_comes_back_with_its_listing() {
        let segments = [
            segment("192.0.2.0/24", "192.0.2.0/24"),
            segment("198.51.100.3-198.51.100.9", "198.51.100.0/25"),
            segment("203.0.113.1-203.0.113.6", "203.0.113.1-203.0.113.6"),
            segment("203.0.113.16/28", "203.0.113.10-203.0.113.99"),
            segment("2001:db8::1", "2001:db8::1"),
            segment("2001:db8:0:5::/64", "2001:db8::/32"),
        ];
        let mut builder = Builder::default();
        let mut spliced = VoteMap::default();
        for segment in segments {
            builder.push(segment);
            spliced.splice(segment.range, &[segment]);
            assert_eq!(spliced.get(segment.range.last), Some(segment));
        }
        assert!(builder.finish().iter().eq(segments));
        assert!(spliced.iter().eq(segments));
    }

    #[test]
    fn a_segment_that_changes_only_its_odd_listing_is_a_difference() {
        let part = "203.0.113.11-203.0.113.20";
        let mut map = VoteMap::default();
        for listed in ["203.0.113.1-203.0.113.99", "203.0.113.2-203.0.113.99", part] {
            let before = map.clone();
            map.splice(range(part), &[segment(part, listed)]);
            assert!(map.iter().eq([segment(part, listed)]));
            assert!(before.differences(&map).contains(&range(part)));
        }
    }
}
