//! An MD5 that threads take turns at, while its input is still growing.

use std::sync::{Arc, Mutex};

use md5::{Digest, Md5};

use crate::object::{Source, Unexamined, read_through};
use crate::os::thread::lock;

/// Clones share the work done.
#[derive(Clone, Default)]
pub struct PartialMd5(Arc<Mutex<(Md5, u64)>>);

impl PartialMd5 {
    /// Hashes what is new in `source` for as long as `goes_on` says so. Gives the digest if that was all of it.
    pub fn advance(
        &self,
        source: &dyn Source,
        goes_on: impl Fn() -> bool,
    ) -> Result<Option<[u8; 16]>, Unexamined> {
        let (md5, hashed) = &mut *lock(&self.0);
        read_through(source, (*hashed).min(source.size())..source.size(), &mut |bytes| {
            md5.update(bytes);
            *hashed += bytes.len() as u64;
            goes_on()
        })?;
        Ok((*hashed == source.size()).then(|| md5.clone().finalize().into()))
    }
}
