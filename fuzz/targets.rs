//! One fuzz target for each parser that we wrote. The crate has no library, so this is compiled into
//! the binary: by fuzz/run.sh for libFuzzer, and by `cargo test` to replay fuzz/seeds/.

use std::sync::LazyLock;

use hickory_proto::op::Message;

use crate::base::range::{Addr, Range};
use crate::base::range_set::RESERVED;
use crate::base::text;
use crate::mail::folders::{self, Filing, FolderNames};
use crate::mail::head::Head;
use crate::mail::lmtp::{Session, Step};
use crate::mail::marks::{Marks, Regard};
use crate::mail::{emlx, flags, formats, mbox, places};
use crate::policy::config::Config;
use crate::policy::dynamic::rule;
use crate::policy::hit::Hit;
use crate::policy::never;
use crate::policy::registry::object::Answer;
use crate::policy::settings::Settings;
use crate::policy::spf::DnsAnswers;
use crate::remote::registry::{rdap, rpsl, whois};
use crate::serve::dns::{fast, general};
use crate::work::dynamic::learn;
use crate::work::replay::past::{PastMessage, Role};
use crate::zone::View;
use crate::zone::copy::IncomingZone;
use crate::zone::import::{self, Format};

type Target = fn(&[u8]);

const TARGETS: &[(&str, Target)] = &[
    ("spf", spf),
    ("received", received),
    ("lmtp", lmtp),
    ("mailbox", mailbox),
    ("marks", marks),
    ("whois", whois),
    ("rdap", rdap),
    ("udp", udp),
    ("peer", peer),
    ("difference", difference),
    ("request", request),
    ("rules", rules),
    ("log", log),
    ("imap", imap),
    ("domains", domains),
    ("typed", typed),
    ("dump", dump),
];

/// A range with one hit and no wanted mail.
struct OnePart;

impl crate::policy::widening::Evidence for OnePart {
    type Error = ();

    fn parts_hit(&self, _: crate::base::range::Range) -> Result<u128, ()> {
        Ok(1)
    }

    fn holds_protected(&self, _: crate::base::range::Range) -> Result<bool, ()> {
        Ok(false)
    }
}

const ASKED: Addr = Addr::v4(0xcb00_7109);

static SETTINGS: LazyLock<Settings> = LazyLock::new(|| {
    let config = "state_dir = 's'\nreports = {}\ndynamic = {}\nzone = { domain = 'd.test', nameservers = ['n.test'], contact = 'c@d.test' }";
    Settings::with_rules(Config::parse(config, "t".as_ref()).unwrap(), "t".as_ref()).unwrap()
});

fn assert_sound(range: Range) {
    assert_eq!(Range::new(range.first, range.last), Some(range));
}

/// Each line is the record of a domain that the others can include.
fn spf(data: &[u8]) {
    let name = |number: usize| format!("{number}.test").parse().unwrap();
    let mut answers = DnsAnswers::default();
    for (number, record) in text::decode(data).lines().enumerate() {
        answers.texts.insert(name(number), Ok(vec![record.into()]));
    }
    let found = crate::policy::spf::evaluate(&name(0), &answers);
    found
        .networks
        .ranges()
        .iter()
        .copied()
        .for_each(assert_sound);
    assert!(
        found
            .unfollowed
            .iter()
            .all(|term| text::printable(term) == *term)
    );
}

fn received(data: &[u8]) {
    PastMessage::read(String::new(), data, Role::Wanted, &SETTINGS, 1_800_000_000);
    let hit = Hit::examine(data, None, &SETTINGS, 1_800_000_000);
    assert!(
        hit.source.is_none_or(|source| !RESERVED.contains(source)) && hit.received <= 1_800_000_000
    );
}

