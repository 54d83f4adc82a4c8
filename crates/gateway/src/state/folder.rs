//! A real folder. Every operation runs on another thread, since a disk may hang.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;

use super::disk::{Disk, DiskResult};

/// Where a file is written before it takes the old one's place.
const PARTIAL_FILE: &str = ".partial";

/// A folder of the machine's file system.
pub(crate) struct Folder(Arc<Inner>);

/// What a folder shares with the threads that work in it.
struct Inner {
    path: PathBuf,
    kind: Kind,
}

enum Kind {
    /// The state folder. Holding it open keeps our lock on it.
    State { lock: Mutex<Option<File>> },
    /// A folder in a place where every user may make one, such as `/dev/shm`.
    Runtime,
}

impl Folder {
    /// The state folder, which is locked against a second gateway.
    pub(crate) fn for_state(path: PathBuf) -> Self {
        Self(Arc::new(Inner { path, kind: Kind::State { lock: Mutex::default() } }))
    }

    /// A folder in RAM. It is used only if it is ours alone.
    pub(crate) fn for_runtime(path: PathBuf) -> Self {
        Self(Arc::new(Inner { path, kind: Kind::Runtime }))
    }

    /// Runs an operation on tokio's blocking pool, after [`Inner::prepare`].
    fn run<T: Send + 'static>(
        &self,
        operation: impl FnOnce(&Inner) -> io::Result<T> + Send + 'static,
    ) -> DiskResult<T> {
        let folder = self.0.clone();
        Box::pin(async move {
            let thread = tokio::task::spawn_blocking(move || {
                folder.prepare()?;
                operation(&folder)
            });
            thread.await?
        })
    }
}

impl Inner {
    /// Creates the folder if it is missing, and locks or checks it. This runs before each
    /// operation, since the folder may be mounted late or be removed.
    fn prepare(&self) -> io::Result<()> {
        let is_new = !self.path.is_dir();
        if is_new {
            fs::DirBuilder::new().recursive(true).mode(0o700).create(&self.path)?;
        }
        match &self.kind {
            Kind::State { lock } => {
                let mut lock = lock.lock();
                if is_new || lock.is_none() {
                    *lock = Some(self.lock()?);
                }
                Ok(())
            }
            Kind::Runtime => self.check_owner(),
        }
    }

    /// The lock is on the folder itself, which works on a read-only disk and ends with the process.
    fn lock(&self) -> io::Result<File> {
        let folder = File::open(&self.path)?;
        match folder.try_lock() {
            Err(TryLockError::WouldBlock) => Err(io::ErrorKind::WouldBlock.into()),
            // Some network file systems have no locks, which is no reason to store nothing.
            Err(TryLockError::Error(_)) | Ok(()) => Ok(folder),
        }
    }

    /// Fails unless this is a real folder, not a symlink, to which only our user can write.
    fn check_owner(&self) -> io::Result<()> {
        let metadata = self.path.symlink_metadata()?;
        let is_ours = metadata.uid() == rustix::process::geteuid().as_raw();
        let others_may_write = metadata.mode() & 0o022 != 0;
        if metadata.is_dir() && is_ours && !others_may_write {
            Ok(())
        } else {
            Err(io::ErrorKind::PermissionDenied.into())
        }
    }

    /// Writes a temporary file and renames it, so that a power cut leaves the old or the new file.
    fn write(&self, name: &str, content: &str) -> io::Result<()> {
        let partial = match self.kind {
            // The store writes its documents one at a time.
            Kind::State { .. } if name.ends_with(".json") => self.path.join(PARTIAL_FILE),
            // The set-up has a writer of its own, and several gateways may share a runtime folder.
            Kind::State { .. } | Kind::Runtime => self.path.join(format!("{name}{PARTIAL_FILE}")),
        };
        let mut file =
            File::options().write(true).create(true).truncate(true).mode(0o600).open(&partial)?;
        file.write_all(content.as_bytes())?;
        file.sync_all()?;
        fs::rename(&partial, self.path.join(name))?;
        // The rename is durable only once the folder is synced too.
        File::open(&self.path)?.sync_all()
    }
}

impl Disk for Folder {
    fn path(&self) -> String {
        self.0.path.display().to_string()
    }

    fn list(&self) -> DiskResult<Vec<String>> {
        self.run(|folder| {
            let mut names = Vec::new();
            for entry in fs::read_dir(&folder.path)? {
                names.push(entry?.file_name().to_string_lossy().into_owned());
            }
            Ok(names)
        })
    }

    fn read(&self, file: &str) -> DiskResult<Vec<u8>> {
        let file = self.0.path.join(file);
        self.run(|_| fs::read(file))
    }

    fn write(&self, file: &str, content: String) -> DiskResult<()> {
        let file = file.to_owned();
        self.run(move |folder| folder.write(&file, &content))
    }

    fn rename(&self, file: &str, new_name: &str) -> DiskResult<()> {
        let old = self.0.path.join(file);
        let new = self.0.path.join(new_name);
        self.run(|_| fs::rename(old, new))
    }

    fn remove(&self, file: &str) -> DiskResult<()> {
        let file = self.0.path.join(file);
        self.run(|_| fs::remove_file(file))
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[tokio::test]
    async fn field_fault_27_a_full_disk_keeps_the_old_file() {
        let path = tempfile::tempdir().unwrap();
        let folder = Folder::for_state(path.path().into());
        folder.write("a.json", "old".into()).await.unwrap();
        std::os::unix::fs::symlink("/dev/full", path.path().join(PARTIAL_FILE)).unwrap();
        let error = folder.write("a.json", "new".into()).await.unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::StorageFull);
        assert_eq!(folder.read("a.json").await.unwrap(), b"old");
    }

    #[tokio::test]
    async fn field_fault_28_a_second_gateway_cannot_use_the_folder() {
        let path = tempfile::tempdir().unwrap();
        let first = Folder::for_state(path.path().into());
        let second = Folder::for_state(path.path().into());
        first.list().await.unwrap();
        assert_eq!(second.list().await.unwrap_err().kind(), io::ErrorKind::WouldBlock);
    }

    #[tokio::test]
    async fn a_runtime_folder_that_others_control_is_not_used() {
        let path = tempfile::tempdir().unwrap();
        let own = path.path().join("own");
        let link = path.path().join("link");
        Folder::for_runtime(own.clone()).write("a", "1".into()).await.unwrap();
        std::os::unix::fs::symlink(&own, &link).unwrap();
        assert!(Folder::for_runtime(link).read("a").await.is_err());
        fs::set_permissions(&own, fs::Permissions::from_mode(0o777)).unwrap();
        assert!(Folder::for_runtime(own).read("a").await.is_err());
    }
}
