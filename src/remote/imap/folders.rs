//! Which folders a mailbox has, and what each is for.

use std::collections::{BTreeMap, HashMap};

use imap_proto::NameAttribute;

use super::response::Response;
use super::session::{Failure, Session};
use crate::mail::folders::decode_name;
use crate::mail::folders::{Filing, FolderNames};

const MAX_FOLDERS: usize = 20_000;
const MAX_NAME: usize = 2000;

pub struct Listed {
    /// As the server spells it.
    pub handle: String,
    /// Decoded, from the top.
    pub levels: Vec<String>,
    pub filing: Filing,
    pub is_selectable: bool,
    /// It is another user's, or public.
    pub is_shared: bool,
    special_use: Option<Filing>,
}

impl Listed {
    pub fn path(&self) -> String {
        self.levels.join("/")
    }

    pub fn is_called(&self, name: &str) -> bool {
        let is_inbox = self.handle == "INBOX" && name.eq_ignore_ascii_case("INBOX");
        is_inbox
            || [self.path(), decode_name(&self.handle)]
                .iter()
                .any(|own| own == name)
            || self.handle == name
    }
}

pub fn list(session: &mut Session, names: &FolderNames) -> Result<Vec<Listed>, Failure> {
    let mut shared = Vec::new();
    if session.offers("NAMESPACE") {
        let asked = session.run("NAMESPACE", |response| {
            if response.has_word(1, "NAMESPACE") {
                shared = shared_prefixes(response);
            }
            Ok(())
        });
        if let Err(Failure::Broken(why)) = asked {
            return Err(why.into());
        }
    }
    // RFC 6154 2
    let command = match session.offers("SPECIAL-USE") && session.offers("LIST-EXTENDED") {
        true => "LIST \"\" \"*\" RETURN (SPECIAL-USE)",
        false => "LIST \"\" \"*\"",
    };
    let is_gmail = session.offers("X-GM-EXT-1");
    let mut found = BTreeMap::new();
    session.run(command, |response| {
        let Some(folder) = response.as_list()? else {
            return Ok(());
        };
        let handle = response.utf8(&folder.name);
        if found.len() >= MAX_FOLDERS || handle.len() > MAX_NAME {
            return Err("the server lists too many folders, or too long a name".into());
        }
        let delimiter = folder.delimiter.map(|delimiter| response.utf8(&delimiter));
        let levels = match delimiter.filter(|delimiter| !delimiter.is_empty()) {
            Some(delimiter) => handle.split(&delimiter).map(decode_name).collect(),
            None => vec![decode_name(&handle)],
        };
        let attributes = folder.name_attributes;
        let is_gmail = is_gmail || handle.starts_with("[Gmail]");
        let listed = Listed {
            levels,
            filing: Filing::Kept,
            // RFC 5258 3
            is_selectable: !attributes.contains(&NameAttribute::NoSelect)
                && !has_extension(&attributes, "\\NonExistent"),
            is_shared: handle != "INBOX" && shared.iter().any(|prefix| handle.starts_with(prefix)),
            special_use: special_use(&attributes, is_gmail),
            handle: handle.clone(),
        };
        found.insert(handle, listed);
        Ok(())
    })?;
    let uses: HashMap<_, _> = found
        .values()
        .filter_map(|folder| Some((folder.levels.clone(), folder.special_use?)))
        .collect();
    let filed = |folder: Listed| Listed {
        filing: filing(&folder.levels, &uses, names),
        ..folder
    };
    Ok(found.into_values().map(filed).collect())
}

fn has_extension(attributes: &[NameAttribute], name: &str) -> bool {
    attributes.iter().any(|attribute| {
        matches!(attribute, NameAttribute::Extension(own) if own.eq_ignore_ascii_case(name))
    })
}

/// RFC 6154 2
fn special_use(attributes: &[NameAttribute], is_gmail: bool) -> Option<Filing> {
    use NameAttribute::{All, Archive, Drafts, Flagged, Junk, Sent, Trash};
    let has = |kinds: &[NameAttribute]| attributes.iter().any(|own| kinds.contains(own));
    // These show other folders' messages, and may show Junk's. But Gmail keeps Junk out of All Mail,
    // and archived mail lies only there.
    let is_view =
        has(&[Flagged]) || has_extension(attributes, "\\Important") || (has(&[All]) && !is_gmail);
    if has(&[Junk]) || has_extension(attributes, "\\Spam") {
        Some(Filing::Junk)
    } else if has(&[Trash, Drafts]) || is_view {
        Some(Filing::Elsewhere)
    } else if has(&[Sent]) {
        Some(Filing::Sent)
    } else {
        has(&[Archive, All]).then_some(Filing::Kept)
    }
}

/// A special use holds for the subfolders too. Names decide only below the nearest one.
fn filing(levels: &[String], uses: &HashMap<Vec<String>, Filing>, names: &FolderNames) -> Filing {
    let mut depths = (1..=levels.len()).rev();
    let nearest = depths.find_map(|depth| Some((depth, *uses.get(&levels[..depth])?)));
    match nearest.unwrap_or((0, Filing::Kept)) {
        (depth, Filing::Kept) if depth < levels.len() => {
            let below: Vec<_> = levels[depth..].iter().map(String::as_str).collect();
            names.filing(&below)
        }
        (_, filing) => filing,
    }
}

/// The prefixes in the second and third of NAMESPACE's lists (RFC 2342 5), which imap-proto lacks.
pub fn shared_prefixes(response: &Response) -> Vec<String> {
    let text = response.text();
    let (mut prefixes, mut depth, mut list) = (Vec::new(), 0, 0);
    let mut letters = text.char_indices();
    while let Some((start, letter)) = letters.next() {
        match letter {
            '(' => depth += 1,
            ')' => depth -= 1,
            ' ' if depth == 0 => list += 1,
            '"' => {
                let mut is_escaped = false;
                let end = letters.find(|(_, letter)| {
                    let is_end = *letter == '"' && !is_escaped;
                    is_escaped = *letter == '\\' && !is_escaped;
                    is_end
                });
                let is_prefix = list > 1 && depth == 2 && text[..start].ends_with('(');
                let prefix = end
                    .filter(|_| is_prefix)
                    .map(|(end, _)| &text[start + 1..end]);
                prefixes.extend(
                    prefix
                        .filter(|prefix| !prefix.is_empty())
                        .map(|prefix| response.utf8(prefix)),
                );
            }
            _ => {}
        }
    }
    prefixes
}
