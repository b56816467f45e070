//! Finds the messages in a file, an mbox, a Maildir or standard input.

use std::io::{self, BufRead, Read};
use std::path::{Path, PathBuf};

use super::head::MAX_HEAD;
use crate::saved::{self, Stream};

/// The start of a message file: up to `limit` bytes.
pub fn read_start(file: &Path, limit: usize) -> io::Result<Vec<u8>> {
    start_of(saved::open(file)?, limit)
}

fn start_of(input: Stream, limit: usize) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    input.take(limit as u64).read_to_end(&mut start)?;
    Ok(start)
}

/// A Maildir and its subfolders, in Dovecot's dotted layout or nested. A folder that cannot be read
/// comes with its error, and hides no other.
pub fn folders(maildir: &Path) -> Vec<(PathBuf, io::Result<()>)> {
    let (mut found, mut pending) = (Vec::new(), vec![maildir.to_owned()]);
    while let Some(folder) = pending.pop() {
        let mut list = || {
            for entry in folder.read_dir()? {
                let entry = entry?;
                // Links are not followed, so there are no loops.
                if entry.file_type()?.is_dir()
                    && !["new", "cur", "tmp", "lost+found"].iter().any(|name| entry.file_name() == *name)
                {
                    pending.push(entry.path());
                }
            }
            Ok(())
        };
        let listed = list();
        if listed.is_err() || folder.join("new").is_dir() || folder.join("cur").is_dir() {
            found.push((folder, listed));
        }
    }
    found
}

/// The regular files in a folder, by name, which in a Maildir is by age. Dot files are not mail.
pub fn files_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in folder.read_dir()? {
        let entry = entry?;
        if !entry.file_name().as_encoded_bytes().starts_with(b".") && entry.path().is_file() {
            files.push(entry.path());
        }
    }
    files.sort();
    Ok(files)
}

pub struct Message {
    pub file: PathBuf,
    /// Its place in an mbox, from 1.
    pub number: Option<usize>,
    /// The header block at least, or why it cannot be read.
    pub start: io::Result<Vec<u8>>,
}

impl Message {
    pub fn label(&self) -> String {
        let file = crate::text::printable(&self.file.to_string_lossy()).into_owned();
        self.number.map_or(file.clone(), |number| format!("{file}, message {number}"))
    }
}

type Messages = Box<dyn Iterator<Item = Message> + Send>;

/// With `single`, a file is one message even if it starts like an mbox.
pub fn messages(path: &Path, single: bool) -> Messages {
    if !path.is_dir() {
        return in_file(path, single).unwrap_or_else(|error| failed(path, error));
    }
    let (mut places, mut faults) = (Vec::new(), Vec::new());
    for (folder, listed) in folders(path) {
        match listed {
            Ok(()) => places
                .extend([folder.join("cur"), folder.join("new")].into_iter().filter(|place| place.is_dir())),
            Err(error) => faults.push(failed(&folder, error)),
        }
    }
    if places.is_empty() && path.read_dir().is_ok() {
        places.push(path.into());
    }
    let in_place = move |place: PathBuf| match files_in(&place) {
        Ok(files) => Box::new(files.into_iter().flat_map(move |file| messages(&file, single))),
        Err(error) => failed(&place, error),
    };
    Box::new(places.into_iter().flat_map(in_place).chain(faults.into_iter().flatten()))
}

fn failed(path: &Path, error: io::Error) -> Messages {
    Box::new(std::iter::once(Message { file: path.into(), number: None, start: Err(error) }))
}

fn in_file(path: &Path, single: bool) -> io::Result<Messages> {
    let mut input = if path == Path::new("-") { saved::unpack(io::stdin())? } else { saved::open(path)? };
    let first_line = next_line(&mut input, MAX_HEAD)?;
    // A Maildir does not escape "From " lines, so there a body could forge a second message.
    let in_maildir =
        path.parent().and_then(Path::file_name).is_some_and(|folder| folder == "new" || folder == "cur");
    let file = path.to_owned();
    if single || in_maildir || !is_separator(first_line.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&first_line))
    {
        let start = start_of(Box::new(io::Cursor::new(first_line).chain(input)), MAX_HEAD);
        return Ok(Box::new(std::iter::once(Message { file, number: None, start })));
    }
    let mut separator = Some(first_line);
    Ok(Box::new((1..).map_while(move |number| {
        let start = next_in_mbox(separator.take()?, &mut input).map(|(start, next)| {
            separator = next;
            start
        });
        let is_alone = number == 1 && separator.is_none();
        Some(Message { file: file.clone(), number: (!is_alone).then_some(number), start })
    })))
}

/// Up to `limit` bytes of the next line. The rest of a longer one is skipped.
fn next_line(input: &mut Stream, limit: usize) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    if input.take(limit as u64).read_until(b'\n', &mut line)? == limit && !line.ends_with(b"\n") {
        input.skip_until(b'\n')?;
    }
    Ok(line)
}

/// `From sender Tue Mar  3 10:00:00 2026` (RFC 4155 appendix A).
fn is_separator(line: &[u8]) -> bool {
    line.starts_with(b"From ")
        && line.windows(3).any(|time| time[0].is_ascii_digit() && time[1] == b':' && time[2].is_ascii_digit())
}

/// Returns the start of one message, and the separator of the next.
fn next_in_mbox(mut start: Vec<u8>, input: &mut Stream) -> io::Result<(Vec<u8>, Option<Vec<u8>>)> {
    let (mut in_body, mut after_blank) = (false, false);
    loop {
        let line = next_line(input, MAX_HEAD)?;
        if line.is_empty() || (after_blank && is_separator(&line)) {
            return Ok((start, Some(line).filter(|line| !line.is_empty())));
        }
        if !in_body && start.len() < MAX_HEAD {
            start.extend_from_slice(&line);
        }
        after_blank = matches!(&line[..], b"\n" | b"\r\n");
        in_body |= after_blank;
    }
}
