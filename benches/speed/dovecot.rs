//! Dovecot's LMTP, which is where a trap's mail would otherwise go.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use tempfile::TempDir;

use crate::support::mail::Lmtp;
use crate::support::{Process, eventually, free_port};

pub struct Dovecot {
    pub port: u16,
    _process: Process,
    _folder: TempDir,
}

impl Dovecot {
    /// It delivers to one Maildir, and syncs as it does by default.
    pub fn start() -> Self {
        let (folder, port) = (TempDir::new().unwrap(), free_port());
        fs::set_permissions(folder.path(), PermissionsExt::from_mode(0o777)).unwrap();
        let dir = folder.path().display();
        let config = format!(
            "base_dir = {dir}/run\nstate_dir = {dir}/state\nlog_path = {dir}/log\nssl = no
             protocols = lmtp\nmail_location = maildir:~/Maildir
             passdb {{\n driver = static\n args = nopassword=y\n }}
             userdb {{\n driver = static\n args = uid=nobody gid=nogroup home={dir}/home allow_all_users=yes\n }}
             service lmtp {{\n inet_listener lmtp {{\n address = 127.0.0.1\n port = {port}\n }}\n }}\n"
        );
        let file = folder.path().join("dovecot.conf");
        fs::write(&file, config).unwrap();
        let process = Command::new("dovecot").args(["-F", "-c"]).arg(file).spawn();
        let process = Process(process.unwrap());
        eventually("Dovecot listens", || Lmtp::connect(port).is_ok());
        Self {
            port,
            _process: process,
            _folder: folder,
        }
    }
}
