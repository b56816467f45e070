//! Reads lists of ranges in the formats that operators already have.

use crate::range::Range;
use crate::text;

pub struct Entry {
    pub line: usize,
    pub range: Range,
    pub note: String,
}

#[derive(Default)]
pub struct Import {
    pub entries: Vec<Entry>,
    /// Lines that cannot be read, by number. With any of these, nothing is imported.
    pub faults: Vec<(usize, String)>,
}

pub fn read(text: &str) -> Import {
    let mut import = Import::default();
    for (line, whole) in (1..).zip(text.lines()) {
        let (entry, note) = whole.split_once('#').unwrap_or((whole, ""));
        match text::trim(entry) {
            "" => {}
            entry => match entry.parse() {
                Ok(range) => {
                    import.entries.push(Entry { line, range, note: text::excerpt(note.trim(), 500) })
                }
                Err(why) => import.faults.push((line, why)),
            },
        }
    }
    import
}
