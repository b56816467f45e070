//! Works out which networks an SPF record passes (RFC 7208), from the DNS answers so far.

use std::collections::{BTreeSet, HashMap};

use crate::base::names::Domain;
use crate::base::range::{Addr, Range};
use crate::base::range_set::RangeSet;
use crate::base::text;

/// RFC 7208 4.6.4 allows 10. Some providers exceed that, and here more only spares more.
const MAX_LOOKUPS: usize = 60;
/// RFC 7208 4.6.4
const MAX_MAIL_HOSTS: usize = 10;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Question {
    Texts(Domain),
    MailHosts(Domain),
    Addresses(Domain),
}

/// An error is why DNS could not tell.
type ByName<T> = HashMap<Domain, Result<Vec<T>, String>>;

#[derive(Default)]
pub struct DnsAnswers {
    pub texts: ByName<String>,
    pub mail_hosts: ByName<Domain>,
    pub addresses: ByName<Addr>,
}

#[derive(Default)]
pub struct Evaluation {
    pub networks: RangeSet,
    /// Each term that cannot be put as networks, with the reason.
    pub unfollowed: Vec<String>,
    /// Answer these, and evaluate again.
    pub questions: BTreeSet<Question>,
    /// Why the record, or one that it includes, could not be read.
    pub failed_record: Option<String>,
    /// Why the hosts of an `a` or `mx` term could not be looked up.
    pub failed_host: Option<String>,
}

pub fn evaluate(domain: &Domain, answers: &DnsAnswers) -> Evaluation {
    let mut evaluator = Evaluator {
        top: domain,
        answers,
        lookups: 0,
        found: Evaluation::default(),
    };
    let networks = evaluator.passed_by(domain);
    Evaluation {
        networks,
        ..evaluator.found
    }
}

struct Evaluator<'a> {
    top: &'a Domain,
    answers: &'a DnsAnswers,
    lookups: usize,
    found: Evaluation,
}

