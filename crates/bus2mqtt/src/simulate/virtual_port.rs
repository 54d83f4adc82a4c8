//! A new pty behind a symlink, and how to recognise a symlink that an earlier run left behind.
//!
//! The numbers of ptys are reused, so the symlink of a killed process may lead to somebody's
//! terminal. A hidden lock file beside the symlink therefore records where it led, and is locked
//! while the port is served.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use bus2mqtt_sim::{Line, Pty};

/// A serial port that we made. Dropping it removes the symlink and the lock file.
pub(super) struct VirtualPort {
    pty: Pty,
    _lock_file: LockFile,
}

struct LockFile {
    path: PathBuf,
    /// The lock lasts as long as the file is open.
    _file: File,
}

impl VirtualPort {
    /// Makes a port at `path`. Returns `None` if something else is there, such as a real port.
    pub(super) fn create_unless_taken(path: &Path) -> Result<Option<Self>> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let lock_path = path.with_file_name(format!(".{name}.bus2mqtt"));
        let explain = |error: io::Error| {
            let path = path.display();
            anyhow!("cannot make a port at {path}: {error}; name a path in a folder of your own")
        };
        let mut recorded_target = Vec::new();
        if let Ok(mut file) = File::open(&lock_path) {
            if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
                let path = path.display();
                bail!("{path} is simulated already; stop that simulator, or name another path");
            }
            file.read_to_end(&mut recorded_target).map_err(explain)?;
        }
        if is_leftover_symlink(path, &recorded_target) {
            fs::remove_file(path).map_err(explain)?;
        } else if path.symlink_metadata().is_ok() {
            return Ok(None);
        }
        let port = Self::create(path, lock_path).map_err(explain)?;
        Ok(Some(port))
    }

    fn create(path: &Path, lock_path: PathBuf) -> io::Result<Self> {
        let pty = Pty::open(path)?;
        // Make a new file, so that we never write through a symlink that has this name.
        let _ = fs::remove_file(&lock_path);
        let mut file = File::create_new(&lock_path)?;
        file.lock()?;
        file.write_all(fs::read_link(path)?.as_os_str().as_bytes())?;
        Ok(Self { pty, _lock_file: LockFile { path: lock_path, _file: file } })
    }

    /// Runs the devices of `line` on the port.
    pub(super) async fn serve(self, line: Line) -> io::Result<()> {
        let Self { pty, _lock_file } = self;
        pty.serve(line).await
    }
}

/// Whether `path` is a symlink to the pty of an earlier run, or to a pty that does not exist.
fn is_leftover_symlink(path: &Path, recorded_target: &[u8]) -> bool {
    let Ok(target) = fs::read_link(path) else { return false };
    let is_ours = target.as_os_str().as_bytes() == recorded_target;
    let is_missing_pty = target.starts_with("/dev/pts") && !target.exists();
    is_ours || is_missing_pty
}

impl Drop for LockFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}
