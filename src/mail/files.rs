//! Finds the messages in a file, an mbox, a Maildir or standard input.

use std::fs::DirEntry;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::head::MAX_HEAD;
use super::mbox::{self, Mbox};
use crate::base::saved::{self, Stream};
use crate::base::text;

/// The start of a message file: up to `limit` bytes.
pub fn read_start(file: &Path, limit: usize) -> io::Result<Vec<u8>> {
    start_of(saved::open(file)?, limit)
}

fn start_of(input: Stream, limit: usize) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    input.take(limit as u64).read_to_end(&mut start)?;
    Ok(start)
}

fn is_maildir(folder: &Path) -> bool {
    folder.join("new").is_dir() || folder.join("cur").is_dir()
}

fn is_hidden(entry: &DirEntry) -> bool {
    entry.file_name().as_encoded_bytes().starts_with(b".")
}

/// A Maildir and its subfolders, in Dovecot's dotted layout or nested. A folder that cannot be read
/// comes with its error, and hides no other.
pub fn folders(maildir: &Path) -> Vec<(PathBuf, io::Result<()>)> {
    let mut found = Vec::new();
    let mut pending = vec![maildir.to_owned()];
    while let Some(folder) = pending.pop() {
        let mut list = || {
            for entry in folder.read_dir()? {
                let entry = entry?;
                // Links are not followed, so there are no loops.
                if entry.file_type()?.is_dir()
                    && !["new", "cur", "tmp", "lost+found"]
                        .iter()
                        .any(|name| entry.file_name() == *name)
                {
                    pending.push(entry.path());
                }
            }
            Ok(())
        };
        let listed = list();
        if listed.is_err() || is_maildir(&folder) {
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
        if !is_hidden(&entry) && entry.path().is_file() {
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
        let file = text::printable(&self.file.to_string_lossy()).into_owned();
        self.number
            .map_or(file.clone(), |number| format!("{file}, message {number}"))
    }
}

type Messages = Box<dyn Iterator<Item = Message> + Send>;

/// With `single`, a file is one message even if it starts like an mbox.
pub fn messages(path: &Path, single: bool) -> Messages {
    if !path.is_dir() {
        return in_file(path, single).unwrap_or_else(|error| failed(path, error));
    }
    let places = if is_maildir(path) {
        folders(path)
            .into_iter()
            .flat_map(parts_of_maildir)
            .collect()
    } else {
        parts_of_folder(path)
    };
    Box::new(places.into_iter().flat_map(move |place| match place {
        Ok(place) => messages(&place, single),
        Err((folder, error)) => failed(&folder, error),
    }))
}

/// A file or folder to read, or a folder that cannot be listed.
type Place = Result<PathBuf, (PathBuf, io::Error)>;

/// The files beside cur/ and new/ are the mail store's own.
fn parts_of_maildir((folder, listed): (PathBuf, io::Result<()>)) -> Vec<Place> {
    match listed {
        Ok(()) => ["cur", "new"]
            .iter()
            .map(|name| folder.join(name))
            .filter(|part| part.is_dir())
            .map(Ok)
            .collect(),
        Err(error) => vec![Err((folder, error))],
    }
}

/// Its files, and then its subfolders: no links, and hidden ones only if they are Maildirs.
fn parts_of_folder(folder: &Path) -> Vec<Place> {
    let list = || {
        let mut subfolders = Vec::new();
        for entry in folder.read_dir()? {
            let entry = entry?;
            if entry.file_type()?.is_dir() && (!is_hidden(&entry) || is_maildir(&entry.path())) {
                subfolders.push(entry.path());
            }
        }
        subfolders.sort();
        Ok(files_in(folder)?
            .into_iter()
            .chain(subfolders)
            .map(Ok)
            .collect())
    };
    list().unwrap_or_else(|error| vec![Err((folder.into(), error))])
}

fn failed(path: &Path, error: io::Error) -> Messages {
    Box::new(std::iter::once(Message {
        file: path.into(),
        number: None,
        start: Err(error),
    }))
}

fn in_file(path: &Path, single: bool) -> io::Result<Messages> {
    let mut input = if path == Path::new("-") {
        saved::unpack(io::stdin())?
    } else {
        saved::open(path)?
    };
    let first_line = mbox::first_line(&mut input)?;
    // A Maildir does not escape "From " lines, so there a body could forge a second message.
    let in_maildir = path
        .parent()
        .and_then(Path::file_name)
        .is_some_and(|folder| folder == "new" || folder == "cur");
    let file = path.to_owned();
    if single || in_maildir || !mbox::is_separator(&first_line) {
        let start = start_of(Box::new(io::Cursor::new(first_line).chain(input)), MAX_HEAD);
        return Ok(Box::new(std::iter::once(Message {
            file,
            number: None,
            start,
        })));
    }
    let mut starts = Mbox::new(first_line, input).peekable();
    let mut number = 0;
    Ok(Box::new(std::iter::from_fn(move || {
        let start = starts.next()?;
        // An error takes the number of the message that it was found in.
        number = (number + usize::from(start.is_ok())).max(1);
        let is_alone = number == 1 && starts.peek().is_none();
        Some(Message {
            file: file.clone(),
            number: (!is_alone).then_some(number),
            start,
        })
    })))
}
