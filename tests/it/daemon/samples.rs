//! Inputs that the tests of ClamAV's habits share.

use sha2::{Digest, Sha256};

use crate::containers::build::{tar, zip_member, zip_of};

/// A zip whose one member is marked as encrypted, and which no password opens.
pub fn encrypted_zip() -> Vec<u8> {
    let (mut local, mut record) = zip_member("secret", &(0..99).collect::<Vec<u8>>(), 0);
    local[6] |= 1;
    record[8] |= 1;
    zip_of(&local, &[record])
}

/// Version 7 of the container `name`, built at this time.
pub fn cld(name: &str, built: u64, ndb: &str) -> Vec<u8> {
    let manifest = format!("ClamAV-VDB\n{name}.ndb:{}:{}\n", ndb.len(), hex::encode(Sha256::digest(ndb)));
    let body =
        tar(&[(&format!("{name}.info"), manifest.as_bytes()), (&format!("{name}.ndb"), ndb.as_bytes())]);
    [format!("{:512}", format!("ClamAV-VDB:date:7:1:90:x:x:x:{built}")).into(), body].concat()
}
