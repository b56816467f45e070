//! Lays several zones over each other, to find who votes against which addresses.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::base::range::{Addr, Range};
use crate::base::range_map::{Builder, RangeMap};
use crate::base::range_set::RangeSet;
use crate::policy::electorate::Voters;

/// Sorted, disjoint ranges in public space, each with its voters. No two layers share a bit.
pub type Layer<'a> = Box<dyn Iterator<Item = (Range, Voters)> + 'a>;

pub fn layer<'a>(ranges: impl IntoIterator<Item = Range> + 'a, voter: usize) -> Layer<'a> {
    Box::new(ranges.into_iter().map(move |range| (range, 1 << voter)))
}

pub fn overlay(mut layers: Vec<Layer>) -> RangeMap<Voters> {
    // Each layer's next edge: where it is, whose it is, its bits, and the range's end if it opens one.
    let mut edges = BinaryHeap::new();
    let opening = |layer: &mut Layer, index: usize| {
        layer
            .next()
            .map(|(range, bits)| Reverse((range.first.0, index, bits, Some(range.last.0 + 1))))
    };
    edges.extend(
        layers
            .iter_mut()
            .enumerate()
            .filter_map(|(index, layer)| opening(layer, index)),
    );
    let mut tally = Builder::default();
    let mut voters = 0;
    let mut run = (0, 0);
    while let Some(Reverse((position, index, bits, end))) = edges.pop() {
        voters ^= bits;
        edges.extend(
            end.map(|end| Reverse((end, index, bits, None)))
                .or_else(|| opening(&mut layers[index], index)),
        );
        let (run_start, run_voters) = run;
        if voters != run_voters && edges.peek().is_none_or(|Reverse(next)| next.0 != position) {
            if run_voters != 0 {
                tally.push(
                    Range {
                        first: Addr(run_start),
                        last: Addr(position - 1),
                    },
                    run_voters,
                );
            }
            run = (position, voters);
        }
    }
    tally.finish()
}

/// The tally with one voter's ranges exchanged.
pub fn with_votes(tally: &RangeMap<Voters>, voter: usize, ranges: &[Range]) -> RangeMap<Voters> {
    let others = tally
        .iter()
        .map(move |(range, voters)| (range, voters & !(1 << voter)));
    overlay(vec![Box::new(others), layer(ranges.iter().copied(), voter)])
}

/// Exchanges one voter's ranges inside a window. `ranges` are sorted, and may reach beyond it.
pub fn patch(tally: &mut RangeMap<Voters>, voter: usize, window: Range, ranges: &[Range]) {
    let bit = 1 << voter;
    // With the neighbours, which may have to be joined to what changes.
    let old: Vec<_> = tally
        .overlapping(window.with_neighbours())
        .map(|(range, voters)| (range, *voters))
        .collect();
    let reach = old
        .iter()
        .fold(window, |reach, (range, _)| reach.joined_with(*range));
    let redone = RangeSet::from(vec![window]);
    let kept = old
        .iter()
        .filter(|(_, voters)| voters & bit != 0)
        .flat_map(|(range, _)| redone.cut(*range));
    let own: RangeSet = kept
        .chain(ranges.iter().filter_map(|range| range.overlap(window)))
        .collect();
    let others = old.iter().map(|(range, voters)| (*range, voters & !bit));
    let new = overlay(vec![
        Box::new(others),
        layer(own.ranges().iter().copied(), voter),
    ]);
    tally.splice(
        reach,
        &new.iter()
            .map(|(range, voters)| (range, *voters))
            .collect::<Vec<_>>(),
    );
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::range_set::RangeSet;

    #[test]
    fn the_tally_agrees_with_asking_each_voter() {
        let mut random = fastrand::Rng::with_seed(8);
        let bases = [Addr::v4(0xcb00_7000).0, 0x2001_0db8 << 96];
        let mut zone = || -> RangeSet {
            let range = |number: usize| {
                let first = bases[number % 2] + random.u128(..400);
                Range {
                    first: Addr(first),
                    last: Addr(first + random.u128(..30)),
                }
            };
            (0..16).map(range).collect()
        };
        for _ in 0..100 {
            let mut zones: Vec<_> = (0..6).map(|_| zone()).collect();
            let first = overlay(
                zones
                    .iter()
                    .enumerate()
                    .map(|(voter, zone)| layer(zone.ranges().to_vec(), voter))
                    .collect(),
            );
            zones[2] = zone();
            let tally = with_votes(&first, 2, zones[2].ranges());
            for addr in bases.iter().flat_map(|base| base - 1..base + 440).map(Addr) {
                let expected = zones
                    .iter()
                    .enumerate()
                    .map(|(voter, zone)| u64::from(zone.contains(addr)) << voter)
                    .sum::<u64>();
                assert_eq!(
                    tally.get(addr).map(|(_, voters)| *voters),
                    Some(expected).filter(|voters| *voters != 0)
                );
            }
        }
    }
}