impl Evaluator<'_> {
    fn passed_by(&mut self, domain: &Domain) -> RangeSet {
        let texts = match self.answers.texts.get(domain) {
            Some(Ok(texts)) => texts.as_slice(),
            Some(Err(why)) => {
                self.found.failed_record = Some(why.clone());
                &[]
            }
            None => {
                self.found.questions.insert(Question::Texts(domain.clone()));
                &[]
            }
        };
        let mut passed = Vec::new();
        for record in texts.iter().map(|text| text.to_ascii_lowercase()) {
            // RFC 7208 4.5
            if let ["v=spf1", terms @ ..] = &record.split_whitespace().collect::<Vec<_>>()[..] {
                passed.extend(self.passed_by_terms(terms, domain));
            }
        }
        passed.into()
    }

    /// The first term that matches an address decides about it (RFC 7208 4.6.2).
    fn passed_by_terms(&mut self, terms: &[&str], domain: &Domain) -> Vec<Range> {
        let (redirects, mechanisms): (Vec<&str>, Vec<&str>) =
            terms.iter().partition(|term| term.starts_with("redirect="));
        let mut passed = Vec::new();
        let mut failed = RangeSet::default();
        // RFC 7208 6.1: a redirect is for what no mechanism matched.
        for term in mechanisms.into_iter().chain(redirects) {
            let passes = !term.starts_with(['-', '~', '?']);
            let mechanism = term.trim_start_matches(['+', '-', '~', '?']);
            if mechanism == "all" {
                if passes {
                    self.cannot_follow(term, domain, "it would spare everyone");
                }
                break;
            }
            let mut matched = self.matched_by(mechanism, domain).unwrap_or_else(|why| {
                self.cannot_follow(term, domain, why);
                Vec::new()
            });
            if !passes {
                failed = matched
                    .into_iter()
                    .chain(failed.ranges().iter().copied())
                    .collect();
                continue;
            }
            // A record that passes most of the internet would switch the blocklist off.
            let is_too_wide =
                |network: &mut Range| network.wider_than(if network.is_v4() { 8 } else { 16 });
            let is_written_out =
                !mechanism.starts_with("include") && !mechanism.starts_with("redirect");
            if is_written_out && matched.extract_if(.., is_too_wide).count() > 0 {
                self.cannot_follow(term, domain, "it is too wide");
            }
            passed.extend(matched.into_iter().flat_map(|network| failed.cut(network)));
        }
        passed
    }

    fn cannot_follow(&mut self, term: &str, domain: &Domain, why: &str) {
        let note = format!("{} in {domain} ({why})", text::excerpt(term, 100));
        if self.found.unfollowed.len() < MAX_LOOKUPS && !self.found.unfollowed.contains(&note) {
            self.found.unfollowed.push(note);
        }
    }

    /// RFC 7208 5
    fn matched_by(&mut self, mechanism: &str, domain: &Domain) -> Result<Vec<Range>, &'static str> {
        let (name, argument) =
            mechanism.split_at(mechanism.find([':', '=', '/']).unwrap_or(mechanism.len()));
        let value = argument.get(1..).unwrap_or_default();
        match name {
            "ip4" | "ip6" => {
                let network = Range::parse_registered(value).or_else(|| value.parse().ok());
                Ok(vec![network.ok_or(MALFORMED)?])
            }
            "include" | "redirect" => {
                let target = self.target(value, domain)?;
                Ok(self.passed_by(&target).ranges().to_vec())
            }
            "a" | "mx" => {
                let (rest, v6_length) = argument.split_once("//").unwrap_or((argument, "128"));
                let (target, v4_length) = rest.split_once('/').unwrap_or((rest, "32"));
                let target = self.target(target.strip_prefix(':').unwrap_or(domain), domain)?;
                let hosts = if name == "mx" {
                    self.mail_hosts(target)
                } else {
                    vec![target]
                };
                let network = |addr: Addr| {
                    let length = if addr.is_v4() { v4_length } else { v6_length };
                    length
                        .parse()
                        .map(|length| addr.network(length))
                        .map_err(|_| MALFORMED)
                };
                hosts
                    .into_iter()
                    .flat_map(|host| self.addresses(host))
                    .map(network)
                    .collect()
            }
            "ptr" | "exists" => Err(PER_CLIENT),
            // RFC 7208 6: other modifiers are ignored.
            _ if argument.starts_with('=') => Ok(Vec::new()),
            _ => Err(MALFORMED),
        }
    }

    /// The name that a term asks about, which costs one of the look-ups.
    fn target(&mut self, written: &str, domain: &Domain) -> Result<Domain, &'static str> {
        self.lookups += 1;
        if self.lookups > MAX_LOOKUPS {
            return Err("the record needs too many look-ups");
        }
        let mut pieces = written.split("%{");
        let mut name = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let (written_macro, after) = piece.split_once('}').ok_or(MALFORMED)?;
            let expanded = match written_macro.split_at_checked(1) {
                Some(("d", transformers)) => transform(domain, transformers)?,
                Some(("o", transformers)) => transform(self.top, transformers)?,
                _ => return Err(PER_CLIENT),
            };
            name.extend([&expanded, after]);
        }
        name.parse().map_err(|_| MALFORMED)
    }

    fn mail_hosts(&mut self, domain: Domain) -> Vec<Domain> {
        let answer = self.answers.mail_hosts.get(&domain);
        let mut hosts = self.about_hosts(answer, Question::MailHosts(domain));
        hosts.truncate(MAX_MAIL_HOSTS);
        hosts
    }

    fn addresses(&mut self, host: Domain) -> Vec<Addr> {
        let answer = self.answers.addresses.get(&host);
        self.about_hosts(answer, Question::Addresses(host))
    }

    fn about_hosts<T: Clone>(
        &mut self,
        answer: Option<&Result<Vec<T>, String>>,
        question: Question,
    ) -> Vec<T> {
        match answer {
            Some(Ok(records)) => return records.clone(),
            Some(Err(why)) => self.found.failed_host = Some(why.clone()),
            None => _ = self.found.questions.insert(question),
        }
        Vec::new()
    }
}

const MALFORMED: &str = "it is malformed";
const PER_CLIENT: &str = "it depends on each client";

