//! No copy of one of our own letters confirms anything, however a robot has mangled it.

use super::action::{Action, Removal};
use super::letter::{Remark, Sender, TOKEN_MARK};
use super::wording::{Letters, Wording};
use crate::base::range::{addr, range};
use crate::mail::request::message::Mail;
use crate::mail::request::statement::{Statement, Verb};
use crate::policy::config::Config;

const TOKEN: &str = "tl-abcdefghijklmnopqrstuvwxyz";

/// An operator's wording that sets the word on a line of its own, after a whole sentence.
const CARELESS: &str = "Subject: {{ token }}\n\nHello,\n\nAnswer with the next line.\n\nconfirm\n\nOr with this one.\n\nI confirm.\n";

fn rewrapped(text: &str, random: &mut fastrand::Rng) -> Vec<String> {
let width = random.usize(1..80);
let paragraphs = text.split(if random.bool() { "\n" } else { "\n\n" });
let mut lines = Vec::new();
for paragraph in paragraphs {
let mut line = String::new();
for word in paragraph.split_whitespace() {
if !line.is_empty() && line.len() + word.len() > width {
lines.push(std::mem::take(&mut line));
}
line += &format!("{word} ");
}
lines.push(line);
}
lines
}

fn mangled(text: &str, random: &mut fastrand::Rng) -> String {
let lines = rewrapped(text, random);
// Some programs mark only the first piece of a line that they wrap.
let marked = [0, 128, 255][random.usize(..3)];
let lines = lines.into_iter().map(|line| if random.u8(..255) < marked { format!("> {line}") } else { line });
let intro = ["", "Hello,\n", "Thank you for your message.\n"][random.usize(..3)];
let text = format!("{intro}{}", lines.collect::<Vec<_>>().join("\n"));
match ["", "<br>", "</p><p>", "</div><div>"][random.usize(..4)] {
"" => format!("\n{text}"),
joint => format!("Content-Type: text/html\n\n{}", text.replace('>', "&gt;").replace('"', "&quot;").replace('\n', joint)),
}
}

#[test]
fn no_mangled_copy_of_our_letters_confirms() {
let config: Config = toml::from_str(
"zone = { domain = 'drbl.example.org', nameservers = ['ns.example.org'], contact = 'me@example.org' }\n\
 delist.address = 'delist@example.org'\nweb = { listen = '127.0.0.1:1', url = 'https://drbl.example.org/' }",
).unwrap();
let folder = tempfile::tempdir().unwrap();
std::fs::write(folder.path().join("challenge.txt"), CARELESS).unwrap();
let network = range("203.0.113.0/24");
let actions = [
Action::Delist(Removal { listed: network, scope: network }),
Action::Declare { object: network, statements: vec![Statement { verb: Verb::Deny, range: network }] },
];
let senders = [Sender { address: addr("203.0.113.9"), day: "2026-03-01".into(), messages: 2 }];
let someone = &config.zone.contact;
let mut random = fastrand::Rng::with_seed(15);
for templates in [None, Some(folder.path())] {
let wording = Wording::load(templates).unwrap();
let letters = Letters { wording: &wording, config: &config };
for action in &actions {
let ours = letters.written_about(action, TOKEN);
let confirms = |message: &str| Mail::read(format!("Subject: {TOKEN}\n{message}").as_bytes(), None).confirms(&ours);
for letter in [
letters.challenge(someone, 0, action, None, &senders),
letters.challenge(someone, 0, action, Some("it was listed by hand"), &[]),
letters.unclear(someone, network, TOKEN, None),
letters.notice(someone, network, &super::letter::Notice::Denied),
letters.answer(someone, None, &[Remark::BadToken, Remark::Kept, Remark::NoAddress]),
] {
let text = letter.unwrap().body.replace(TOKEN_MARK, TOKEN);
for _ in 0..300 {
let copy = mangled(&text, &mut random);
assert!(!confirms(&copy), "{copy}");
}
assert!(confirms(&format!("\nconfirm\n\nYou wrote:\n{text}")), "{text}");
}
}
}
}
