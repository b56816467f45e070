//! Tells objects that have a holder from those that only stand for "not ours".

use std::path::PathBuf;

use anyhow::Result;

use crate::base::names::wildcard_match;
use crate::base::range::Range;
use crate::base::rule_files;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Name,
    /// The name of an object that is not assigned to anyone.
    Pool,
    Status,
    Holder,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placeholders(Vec<(Field, String)>);

impl Placeholders {
    pub fn load(files: Option<&[PathBuf]>) -> Result<Self> {
        rule_files::parse_rules(
            files,
            include_str!("../../../rules/placeholders.txt"),
            parse_rule,
        )
        .map(Self)
    }

    pub fn matches(&self, range: Range, fields: &[(Field, &str)]) -> bool {
        let is_assigned = fields.iter().any(|(field, value)| {
            *field == Field::Status && value.trim().to_lowercase().starts_with("assigned")
        });
        let is_marked = |(field, value): &(Field, &str)| {
            let value = value.trim().to_lowercase();
            let may_name_a_pool = *field == Field::Name && !is_assigned;
            self.0.iter().any(|(wanted, pattern)| {
                let applies = wanted == field || (*wanted == Field::Pool && may_name_a_pool);
                applies && wildcard_match(pattern, &value)
            })
        };
        range.wider_than(if range.is_v4() { 8 } else { 16 }) || fields.iter().any(is_marked)
    }
}

pub fn parse_rule(entry: &str) -> Result<(Field, String), String> {
    let (field, pattern) = entry.split_once(':').unwrap_or_default();
    let field = match field.trim().to_ascii_lowercase().as_str() {
        "name" => Field::Name,
        "pool" => Field::Pool,
        "status" => Field::Status,
        "holder" => Field::Holder,
        _ => {
            return Err(format!(
                "{entry:?} is not a rule; write name:PATTERN, pool:PATTERN, status:PATTERN or holder:PATTERN"
            ));
        }
    };
    Ok((field, pattern.trim().to_lowercase()))
}
