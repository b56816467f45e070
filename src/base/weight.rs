//! Exact weights. In floating point, 0.7 + 0.2 + 0.1 falls short of 1.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize, Serializer};

const SCALE: u64 = 1_000_000;

/// A count of millionths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "f64")]
pub struct Weight(u64);

impl Weight {
    pub const ZERO: Weight = Weight(0);
    pub const ONE: Weight = Weight(SCALE);

    pub const fn whole(number: u64) -> Self {
        Self(number * SCALE)
    }

    /// Not for comparing with a threshold.
    pub fn as_f64(self) -> f64 {
        self.0 as f64 / SCALE as f64
    }
}

impl FromStr for Weight {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let digits = format!("{whole}{fraction:0<6}");
        let well_formed = text.contains(|c: char| c.is_ascii_digit())
            && digits.bytes().all(|byte| byte.is_ascii_digit());
        match digits.parse() {
            Ok(millionths) if well_formed && fraction.len() <= 6 && millionths <= SCALE * SCALE => {
                Ok(Self(millionths))
            }
            _ => Err(format!(
                "{text} is not a weight; write a number from 0 to 1000000 with at most six decimals, such as 0.8"
            )),
        }
    }
}

impl TryFrom<f64> for Weight {
    type Error = String;

    /// A float prints as the shortest decimal that reads back to it, which is what was written.
    fn try_from(number: f64) -> Result<Self, String> {
        number.to_string().parse()
    }
}

impl std::ops::Add for Weight {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl std::iter::Sum for Weight {
    fn sum<I: Iterator<Item = Self>>(weights: I) -> Self {
        weights.fold(Self::ZERO, std::ops::Add::add)
    }
}

impl fmt::Display for Weight {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0 / SCALE)?;
        let mut fraction = self.0 % SCALE;
        let mut places = 6;
        if fraction == 0 {
            return Ok(());
        }
        while fraction.is_multiple_of(10) {
            fraction /= 10;
            places -= 1;
        }
        write!(f, ".{fraction:0places$}")
    }
}

impl Serialize for Weight {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.as_f64())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_are_exact() {
        let sum: Weight = [0.7, 0.2, 0.1]
            .into_iter()
            .map(|number| Weight::try_from(number).unwrap())
            .sum();
        assert_eq!(sum, Weight::ONE);
    }

    #[test]
    fn weights_print_as_written_and_nonsense_is_refused() {
        for text in ["0", "1", "0.8", "0.05", "12.000001"] {
            assert_eq!(text.parse::<Weight>().unwrap().to_string(), text);
        }
        for text in ["-1", "NaN", "0.1234567", "1e3", ".", "0,8", "1000001"] {
            assert!(text.parse::<Weight>().is_err(), "{text}");
        }
    }
}