/// A line gives one entry, and every address in it could be a trap.
fn log(data: &[u8]) {
    use crate::mail::log::{self, Event};
    let mut lines = 0;
    let read = log::read(data, 1_800_000_000, |entry| {
        lines += 1;
        let addresses = match entry.and_then(|entry| entry.event) {
            Some(Event::Unknown { recipient, .. }) => vec![recipient],
            Some(Event::Delivered(addresses)) => addresses,
            None => Vec::new(),
        };
        for address in addresses {
            assert!(address.parse::<crate::mail::trap::Trap>().is_ok());
            assert!(!address.starts_with(['@', '-']));
        }
    });
    read.unwrap();
    assert_eq!(lines, data.split_inclusive(|byte| *byte == b'\n').count());
}

/// However the bytes arrive, the messages are the same.
fn lmtp(data: &[u8]) {
    let messages = |size: usize| {
        let mut session = Session::default();
        let mut output = Vec::new();
        let mut messages = Vec::new();
        for mut piece in data.chunks(size) {
            loop {
                match session.feed(&mut piece, &mut output, "h", |to| to.contains('t')) {
                    Step::Deliver(delivery) => messages.push((delivery.envelope, delivery.message)),
                    Step::NeedInput => break,
                    Step::Close => return messages,
                }
            }
        }
        messages
    };
    assert_eq!(messages(1 + data.len() % 7), messages(usize::MAX));
}

/// Every message of an mbox starts at one of its separators, however the file was packed.
fn mailbox(data: &[u8]) {
    let Ok(mut input) = crate::base::saved::unpack(std::io::Cursor::new(data.to_vec())) else {
        return;
    };
    if let Some(first) = mbox::first_line(&mut input)
        .ok()
        .filter(|line| mbox::is_separator(line))
    {
        assert!(
            mbox::Mbox::new(first, input)
                .flatten()
                .all(|head| head.starts_with(b"From "))
        );
    }
}

/// What a mail store keeps beside a message, and the names of its files and folders.
fn marks(data: &[u8]) {
    let head = Head::parse(data);
    let in_trash = Marks {
        filing: Filing::Elsewhere,
        ..Marks::default()
    };
    assert_ne!(in_trash.regard(&head), Regard::Wanted);
    // No field that a sender writes takes his mail out of Junk.
    let delivered = [b"Received: by us\n", data].concat();
    let in_junk = Marks {
        filing: Filing::Junk,
        ..Marks::default()
    };
    assert_eq!(in_junk.regard(&Head::parse(&delivered)), Regard::Junk);
    Marks::default().regard(&head);
    formats::obstacle(data);
    emlx::read(data, emlx::length(data).unwrap_or(1)).ok();
    let text = text::decode(data);
    let keywords = flags::Keywords::parse(&text);
    for line in text.lines() {
        let name = flags::MaildirName::of(line);
        assert!(line.starts_with(name.unique));
        name.marks(Filing::Kept, &keywords);
        places::filing_of_name(line, FolderNames::built_in());
        folders::parse_rule(line).ok();
    }
}

/// All that an IMAP server says. No response is read as two kinds, and no header outgrows its limit.
fn imap(mut data: &[u8]) {
    use crate::remote::imap::{folders::shared_prefixes, messages, response::Response};
    while let Ok(response) = Response::read(&mut data) {
        response.code("UIDVALIDITY");
        assert!(shared_prefixes(&response).len() <= response.text().len());
        let (list, fetch) = (response.as_list(), response.as_fetch());
        assert!(!matches!((&list, &fetch), (Ok(Some(_)), Ok(Some(_)))));
        if let Ok(Some(folder)) = list {
            let name = folders::decode_name(&response.utf8(&folder.name));
            FolderNames::built_in().filing(&name.split('/').collect::<Vec<_>>());
        }
        if let Ok(Some(fetch)) = fetch {
            fetch.date.as_deref().and_then(messages::internal_date);
            messages::filing_by_labels(
                &fetch.gmail_labels.unwrap_or_default(),
                FolderNames::built_in(),
            );
            assert!(fetch.head.unwrap_or_default().len() <= crate::mail::head::MAX_HEAD);
        }
    }
}

