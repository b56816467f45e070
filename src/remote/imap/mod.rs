//! Reads users' mailboxes over IMAP (RFC 3501), and changes nothing in them.

pub mod folders;
mod login;
mod mailbox;
pub mod messages;
pub mod response;
mod session;
mod tls;
mod transport;

use std::collections::BTreeSet;

pub use self::mailbox::ImapMailbox;
use crate::base::text;
use crate::policy::config::ImapAccount;

/// Whose mailboxes an account reads. `None` is the login itself.
pub fn users(account: &ImapAccount) -> Result<BTreeSet<Option<String>>, String> {
    if !account.reads_for_others() {
        return Ok([None].into());
    }
    let mut users: BTreeSet<_> = account.users.iter().flatten().cloned().map(Some).collect();
    if let Some(file) = &account.users_file {
        let listed = text::read_file(file, text::MAX_RULE_FILE)
            .map_err(|error| format!("users_file: {error:#}"))?;
        let is_name = |line: &&str| !line.is_empty() && !line.starts_with('#');
        for user in listed.lines().map(text::trim).filter(is_name) {
            // The line is not quoted: a passwd file has secrets after its colons.
            if user.contains(|letter: char| letter.is_control() || letter == ':') {
                let file = file.display();
                return Err(format!(
                    "users_file: {file} must have only a name on each line"
                ));
            }
            users.insert(Some(user.into()));
        }
        if users.is_empty() {
            return Err(format!("users_file: {} names nobody", file.display()));
        }
    }
    Ok(users)
}

/// What is wrong with the files that an account names.
pub fn faults_in_files(account: &ImapAccount) -> Vec<String> {
    let ca_fault = account
        .ca_file
        .as_deref()
        .and_then(|file| tls::config(Some(file)).err());
    let faults = [
        login::Secret::of(account).err(),
        users(account).err(),
        ca_fault,
    ];
    faults.into_iter().flatten().collect()
}
