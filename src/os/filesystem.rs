//! What kind of filesystem a file is on, and whether its times can be trusted.

use std::os::fd::AsFd;
use std::path::Path;

use rustix::fs::{Mode, OFlags};

use super::stamp::Stamp;

// The numbers in this file are those of statfs(2).
const OVERLAY: u32 = 0x794c_7630;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filesystem {
    Local,
    /// What another machine or a server process changes raises no event.
    Remote(&'static str),
    /// The kernel's own, such as `/proc`. It holds no stored files.
    Kernel,
}

impl Filesystem {
    pub fn of(path: &Path) -> Self {
        rustix::fs::statfs(path).map_or(Self::Local, |stat| Self::by_magic(stat.f_type as u32))
    }

    pub fn of_file(file: impl AsFd) -> Self {
        rustix::fs::fstatfs(file).map_or(Self::Local, |stat| Self::by_magic(stat.f_type as u32))
    }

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
            0x9fa0 // proc
            | 0x6265_6572 // sysfs
            | 0x1cd1 // devpts
            | 0x6462_6720 // debugfs
            | 0x7472_6163 // tracefs
            | 0x7363_6673 // securityfs
            | 0x0027_e0eb // cgroup
            | 0x6367_7270 // cgroup2
            | 0xcafe_4a11 // bpf
            | 0x6265_6570 // configfs
            | 0x6165_676c // pstore
            | 0xde5e_81e4 // efivarfs
            | 0x6573_5543 // fusectl
            | 0x4249_4e4d // binfmt_misc
            | 0x1980_0202 // mqueue
            | 0x6e73_6673 // nsfs
            | 0xf97c_ff8c // selinuxfs
            | 0x4341_5d53 // smackfs
            | 0x5a3c_69f0 // apparmorfs
            | 0x6759_6969 // rpc_pipefs
            | 0x6e66_7364 // nfsd
            | 0x0765_5821 // resctrl
            | 0x6c6f_6f70 // binderfs
            | 0xabba_1974 // xenfs
            => Self::Kernel,
            _ => Self::Local,
        }
    }
}

pub fn is_overlay(file: impl AsFd) -> bool {
    rustix::fs::fstatfs(file).is_ok_and(|stat| stat.f_type as u32 == OVERLAY)
}

/// Whether this kernel sets the change time at every write, and no user can choose it. A server, a
/// FUSE program or the maker of an image can, and FAT has no such time.
fn keeps_change_times(magic: u32) -> bool {
    matches!(
        magic,
        0xef53 // ext2, ext3 and ext4
        | 0x5846_5342 // XFS
        | 0x9123_683e // Btrfs
        | 0xf2f5_2010 // F2FS
        | 0x2fc1_2fc1 // ZFS
        | 0xca45_1a4e // bcachefs
        | 0x3153_464a // JFS
        | 0x0102_1994 // tmpfs
        | OVERLAY
    )
}

/// One mounted filesystem.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Volume {
    magic: u32,
    /// Zero where the filesystem has none.
    id: u64,
}

impl Volume {
    /// One that cannot be asked is of no known kind, and is not trusted.
    pub fn of_file(file: impl AsFd) -> Self {
        let magic = rustix::fs::fstatfs(&file).map_or(0, |stat| stat.f_type as u32);
        // The layers of an overlay share its id, and each has inode numbers of its own.
        let has_id = keeps_change_times(magic) && magic != OVERLAY;
        let id = if has_id { rustix::fs::fstatvfs(&file).map_or(0, |stat| stat.f_fsid) } else { 0 };
        Self { magic, id }
    }

    pub fn of_path(path: &Path) -> Self {
        rustix::fs::open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty())
            .map(Self::of_file)
            .unwrap_or_default()
    }

    pub fn filesystem(self) -> Filesystem {
        Filesystem::by_magic(self.magic)
    }

    /// The stamp in a form that outlasts a reboot, which may renumber the devices. There is none if an
    /// unchanged stamp here does not show an unchanged file.
    pub fn lasting(self, stamp: Stamp) -> Option<Stamp> {
        // Whole seconds on an overlay come from an image beneath it.
        let trusted = keeps_change_times(self.magic) && !(self.magic == OVERLAY && stamp.is_coarse());
        let device = if self.id == 0 { stamp.inode.0 } else { self.id };
        trusted.then(|| stamp.on_device(device))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn filesystems_are_told_apart() {
        assert_eq!(Filesystem::of(Path::new("/proc")), Filesystem::Kernel);
        assert_eq!(Volume::of_path(Path::new("/proc/self/status")).filesystem(), Filesystem::Kernel);
        assert_eq!(Filesystem::by_magic(libc::NFS_SUPER_MAGIC as u32), Filesystem::Remote("NFS"));
        assert_eq!(Filesystem::by_magic(libc::EXT4_SUPER_MAGIC as u32), Filesystem::Local);
    }

    #[test]
    fn times_are_trusted_only_where_this_kernel_sets_them() {
        let stamp = Stamp::of_path(Path::new("/")).unwrap();
        let lasting =
            |magic, id| Volume { magic: magic as u32, id }.lasting(stamp).map(|stamp| stamp.inode.0);
        assert_eq!(lasting(libc::EXT4_SUPER_MAGIC, 77), Some(77));
        assert_eq!(lasting(libc::TMPFS_MAGIC, 0), Some(stamp.inode.0));
        let others =
            [libc::NFS_SUPER_MAGIC, libc::FUSE_SUPER_MAGIC, libc::MSDOS_SUPER_MAGIC, libc::ISOFS_SUPER_MAGIC];
        for magic in others.into_iter().chain([libc::PROC_SUPER_MAGIC, 0]) {
            assert_eq!(lasting(magic, 77), None, "{magic:x}");
        }
    }
}
