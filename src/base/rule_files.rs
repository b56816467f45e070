//! Files of one rule a line.

use anyhow::Result;

use super::text::{MAX_RULE_FILE, read_file, trim};

/// Parses a file of one entry a line with `#` comments. An error names `origin` and the line.
pub fn parse_lines<T>(
    origin: &str,
    text: &str,
    parse: impl Fn(&str) -> Result<T, String>,
) -> Result<Vec<T>> {
    let entries = text
        .lines()
        .map(|line| trim(line.split('#').next().unwrap_or_default()));
    let numbered = (1..).zip(entries).filter(|(_, entry)| !entry.is_empty());
    numbered
        .map(|(number, entry)| {
            parse(entry).map_err(|why| anyhow::anyhow!("{origin}, line {number}: {why}"))
        })
        .collect()
}

/// Parses rule files as [`parse_lines`] does, or the built-in rules where none are configured.
pub fn parse_rules<T>(
    files: Option<&[std::path::PathBuf]>,
    built_in: &str,
    parse: impl Fn(&str) -> Result<T, String>,
) -> Result<Vec<T>> {
    let Some(files) = files else {
        return parse_lines("the built-in rules", built_in, parse);
    };
    let mut rules = Vec::new();
    for file in files {
        rules.extend(parse_lines(
            &file.display().to_string(),
            &read_file(file, MAX_RULE_FILE)?,
            &parse,
        )?);
    }
    Ok(rules)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bad_line_is_named_by_number() {
        let error = parse_lines("x.txt", "# note\n\n1\nb # c\n", |entry| {
            entry.parse::<u8>().map_err(|_| format!("{entry}?"))
        });
        assert_eq!(error.unwrap_err().to_string(), "x.txt, line 4: b?");
    }
}
