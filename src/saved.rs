//! Streams a file however it was saved: compressed or not, in UTF-16 or as bytes.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use crate::text;

pub type Stream = Box<dyn BufRead + Send>;

pub fn open(path: &Path) -> io::Result<Stream> {
    unpack(File::open(path)?)
}

/// Goes by the first bytes, not by the name: Dovecot compresses messages without renaming them.
pub fn decompress(input: impl Read + Send + 'static) -> io::Result<Box<dyn Read + Send>> {
    let (start, input) = peek(input)?;
    Ok(match start[..] {
        [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(input)),
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A'] => Box::new(bzip2::read::MultiBzDecoder::new(input)),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => {
            Box::new(ruzstd::decoding::StreamingDecoder::new(input).map_err(io::Error::other)?)
        }
        [0xfd, b'7', b'z', b'X', b'Z', 0]
        | [b'D', b'o', b'v', b'e', b'c', b'o']
        | [0x04, 0x22, 0x4d, 0x18, ..]
        | [b'P', b'K', 3, 4, ..] => {
            return Err(io::Error::other(
                "it is compressed with xz, LZ4 or zip; unpack it, or use gzip, bzip2 or zstd",
            ));
        }
        _ => Box::new(input),
    })
}

pub fn unpack(input: impl Read + Send + 'static) -> io::Result<Stream> {
    let (start, unpacked) = peek(decompress(input)?)?;
    if text::utf16_flavour(&start).is_none() {
        return Ok(Box::new(BufReader::with_capacity(1 << 16, unpacked)));
    }
    let decoded = text::read(unpacked, text::MAX_RULE_FILE)
        .map_err(|error| io::Error::other(format!("it is UTF-16, and {error}")))?;
    Ok(Box::new(io::Cursor::new(decoded)))
}

fn peek(mut input: impl Read + Send) -> io::Result<(Vec<u8>, impl Read + Send)> {
    let mut start = Vec::new();
    input.by_ref().take(6).read_to_end(&mut start)?;
    Ok((start.clone(), io::Cursor::new(start).chain(input)))
}
