//! Moves the time of day that a node sees, with libfaketime.

use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicI64, Ordering};

use super::Node;

pub struct MovedClock {
    library: String,
    file: PathBuf,
    days_ahead: AtomicI64,
}

impl MovedClock {
    pub fn new(node: &Node) -> Self {
        let package = Command::new("dpkg").args(["-L", "libfaketime"]).output();
        let files = String::from_utf8(package.unwrap().stdout).unwrap();
        let library = files
            .lines()
            .find(|file| file.ends_with("libfaketimeMT.so.1"));
        let clock = Self {
            library: library.expect("libfaketime is installed").into(),
            file: node.path("clock"),
            days_ahead: AtomicI64::new(0),
        };
        clock.set(0);
        clock
    }

    pub fn set(&self, days_ahead: i64) {
        let draft = self.file.with_extension("new");
        std::fs::write(&draft, format!("{days_ahead:+}d")).unwrap();
        std::fs::rename(draft, &self.file).unwrap();
        self.days_ahead.store(days_ahead, Ordering::Relaxed);
    }

    pub fn now(&self) -> i64 {
        super::now() + self.days_ahead.load(Ordering::Relaxed) * 86_400
    }

    /// Timeouts and the times of files stay as they are.
    pub fn applied_to(&self, mut command: Command) -> Command {
        command
            .env("LD_PRELOAD", &self.library)
            .env("FAKETIME_TIMESTAMP_FILE", &self.file)
            .env("FAKETIME_NO_CACHE", "1")
            .env("FAKETIME_DONT_FAKE_MONOTONIC", "1")
            .env("NO_FAKE_STAT", "1");
        command
    }
}
