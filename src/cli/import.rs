//! `trapline import`

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, anyhow};
use serde_json::json;

use super::add::{TOO_WIDE, Terms};
use super::context::Context;
use super::output;
use crate::base::range_set::RESERVED;
use crate::base::{clock, saved, text};
use crate::policy::catalog::Kind;
use crate::policy::config::Config;
use crate::store::Store;

use crate::work::listing::manual::{self, Order};
use crate::zone::import::{self, Format, Import};

const MAX_IMPORT: u64 = 1 << 30;

#[derive(clap::Args)]
pub struct Arguments {
    /// The file, which may be compressed; - for standard input
    file: PathBuf,
    /// What kind of file it is [default: told from its contents]
    #[arg(long, value_enum, ignore_case = true)]
    format: Option<Format>,
    /// Show what would be listed, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    terms: Terms,
}

pub fn run(
    Arguments {
        file,
        format,
        dry_run,
        terms,
    }: Arguments,
    context: &mut Context,
) -> Result<()> {
    let (name, contents) = read_input(&file)?;
    let format = format.unwrap_or_else(|| Format::detect(&contents));
    if format == Format::Zones {
        let peers = import::peers::read(&contents)
            .map_err(|faults| refuse(&name, &format!("--format {format}"), faults))?;
        return print_peers(&peers, context);
    }
    let settings = context.settings()?;
    let now = clock::now();
    let Import {
        mut entries,
        mut faults,
        passed_over,
        exclusions,
        warnings,
        ..
    } = import::read(&contents, format);
    drop(contents);
    let read = entries.len();
    entries.retain(|entry| !RESERVED.covers(entry.range));
    let reserved = read - entries.len();
    let too_wide = entries
        .iter()
        .filter(|entry| !terms.force && entry.range.is_implausible());
    faults.extend(too_wide.map(|entry| (entry.line, format!("{} {TOO_WIDE}", entry.range))));
    if !faults.is_empty() {
        return Err(refuse(&name, &format!("--format {format}"), faults));
    }
    warnings
        .iter()
        .for_each(|warning| output::remark(format_args!("{name}: warning: {warning}")));
    // In order, the store's indexes grow at their ends, which is several times quicker.
    entries.sort_by_key(|entry| entry.range);
    entries.dedup_by_key(|entry| entry.range);
    let outcome = Outcome {
        format,
        imported: entries.len(),
        reserved,
        exceptions: exclusions.len(),
        passed_over,
        dry_run,
    };
    if dry_run {
        for entry in &entries {
            let line = format!("{}  {}", entry.range, entry.note);
            context.out.row(json!({"range": entry.range.to_string(), "first": entry.range.first.to_string(), "last": entry.range.last.to_string(), "line": entry.line, "note": entry.note}), line.trim_end())?;
        }
        return outcome.print(context);
    }
    let (store, _) = context.open_store()?;
    let expires = terms.length.map(|length| now + length.0);
    let cause = format!(
        "imported from {}",
        file.file_name()
            .map_or(name, |name| text::excerpt(&name.to_string_lossy(), 60))
    );
    entries
        .iter()
        .try_for_each(|entry| manual::check(entry.range))?;
    let mut rest = entries.iter();
    let add_next = |store: &Store, now| {
        let Some(entry) = rest.next() else {
            return Ok(false);
        };
        let order = Order {
            until: expires,
            note: &entry.note,
            cause: &cause,
        };
        manual::add(store, &settings.config.listing, entry.range, &order, now).map(|()| true)
    };
    store
        .in_slices(add_next)
        .context("the import is not complete; run it again to finish it")?;
    outcome.print(context)
}

struct Outcome {
    format: Format,
    imported: usize,
    reserved: usize,
    exceptions: usize,
    passed_over: BTreeMap<&'static str, usize>,
    dry_run: bool,
}

impl Outcome {
    fn print(self, context: &mut Context) -> Result<()> {
        let verb = if self.dry_run {
            "would import"
        } else {
            "imported"
        };
        let mut parts = vec![format!("{verb} {}", text::count(self.imported, "range"))];
        parts.extend(
            (self.reserved > 0).then(|| format!("skipped {} in reserved space", self.reserved)),
        );
        parts.extend(
            self.passed_over
                .iter()
                .map(|(why, lines)| format!("skipped {} {why}", text::count(lines, "line"))),
        );
        if self.exceptions > 0 {
            parts.push(format!(
                "{} (such as permit, OK or !) kept addresses out",
                text::count(self.exceptions, "exception")
            ));
        }
        match (self.imported, self.exceptions) {
            (0, 0) if parts.len() == 1 => parts.push(format!(
                "read as --format {}, the file lists no address",
                self.format
            )),
            (0, 1..) => parts.push("an allow-list belongs in `never_list`".into()),
            _ => {}
        }
        let object = json!({
        "imported": self.imported, "reserved": self.reserved,
        "skipped": self.passed_over.values().sum::<usize>(), "skipped_because": self.passed_over,
        "exceptions": self.exceptions, "format": self.format.to_string(), "dry_run": self.dry_run,
        });
        context.out.row(object, parts.join("; "))
    }
}

/// Returns the file's name, fit for messages, and its text.
pub fn read_input(file: &Path) -> Result<(String, String)> {
    let name = text::excerpt(&file.to_string_lossy(), 200);
    let input = if file == Path::new("-") {
        saved::decompress(std::io::stdin())
    } else {
        std::fs::File::open(file).and_then(saved::decompress)
    };
    let contents = input
        .map_err(Into::into)
        .and_then(|input| text::read(input, MAX_IMPORT))
        .with_context(|| format!("cannot read {name}"))?;
    Ok((name, contents))
}

pub fn refuse(name: &str, read_as: &str, mut faults: Vec<(usize, String)>) -> anyhow::Error {
    faults.sort();
    faults.iter().take(20).for_each(|(line, why)| {
        output::remark(format_args!(
            "{name}, line {line}: {}",
            text::excerpt(why, 300)
        ))
    });
    anyhow!(
        "nothing was imported: read as {read_as}, {name} has {}",
        text::count(faults.len(), "bad line")
    )
}

fn print_peers(peers: &[crate::policy::config::Peer], context: &mut Context) -> Result<()> {
    let own_zone = context
        .config_file()
        .exists()
        .then(|| Config::load(&context.config_file()))
        .transpose()?
        .map(|config| Kind::Vote.name(&config));
    for peer in peers
        .iter()
        .filter(|peer| Some(&peer.zone) != own_zone.as_ref())
    {
        context.out.object(
            json!({"zone": peer.zone, "server": peer.server.to_string(), "weight": peer.weight}),
        )?;
    }
    context.out.line("# Add this to the config, and reload.")?;
    import::peers::settings(peers, own_zone.as_ref())
        .lines()
        .try_for_each(|line| context.out.line(line))
}
