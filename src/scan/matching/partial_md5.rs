//! An MD5 that threads take turns at, while its input is still growing.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use md5::{Digest, Md5};

use crate::object::{Source, Unexamined, read_through};
use crate::os::thread::lock;

/// Clones share the work done.
#[derive(Clone, Default)]
pub struct PartialMd5(Arc<Progress>);

#[derive(Default)]
struct Progress {
    md5: Mutex<Md5>,
    /// Changed only under the lock.
    hashed: AtomicU64,
}

impl PartialMd5 {
    pub fn hashed(&self) -> u64 {
        self.0.hashed.load(Relaxed)
    }

    /// Hashes what is new in `source` for as long as `goes_on` says so. Gives the digest if that was all of it.
    pub fn advance(
        &self,
        source: &dyn Source,
        goes_on: impl Fn() -> bool,
    ) -> Result<Option<[u8; 16]>, Unexamined> {
        let mut md5 = lock(&self.0.md5);
        read_through(source, self.hashed().min(source.size())..source.size(), &mut |bytes| {
            md5.update(bytes);
            self.0.hashed.fetch_add(bytes.len() as u64, Relaxed);
            goes_on()
        })?;
        Ok((self.hashed() == source.size()).then(|| md5.clone().finalize().into()))
    }
}
