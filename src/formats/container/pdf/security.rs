//! PDF's standard encryption. Most encrypted documents only restrict printing or editing, and
//! open with an empty password. Those are decrypted; the rest are reported.

use std::io::{BufRead, Read};

use md5::{Digest, Md5};
use memchr::memmem::Finder;
use sha2::{Sha256, Sha384, Sha512};

use super::cipher::{self, Aes, Rc4};
use super::filters::Content;
use super::syntax::{Id, Parser, Value};
use crate::formats::container::Fault;
use crate::formats::container::encodings::decode_all;
use crate::formats::container::pieces::decoded;

/// What the empty password is padded to.
const PADDING: &[u8; 32] = b"\x28\xbf\x4e\x5e\x4e\x75\x8a\x41\x64\x00\x4e\x56\xff\xfa\x01\x08\
    \x2e\x2e\x00\xb6\xd0\x68\x3e\x80\x2f\x0c\xa9\xfe\x64\x53\x69\x7a";

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Method {
    #[default]
    None,
    Rc4,
    Aes128,
    Aes256,
}

#[derive(Default)]
pub(super) struct Security {
    key: Vec<u8>,
    streams: Method,
    strings: Method,
    attachments: Method,
    metadata_is_plain: bool,
}

impl Security {
    pub fn read(parser: &mut Parser<'_>) -> Result<Self, Fault> {
        let is_settings = |value: &Value| matches!(value, Value::Reference(_) | Value::Dictionary(_));
        let mut settings = last_value(parser, "/Encrypt", is_settings)?;
        if let Value::Reference(number) = settings {
            parser.cursor.position = 0;
            while let Some((id, value)) = parser.next_object()? {
                if id.number == number && matches!(value.get("Filter"), Value::Name(_)) {
                    settings = value;
                }
            }
        }
        if !matches!(settings, Value::Dictionary(_)) {
            return Ok(Self::default());
        }
        let ids = last_value(parser, "/ID", |value| matches!(value, Value::Array(_)))?;
        Self::with_empty_password(&settings, ids.items().first().map_or(&[], Value::bytes))
            .ok_or(Fault::Encrypted)
    }

    fn with_empty_password(settings: &Value, file_id: &[u8]) -> Option<Self> {
        let (version, revision) = (settings.get("V").natural().unwrap_or(0), settings.get("R").natural()?);
        let method = |key| match settings.get("CF").get(settings.get(key).bytes()).get("CFM").bytes() {
            _ if version < 4 => Method::Rc4,
            b"V2" => Method::Rc4,
            b"AESV2" => Method::Aes128,
            b"AESV3" => Method::Aes256,
            _ => Method::None,
        };
        let metadata_is_plain = *settings.get("EncryptMetadata") == Value::Boolean(false);
        let key = match revision {
            _ if !settings.get("Filter").is_name("Standard") => None,
            2..=4 => md5_key(settings, revision, file_id, metadata_is_plain),
            _ => sha_key(settings, revision),
        }?;
        let attachments = method(if *settings.get("EFF") == Value::Other { "StmF" } else { "EFF" });
        Some(Self { key, streams: method("StmF"), strings: method("StrF"), attachments, metadata_is_plain })
    }

    pub fn decrypt_stream<'a>(&self, id: Id, dictionary: &Value, stored: Content<'a>) -> Content<'a> {
        let has_own_filter = dictionary.get("Filter").items().iter().any(|filter| filter.is_name("Crypt"));
        let method = match dictionary.get("Type").bytes() {
            b"XRef" => Method::None,
            b"Metadata" if self.metadata_is_plain || has_own_filter => Method::None,
            b"EmbeddedFile" => self.attachments,
            _ => self.streams,
        };
        self.decrypt(id, method, stored)
    }

    pub fn decrypt_string(&self, id: Id, stored: &[u8]) -> Vec<u8> {
        let mut text = Vec::new();
        // Reading from memory cannot fail.
        let _ = self.decrypt(id, self.strings, Box::new(stored)).read_to_end(&mut text);
        text
    }

    fn decrypt<'a>(&self, id: Id, method: Method, stored: Content<'a>) -> Content<'a> {
        let own_key = |salt: &[u8]| {
            let parts = [&self.key, &id.number.to_le_bytes()[..3], &id.generation.to_le_bytes()[..2], salt];
            Md5::digest(parts.concat())[..(self.key.len() + 5).min(16)].to_vec()
        };
        match method {
            Method::None => stored,
            Method::Rc4 => Box::new(decoded(stored, Rc4::new(&own_key(b"")))),
            Method::Aes128 => Box::new(decoded(stored, Aes::new(&own_key(b"sAlT")))),
            Method::Aes256 => Box::new(decoded(stored, Aes::new(&self.key))),
        }
    }
}

