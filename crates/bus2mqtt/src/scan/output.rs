//! The file of `--output`, which is written whole or not at all, and replaces nothing.

use std::fs::Permissions;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Error, Result, anyhow};
use bus2mqtt_settings::Location;
use tempfile::NamedTempFile;

const EXISTS: &str = "it exists already, and --output replaces no file; name another, or leave out \
                      --output and copy what you need";

/// Fails if the file could not be created, so that the user need not wait for a scan to hear it.
pub(crate) fn check(path: &Path) -> Result<()> {
    // A link that points nowhere counts as a file too.
    if path.symlink_metadata().is_ok() {
        return Err(Location::of(path).error(EXISTS).into());
    }
    draft_beside(path).map(drop).map_err(|error| cannot_write(path, &error))
}

pub(crate) fn create(path: &Path, text: &str) -> Result<()> {
    let write = || -> io::Result<()> {
        let mut draft = draft_beside(path)?;
        draft.write_all(text.as_bytes())?;
        draft.as_file().sync_all()?;
        draft.persist_noclobber(path)?;
        Ok(())
    };
    write().map_err(|error| cannot_write(path, &error))
}

fn draft_beside(path: &Path) -> io::Result<NamedTempFile> {
    // As for any new file, less the umask: the gateway may run as another user.
    let permissions = Permissions::from_mode(0o666);
    tempfile::Builder::new().permissions(permissions).tempfile_in(folder_of(path))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn cannot_write(path: &Path, error: &io::Error) -> Error {
    let folder = folder_of(path);
    if error.kind() == io::ErrorKind::NotFound && !folder.exists() {
        return anyhow!(
            "cannot write {}: the folder {} does not exist; create it, or name another",
            path.display(),
            folder.display()
        );
    }
    anyhow!(
        "cannot write {}: {}; name a new file in a folder of your own",
        path.display(),
        error.kind()
    )
}
