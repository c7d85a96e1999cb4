//! RAR's encryption: since RAR 2.9, AES in CBC mode with keys that are slow to derive on purpose.

use std::io::{self, Read};

use hmac::{Hmac, KeyInit, Mac};
use sha1::{Digest, Sha1};
use sha2::Sha256;

use super::cipher2::Cipher2;
use crate::formats::container::ciphers::{AesKey, BLOCK};
use crate::formats::container::cursor::Cursor;
use crate::formats::container::passwords::{PasswordOrder, Pbkdf2, utf16};
use crate::formats::container::pieces::pieces;
use crate::formats::container::{Fault, Visitor};
use crate::object::Source;

/// About as much work as shuffling the table of RAR 2 takes.
const ROUNDS_2_PER_BYTE: u64 = 256;
const ROUNDS_3: u32 = 1 << 18;
/// RAR ignores the rest of a password.
const MAX_CHARACTERS: usize = 127;
const PIECE: u64 = 32 << 10;

/// How something is encrypted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lock {
    Two,
    Three {
        salt: Option<[u8; 8]>,
    },
    Five(Lock5),
    /// With a cipher from before RAR 2, or after RAR 7.
    Other,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Lock5 {
    /// The logarithm of the number of rounds.
    pub cost: u8,
    pub salt: [u8; 16],
    pub vector: [u8; 16],
    pub check: Option<[u8; 8]>,
    pub hides_checksum: bool,
}

impl Lock {
    /// Whether a wrong password shows without decrypting anything.
    pub fn has_check(&self) -> bool {
        matches!(self, Self::Five(Lock5 { check: Some(_), .. }))
    }

    fn derives_like(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Five(one), Self::Five(other)) => (one.cost, one.salt) == (other.cost, other.salt),
            _ => self == other,
        }
    }
}

#[derive(Clone)]
pub enum Key {
    Two(Box<Cipher2>),
    Three { key: [u8; 16], vector: [u8; 16] },
    Five { key: [u8; 32], vector: [u8; 16], checksum_key: Option<[u8; 32]>, check: [u8; 8] },
}

/// Finds the keys of one archive. Its files nearly always share a password, and often a salt.
#[derive(Default)]
pub struct Keyring {
    order: PasswordOrder,
    /// The last key that fitted, with its password's index.
    last: Option<(usize, Lock, Key)>,
}

impl Keyring {
    /// Gives what `attempt` makes of the first key that it accepts.
    pub fn open<T>(
        &mut self,
        lock: &Lock,
        visitor: &mut dyn Visitor,
        mut attempt: impl FnMut(Key, &mut dyn Visitor) -> Result<Option<T>, Fault>,
    ) -> Result<T, Fault> {
        let last = &mut self.last;
        self.order.find(visitor, |index, password, visitor| {
            let derived = match last {
                Some((known, other, key)) if *known == index && lock.derives_like(other) => key.clone(),
                _ => derive(lock, password, visitor)?,
            };
            let Some(key) = derived.clone().fitted_to(lock) else { return Ok(None) };
            let opened = attempt(key, visitor)?;
            if opened.is_some() {
                *last = Some((index, *lock, derived));
            }
            Ok(opened)
        })
    }
}

fn derive(lock: &Lock, password: &[u8], visitor: &mut dyn Visitor) -> Result<Key, Fault> {
    match lock {
        Lock::Two => {
            let password = &password[..password.len().min(MAX_CHARACTERS)];
            visitor.spend_on_key(ROUNDS_2_PER_BYTE * password.len() as u64)?;
            Ok(Key::Two(Box::new(Cipher2::new(password))))
        }
        Lock::Three { salt } => {
            let mut seed = utf16(password);
            seed.truncate(2 * MAX_CHARACTERS);
            seed.extend(salt.iter().flatten());
            visitor.spend_on_key(u64::from(ROUNDS_3) * (seed.len() as u64 + 3).div_ceil(64))?;
            Ok(derive_3(seed))
        }
        Lock::Five(lock) => {
            let rounds = 1 << lock.cost.min(60);
            visitor.spend_on_key(2 * (rounds + 32))?;
            let end = str::from_utf8(password).ok().and_then(|text| text.char_indices().nth(MAX_CHARACTERS));
            let password = &password[..end.map_or(password.len(), |(at, _)| at)];
            let mut chain = Pbkdf2::<Hmac<Sha256>>::new(password, &lock.salt, 1)?;
            let [key, checksum_key, long_check]: [[u8; 32]; 3] =
                [rounds, rounds + 16, rounds + 32].map(|rounds| chain.after(rounds).into());
            let check =
                std::array::from_fn(|at| long_check[at..].iter().step_by(8).fold(0, |all, byte| all ^ byte));
            Ok(Key::Five { key, vector: lock.vector, checksum_key: Some(checksum_key), check })
        }
        Lock::Other => Err(Fault::Encrypted),
    }
}

