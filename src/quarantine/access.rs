//! Gives a restored file its owner, attributes, ACL, mode and time. Where one of them is refused, the file
//! gets less access than it had, never more.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

use rustix::fs::{Timespec, Timestamps};
use rustix::io::Errno;

use super::record::{Record, Xattr};

const ACL: &str = "system.posix_acl_access";
const SET_ID_BITS: u32 = 0o6000;
/// With an ACL these are its mask, which bounds every named user and group.
const GROUP_BITS: u32 = 0o070;

/// Gives a warning for each thing that could not be set. Changing the owner clears capabilities and set-id
/// bits, so it comes before them.
pub fn apply(file: &File, record: &Record) -> io::Result<Vec<String>> {
    drop_inherited_acl(file)?;
    let (mut warnings, mut mode) = (Vec::new(), record.mode);
    if let Err(error) = fchown(file, Some(record.uid), Some(record.gid)) {
        warnings.push(format!("cannot give it back to {}:{}: {error}", record.uid, record.gid));
        mode &= !SET_ID_BITS;
        let _ = fchown(file, None, Some(record.gid));
    }
    // The ACL may take away the right to set the others, so it comes last.
    let (acl, others): (Vec<&Xattr>, _) = record.xattrs.iter().partition(|xattr| xattr.is_named(ACL));
    let failures = others.iter().filter_map(|xattr| xattr.write(file).err());
    warnings.extend(failures.map(|error| format!("cannot set the attribute {error}")));
    let acl_failure = acl.first().and_then(|acl| acl.write(file).err());
    if acl_failure.is_some() || file.metadata()?.gid() != record.gid {
        // The group gets no more than everyone had.
        mode &= !GROUP_BITS | mode << 3 & GROUP_BITS;
    }
    warnings.extend(acl_failure.map(|error| format!("cannot set the attribute {error}")));
    if let Err(error) = file.set_permissions(Permissions::from_mode(mode)) {
        warnings.push(format!("cannot set its mode to {mode:04o}: {error}"));
    }
    let time = Timespec { tv_sec: record.mtime, tv_nsec: record.mtime_nsec };
    if let Err(error) = rustix::fs::futimens(file, &Timestamps { last_access: time, last_modification: time })
    {
        warnings.push(format!("cannot set its time: {error}"));
    }
    Ok(warnings)
}

/// A new file gets its directory's default ACL, which the old one may never have had.
fn drop_inherited_acl(file: &File) -> io::Result<()> {
    match rustix::fs::fgetxattr(file, ACL, &mut [0_u8; 0][..]) {
        Err(Errno::NODATA | Errno::NOTSUP) => Ok(()),
        _ => {
            rustix::fs::fremovexattr(file, ACL)?;
            file.set_permissions(Permissions::from_mode(0o600))
        }
    }
}
