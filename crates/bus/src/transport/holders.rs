//! Who else has a serial port, as far as `/proc` shows.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// Describes a login console or another program that uses the port, with the fix.
pub(super) fn other_user(port: &Path, is_pty: bool) -> Option<String> {
    let console = console(port);
    // Whoever made a pty keeps it open, so there only a console counts.
    if console.is_some() || is_pty {
        return console;
    }
    let device = port.canonicalize().ok()?;
    let holders: Vec<String> = processes()
        .filter(|process| holds(process, &device))
        .map(|process| format!("{:?} (process {})", name(&process), id(&process)))
        .collect();
    if holders.is_empty() {
        return None;
    }
    let names = holders.join(", ");
    Some(format!("{} is busy, held by another program: {names}; stop that program", port.display()))
}

/// Describes a login console or the kernel's console on the port, with the fix.
pub(super) fn console(port: &Path) -> Option<String> {
    let device = port.canonicalize().ok()?;
    let tty = device.strip_prefix("/dev").ok()?.to_str()?;
    let kernel_consoles = fs::read_to_string("/sys/class/tty/console/active").unwrap_or_default();
    let is_kernel_console = kernel_consoles.split_whitespace().any(|name| name == tty);
    let is_on_port = |process: PathBuf| {
        let command = fs::read_to_string(process.join("cmdline")).unwrap_or_default();
        let names_port = command.split('\0').any(|word| word.trim_start_matches("/dev/") == tty);
        (names_port && !is_in_container(&process)) || holds(&process, &device)
    };
    let mut gettys = processes().filter(|process| name(process).ends_with("getty"));
    if !is_kernel_console && !gettys.any(is_on_port) {
        return None;
    }
    Some(format!(
        "{} has a login console on it; turn that off with `sudo raspi-config` (Interface Options, \
         Serial Port), or `sudo systemctl mask --now serial-getty@{tty}` and no console={tty} on \
         the kernel's command line",
        port.display()
    ))
}

/// The folders in `/proc` of the other processes.
fn processes() -> impl Iterator<Item = PathBuf> {
    let is_other = |id: u32| id != std::process::id();
    entries(Path::new("/proc")).filter(move |folder| id(folder).parse().is_ok_and(is_other))
}

fn id(process: &Path) -> &str {
    process.file_name().and_then(|name| name.to_str()).unwrap_or_default()
}

fn name(process: &Path) -> String {
    fs::read_to_string(process.join("comm")).unwrap_or_default().trim_end().to_owned()
}

/// A container has its own `/dev`, so the same name means another terminal there.
fn is_in_container(process: &Path) -> bool {
    let status = fs::read_to_string(process.join("status")).unwrap_or_default();
    let ids = status.lines().find_map(|line| line.strip_prefix("NSpid:")).unwrap_or_default();
    ids.split_whitespace().count() > 1
}

fn holds(process: &Path, device: &Path) -> bool {
    let identity = |file: &Path| file.metadata().ok().map(|meta| (meta.dev(), meta.ino()));
    // The name first, since looking at a file of another program may hang with its disk.
    let is_device = |link: &Path| {
        fs::read_link(link).is_ok_and(|file| file == device) && identity(link) == identity(device)
    };
    entries(&process.join("fd")).any(|link| is_device(&link))
}

/// What a folder holds, as far as it can be read.
fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}
