//! Why we may not open a serial port, and what to do about it.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

const GROUP_READ_WRITE: u32 = 0o060;
const ROOT_GROUP: u32 = 0;

/// The group that owns a port.
struct Group {
    id: u32,
    /// `None` in a container, which does not know the host's names.
    name: Option<String>,
    has_us: bool,
}

/// The message for a port that refused to open.
pub(super) fn describe_denial(path: &Path) -> String {
    let fix = match path.metadata() {
        Ok(metadata) => advice(&Group::with_id(metadata.gid()), metadata.mode()),
        Err(_) => "the user may not enter a folder on the way to it".to_owned(),
    };
    format!("permission denied for {}; {fix}", path.display())
}

fn advice(group: &Group, mode: u32) -> String {
    let id = group.id;
    let name = group.name.clone().unwrap_or_else(|| format!("number {id}"));
    if id == ROOT_GROUP || mode & GROUP_READ_WRITE != GROUP_READ_WRITE {
        let mode = mode & 0o777;
        format!(
            "add the user to the port's group, but first give the port GROUP=\"dialout\" and \
             MODE=\"0660\" with a udev rule: it now has the group {name} and the mode {mode:04o}"
        )
    } else if group.has_us {
        format!(
            "the user is in the port's group, {name}, so the container or the service's sandbox \
             forbids the device; allow it there"
        )
    } else if group.name.is_some() {
        format!(
            "add the user to the port's group, {name} (`sudo usermod -aG {name} USER`), and log \
             in again or restart the service"
        )
    } else {
        format!("add the user to the port's group, {name} (in Docker, add {id} to `group_add`)")
    }
}

impl Group {
    fn with_id(id: u32) -> Self {
        // Not `getgrgid`, which a static binary cannot rely on.
        let group_file = fs::read_to_string("/etc/group").unwrap_or_default();
        let mut ours = rustix::process::getgroups().unwrap_or_default();
        ours.push(rustix::process::getegid());
        let has_us = ours.iter().any(|group| group.as_raw() == id);
        Self { id, name: find_name(&group_file, id), has_us }
    }
}

/// Each line of the file is `name:password:id:members`.
fn find_name(group_file: &str, id: u32) -> Option<String> {
    let id = id.to_string();
    let line = group_file.lines().find(|line| line.split(':').nth(2) == Some(&id))?;
    line.split(':').next().map(str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn group(id: u32, has_us: bool) -> Group {
        let group_file = "root:x:0:\ndialout:x:20:pi\n\nplugdev:x:46:pi\n";
        Group { id, name: find_name(group_file, id), has_us }
    }

    #[test]
    fn the_advice_names_the_group_of_the_port() {
        let named = advice(&group(46, false), 0o660);
        assert!(named.contains("`sudo usermod -aG plugdev USER`"), "{named}");
        assert!(!named.contains("dialout"), "{named}");
        let numbered = advice(&group(986, false), 0o660);
        assert!(numbered.contains("add 986 to `group_add`"), "{numbered}");
    }

    #[test]
    fn no_one_is_told_to_join_root_or_a_group_that_would_not_help() {
        for (group, mode, cause) in [
            (group(0, false), 0o660, "the group root and the mode 0660"),
            (group(46, false), 0o020_640, "the group plugdev and the mode 0640"),
            (group(20, true), 0o660, "the user is in the port's group, dialout"),
        ] {
            let advice = advice(&group, mode);
            assert!(advice.contains(cause) && !advice.contains("usermod"), "{advice}");
        }
    }
}
