//! Which filesystems raise events, and where they are mounted.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filesystem {
    Local,
    /// What another machine or a server process changes raises no event.
    Remote(&'static str),
    /// The kernel's own, such as `/proc`. It holds no stored files.
    Virtual,
}

impl Filesystem {
    pub fn of(path: &Path) -> Self {
        rustix::fs::statfs(path).map_or(Self::Local, |stat| Self::by_magic(stat.f_type as u32))
    }

    /// The numbers are those of statfs(2).
    fn by_magic(magic: u32) -> Self {
        match magic {
            0x6969 => Self::Remote("NFS"),
            0x517b | 0xff53_4d42 | 0xfe53_4d42 => Self::Remote("SMB"),
            0x6573_5546 => Self::Remote("FUSE"),
            0x0102_1997 => Self::Remote("9P"),
            0x00c3_6400 => Self::Remote("Ceph"),
            0x5346_414f | 0x6b41_4653 => Self::Remote("AFS"),
            0x0116_1970 => Self::Remote("GFS2"),
            0x7461_636f => Self::Remote("OCFS2"),
            0x0bd0_0bd0 => Self::Remote("Lustre"),
            0x4750_4653 => Self::Remote("GPFS"),
            0x786f_4256 => Self::Remote("a VirtualBox share"),
            // proc, sysfs, devpts, debugfs, tracefs, securityfs, both cgroups, bpf
            0x9fa0 | 0x6265_6572 | 0x1cd1 | 0x6462_6720 | 0x7472_6163 | 0x7363_6673 | 0x0027_e0eb
            | 0x6367_7270 | 0xcafe_4a11 => Self::Virtual,
            _ => Self::Local,
        }
    }
}

/// Each mount's number and place. Mounting over a watched directory raises no event.
pub type Mounts = BTreeSet<(Vec<u8>, PathBuf)>;

pub fn mounts() -> Option<Mounts> {
    std::fs::read("/proc/self/mountinfo").ok().map(|table| parse_mounts(&table))
}

fn parse_mounts(table: &[u8]) -> Mounts {
    let mount = |line: &[u8]| {
        let mut fields = line.split(|&byte| byte == b' ');
        Some((fields.next()?.to_vec(), unescape(fields.nth(3)?)))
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
    fn filesystems_are_reported_apart() {
        assert_eq!(Filesystem::of(Path::new("/proc")), Filesystem::Virtual);
        assert_eq!(Filesystem::by_magic(libc::NFS_SUPER_MAGIC as u32), Filesystem::Remote("NFS"));
        assert_eq!(Filesystem::by_magic(libc::EXT4_SUPER_MAGIC as u32), Filesystem::Local);
    }

    #[test]
    fn a_mount_point_may_have_spaces() {
        let mounts = parse_mounts(b"36 35 98:0 / /srv/my\\040files rw - ext4 /dev/a rw\n");
        assert_eq!(mounts, Mounts::from([(b"36".to_vec(), "/srv/my files".into())]));
    }
}
