//! What `ipset save` prints: see ipset(8).

use std::collections::BTreeMap;

use super::{Import, NOT_ADDRESSES, lines};
use crate::base::range::Range;

const ALLOWING: &[&str] = &[
    "allow", "except", "exempt", "friend", "good", "ignore", "permit", "trust", "white", "wl",
];
const BLOCKING: &[&str] = &[
    "abuse", "bad", "ban", "black", "block", "deny", "drop", "f2b", "fail2ban", "spam",
];

#[derive(Default)]
struct Set {
    /// Why none of it is listed.
    passed_over: Option<&'static str>,
    /// The prefix length that each address stands for.
    netmask: Option<u32>,
    members: Import,
}

/// Whether a part of the name starts with one of the words, as `blacklist_v4` does with `black`.
fn is_named_like(name: &str, words: &[&str]) -> bool {
    let name = name.to_ascii_lowercase();
    name.split(['-', '_', '.'])
        .any(|part| words.iter().any(|word| part.starts_with(word)))
}

impl Set {
    fn new(name: &str, kind: &str, options: &[&str]) -> Self {
        let passed_over = if !matches!(kind, "hash:ip" | "hash:net" | "bitmap:ip") {
            Some(NOT_ADDRESSES)
        } else {
            is_named_like(name, ALLOWING).then_some("in a set that is named as an allow-list")
        };
        let netmask = options
            .windows(2)
            .find(|pair| pair[0] == "netmask")
            .and_then(|pair| pair[1].parse().ok());
        Self {
            passed_over,
            netmask,
            members: Import::default(),
        }
    }

    fn add(&mut self, line: usize, member: &str, options: &str) -> Result<(), String> {
        let mut range: Range = member.parse()?;
        if let Some(length) = self.netmask.filter(|length| *length <= range.first.width()) {
            range = range.joined_with(range.first.network(length));
        }
        let (before, quoted) = options.split_once('"').unwrap_or((options, ""));
        let (comment, after) = quoted.rsplit_once('"').unwrap_or_default();
        if before
            .split_whitespace()
            .chain(after.split_whitespace())
            .any(|option| option == "nomatch")
        {
            self.members.exclusions.push((range, line));
        } else {
            self.members.add(line, range, comment);
        }
        Ok(())
    }
}

pub fn read(text: &str, import: &mut Import) {
    let mut sets = BTreeMap::<&str, Set>::new();
    for (line, whole) in lines(text) {
        match &whole.split_whitespace().collect::<Vec<_>>()[..] {
            ["create", name, kind, options @ ..] => {
                _ = sets.insert(name, Set::new(name, kind, options))
            }
            ["add", name, member, options @ ..] => {
                let set = sets
                    .entry(name)
                    .or_insert_with(|| Set::new(name, "hash:net", &[]));
                match set.passed_over {
                    Some(why) => import.pass_over(why),
                    None => import.faults.extend(
                        set.add(line, member, &options.join(" "))
                            .err()
                            .map(|why| (line, why)),
                    ),
                }
            }
            _ => import.faults.push((
                line,
                format!("{whole:?} is not a create or add line of `ipset save`"),
            )),
        }
    }
    let family = |set: &Set| set.members.entries.first().map(|entry| entry.range.is_v4());
    for (name, set) in &sets {
        let has_rival = sets
            .iter()
            .any(|(other, rival)| other != name && family(rival) == family(set));
        if let Some(first) = set
            .members
            .entries
            .first()
            .filter(|_| has_rival && !is_named_like(name, BLOCKING))
        {
            import.faults.push((first.line, format!("{name} is one of several sets, and may be an allow-list; save only the one to list, with `ipset save NAME`")));
        }
    }
    for Set { mut members, .. } in sets.into_values() {
        members.apply_exclusions(false);
        import.entries.append(&mut members.entries);
        import.exclusions.append(&mut members.exclusions);
    }
}
