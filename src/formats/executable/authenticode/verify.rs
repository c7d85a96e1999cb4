//! Checks that signatures fit the file and their own certificates. Whether anyone trusts those is not asked.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use sha2::digest::DynDigest;

use super::certificate::Certificate;
use super::der::SET;
use super::names::name_of;
use super::signature::{Countersignature, Signature};
use super::signed_data::Signer;
use crate::formats::executable::pe::{Directory, Pe};
use crate::object::{Source, Unexamined, read_through};

/// The most public-key operations for one file.
const MAX_KEY_OPERATIONS: u32 = 256;
/// How many times over a file may be digested as sections, which can overlap.
const MAX_SECTION_OVERLAP: u64 = 16;

type Result<T> = std::result::Result<T, Unexamined>;

/// Checks the signatures of one file, and digests the file once for each algorithm.
#[derive(Default)]
pub struct Verifier {
    digests: RefCell<Vec<(&'static str, Vec<u8>)>>,
    operations: Cell<u32>,
}

impl Verifier {
    /// The file's digest in the signer's algorithm, if that is a known one.
    pub fn file_digest(
        &self,
        pe: &Pe,
        source: &dyn Source,
        signature: &Signature<'_>,
    ) -> Result<Option<Vec<u8>>> {
        let Some((name, mut hasher)) = hasher(&signature.signer.algorithm) else { return Ok(None) };
        let mut digests = self.digests.borrow_mut();
        if let Some((_, digest)) = digests.iter().find(|(known, _)| *known == name) {
            return Ok(Some(digest.clone()));
        }
        let ranges = signed_ranges(pe, source.size());
        if ranges.iter().map(|range| range.end - range.start).sum::<u64>() / MAX_SECTION_OVERLAP
            > source.size()
        {
            return Err(Unexamined(format!("its sections cover it more than {MAX_SECTION_OVERLAP} times")));
        }
        for range in ranges {
            read_through(source, range, &mut |bytes| {
                hasher.update(bytes);
                true
            })?;
        }
        let digest = hasher.finalize().into_vec();
        digests.push((name, digest.clone()));
        Ok(Some(digest))
    }

    pub fn signature(&self, pe: &Pe, source: &dyn Source, signature: &Signature<'_>) -> Result<bool> {
        let signer = &signature.signer;
        Ok(has_digest(&signer.algorithm, signature.content, signer.digest)
            && self.signer(signer, &signature.certificates)?
            && self.file_digest(pe, source, signature)?.is_some_and(|digest| digest == signature.digest))
    }

    pub fn countersignature(
        &self,
        counter: &Countersignature<'_>,
        signature: &Signature<'_>,
    ) -> Result<bool> {
        let signer = &counter.signer;
        Ok(has_digest(&counter.algorithm, signature.signer.signature, counter.digest)
            && counter.token.is_none_or(|token| has_digest(&signer.algorithm, token, signer.digest))
            && self.signer(signer, &signature.certificates)?)
    }

    /// Whether the signer's key signed its attributes, and each certificate above signed the one below.
    fn signer(&self, signer: &Signer<'_>, certificates: &[Certificate<'_>]) -> Result<bool> {
        let chain = signer.chain(certificates);
        let Some(own) = chain.first() else { return Ok(false) };
        // The attributes are signed as a set, and stored under another tag.
        let attributes = [&[SET], &signer.signed_attributes.whole[1..]].concat();
        let mut holds = self.is_signed_by(own, &signer.algorithm, &attributes, signer.signature)?;
        for pair in chain.windows(2) {
            holds =
                holds && self.is_signed_by(pair[1], &pair[0].algorithm, pair[0].signed, pair[0].signature)?;
        }
        Ok(holds)
    }

    fn is_signed_by(
        &self,
        by: &Certificate<'_>,
        algorithm: &str,
        message: &[u8],
        signature: &[u8],
    ) -> Result<bool> {
        self.operations.set(self.operations.get() + 1);
        if self.operations.get() > MAX_KEY_OPERATIONS {
            return Err(Unexamined(format!(
                "it has too many signatures to check (the limit is {MAX_KEY_OPERATIONS})"
            )));
        }
        digest(algorithm, message).map_or(Ok(false), |digest| key_accepts(by.key, &digest, signature))
    }
}

#[cfg(feature = "yara")]
fn key_accepts(key: &[u8], digest: &[u8], signature: &[u8]) -> Result<bool> {
    Ok(super::keys::verify(key, digest, signature).is_some())
}

#[cfg(not(feature = "yara"))]
fn key_accepts(_key: &[u8], _digest: &[u8], _signature: &[u8]) -> Result<bool> {
    Err(Unexamined("checking its signature needs a build with the `yara` feature".to_owned()))
}

/// What a signature covers: the headers without the checksum and the certificate table's entry, the
/// sections in the order of the file, and what follows them short of that table. It ends early at a part
/// that the file does not have.
fn signed_ranges(pe: &Pe, size: u64) -> Vec<Range<u64>> {
    let (checksum, entry) = (pe.checksum_offset(), pe.directory_offset(Directory::Certificates as u64));
    let mut sections: Vec<_> = pe.mapped_sections().iter().filter(|section| section.raw_size > 0).collect();
    sections.sort_by_key(|section| section.raw_offset);
    let covered = pe.headers_size() + sections.iter().map(|section| section.raw_size).sum::<u64>();
    let table_size = pe.directory(Directory::Certificates).map_or(0, |(_, size)| size);
    let mut ranges = vec![0..checksum, checksum + 4..entry, entry + 8..pe.headers_size()];
    ranges.extend(sections.iter().map(|section| section.raw_offset..section.raw_offset + section.raw_size));
    ranges.push(covered..size.saturating_sub(table_size));
    ranges.into_iter().take_while(|range| range.start <= range.end && range.end <= size).collect()
}

/// The digest that a digest algorithm or a signature algorithm uses, with its name.
fn hasher(oid: &str) -> Option<(&'static str, Box<dyn DynDigest>)> {
    let algorithm = name_of(oid).to_ascii_lowercase();
    let name =
        ["md5", "sha1", "sha256", "sha384", "sha512"].into_iter().find(|name| algorithm.contains(name))?;
    let hasher: Box<dyn DynDigest> = match name {
        "md5" => Box::new(md5::Md5::default()),
        "sha1" => Box::new(sha1::Sha1::default()),
        "sha256" => Box::new(sha2::Sha256::default()),
        "sha384" => Box::new(sha2::Sha384::default()),
        _ => Box::new(sha2::Sha512::default()),
    };
    Some((name, hasher))
}

fn digest(algorithm: &str, message: &[u8]) -> Option<Box<[u8]>> {
    let (_, mut hasher) = hasher(algorithm)?;
    hasher.update(message);
    Some(hasher.finalize())
}

fn has_digest(algorithm: &str, message: &[u8], expected: &[u8]) -> bool {
    digest(algorithm, message).is_some_and(|digest| *digest == *expected)
}
