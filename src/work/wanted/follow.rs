//! Keeps the store's wanted mail equal to what users have read and kept, or put in Junk, in
//! mailboxes of any kind.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use anyhow::Result;
use tokio::task::block_in_place;

use crate::base::clock::{self, DAY, Time};
use crate::base::digest::fingerprint;
use crate::base::range::Addr;
use crate::mail::arrival::Arrival;
use crate::mail::folders::Filing;
use crate::mail::head::Head;
use crate::mail::mailbox::{BATCH, Entry, Fetched, Folder, Mailbox};
use crate::mail::marks::Regard;

use crate::policy::settings::Settings;
use crate::policy::wanted::{self, CREDIT_LASTS, NoCredit, Silence, WantedMessage};
use crate::store::Store;
use crate::store::db::Db;
use crate::store::mailboxes::{FolderState, MailboxState};
use crate::store::wanted::MailFile;
use crate::work::listing::protection;

/// A stamp that never counts as unchanged.
const UNSETTLED: i64 = 0;

/// What one look at some mailboxes found.
#[derive(Default)]
pub struct Round {
    pub mailboxes: usize,
    pub files_read: usize,
    /// Messages that have left their folder, or have changed sides.
    pub files_gone: usize,
    pub faults: Vec<String>,
}

pub struct Follower {
    pub db: Db,
    pub settings: Arc<Settings>,
}

/// What is left to note about a mailbox once its new messages are in.
#[derive(Default)]
struct Findings {
    /// The folders that were listed, each with the messages that it no longer has.
    folders: HashMap<i64, (FolderState, HashSet<i64>)>,
    vanished: HashSet<i64>,
    state: MailboxState,
    faults: Vec<String>,
    has_folders: bool,
    is_news: bool,
}

impl Findings {
    fn has_departures(&self) -> bool {
        !self.vanished.is_empty() || self.folders.values().any(|(_, gone)| !gone.is_empty())
    }

    /// Keeps only the departures that an earlier look found too. The others wait for the next round.
    fn confirm_by(&mut self, earlier: &Findings) {
        self.vanished.retain(|id| earlier.vanished.contains(id));
        for (id, (state, gone)) in &mut self.folders {
            let before = gone.len();
            gone.retain(|key| {
                earlier
                    .folders
                    .get(id)
                    .is_some_and(|(_, was)| was.contains(key))
            });
            if gone.len() < before {
                state.stamp = UNSETTLED;
            }
        }
    }
}

impl Follower {
    /// Looks at mailboxes among which a message may move. A mailbox that fails loses nothing.
    pub async fn look(
        &self,
        mailboxes: &mut [Box<dyn Mailbox>],
        round: &mut Round,
        progress: &mut (impl FnMut(&Round) + Send),
    ) -> Result<()> {
        let mut all = Vec::new();
        for mailbox in mailboxes.iter_mut() {
            all.push(
                self.take_in(mailbox.as_mut(), None, round, progress)
                    .await?,
            );
        }
        // A message that has left may have gone to a folder that had been listed already. It keeps
        // its credit, because a second look finds it there before it is struck off.
        if all.iter().any(Findings::has_departures) {
            for (mailbox, earlier) in mailboxes.iter_mut().zip(&mut all) {
                let state = Some(earlier.state.clone());
                let mut again = self
                    .take_in(mailbox.as_mut(), state, round, progress)
                    .await?;
                again.confirm_by(earlier);
                *earlier = again;
            }
        }
        for findings in all {
            round.mailboxes += usize::from(findings.has_folders);
            round.faults.extend_from_slice(&findings.faults);
            let gone = findings.folders.values().map(|(_, gone)| gone.len());
            round.files_gone += gone.sum::<usize>();
            if findings.is_news || !findings.folders.is_empty() || !findings.vanished.is_empty() {
                for (&folder, (_, gone)) in &findings.folders {
                    delete_files(&self.db, folder, gone.iter().copied().collect()).await?;
                }
                for &folder in &findings.vanished {
                    delete_folder(&self.db, folder).await?;
                }
                self.db
                    .write(move |store, _| settle(store, findings))
                    .await?;
                protection::review_hurried(&self.db, self.settings.clone()).await?;
            }
        }
        Ok(())
    }

    /// Changes whenever messages would be read differently.
    fn salt(&self) -> String {
        format!("{:?}", self.settings.trust)
    }