/// The domains that a message comes from or goes to. Each will be asked about in DNS, and stored.
fn domains(data: &[u8]) {
    use crate::mail::{arrival::Arrival, sender_domain, tags};
    let head = Head::parse(data);
    tags::is_tagged(&head);
    formats::is_wrapped(&head);
    let (_, written_to) = sender_domain::written_to(&head).unwrap_or_default();
    let senders = [
        Arrival::of(&head, &SETTINGS.trust).sender_domain(),
        sender_domain::passed_spf(&head.fields),
    ];
    for domain in written_to.into_iter().chain(senders.into_iter().flatten()) {
        assert_eq!(domain.to_string().parse(), Ok(domain));
    }
}

/// What people type or paste: into the public form, the search box, or a command.
fn typed(data: &[u8]) {
    use crate::mail::{request::bounce, trap::Trap};
    use crate::policy::{config::ImapUrl, suggest::spelling};
    use crate::work::why::Subject;
    let text = text::decode(data);
    for range in bounce::refused(&text, &["work.d.test".into()]) {
        assert_sound(range);
        assert!(!range.is_implausible());
    }
    let lines: Vec<_> = text.lines().take(20).collect();
    for line in &lines {
        if let Ok(Subject::Range(range)) = line.parse() {
            assert_sound(range);
        }
        if let Ok(url) = line.parse::<ImapUrl>() {
            assert!(!url.name(None).contains(char::is_control));
        }
        // An added trap is stored as text, and has to come back as the same trap.
        if let Ok(trap) = line.parse::<Trap>() {
            assert_eq!(trap.to_string().parse(), Ok(trap));
        }
        Trap::all_matching(line);
    }
    let mailboxes = lines.iter().skip(1).map(|line| line.to_string()).collect();
    assert_eq!(
        spelling::typing_errors(&lines, &mailboxes).len(),
        lines.len()
    );
}

/// A registry's dump, however it was packed.
fn dump(data: &[u8]) {
    let Ok(input) = crate::base::saved::unpack(std::io::Cursor::new(data.to_vec())) else {
        return;
    };
    // A few bytes can unpack to gigabytes.
    let start = std::io::Read::take(input, 1 << 20);
    let check = |record: rpsl::Record| {
        if let Some(range) = record.range() {
            assert_sound(range);
            record.is_placeholder(range, &SETTINGS.placeholders);
            let name = record.object(range).name;
            assert_eq!(text::printable(&name), name);
        }
        record.addresses(&["e-mail", "abuse-mailbox"]);
        Ok(())
    };
    rpsl::each_record(start, check).ok();
}

fn assert_about_the_address(answer: Answer) {
    if let Answer::Found(object) = answer {
        assert!(object.range.contains(ASKED) && text::printable(&object.name) == object.name);
        SETTINGS
            .config
            .listing
            .extent(ASKED, &object, &OnePart)
            .map(|extent| assert!(object.range.covers(extent.range)))
            .unwrap();
    }
}

fn whois(data: &[u8]) {
    assert_about_the_address(whois::read(data, ASKED, &SETTINGS.placeholders));
}

fn rdap(data: &[u8]) {
    let response = rdap::Response {
        status: 200,
        retry_after: None,
        body: data.into(),
    };
    assert_about_the_address(rdap::read_network(&response, ASKED, &SETTINGS.placeholders));
    rdap::read_entity(
        &response,
        crate::policy::registry::object::Role::Administrative,
    );
}

/// The fast path answers as hickory's does, or not at all.
fn udp(data: &[u8]) {
    static VIEW: LazyLock<View> = LazyLock::new(|| View::empty(&SETTINGS.config));
    let query = &data[..data.len().min(1232)];
    let mut packet = [0; 1232];
    packet[..query.len()].copy_from_slice(query);
    fast::warm(&VIEW, [query].into_iter());
    let context = general::Context {
        view: &VIEW,
        config: &SETTINGS.config,
        client: ASKED,
        protocol: general::Protocol::Udp,
        now: 0,
        notified: &|_, _| false,
    };
    match (
        fast::answer(&VIEW, &mut packet, query.len()),
        general::answer(&context, query),
    ) {
        (Some(length), general::Reply::Now(reply)) => {
            assert_eq!(
                Message::from_vec(&packet[..length]).unwrap(),
                Message::from_vec(&reply).unwrap()
            )
        }
        (quick, _) => assert!(quick.is_none() && packet[..query.len()] == *query),
    }
    assert!(
        crate::serve::dns::rate_limit::slip(&mut packet[..query.len()])
            .is_none_or(|length| length <= query.len())
    );
}