fn derive_3(mut seed: Vec<u8>) -> Key {
    let (mut hash, mut vector) = (Sha1::new(), [0; 16]);
    for round in 0..ROUNDS_3 {
        hash.update(&seed);
        // RAR's SHA-1 works in place on each later block that lies wholly in its input.
        let first_block_end = 64 - round as usize * (seed.len() + 3) % 64;
        seed.get_mut(first_block_end..)
            .unwrap_or_default()
            .as_chunks_mut()
            .0
            .iter_mut()
            .for_each(expand_in_place);
        hash.update(&round.to_le_bytes()[..3]);
        if round % (ROUNDS_3 / 16) == 0 {
            vector[(round / (ROUNDS_3 / 16)) as usize] = hash.clone().finalize()[19];
        }
    }
    let digest = hash.finalize();
    Key::Three { key: std::array::from_fn(|at| digest[at ^ 3]), vector }
}

/// Replaces a block with the last 16 words of its SHA-1 message schedule.
fn expand_in_place(block: &mut [u8; 64]) {
    let bytes = block.as_chunks_mut::<4>().0;
    let mut words: [u32; 16] = std::array::from_fn(|index| u32::from_be_bytes(bytes[index]));
    for index in 16..80 {
        let mixed = [3, 8, 14, 16].iter().fold(0, |all, back| all ^ words[(index - back) % 16]);
        words[index % 16] = mixed.rotate_left(1);
    }
    bytes.copy_from_slice(&words.map(u32::to_le_bytes));
}

impl Key {
    /// The key with the settings of one file, unless its check says that the password is wrong.
    fn fitted_to(self, lock: &Lock) -> Option<Self> {
        let (&Self::Five { key, checksum_key, check, .. }, Lock::Five(lock)) = (&self, lock) else {
            return Some(self);
        };
        let checksum_key = checksum_key.filter(|_| lock.hides_checksum);
        lock.check.is_none_or(|stated| stated == check).then_some(Self::Five {
            key,
            vector: lock.vector,
            checksum_key,
            check,
        })
    }

    /// What a header states for content with this CRC-32.
    pub fn stated_checksum(&self, crc32: u32) -> Option<u32> {
        let Self::Five { checksum_key: Some(key), .. } = self else { return Some(crc32) };
        let mac = <Hmac<Sha256> as KeyInit>::new_from_slice(key).ok()?.chain_update(crc32.to_le_bytes());
        Some(
            mac.finalize()
                .into_bytes()
                .as_chunks()
                .0
                .iter()
                .fold(0, |all, &word| all ^ u32::from_le_bytes(word)),
        )
    }

    pub fn decrypting(mut self, mut input: impl Read) -> impl Read {
        pieces(move |output| {
            let read = input.by_ref().take(PIECE).read_to_end(output);
            output.truncate(output.len() / BLOCK * BLOCK);
            self.decrypt(output);
            Ok(read? as u64 == PIECE)
        })
    }

    fn decrypt(&mut self, data: &mut [u8]) {
        let (key, vector) = match self {
            Self::Two(cipher) => return cipher.decrypt(data),
            Self::Three { key, vector } => (AesKey::Bits128(*key), vector),
            Self::Five { key, vector, .. } => (AesKey::Bits256(*key), vector),
        };
        let next = data.last_chunk().copied().unwrap_or(*vector);
        key.decrypt_cbc(&std::mem::replace(vector, next), data);
    }

    /// Up to `length` decrypted bytes from `start`.
    pub fn decrypt_range(&self, source: &dyn Source, start: u64, length: usize) -> io::Result<Vec<u8>> {
        let (blocks, mut bytes) =
            (Cursor::new(source, start).take(length.next_multiple_of(16) as u64), Vec::new());
        self.clone().decrypting(blocks).take(length as u64).read_to_end(&mut bytes).map(|_| bytes)
    }
}