    async fn take_in(
        &self,
        mailbox: &mut dyn Mailbox,
        unsaved: Option<MailboxState>,
        round: &mut Round,
        progress: &mut (impl FnMut(&Round) + Send),
    ) -> Result<Findings> {
        let now = clock::now();
        let name = mailbox.name();
        let id = fingerprint(&name);
        let read = move |store: &Store, _| Ok((store.mailbox(id)?, store.mail_folders(id)?));
        let (stored, mut known) = self.db.read(read).await?;
        let listed = block_in_place(|| mailbox.folders());
        let is_news = stored.as_ref().is_none_or(|stored| {
            (now - stored.seen).abs() > DAY
                || (listed.faults.is_empty() && stored.remark != listed.remark)
        });
        let mut findings = Findings {
            state: MailboxState {
                name,
                is_remote: mailbox.is_remote(),
                seen: now,
                remark: listed.remark,
                ..unsaved.or(stored).unwrap_or_default()
            },
            faults: listed.faults,
            has_folders: !listed.found.is_empty(),
            is_news,
            ..Findings::default()
        };
        for folder in listed
            .found
            .iter()
            .filter(|one| one.filing != Filing::Elsewhere)
        {
            let folder_id = fingerprint(&folder.id);
            let salted =
                |stamp| fingerprint(&format!("{} {:?} {stamp}", self.salt(), folder.filing));
            let stamp = folder.stamp.as_ref().map_or(UNSETTLED, salted);
            match known.remove(&folder_id) {
                Some(state) if state.stamp == stamp && stamp != UNSETTLED => {
                    // Folders that are not seen for days are forgotten.
                    if now - state.seen > DAY {
                        let seen = FolderState { seen: now, ..state };
                        findings.folders.insert(folder_id, (seen, HashSet::new()));
                    }
                }
                _ => {
                    self.read_folder(mailbox, folder, stamp, &mut findings, round, progress)
                        .await?
                }
            }
        }
        // A mailbox that cannot be read, or is not mounted, has not been emptied.
        if findings.faults.is_empty() && findings.has_folders {
            findings.vanished = known.into_keys().collect();
        }
        Ok(findings)
    }

    /// Reads the messages that the store does not know yet.
    async fn read_folder(
        &self,
        mailbox: &mut dyn Mailbox,
        folder: &Folder,
        stamp: i64,
        findings: &mut Findings,
        round: &mut Round,
        progress: &mut (impl FnMut(&Round) + Send),
    ) -> Result<()> {
        let faults_before = findings.faults.len();
        let entries = match block_in_place(|| mailbox.entries(folder)) {
            Ok(entries) => entries,
            Err(fault) => {
                findings.faults.push(fault);
                return Ok(());
            }
        };
        let (now, salt, folder_id) = (clock::now(), self.salt(), fingerprint(&folder.id));
        let known = self
            .db
            .read(move |store, _| store.mail_file_names(folder_id));
        let mut gone: HashSet<_> = known.await?.into_iter().collect();
        let is_unread = |entry: &Entry| entry.marks.filing == Filing::Kept && !entry.marks.is_read;
        let mut state = FolderState {
            stamp,
            seen: now,
            has_unread: entries.found.iter().any(is_unread),
            remark: entries.remark,
        };
        let mut new = entries.found;
        new.retain(|entry| {
            let is_recent = entry
                .stored
                .is_none_or(|stored| stored >= now - CREDIT_LASTS);
            is_recent && entry.marks.filing != Filing::Elsewhere && !is_unread(entry)
        });
        new.retain(|entry| {
            let is_known = gone.remove(&key(&salt, entry, false))
                || (!entry.marks.is_vouched_for && gone.remove(&key(&salt, entry, true)));
            !is_known
        });
        for batch in new.chunks(BATCH) {
            let heads = match block_in_place(|| mailbox.heads(folder, batch)) {
                Ok(heads) => heads,
                Err(fault) => {
                    findings.faults.push(fault);
                    state.stamp = UNSETTLED;
                    break;
                }
            };
            let mut files = Vec::new();
            for (entry, head) in batch.iter().zip(heads) {
                match self.examine(&salt, folder, entry, head, findings) {
                    Some(file) => files.push(file),
                    None => state.stamp = UNSETTLED,
                }
            }
            round.files_read += files.len() * usize::from(folder.filing != Filing::Sent);
            progress(round);
            let mailbox_state = findings.state.clone();
            // So that these rows have an owner, even if the round is cut short.
            self.db
                .write(move |store, now| store.begin_mail_folder(folder_id, &mailbox_state, now))
                .await?;
            let add = move |store: &Store, file: &mut MailFile, now| {
                add_file(store, folder_id, file, now)
            };
            self.db.write_each(files, add).await?;
            protection::review_hurried(&self.db, self.settings.clone()).await?;
        }
        // What could not be read again has not left.
        if findings.faults.len() > faults_before {
            gone.clear();
        }
        findings.folders.insert(folder_id, (state, gone));
        Ok(())
    }

