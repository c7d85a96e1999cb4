//! What the readers of encrypted archives share: trying passwords in turn, and deriving keys.

use std::io::{self, Read};

use hmac::digest::Output;
use hmac::{KeyInit, Mac};

use super::{Fault, Visitor};

/// Compressed data that decodes this far was decrypted with the right key.
const TRIAL_BYTES: u64 = 256 << 10;
/// What a failed trial costs, in hash rounds: to set up its decoder, and for the bytes that it reads.
const TRIAL_ROUNDS: u64 = 1000;
const BYTES_PER_ROUND: u64 = 16;

/// The table of CRC-32, with which the old ciphers of zip and RAR stir their keys.
pub(super) const CRC_TABLE: [u32; 256] = {
    let (mut table, mut index) = ([0; 256], 0);
    while index < table.len() {
        let (mut crc, mut bit) = (index as u32, 0);
        while bit < 8 {
            (crc, bit) = (crc >> 1 ^ if crc & 1 == 1 { 0xedb8_8320 } else { 0 }, bit + 1);
        }
        table[index] = crc;
        index += 1;
    }
    table
};

/// The order in which passwords are tried on one archive: first the one that last fitted.
#[derive(Default)]
pub(super) struct PasswordOrder {
    last: usize,
}

impl PasswordOrder {
    /// Gives what `attempt` makes of the first password that it accepts. It gets the password's index too.
    pub fn find<T>(
        &mut self,
        visitor: &mut dyn Visitor,
        mut attempt: impl FnMut(usize, &[u8], &mut dyn Visitor) -> Result<Option<T>, Fault>,
    ) -> Result<T, Fault> {
        let passwords = visitor.passwords();
        for index in (self.last..passwords.len()).chain(0..self.last) {
            if let Some(opened) = attempt(index, &passwords[index], visitor)? {
                self.last = index;
                return Ok(opened);
            }
        }
        Err(Fault::Encrypted)
    }
}

/// Whether content that checks itself was decrypted with the right key. What `is_stored` has no
/// decoder to stumble over a wrong key, so it is read as far as its checksum.
pub(super) fn passes_trial(
    content: impl Read,
    is_stored: bool,
    visitor: &mut dyn Visitor,
) -> Result<bool, Fault> {
    let limit = if is_stored { u64::MAX } else { TRIAL_BYTES };
    let mut content = content.take(limit);
    let passes = io::copy(&mut content, &mut io::sink()).is_ok();
    // The right key is tried once for each member, so only wrong ones can add up to more than the archive.
    if !passes {
        visitor.spend_on_key(TRIAL_ROUNDS + (limit - content.limit()) / BYTES_PER_ROUND)?;
    }
    Ok(passes)
}

/// A password as Windows holds it. One that is not UTF-8 is taken for Latin-1.
pub(super) fn utf16(password: &[u8]) -> Vec<u8> {
    match str::from_utf8(password) {
        Ok(text) => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        Err(_) => password.iter().flat_map(|&byte| [byte, 0]).collect(),
    }
}

/// One block of PBKDF2. RAR takes several keys from one, after different numbers of rounds.
pub(super) struct Pbkdf2<M: Mac> {
    keyed: M,
    last: Output<M>,
    sum: Output<M>,
    rounds: u64,
}

impl<M: Mac + KeyInit + Clone> Pbkdf2<M> {
    /// `block` counts from 1.
    pub fn new(password: &[u8], salt: &[u8], block: u32) -> Result<Self, Fault> {
        let keyed = M::new_from_slice(password).map_err(|_| Fault::Encrypted)?;
        let last = keyed.clone().chain_update(salt).chain_update(block.to_be_bytes()).finalize().into_bytes();
        Ok(Self { keyed, sum: last.clone(), last, rounds: 1 })
    }

    pub fn after(&mut self, rounds: u64) -> Output<M> {
        while self.rounds < rounds {
            self.last = self.keyed.clone().chain_update(&self.last).finalize().into_bytes();
            self.sum.iter_mut().zip(&self.last).for_each(|(sum, byte)| *sum ^= byte);
            self.rounds += 1;
        }
        self.sum.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_are_those_of_rfc_6070() {
        let mut chain = Pbkdf2::<hmac::Hmac<sha1::Sha1>>::new(b"password", b"salt", 1).unwrap();
        assert_eq!(hex::encode(chain.after(1)), "0c60c80f961f0e71f3a9b524af6012062fe037a6");
        assert_eq!(hex::encode(chain.after(2)), "ea6c014dc72d6f8ccd1ed92ace1d41f0d8de8957");
    }

    #[test]
    fn passwords_become_utf16() {
        assert_eq!([utf16("é".as_bytes()), utf16(b"\xe9")], [b"\xe9\0"; 2]);
    }
}
