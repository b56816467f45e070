//! A challenge's secret: 128 random bits, written `tl-` and 26 letters and digits.

use anyhow::Result;

use crate::base::digest::{self, Digest};

const PREFIX: &str = "tl-";
const LENGTH: usize = PREFIX.len() + 26;

#[derive(Clone, PartialEq, Eq)]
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
        Self::all_in(text).into_iter().next()
    }

    /// The first few different ones. A long thread can quote several.
    pub fn all_in(text: &str) -> Vec<Self> {
        const MOST: usize = 8;
        let text = text.to_ascii_lowercase();
        let mut tokens = Vec::new();
        for (start, _) in text.match_indices(PREFIX) {
            let is_whole = |token: &&str| {
                token
                    .bytes()
                    .skip(PREFIX.len())
                    .all(|byte| byte.is_ascii_alphanumeric())
            };
            let found = text
                .get(start..start + LENGTH)
                .filter(is_whole)
                .map(|token| Self(token.into()));
            tokens.extend(found.filter(|token| tokens.len() < MOST && !tokens.contains(token)));
        }
        tokens
    }

    /// The text with no token left in it, so that it can be stored.
    pub fn blank_out(text: &str) -> String {
        let has_token = |word: &str| Self::find(word).is_some();
        text.split_inclusive(char::is_whitespace)
            .map(|word| if has_token(word) { "[code] " } else { word })
            .collect()
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// What is stored. The token is random, so a plain hash cannot be turned back.
    pub fn hash(&self) -> Digest {
        digest::of([&self.0])
    }
}
