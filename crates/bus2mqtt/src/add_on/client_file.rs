//! Lets the client commands in the add-on's container reach the gateway.
//!
//! They get a token of their own, new at each start, in the file that they read by default. So the
//! gateway need not trust any address but the proxy's.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::path::Path;

use bus2mqtt_model::Secret;
use tempfile::NamedTempFile;

pub(super) fn new_token() -> io::Result<Secret> {
    let mut random = [0; 16];
    File::open("/dev/urandom")?.read_exact(&mut random)?;
    Ok(Secret::new(format!("{:032x}", u128::from_ne_bytes(random))))
}

/// Only our own user can read the file.
pub(super) fn write(path: &Path, listen: SocketAddr, token: &Secret) -> io::Result<()> {
    let mut file = NamedTempFile::new_in(path.parent().unwrap_or(path))?;
    writeln!(file, "# For the client commands. The add-on writes this file at each start.")?;
    writeln!(file, "[http]\nlisten = \"{listen}\"\ntoken = \"{}\"", token.expose())?;
    file.persist(path)?;
    Ok(())
}
