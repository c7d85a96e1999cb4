//! The encryption of a whole OOXML package: the standard scheme of Office 2007, and the agile one since.

use std::io::{self, BufRead, Read};

use md5::Md5;
use sha1::Sha1;
use sha2::digest::DynDigest;
use sha2::{Sha256, Sha384, Sha512};

use super::rc4_key::{CryptoApiHeader, utf16};
use crate::formats::container::ciphers::{AesKey, BLOCK};
use crate::formats::container::encodings::{Base64, decode_all};
use crate::formats::container::markup::attribute;
use crate::formats::container::pieces::pieces;
use crate::object::fields::{in_radix, le};

const SEGMENT: u64 = 4096;
const STANDARD_ROUNDS: u64 = 50_000;
/// The most that MS-OFFCRYPTO allows.
const MAX_ROUNDS: u64 = 10_000_000;
/// What the agile scheme hashes with a password for the keys of the verifier, of its digest, and of the key.
const PURPOSES: [(&str, u64); 3] = [
    ("encryptedVerifierHashInput", 0xfea7_d276_3b4b_9e79),
    ("encryptedVerifierHashValue", 0xd7aa_0f6d_3061_344e),
    ("encryptedKeyValue", 0x146e_0be7_abac_d0d6),
];

#[derive(Clone, Copy)]
pub(super) struct Hash(fn() -> Box<dyn DynDigest>);

impl Hash {
    const SHA1: Self = Self(|| Box::new(Sha1::default()));

    fn named(name: &[u8]) -> Option<Self> {
        Some(match name {
            b"SHA1" | b"SHA-1" => Self::SHA1,
            b"SHA256" => Self(|| Box::new(Sha256::default())),
            b"SHA384" => Self(|| Box::new(Sha384::default())),
            b"SHA512" => Self(|| Box::new(Sha512::default())),
            b"MD5" => Self(|| Box::new(Md5::default())),
            _ => return None,
        })
    }

    fn of(self, first: &[u8], second: &[u8]) -> Vec<u8> {
        self.stretched(first, second, 0)
    }

    /// Hashes both parts, and then each digest behind the number of its round.
    fn stretched(self, first: &[u8], second: &[u8], rounds: u64) -> Vec<u8> {
        let mut state = self.0();
        let mut digest = vec![0; state.output_size()];
        state.update(first);
        state.update(second);
        for round in 0..=rounds as u32 {
            state.finalize_into_reset(&mut digest).expect("the buffer has the digest's size");
            state.update(&round.to_le_bytes());
            state.update(&digest);
        }
        digest
    }
}

/// Keys and vectors are cut to their length, or filled up with this byte.
fn fitted(mut bytes: Vec<u8>, length: usize) -> Vec<u8> {
    bytes.resize(length, 0x36);
    bytes
}

/// The attributes that the agile scheme gives for the data and for the password alike.
struct Parameters<'a> {
    tag: &'a [u8],
    hash: Hash,
    salt: Vec<u8>,
    key_length: usize,
}

impl<'a> Parameters<'a> {
    /// Those of the first tag that has `word` in it.
    fn find(info: &'a [u8], word: &str) -> Option<Self> {
        let tag = info
            .split(|&byte| byte == b'<')
            .find(|tag| memchr::memmem::find(tag, word.as_bytes()).is_some())?;
        let is_known = attribute(tag, "cipherAlgorithm")? == b"AES"
            && attribute(tag, "cipherChaining")? == b"ChainingModeCBC";
        let key_length =
            in_radix(attribute(tag, "keyBits")?, 10).filter(|&bits| is_known && bits <= 256)? as usize / 8;
        let salt = decode_all(Base64::default(), attribute(tag, "saltValue")?);
        Some(Self { tag, hash: Hash::named(attribute(tag, "hashAlgorithm")?)?, salt, key_length })
    }
}

pub(super) enum PackageKey {
    Standard(AesKey),
    Agile { key: AesKey, hash: Hash, salt: Vec<u8> },
}

impl PackageKey {
    /// How many rounds of hashing one password takes. `info` is the `EncryptionInfo` stream.
    pub fn rounds(info: &[u8]) -> u64 {
        attribute(info, "spinCount").and_then(|count| in_radix(count, 10)).unwrap_or(STANDARD_ROUNDS)
    }

    pub fn new(info: &[u8], password: &str) -> Option<Self> {
        if le(info, 0, 4) == 0x4_0004 {
            Self::agile(info, &utf16(password))
        } else {
            Self::standard(info, &utf16(password))
        }
    }

    fn standard(info: &[u8], password: &[u8]) -> Option<Self> {
        let CryptoApiHeader { key_length, salt, mut verifier } = CryptoApiHeader::parse(info, 32)?;
        let mut digest = Hash::SHA1.of(&Hash::SHA1.stretched(salt, password, STANDARD_ROUNDS), &[0; 4]);
        digest.resize(64, 0);
        let halves = [0x36, 0x5c]
            .map(|mask| Hash::SHA1.of(&Vec::from_iter(digest.iter().map(|byte| byte ^ mask)), &[]));
        let key = AesKey::new(halves.concat().get(..key_length)?)?;
        key.decrypt_ecb(&mut verifier);
        verifier[16..].starts_with(&Hash::SHA1.of(&verifier[..16], &[])).then_some(Self::Standard(key))
    }

    fn agile(info: &[u8], password: &[u8]) -> Option<Self> {
        let (data, lock) = (Parameters::find(info, "keyData")?, Parameters::find(info, "spinCount")?);
        let digest = lock.hash.stretched(
            &lock.salt,
            password,
            Some(Self::rounds(info)).filter(|&rounds| rounds <= MAX_ROUNDS)?,
        );
        let [verifier, check, key] = PURPOSES.map(|(name, purpose)| {
            let mut value = decode_all(Base64::default(), attribute(lock.tag, name)?);
            let key = AesKey::new(&fitted(lock.hash.of(&digest, &purpose.to_be_bytes()), lock.key_length))?;
            key.decrypt_cbc(fitted(lock.salt.clone(), BLOCK).first_chunk()?, &mut value);
            Some(value)
        });
        let is_right = check?.starts_with(&lock.hash.of(verifier?.get(..lock.salt.len())?, &[]));
        let key = AesKey::new(&fitted(key?, data.key_length))?;
        is_right.then_some(Self::Agile { key, hash: data.hash, salt: data.salt })
    }

    /// Decrypts the `EncryptedPackage` stream, which starts with the size of the package.
    pub fn decrypt<'a>(&'a self, mut stored: impl Read + 'a) -> io::Result<impl BufRead + 'a> {
        let (mut size, mut number) = ([0; 8], 0u32);
        stored.read_exact(&mut size)?;
        let segments = pieces(move |segment| {
            stored.by_ref().take(SEGMENT).read_to_end(segment).inspect_err(|_| segment.clear())?;
            match self {
                Self::Standard(key) => key.decrypt_ecb(segment),
                Self::Agile { key, hash, salt } => {
                    let digest = hash.of(salt, &number.to_le_bytes());
                    key.decrypt_cbc(&std::array::from_fn(|index| digest[index]), segment);
                }
            }
            number = number.wrapping_add(1);
            Ok(!segment.is_empty())
        });
        Ok(segments.take(u64::from_le_bytes(size)))
    }
}
