//! A challenge's secret: 128 random bits, written `tl-` and 26 letters and digits.

use anyhow::Result;

use crate::base::digest::{self, Digest};

const PREFIX: &str = "tl-";
const LENGTH: usize = PREFIX.len() + 26;

pub struct Token(String);

impl Token {
    pub fn new() -> Result<Self> {
        Ok(Self(format!(
            "{PREFIX}{}",
            data_encoding::BASE32_NOPAD
                .encode(&digest::random()?)
                .to_ascii_lowercase()
        )))
    }

    /// The first token in a subject or a link.
    pub fn find(text: &str) -> Option<Self> {
        let text = text.to_ascii_lowercase();
        let candidates = text
            .match_indices(PREFIX)
            .filter_map(|(start, _)| text.get(start..start + LENGTH));
        candidates
            .into_iter()
            .find(|token| {
                token
                    .bytes()
                    .skip(PREFIX.len())
                    .all(|byte| byte.is_ascii_alphanumeric())
            })
            .map(|token| Self(token.into()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// What is stored. The token is random, so a plain hash cannot be turned back.
    pub fn hash(&self) -> Digest {
        digest::of([&self.0])
    }
}
