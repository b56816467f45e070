//! Suggests a peer's weight from how it has judged our own mail.

use serde::Serialize;

use crate::base::weight::Weight;

/// With fewer, a share says little.
const ENOUGH_HITS: u32 = 50;
/// To list none of this many senders shows a rate of mistakes below about one in three hundred.
const ENOUGH_WANTED: u32 = 1000;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Record {
    pub hits: u32,
    /// The hits whose source it had listed beforehand.
    pub foreseen: u32,
    pub wanted_senders: u32,
    pub wanted_senders_listed: u32,
}

/// The weight, and the reason for it.
pub fn suggest(record: Record, threshold: Weight) -> (Weight, &'static str) {
    let Record {
        hits,
        foreseen,
        wanted_senders,
        wanted_senders_listed,
    } = record;
    let (share, reason) = if u64::from(wanted_senders_listed) * 100 > u64::from(wanted_senders) {
        (
            0.0,
            "it lists more than one in a hundred of your senders of wanted mail",
        )
    } else if hits == 0 {
        (0.0, "no trap hit has come to judge it by")
    } else if foreseen == 0 {
        (
            0.0,
            "it had listed none of your trap hits, so it would add only risk",
        )
    } else if wanted_senders_listed > 0 {
        (
            0.4,
            "it knows your spam but lists a few senders of wanted mail, so it should need two others to agree",
        )
    } else if hits < ENOUGH_HITS || wanted_senders < ENOUGH_WANTED {
        (
            0.5,
            "it has done well so far, but on too little mail to list alone",
        )
    } else {
        (
            1.0,
            "it knows your spam and lists no sender of wanted mail, so it can list alone",
        )
    };
    let weight = format!("{:.6}", threshold.as_f64() * share).parse();
    (weight.unwrap_or(Weight::ZERO), reason)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_much_good_evidence_lets_a_peer_list_alone() {
        for (hits, foreseen, wanted_senders, wanted_senders_listed, expected) in [
            (100, 40, 2000, 0, "2"),
            (100, 40, 20, 0, "1"),
            (100, 40, 2000, 3, "0.8"),
            (100, 40, 2000, 21, "0"),
            (100, 0, 2000, 0, "0"),
        ] {
            let record = Record {
                hits,
                foreseen,
                wanted_senders,
                wanted_senders_listed,
            };
            assert_eq!(
                suggest(record, Weight::whole(2)).0.to_string(),
                expected,
                "{record:?}"
            );
        }
    }
}