/// The last value after `key` that `is_wanted`. The trailer that counts is the last one.
fn last_value(
    parser: &mut Parser<'_>,
    key: &str,
    is_wanted: impl Fn(&Value) -> bool,
) -> Result<Value, Fault> {
    let (finder, mut last) = (Finder::new(key), Value::Other);
    parser.cursor.position = 0;
    while parser.cursor.skip_to(&finder, u64::MAX)? {
        parser.cursor.consume(key.len());
        last = Some(parser.value()?).filter(&is_wanted).unwrap_or(last);
    }
    Ok(last)
}

/// The key of revisions 2 to 4, if it is the one that the `U` entry was made with.
fn md5_key(settings: &Value, revision: u64, file_id: &[u8], metadata_is_plain: bool) -> Option<Vec<u8>> {
    let Value::Integer(permissions) = *settings.get("P") else { return None };
    let bits = settings.get("Length").natural().unwrap_or(40);
    let length = [5, (bits / 8).clamp(5, 16) as usize, 16][revision as usize - 2];
    let ending: &[u8] = if revision == 4 && metadata_is_plain { &[0xff; 4] } else { &[] };
    let owner = settings.get("O").bytes().get(..32)?;
    let first = Md5::digest([PADDING, owner, &permissions.to_le_bytes()[..4], file_id, ending].concat());
    let rounds = if revision == 2 { 0 } else { 50 };
    let key = (0..rounds).fold(first, |digest, _| Md5::digest(&digest[..length]))[..length].to_vec();
    let (start, rounds) = match revision {
        2 => (PADDING.to_vec(), 1),
        _ => (Md5::digest([PADDING, file_id].concat()).to_vec(), 20),
    };
    let check = (0..rounds).fold(start, |text, round: u8| {
        decode_all(Rc4::new(&key.iter().map(|byte| byte ^ round).collect::<Vec<_>>()), &text)
    });
    settings.get("U").bytes().starts_with(&check).then_some(key)
}

/// The key of revisions 5 and 6. `U` is a hash and two salts.
fn sha_key(settings: &Value, revision: u64) -> Option<Vec<u8>> {
    let (user, wrapped) = (settings.get("U").bytes().get(..48)?, settings.get("UE").bytes().get(..32)?);
    let hash = |salt| if revision == 5 { Sha256::digest(salt).to_vec() } else { hardened_hash(salt) };
    (hash(&user[32..40]) == user[..32]).then(|| Aes::new(&hash(&user[40..])).unpadded(wrapped))
}

fn hardened_hash(salt: &[u8]) -> Vec<u8> {
    let mut digest = Sha256::digest(salt).to_vec();
    for round in 1.. {
        let (mut data, halves) = (digest.repeat(64), digest.as_chunks().0);
        cipher::encrypt(&halves[0], halves[1], &mut data);
        digest = match data[..16].iter().map(|&byte| u32::from(byte)).sum::<u32>() % 3 {
            0 => Sha256::digest(&data).to_vec(),
            1 => Sha384::digest(&data).to_vec(),
            _ => Sha512::digest(&data).to_vec(),
        };
        if round >= 64 && u32::from(data[data.len() - 1]) + 32 <= round {
            break;
        }
    }
    digest[..32].to_vec()
}
