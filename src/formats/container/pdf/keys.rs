//! The file key of PDF's standard security handler, from the user's password or the owner's.

use md5::{Digest, Md5};
use sha2::{Sha256, Sha384, Sha512};

use super::value::Value;
use crate::formats::container::ciphers::{AesKey, BLOCK, Rc4};

/// What a password is filled up with, before revision 5.
const PADDING: &[u8; 32] = b"\x28\xbf\x4e\x5e\x4e\x75\x8a\x41\x64\x00\x4e\x56\xff\xfa\x01\x08\
    \x2e\x2e\x00\xb6\xd0\x68\x3e\x80\x2f\x0c\xa9\xfe\x64\x53\x69\x7a";

/// The key, if `password` is either of the two. `settings` is the encryption dictionary.
pub(super) fn file_key(settings: &Value, file_id: &[u8], password: &[u8]) -> Option<Vec<u8>> {
    let revision = settings.get("R").natural().filter(|_| settings.get("Filter").is_name("Standard"))?;
    if revision >= 5 {
        return sha_key(settings, revision, &password[..password.len().min(127)]);
    }
    let padded = &[password, PADDING].concat()[..32];
    // Writers state the length in bits, in bytes or wrongly.
    let stated = (settings.get("Length").natural().unwrap_or(40) / 8).clamp(5, 16) as usize;
    [stated, 16, 5].into_iter().find_map(|length| {
        let handler = Md5Handler { settings, file_id, revision, length };
        handler.user_key(padded).or_else(|| handler.user_key(&handler.user_password(padded)?))
    })
}

/// Revisions 2 to 4.
struct Md5Handler<'a> {
    settings: &'a Value,
    file_id: &'a [u8],
    revision: u64,
    length: usize,
}

impl Md5Handler<'_> {
    /// Hashes `input`, and then the first `fed` bytes of each digest in turn.
    fn stretched(&self, input: &[u8], fed: usize) -> Vec<u8> {
        let rounds = if self.revision <= 2 { 0 } else { 50 };
        (0..rounds).fold(Md5::digest(input), |digest, _| Md5::digest(&digest[..fed]))[..self.length].to_vec()
    }

    /// Encrypts or decrypts, which with a stream cipher is the same in any order of the rounds.
    fn crypt(&self, key: &[u8], mut text: Vec<u8>) -> Vec<u8> {
        for round in 0..if self.revision <= 2 { 1 } else { 20 } {
            Rc4::new(&Vec::from_iter(key.iter().map(|byte| byte ^ round))).apply(&mut text);
        }
        text
    }

    fn owner_entry(&self) -> Option<&[u8]> {
        self.settings.get("O").bytes().get(..32)
    }

    /// The key, if it is the one that the `U` entry was made with.
    fn user_key(&self, padded: &[u8]) -> Option<Vec<u8>> {
        let Value::Integer(permissions) = *self.settings.get("P") else { return None };
        let metadata_is_plain = *self.settings.get("EncryptMetadata") == Value::Boolean(false);
        let ending: &[u8] = if self.revision == 4 && metadata_is_plain { &[0xff; 4] } else { &[] };
        let input =
            [padded, self.owner_entry()?, &permissions.to_le_bytes()[..4], self.file_id, ending].concat();
        let key = self.stretched(&input, self.length);
        let known = match self.revision {
            0..=2 => PADDING.to_vec(),
            _ => Md5::digest([PADDING, self.file_id].concat()).to_vec(),
        };
        self.settings.get("U").bytes().starts_with(&self.crypt(&key, known)).then_some(key)
    }

    /// The `O` entry is the user's password, encrypted with the owner's.
    fn user_password(&self, padded_owner: &[u8]) -> Option<Vec<u8>> {
        Some(self.crypt(&self.stretched(padded_owner, 16), self.owner_entry()?.to_vec()))
    }
}

/// Revisions 5 and 6. `U` and `O` are each a hash and two salts, and the owner's hashes cover `U`.
fn sha_key(settings: &Value, revision: u64, password: &[u8]) -> Option<Vec<u8>> {
    let user = settings.get("U").bytes().get(..48)?;
    [("U", "UE", &[][..]), ("O", "OE", user)].into_iter().find_map(|(entry, wrapped, extra)| {
        let entry = settings.get(entry).bytes().get(..48)?;
        let hash = |salt: &[u8]| {
            let digest = Sha256::digest([password, salt, extra].concat()).to_vec();
            if revision == 5 { Some(digest) } else { hardened(digest, password, extra) }
        };
        if hash(&entry[32..40])? != entry[..32] {
            return None;
        }
        let mut key = settings.get(wrapped).bytes().get(..32)?.to_vec();
        AesKey::new(&hash(&entry[40..])?)?.decrypt_cbc(&[0; BLOCK], &mut key);
        Some(key)
    })
}

fn hardened(mut digest: Vec<u8>, password: &[u8], extra: &[u8]) -> Option<Vec<u8>> {
    for round in 1.. {
        let mut data = [password, &digest, extra].concat().repeat(64);
        AesKey::new(&digest[..BLOCK])?.encrypt_cbc(digest[BLOCK..].first_chunk()?, &mut data);
        digest = match data[..BLOCK].iter().map(|&byte| u32::from(byte)).sum::<u32>() % 3 {
            0 => Sha256::digest(&data).to_vec(),
            1 => Sha384::digest(&data).to_vec(),
            _ => Sha512::digest(&data).to_vec(),
        };
        if round >= 64 && u32::from(*data.last()?) + 32 <= round {
            break;
        }
    }
    Some(digest[..32].to_vec())
}
