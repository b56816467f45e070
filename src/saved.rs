//! Streams a file however it was saved: compressed or not, in UTF-16 or as bytes.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use ruzstd::decoding::{FrameDecoder, StreamingDecoder};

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
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', ..] => Box::new(bzip2::read::MultiBzDecoder::new(input)),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Box::new(ZstdFrames::new(BufReader::new(input))?),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..]
        | [b'D', b'o', b'v', b'e', b'c', b'o', b't', b'-', b'L', ..]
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
    // Old Mac editors end lines with a carriage return alone.
    if text::utf16_flavour(&start).is_none() && (start.contains(&b'\n') || !start.contains(&b'\r')) {
        return Ok(Box::new(BufReader::with_capacity(1 << 16, unpacked)));
    }
    let decoded = text::read(unpacked, text::MAX_RULE_FILE)
        .map_err(|error| io::Error::other(format!("it is UTF-16 or has no line feeds, and {error}")))?;
    Ok(Box::new(io::Cursor::new(decoded)))
}

fn peek(mut input: impl Read + Send) -> io::Result<(Vec<u8>, impl Read + Send)> {
    let mut start = Vec::new();
    input.by_ref().take(4096).read_to_end(&mut start)?;
    Ok((start.clone(), io::Cursor::new(start).chain(input)))
}

/// ruzstd stops after one frame, and a file may have several (RFC 8878 3.1).
struct ZstdFrames<R: BufRead>(Option<StreamingDecoder<R, FrameDecoder>>);

impl<R: BufRead> ZstdFrames<R> {
    fn new(mut input: R) -> io::Result<Self> {
        let has_more = !input.fill_buf()?.is_empty();
        has_more.then(|| StreamingDecoder::new(input)).transpose().map(Self).map_err(io::Error::other)
    }
}

impl<R: BufRead> Read for ZstdFrames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(frame) = &mut self.0 {
            match frame.read(buffer)? {
                0 if !buffer.is_empty() => {
                    *self = self.0.take().map_or(Ok(Self(None)), |ended| Self::new(ended.into_inner()))?
                }
                length => return Ok(length),
            }
        }
        Ok(0)
    }
}

#[cfg(test)]
mod tests {
    use ruzstd::encoding::{CompressionLevel, compress_to_vec};

    use super::*;

    #[test]
    fn every_zstd_frame_is_read_and_a_cut_one_is_an_error() {
        let frames = [&b"198.51.100.1"[..], b"28/25"]
            .map(|text| compress_to_vec(text, CompressionLevel::Fastest))
            .concat();
        let read = |bytes: &[u8]| io::read_to_string(decompress(io::Cursor::new(bytes.to_vec()))?);
        assert_eq!(read(&frames).unwrap(), "198.51.100.128/25");
        assert!(read(&frames[..frames.len() - 6]).is_err());
    }
}
