//! The table of what is mounted where.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

/// The table's file. Polling it for priority data tells of a change.
pub const TABLE: &str = "/proc/self/mountinfo";

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mount {
    pub id: u64,
    /// The major and minor number, which all mounts of one filesystem share.
    pub device: String,
    /// The directory of the filesystem that is mounted; `/` except for a bind mount or a subvolume.
    pub root: PathBuf,
    pub point: PathBuf,
}

pub type Mounts = BTreeSet<Mount>;

/// The mounts of this process's namespace.
pub fn mounts() -> Option<Mounts> {
    std::fs::read(TABLE).ok().map(|table| parse(&table))
}

pub fn parse(table: &[u8]) -> Mounts {
    let mount = |line: &[u8]| {
        let mut fields = line.split(|&byte| byte == b' ');
        Some(Mount {
            id: str::from_utf8(fields.next()?).ok()?.parse().ok()?,
            device: str::from_utf8(fields.nth(1)?).ok()?.to_owned(),
            root: unescape(fields.next()?),
            point: unescape(fields.next()?),
        })
    };
    table.split(|&byte| byte == b'\n').filter_map(mount).collect()
}

/// Spaces and the like are written as `\040`.
fn unescape(field: &[u8]) -> PathBuf {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut bytes = parts.next().unwrap_or_default().to_vec();
    for (digits, rest) in parts.filter_map(|part| part.split_at_checked(3)) {
        bytes.push(digits.iter().fold(0, |byte: u8, digit| byte << 3 | digit & 7));
        bytes.extend(rest);
    }
    OsString::from_vec(bytes).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mount_point_may_have_spaces() {
        let mounts = parse(b"36 35 98:0 /data /srv/my\\040files rw - ext4 /dev/a rw\n");
        let expected =
            Mount { id: 36, device: "98:0".into(), root: "/data".into(), point: "/srv/my files".into() };
        assert_eq!(mounts, Mounts::from([expected]));
    }
}
