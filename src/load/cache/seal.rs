//! A note that a large image passed its checksum, which spares reading it at every start.
//!
//! The note covers the file's stamp, the boot and the day. So any write voids it, as does a crash
//! that lost part of the file, and a decaying disk is noticed within a day.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::time::SystemTime;

use super::file::Stored;
use crate::load::hash::hash_of;
use crate::os::stamp::{Stamp, settle};

/// Smaller images are checked at every start, in a millisecond or two.
const MIN_SEALED_BYTES: u64 = 4 << 20;
const SECONDS_A_DAY: u64 = 24 * 60 * 60;

/// Makes sure that the image is intact, by the seal in `state` or else by its checksum.
pub(super) fn verify(stored: &Stored, state: Option<&File>) -> io::Result<()> {
    let stamp = Stamp::of(&stored.file.metadata()?);
    let sealable = state.filter(|_| stored.image_bytes() >= MIN_SEALED_BYTES);
    let Some((state, seal)) = sealable.and_then(|state| Some((state, seal(stamp)?))) else {
        return stored.test_checksum();
    };
    let mut noted = [0; 16];
    if state.read_exact_at(&mut noted, 0).is_ok() && noted == seal {
        return Ok(());
    }
    settle([stamp]);
    stored.test_checksum()?;
    // Without the note the next start is only slower.
    state.write_all_at(&seal, 0).or(Ok(()))
}

fn seal(stamp: Stamp) -> Option<[u8; 16]> {
    let boot = std::fs::read("/proc/sys/kernel/random/boot_id").ok()?;
    let day = SystemTime::UNIX_EPOCH.elapsed().ok()?.as_secs() / SECONDS_A_DAY;
    Some(hash_of((stamp, boot, day)).to_le_bytes())
}
