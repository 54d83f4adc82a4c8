//! What the state needs of a disk.

use std::io;

use futures_util::future::BoxFuture;

/// The result of a disk operation. It may take any time to come.
pub type DiskResult<T> = BoxFuture<'static, io::Result<T>>;

/// A folder of files. No method may block its caller.
pub trait Disk: Send + Sync {
    /// The folder's path, for messages.
    fn path(&self) -> String;

    /// Makes the folder if it is missing, and gives the names of its files.
    ///
    /// It fails with [`io::ErrorKind::WouldBlock`] if another gateway uses the folder.
    fn list(&self) -> DiskResult<Vec<String>>;

    /// Reads a file.
    fn read(&self, file: &str) -> DiskResult<Vec<u8>>;

    /// Replaces a file. After a power cut it is the old one or the new one, whole.
    fn write(&self, file: &str, content: String) -> DiskResult<()>;

    /// Gives a file another name.
    fn rename(&self, file: &str, new_name: &str) -> DiskResult<()>;

    /// Removes a file.
    fn remove(&self, file: &str) -> DiskResult<()>;
}