/// RFC 7208 7.3: `r` reverses the labels, and a number keeps that many from the right.
fn transform(domain: &Domain, transformers: &str) -> Result<String, &'static str> {
    let mut labels: Vec<_> = domain.split('.').collect();
    let count = match transformers.strip_suffix('r') {
        Some(count) => {
            labels.reverse();
            count
        }
        None => transformers,
    };
    let kept = if count.is_empty() {
        labels.len()
    } else {
        count.parse().map_err(|_| MALFORMED)?
    };
    Ok(labels[labels.len().saturating_sub(kept)..].join("."))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::range::addr;

    fn domain(name: &str) -> Domain {
        name.parse().unwrap()
    }

    fn read(record: &str) -> Evaluation {
        let mut answers = DnsAnswers::default();
        for (name, record) in [
            ("mail.own.test", record),
            ("own.test.out.test", "ip4:198.51.100.0/25 -all"),
            (
                "mail.own.test.out.test",
                "-ip4:198.51.100.0/25 ip4:198.51.100.0/24 ~all",
            ),
        ] {
            answers.texts.insert(
                domain(name),
                Ok(vec!["other text".into(), format!("v=spf1 {record}")]),
            );
        }
        answers
            .texts
            .insert(domain("down.test"), Err("no answer".into()));
        answers
            .addresses
            .insert(domain("down.test"), Err("no answer".into()));
        answers.addresses.insert(
            domain("mail.own.test"),
            Ok(vec![addr("192.0.2.77"), addr("2001:db8::1")]),
        );
        answers.mail_hosts.insert(
            domain("m.test"),
            Ok(vec![domain("down.test"), domain("mail.own.test")]),
        );
        evaluate(&domain("mail.own.test"), &answers)
    }

    #[test]
    fn the_first_matching_term_decides() {
        for (record, expected) in [
            (
                "IP4:192.0.2.0/24 +ip6:2001:db8::1",
                "192.0.2.0/24, 2001:db8::1",
            ),
            (
                "-ip4:192.0.2.0/25 ip4:192.0.2.0/24 -ip4:192.0.2.200",
                "192.0.2.128/25",
            ),
            (
                "ip4:192.0.2.1 ?all ip4:192.0.2.9 redirect=own.test.out.test",
                "192.0.2.1",
            ),
            (
                "redirect=own.test.out.test ~ip4:198.51.100.0/26",
                "198.51.100.64/26",
            ),
            ("a/28//64", "192.0.2.64/28, 2001:db8::/64"),
            ("include:%{d}.out.test", "198.51.100.128/25"),
            (
                "-include:%{d2}.out.test ip4:198.51.100.0/24",
                "198.51.100.128/25",
            ),
            (
                "include:%{d}.out.test ip4:198.51.100.0/25",
                "198.51.100.0/24",
            ),
        ] {
            let found = read(record);
            assert_eq!(text::join(found.networks.ranges()), expected, "{record}");
            assert!(
                found.unfollowed.is_empty() && found.questions.is_empty(),
                "{record}"
            );
        }
    }

    #[test]
    fn what_cannot_be_followed_is_named_and_the_rest_is_kept() {
        let found = read(
            "ptr exists:%{i}.x.test include:%{ir}.y.test ip4:0.0.0.0/1 ip4:x mx:m.test exp=e.test +all",
        );
        assert_eq!(
            text::join(found.networks.ranges()),
            "192.0.2.77, 2001:db8::1"
        );
        let terms = found
            .unfollowed
            .iter()
            .filter_map(|note| note.split(' ').next());
        assert_eq!(
            text::join(terms),
            "ptr, exists:%{i}.x.test, include:%{ir}.y.test, ip4:0.0.0.0/1, ip4:x, +all"
        );
        assert!(found.failed_host.is_some() && found.failed_record.is_none());
        assert!(read("include:down.test").failed_record.is_some());
    }

    #[test]
    fn a_loop_ends_and_a_missing_answer_is_asked_for() {
        let found = read("include:%{d} include:%{d} ip4:192.0.2.1");
        assert_eq!(text::join(found.networks.ranges()), "192.0.2.1");
        assert!(found.unfollowed[0].contains("too many look-ups"));
        assert_eq!(
            read("a:new.test").questions,
            [Question::Addresses(domain("new.test"))].into()
        );
    }
}