/// As a transfer, and as a zone file.
fn peer(data: &[u8]) {
    let mut incoming = IncomingZone::new("z.".parse().unwrap(), 1000);
    let records = Message::from_vec(data)
        .map(|message| message.answers)
        .unwrap_or_default();
    records
        .iter()
        .try_for_each(|record| incoming.add(record).map(drop))
        .ok();
    let transferred = incoming
        .finish(100.0)
        .map(|votes| votes.ranges)
        .unwrap_or_default();
    assert!(transferred.is_sorted_by(|before, after| before.last < after.first));
    let imported = import::read(&text::decode(data), Format::Bind).entries;
    imported
        .iter()
        .map(|entry| entry.range)
        .chain(transferred)
        .for_each(assert_sound);
}

/// An incremental transfer, applied to an empty copy.
fn difference(data: &[u8]) {
    let records = Message::from_vec(data)
        .map(|message| message.answers)
        .unwrap_or_default();
    let soa =
        hickory_proto::rr::rdata::SOA::new(Default::default(), Default::default(), 2, 1, 1, 1, 1);
    let mut incoming = crate::zone::patch::IncomingDifference::new("z.".parse().unwrap(), soa, 1);
    if records.iter().all(|record| incoming.add(record).is_some()) {
        let store = crate::store::Store::scratch().unwrap();
        let patch = incoming
            .against(&store, &"z".parse().unwrap(), Default::default())
            .unwrap();
        patch
            .into_iter()
            .flat_map(|patch| patch.after)
            .for_each(assert_sound);
    }
}

fn request(data: &[u8]) {
    let mail = crate::mail::request::message::Mail::read(data, Some("s@example.net"));
    mail.confirms("put the word confirm alone on the first line");
    assert!(crate::mail::request::token::Token::find(&mail.words).is_none());
    mail.targets.into_iter().for_each(assert_sound);
    assert!(
        mail.from
            .as_deref()
            .into_iter()
            .chain(mail.message_id.as_deref())
            .all(|header| header.bytes().all(|byte| byte.is_ascii_graphic()))
    );
}

/// Every kind of file that operators write.
fn rules(data: &[u8]) {
    let text = text::decode(data);
    for format in [
        Format::detect(&text),
        Format::List,
        Format::Rbldnsd,
        Format::Access,
        Format::Exim,
        Format::Ipset,
        Format::Json,
        Format::Csv,
        Format::Dshield,
        Format::Ipsum,
    ] {
        import::read(&text, format)
            .entries
            .iter()
            .for_each(|entry| assert_sound(entry.range));
    }
    import::peers::read(&text).ok();
    learn::read(&text).ok();
    Config::parse(&text, "t".as_ref())
        .map(|config| (config.warnings(), View::empty(&config)))
        .ok();
    for line in text.lines() {
        never::parse_rule(line).ok();
        crate::policy::registry::placeholder::parse_rule(line).ok();
        if let Ok(rule) = line.parse::<rule::Rule>() {
            assert_eq!(rule.to_string().parse(), Ok(rule));
        }
    }
}

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    static CHOSEN: LazyLock<Target> = LazyLock::new(|| {
        let wanted = std::env::var("FUZZ_TARGET").unwrap();
        TARGETS
            .iter()
            .find(|(name, _)| *name == wanted)
            .expect("FUZZ_TARGET names a target")
            .1
    });
    CHOSEN(data);
});

#[test]
fn every_seed_and_past_find_passes() {
    for (name, target) in TARGETS {
        let seeds: Vec<_> =
            std::fs::read_dir(format!("{}/fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR")))
                .unwrap()
                .collect();
        assert!(!seeds.is_empty());
        seeds
            .into_iter()
            .for_each(|seed| target(&std::fs::read(seed.unwrap().path()).unwrap()));
    }
}
