//! Stock name servers on loopback, each set up so that it asks nothing of anyone else.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use tempfile::TempDir;

use crate::support::dns::Client;
use crate::support::{Process, eventually, free_port};

#[derive(Clone, Copy, Debug)]
pub enum Software {
    Nsd,
    Knot,
    Bind,
    Unbound,
    Rbldnsd,
}

pub struct NameServer {
    _process: Process,
    folder: TempDir,
    pub software: Software,
    pub dns: Client,
}

impl NameServer {
    /// `zones` is the rest of the config, or for rbldnsd its zone argument.
    pub fn start(software: Software, zones: &str, files: &[(&str, &str)]) -> Self {
        let folder = TempDir::new().unwrap();
        let port = free_port();
        let dir = folder.path().display();
        let (command, config) = match software {
            Software::Nsd => (
                "nsd -d -c server.conf".to_owned(),
                format!(
                    "server:\n ip-address: 127.0.0.1@{port}\n username: \"\"\n zonesdir: {dir}\n database: \"\"\n pidfile: \"\"\n xfrdir: {dir}\n \
                     xfrdfile: {dir}/xfrd\n zonelistfile: {dir}/list\n rrl-ratelimit: 0\n xfrd-reload-timeout: 0\n verbosity: 2\n\
                     remote-control:\n control-enable: no\n"
                ),
            ),
            Software::Knot => (
                "knotd -c server.conf".into(),
                format!(
                    "server:\n listen: 127.0.0.1@{port}\n rundir: {dir}\ndatabase:\n storage: {dir}\nlog:\n - target: stderr\n   any: info\ntemplate:\n - id: default\n   storage: {dir}\n"
                ),
            ),
            Software::Bind => (
                format!("named -g -4 -n 1 -c {dir}/server.conf"),
                format!(
                    "options {{ directory \"{dir}\"; listen-on port {port} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }}; recursion no; notify no; \
                     dnssec-validation no; pid-file none; session-keyfile none; }};\ncontrols {{ }};\n"
                ),
            ),
            Software::Unbound => (
                "unbound -d -c server.conf".into(),
                format!(
                    "server:\n interface: 127.0.0.1@{port}\n outgoing-interface: 127.0.0.1\n do-ip6: no\n username: \"\"\n chroot: \"\"\n pidfile: \"\"\n \
                     directory: {dir}\n use-syslog: no\n module-config: iterator\n do-not-query-localhost: no\n"
                ),
            ),
            Software::Rbldnsd => (
                format!("rbldnsd -n -b 127.0.0.1/{port} -w {dir} {zones}"),
                String::new(),
            ),
        };
        fs::set_permissions(folder.path(), PermissionsExt::from_mode(0o777)).unwrap();
        for (name, contents) in files.iter().chain([&("server.conf", &*(config + zones))]) {
            fs::write(folder.path().join(name), contents).unwrap();
        }
        let words: Vec<_> = command.split(' ').collect();
        let log = File::create(folder.path().join("log")).unwrap();
        let process = Command::new(words[0])
            .args(&words[1..])
            .current_dir(&folder)
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn()
            .unwrap();
        let server = Self {
            _process: Process(process),
            folder,
            software,
            dns: Client::new(port),
        };
        eventually("the name server answers", || {
            server
                .dns
                .try_ask("localhost", hickory_proto::rr::RecordType::A)
                .is_some()
        });
        server
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap_or_default()
    }
}

impl Drop for NameServer {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- {:?}'s log\n{}", self.software, self.log());
        }
    }
}