    /// `None` if the message has to be looked at again.
    fn examine(
        &self,
        salt: &str,
        folder: &Folder,
        entry: &Entry,
        fetched: Fetched,
        findings: &mut Findings,
    ) -> Option<MailFile> {
        let is_junk = entry.marks.filing == Filing::Junk;
        let silent = |silence: Option<Silence>| MailFile {
            name: key(salt, entry, silence == Some(Silence::Tagged)),
            is_junk,
            message: None,
            written_to: None,
            silence: silence.filter(|_| entry.marks.filing == Filing::Kept),
        };
        let example = |why: &str| Some(format!("{}, message {}: {why}", folder.id, entry.id));
        let start = match fetched {
            Fetched::Head(start) => start,
            Fetched::TooOld => return Some(silent(None)),
            Fetched::Gone => return None,
            Fetched::Failed(fault) => {
                findings.faults.push(fault);
                return None;
            }
            Fetched::Unreadable(why) => {
                findings.state.unreadable = example(&why);
                return Some(silent(Some(Silence::Unreadable)));
            }
        };
        let head = Head::parse(&start);
        let arrival = Arrival::of(&head, &self.settings.trust);
        let is_junk = match entry.marks.regard(&head) {
            Regard::Wanted => false,
            Regard::Junk => true,
            Regard::Tagged => return Some(silent(Some(Silence::Tagged))),
            Regard::Sent => {
                return Some(MailFile {
                    written_to: wanted::written_to(&head, &arrival, clock::now()),
                    ..silent(None)
                });
            }
            Regard::Elsewhere => return Some(silent(None)),
        };
        Some(match WantedMessage::of(&arrival, clock::now()) {
            Ok(message) => MailFile {
                is_junk,
                message: Some(message),
                ..silent(None)
            },
            Err(NoCredit::TooOld) => silent(None),
            Err(no_credit) => {
                findings.state.sourceless = example(&no_credit.to_string());
                silent(Some(Silence::NoSource))
            }
        })
    }
}

/// What the store knows a message by. Other flags leave it alone. One that was passed over for a
/// filter's tag has a key of its own, so that it is read again once somebody vouches for it.
fn key(salt: &str, entry: &Entry, is_tagged: bool) -> i64 {
    let is_junk = entry.marks.filing == Filing::Junk;
    let tag = if is_tagged { " tagged" } else { "" };
    fingerprint(&format!("{salt} {is_junk} {}{tag}", entry.id))
}

fn add_file(store: &Store, folder: i64, file: &MailFile, now: Time) -> Result<()> {
    let Some(message) = &file.message else {
        return store.add_mail_file(folder, file);
    };
    let (copies_before, _) = store.copies_of(message)?;
    store.add_mail_file(folder, file)?;
    if file.is_junk {
        protection::note_junk(store, message)
    // A message that was forgotten is stored without its sender, and so is no copy.
    } else if copies_before == 0 && store.copies_of(message)?.0 > 0 {
        protection::note_new_message(store, message, now)
    } else {
        Ok(())
    }
}

fn settle(store: &Store, findings: Findings) -> Result<()> {
    let mailbox = findings.state.id();
    for (folder, (state, _)) in findings.folders {
        store.put_mail_folder(folder, mailbox, &state)?;
    }
    let warning = wanted::mailbox_warning(&store.lessons_of(&findings.state)?);
    store.put_mailbox(&MailboxState {
        warning,
        ..findings.state
    })
}

/// Forgets the mailboxes of one kind that nobody has looked for in three days. Call this after a
/// round that has looked for all of them.
pub async fn forget_vanished(db: &Db, settings: Arc<Settings>, is_remote: bool) -> Result<()> {
    let find = move |store: &Store, now| {
        let since = store.sure_time(now)? - 3 * DAY;
        Ok((store.folders_of_mailboxes_unseen(is_remote, since)?, since))
    };
    let (folders, since) = db.read(find).await?;
    for folder in folders {
        delete_folder(db, folder).await?;
    }
    db.write(move |store, _| store.delete_mailboxes_unseen(is_remote, since))
        .await?;
    protection::review_hurried(db, settings).await
}

async fn delete_files(db: &Db, folder: i64, names: Vec<i64>) -> Result<()> {
    let delete = move |store: &Store, name: &mut i64, _| {
        hurry_all(store, store.delete_mail_file(folder, *name)?)
    };
    db.write_each(names, delete).await.map(drop)
}

/// Its files go first, since there may be too many for one transaction.
async fn delete_folder(db: &Db, folder: i64) -> Result<()> {
    let names = db
        .read(move |store, _| store.mail_file_names(folder))
        .await?;
    delete_files(db, folder, names).await?;
    db.write(move |store, _| hurry_all(store, store.delete_mail_folder(folder)?))
        .await
}

fn hurry_all(store: &Store, senders: impl IntoIterator<Item = Addr>) -> Result<()> {
    senders
        .into_iter()
        .try_for_each(|sender| store.hurry_wanted_sender(sender.host()))
}

#[cfg(test)]
#[path = "follow_tests.rs"]
mod tests;
