//! The state folder: who owns its files, and whether a daemon is using it.

use std::fs::{DirBuilder, File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};

const LOCK_NAME: &str = "serve.lock";

pub fn create(state_dir: &Path) -> io::Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o750)
        .create(state_dir)
}

/// Creates a file if it is missing, for the folder's owner: a command run as root must not leave
/// behind a file that the daemon's own user cannot open.
///
/// An existing file is not opened, because closing it would drop SQLite's locks on it.
pub fn touch(path: &Path) -> io::Result<()> {
    match OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o640)
        .open(path)
    {
        Ok(file) if nix::unistd::geteuid().is_root() => {
            let folder = path.parent().unwrap_or(path).metadata()?;
            std::os::unix::fs::fchown(file, Some(folder.uid()), Some(folder.gid()))
        }
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        _ => Ok(()),
    }
}

/// Claims the folder for this daemon until the returned file is closed.
pub fn claim(state_dir: &Path) -> Result<File> {
    let path = state_dir.join(LOCK_NAME);
    let open = || {
        create(state_dir)
            .and_then(|()| touch(&path))
            .and_then(|()| File::open(&path))
    };
    let file = open().with_context(|| format!("cannot use state_dir {}", state_dir.display()))?;
    // `is_claimed` holds the lock for an instant, so one refusal proves nothing.
    for _ in 0..20 {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(25)),
            Err(TryLockError::Error(error)) => {
                return Err(error).with_context(|| format!("cannot lock {}", path.display()));
            }
        }
    }
    bail!(
        "another `trapline serve` is already running on {}; stop it, or give this one its own state_dir",
        state_dir.display()
    )
}

/// Whether the disk takes enough for the store to start in the usual way.
pub fn has_room(state_dir: &Path) -> bool {
    let probe = state_dir.join("room.probe");
    let has_room = std::fs::write(&probe, vec![1; 256 << 10]).is_ok();
    std::fs::remove_file(probe).ok();
    has_room
}

pub fn is_claimed(state_dir: &Path) -> bool {
    File::open(state_dir.join(LOCK_NAME))
        .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
}
