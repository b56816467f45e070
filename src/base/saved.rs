//! Streams a file however it was saved: compressed or not, in UTF-16 or as bytes.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use ruzstd::decoding::{FrameDecoder, StreamingDecoder};

use super::text;

pub type Stream = Box<dyn BufRead + Send>;

/// `xz -9` needs 65 MiB.
const MAX_XZ_MEMORY_KIB: u32 = 80 << 10;
const DOVECOT_LZ4: &[u8] = b"Dovecot-LZ4\x0d\x2a\x9b\xc5";
/// Dovecot writes chunks of 64 KiB, and reads none over this.
const MAX_LZ4_CHUNK: usize = 1 << 20;

pub fn open(path: &Path) -> io::Result<Stream> {
    unpack(File::open(path)?)
}

/// Goes by the first bytes, not by the name: Dovecot compresses messages without renaming them.
pub fn decompress(input: impl Read + Send + 'static) -> io::Result<Box<dyn Read + Send>> {
    let (start, input) = peek(input)?;
    Ok(match start[..] {
        [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(input)),
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', ..] => {
            Box::new(bzip2::read::MultiBzDecoder::new(input))
        }
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Box::new(ZstdFrames::new(BufReader::new(input))?),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Box::new(lzma_rust2::XzReader::new_mem_limit(
            BufReader::new(input),
            true,
            MAX_XZ_MEMORY_KIB,
        )),
        _ if start.starts_with(DOVECOT_LZ4) => Box::new(DovecotLz4::new(BufReader::new(input))?),
        [0x04, 0x22, 0x4d, 0x18, ..] | [b'P', b'K', 3, 4, ..] => {
            return Err(io::Error::other(
                "it is compressed with lz4(1) or zip; unpack it, or use gzip, bzip2, xz or zstd",
            ));
        }
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return Err(io::Error::other(
                "it is an Outlook .msg or another Office file; save mail as .eml, or convert it with msgconvert",
            ));
        }
        [b'!', b'B', b'D', b'N', ..] => {
            return Err(io::Error::other(
                "it is an Outlook .pst file; convert it to an mbox with readpst",
            ));
        }
        _ => Box::new(input),
    })
}

pub fn unpack(input: impl Read + Send + 'static) -> io::Result<Stream> {
    let (start, unpacked) = peek(decompress(input)?)?;
    // Old Mac editors end lines with a carriage return alone.
    if text::utf16_flavour(&start).is_none() && (start.contains(&b'\n') || !start.contains(&b'\r'))
    {
        return Ok(Box::new(BufReader::with_capacity(1 << 16, unpacked)));
    }
    let decoded = text::read(unpacked, text::MAX_RULE_FILE).map_err(|error| {
        io::Error::other(format!("it is UTF-16 or has no line feeds, and {error}"))
    })?;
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
        has_more
            .then(|| StreamingDecoder::new(input))
            .transpose()
            .map(Self)
            .map_err(io::Error::other)
    }
}

impl<R: BufRead> Read for ZstdFrames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(frame) = &mut self.0 {
            match frame.read(buffer)? {
                0 if !buffer.is_empty() => {
                    *self = self
                        .0
                        .take()
                        .map_or(Ok(Self(None)), |ended| Self::new(ended.into_inner()))?
                }
                length => return Ok(length),
            }
        }
        Ok(0)
    }
}

/// Dovecot's own framing: its mark, the largest chunk's size, and LZ4 blocks behind their lengths.
struct DovecotLz4<R> {
    input: R,
    chunk_size: usize,
    chunk: io::Cursor<Vec<u8>>,
}

impl<R: BufRead> DovecotLz4<R> {
    fn new(mut input: R) -> io::Result<Self> {
        input.read_exact(&mut [0; DOVECOT_LZ4.len()])?;
        Ok(Self {
            chunk_size: Self::length(&mut input)?,
            input,
            chunk: io::Cursor::default(),
        })
    }

    fn length(input: &mut R) -> io::Result<usize> {
        let mut bytes = [0; 4];
        input.read_exact(&mut bytes)?;
        let length =
            Some(u32::from_be_bytes(bytes) as usize).filter(|length| *length <= MAX_LZ4_CHUNK);
        length.ok_or_else(|| io::Error::other("it has an LZ4 chunk over the limit of 1 MiB"))
    }
}

impl<R: BufRead> Read for DovecotLz4<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk.fill_buf()?.is_empty() && !self.input.fill_buf()?.is_empty() {
            let mut block = vec![0; Self::length(&mut self.input)?];
            self.input.read_exact(&mut block)?;
            self.chunk = io::Cursor::new(
                lz4_flex::decompress(&block, self.chunk_size).map_err(io::Error::other)?,
            );
        }
        self.chunk.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use ruzstd::encoding::{CompressionLevel, compress_to_vec};

    use super::*;

    fn read(bytes: &[u8]) -> io::Result<String> {
        io::read_to_string(decompress(io::Cursor::new(bytes.to_vec()))?)
    }

    #[test]
    fn every_zstd_frame_is_read_and_a_cut_one_is_an_error() {
        let frames = [&b"198.51.100.1"[..], b"28/25"]
            .map(|text| compress_to_vec(text, CompressionLevel::Fastest))
            .concat();
        assert_eq!(read(&frames).unwrap(), "198.51.100.128/25");
        assert!(read(&frames[..frames.len() - 6]).is_err());
    }

    #[test]
    fn every_dovecot_lz4_chunk_is_read_and_a_cut_or_huge_one_is_an_error() {
        let chunk = |text: &[u8]| {
            let block = lz4_flex::compress(text);
            [&(block.len() as u32).to_be_bytes()[..], &block].concat()
        };
        let file = [
            DOVECOT_LZ4,
            &[0, 1, 0, 0],
            &chunk(b"Subject: "),
            &chunk(b"offer"),
        ]
        .concat();
        assert_eq!(read(&file).unwrap(), "Subject: offer");
        assert!(
            read(&file[..file.len() - 1]).is_err()
                && read(&[DOVECOT_LZ4, &[0xff; 4]].concat()).is_err()
        );
    }
}
