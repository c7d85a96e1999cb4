//! The two RC4 schemes of Word, Excel and PowerPoint 97 to 2003, as MS-OFFCRYPTO gives them.

use md5::{Digest, Md5};
use sha1::Sha1;

use crate::formats::container::ciphers::Rc4;
use crate::object::fields::le;

/// What the key of every block is made from.
#[derive(Clone)]
pub(super) enum Rc4Key {
    Office97([u8; 5]),
    CryptoApi { digest: [u8; 20], length: usize },
}

/// The parts of a CryptoAPI header, which the AES scheme of Office 2007 has too.
pub(super) struct CryptoApiHeader<'a> {
    pub key_length: usize,
    pub salt: &'a [u8],
    /// Sixteen encrypted bytes, and their encrypted digest.
    pub verifier: Vec<u8>,
}

impl<'a> CryptoApiHeader<'a> {
    /// `header` starts at its version.
    pub fn parse(header: &'a [u8], stored_digest: usize) -> Option<Self> {
        let verifier = header.get(12 + le(header, 8, 4) as usize..).filter(|_| le(header, 2, 2) == 2)?;
        Some(Self {
            key_length: (le(header, 28, 4) as usize / 8).max(5),
            salt: verifier.get(4..20)?,
            verifier: [verifier.get(20..36)?, verifier.get(40..40 + stored_digest)?].concat(),
        })
    }
}

pub(super) fn utf16(password: &str) -> Vec<u8> {
    password.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

impl Rc4Key {
    /// The key, if the verifier in `header` was made with `password`.
    pub fn new(header: &[u8], password: &str) -> Option<Self> {
        if header.starts_with(&[1, 0, 1, 0]) {
            let salted = [&Md5::digest(utf16(password))[..5], header.get(4..20)?].concat().repeat(16);
            let (key, mut verifier) =
                (Self::Office97(*Md5::digest(salted).first_chunk()?), header.get(20..52)?.to_vec());
            key.cipher(0).apply(&mut verifier);
            return (Md5::digest(&verifier[..16])[..] == verifier[16..]).then_some(key);
        }
        let CryptoApiHeader { key_length, salt, mut verifier } = CryptoApiHeader::parse(header, 20)?;
        let digest = Sha1::digest([salt, &utf16(password)].concat()).into();
        let key = Self::CryptoApi { digest, length: key_length.min(16) };
        key.cipher(0).apply(&mut verifier);
        (Sha1::digest(&verifier[..16])[..] == verifier[16..]).then_some(key)
    }

    pub fn cipher(&self, block: u64) -> Rc4 {
        let block = &(block as u32).to_le_bytes();
        match self {
            Self::Office97(digest) => Rc4::new(&Md5::digest([&digest[..], block].concat())),
            Self::CryptoApi { digest, length } => {
                let mut key = Sha1::digest([&digest[..], block].concat())[..*length].to_vec();
                // A key of 40 bits is filled up with zeros.
                if key.len() == 5 {
                    key.resize(16, 0);
                }
                Rc4::new(&key)
            }
        }
    }

    /// The cipher of a whole stream, which has a new key for each block of this size.
    pub fn for_stream(&self, block_size: u64) -> BlockedRc4 {
        BlockedRc4 { cipher: self.cipher(0), key: self.clone(), block_size, offset: 0 }
    }
}

pub(super) struct BlockedRc4 {
    key: Rc4Key,
    cipher: Rc4,
    block_size: u64,
    offset: u64,
}

impl BlockedRc4 {
    /// Decrypts the next bytes of the stream, but for the first `plain` of them.
    pub fn apply(&mut self, data: &mut [u8], plain: usize) {
        let kept = data[..plain.min(data.len())].to_vec();
        let mut rest = &mut *data;
        while !rest.is_empty() {
            let length = (self.block_size - self.offset % self.block_size).min(rest.len() as u64);
            let (piece, later) = rest.split_at_mut(length as usize);
            self.cipher.apply(piece);
            (rest, self.offset) = (later, self.offset + length);
            if self.offset.is_multiple_of(self.block_size) {
                self.cipher = self.key.cipher(self.offset / self.block_size);
            }
        }
        data[..kept.len()].copy_from_slice(&kept);
    }
}
