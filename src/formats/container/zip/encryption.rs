//! The two ciphers of zip: PKWARE's traditional one, and WinZip's AES.

use std::io::{self, BufRead, Read};

use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;

use super::entry::Entry;
use crate::formats::container::ahead::Exact;
use crate::formats::container::ciphers::{AesKey, BLOCK};
use crate::formats::container::passwords::{CRC_TABLE, Pbkdf2};
use crate::formats::container::pieces::pieces;
use crate::formats::container::{Fault, Visitor};

/// The most that either cipher puts in front of the content.
pub(super) const MAX_HEADER: usize = 18;
const TRADITIONAL_HEADER: usize = 12;
const AES_ROUNDS: u64 = 1000;
const AES_CHECK: usize = 2;
const AES_SIGNATURE: usize = 10;
const PIECE: u64 = 32 << 10;

#[derive(Clone)]
pub(super) enum Key {
    Traditional(Traditional),
    Aes { key: AesKey, signer: Hmac<Sha1>, salt_length: usize },
}

impl Key {
    /// The key of the member that starts with `header`, unless the check there rules the password out.
    pub fn derive(
        entry: &Entry,
        header: &[u8],
        password: &[u8],
        visitor: &mut dyn Visitor,
    ) -> Result<Option<Self>, Fault> {
        let Some(strength) = entry.aes_strength else {
            visitor.spend_on_key(1 + password.len() as u64 / 16)?;
            let mut cipher = Traditional::new(password);
            let header = header.get(..TRADITIONAL_HEADER).ok_or_else(Fault::truncated)?;
            let check = header.iter().fold(0, |_, &byte| cipher.decrypt(byte));
            return Ok(entry.password_checks.contains(&check).then_some(Self::Traditional(cipher)));
        };
        let length @ (16 | 24 | 32) = 8 + 8 * usize::from(strength) else { return Err(Fault::Encrypted) };
        let (salt, check) =
            header.get(..length / 2 + AES_CHECK).ok_or_else(Fault::truncated)?.split_at(length / 2);
        let mut derived = Vec::new();
        for block in 1..=(2 * length + AES_CHECK).div_ceil(20) as u32 {
            visitor.spend_on_key(2 * AES_ROUNDS)?;
            derived.extend(Pbkdf2::<Hmac<Sha1>>::new(password, salt, block)?.after(AES_ROUNDS));
        }
        let keys =
            AesKey::new(&derived[..length]).zip(Hmac::new_from_slice(&derived[length..2 * length]).ok());
        let keys = keys.filter(|_| derived[2 * length..].starts_with(check));
        Ok(keys.map(|(key, signer)| Self::Aes { key, signer, salt_length: salt.len() }))
    }

    /// How many bytes lie in front of the encrypted ones.
    pub fn header_length(&self) -> u64 {
        match self {
            Self::Traditional(_) => TRADITIONAL_HEADER as u64,
            Self::Aes { salt_length, .. } => (salt_length + AES_CHECK) as u64,
        }
    }

    /// Decrypts the `length` bytes that follow the header.
    pub fn decrypting<'a>(self, input: impl Read + 'a, length: u64) -> Box<dyn BufRead + 'a> {
        match self {
            Self::Traditional(mut cipher) => {
                let mut input = Exact(input.take(length));
                Box::new(pieces(move |output| {
                    let read = input.by_ref().take(PIECE).read_to_end(output);
                    output.iter_mut().for_each(|byte| *byte = cipher.decrypt(*byte));
                    Ok(read? > 0)
                }))
            }
            Self::Aes { key, signer, .. } => Box::new(counter_mode(
                key,
                signer,
                Exact(input.take(length.saturating_sub(AES_SIGNATURE as u64))),
            )),
        }
    }
}

/// WinZip's counter is little-endian, and starts at 1. A signature follows the encrypted bytes.
fn counter_mode(key: AesKey, mut signer: Hmac<Sha1>, mut input: Exact<impl Read>) -> impl BufRead {
    let mut counters = 1u128..;
    pieces(move |output| -> io::Result<bool> {
        let read = input.by_ref().take(PIECE).read_to_end(output);
        signer.update(output);
        let mut pad: Vec<_> =
            counters.by_ref().take(output.len().div_ceil(BLOCK)).map(u128::to_le_bytes).collect();
        key.encrypt_ecb(pad.as_flattened_mut());
        output.iter_mut().zip(pad.as_flattened()).for_each(|(byte, pad)| *byte ^= pad);
        if read? > 0 {
            return Ok(true);
        }
        let mut signature = [0; AES_SIGNATURE];
        input.0.get_mut().read_exact(&mut signature)?;
        let verified = signer.clone().verify_truncated_left(&signature);
        verified.map(|()| false).map_err(|_| Fault::damaged("its checksum is wrong").into())
    })
}

#[derive(Clone)]
pub(super) struct Traditional([u32; 3]);

impl Traditional {
    fn new(password: &[u8]) -> Self {
        let mut cipher = Self([0x1234_5678, 0x2345_6789, 0x3456_7890]);
        password.iter().for_each(|&byte| cipher.absorb(byte));
        cipher
    }

    fn absorb(&mut self, plain: u8) {
        let crc = |crc: u32, byte: u8| crc >> 8 ^ CRC_TABLE[usize::from(crc as u8 ^ byte)];
        let first = crc(self.0[0], plain);
        let second = self.0[1].wrapping_add(first & 0xff).wrapping_mul(134_775_813).wrapping_add(1);
        self.0 = [first, second, crc(self.0[2], (second >> 24) as u8)];
    }

    fn decrypt(&mut self, byte: u8) -> u8 {
        let seed = self.0[2] & 0xffff | 2;
        let plain = byte ^ ((seed * (seed ^ 1)) >> 8) as u8;
        self.absorb(plain);
        plain
    }
}
