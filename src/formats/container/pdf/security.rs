//! PDF's encryption. Most encrypted documents only restrict printing or editing, and open with an empty
//! password. Those are decrypted. Of the rest, only what is left unencrypted can be read.

use std::io::Read;

use md5::{Digest, Md5};

use super::filters::Content;
use super::keys::file_key;
use super::value::{Id, Value};
use crate::formats::container::ciphers::{AesKey, PaddedCbc, Rc4};
use crate::formats::container::pieces::decoded;
use crate::formats::container::{Fault, Visitor};

/// About how many blocks are hashed to try one password.
const KEY_ROUNDS: u64 = 10_000;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Method {
    #[default]
    Identity,
    Rc4,
    Aes128,
    Aes256,
    Unknown,
}

#[derive(Default)]
pub(super) struct Security {
    /// The encryption dictionary, with no references left.
    settings: Option<Value>,
    key: Option<Vec<u8>>,
}

impl Security {
    /// Tries the empty password, and then the user's.
    pub fn new(settings: Value, file_id: &[u8], visitor: &mut dyn Visitor) -> Self {
        if !matches!(settings, Value::Dictionary(_)) {
            return Self::default();
        }
        let key = file_key(&settings, file_id, b"").or_else(|| {
            let passwords = visitor.passwords();
            let mut affordable = passwords.iter().take_while(|_| visitor.spend_on_key(KEY_ROUNDS).is_ok());
            affordable.find_map(|password| file_key(&settings, file_id, password))
        });
        Self { key, settings: Some(settings) }
    }

    pub fn is_locked(&self) -> bool {
        self.settings.is_some() && self.key.is_none()
    }

    pub fn encrypts_strings(&self) -> bool {
        self.method_for("StrF") != Method::Identity
    }

    fn method_for(&self, key: &str) -> Method {
        match &self.settings {
            None => Method::Identity,
            Some(settings) if settings.get("V").natural() < Some(4) => Method::Rc4,
            Some(settings) => named_method(settings, settings.get(key).bytes()),
        }
    }

    /// How a stream of this type is encrypted by the standard, and how by viewers that know less of it.
    pub fn stream_methods(&self, kind: &[u8], crypt_filter: Option<&[u8]>) -> [Method; 2] {
        let usual = self.method_for("StmF");
        let Some(settings) = self.settings.as_ref().filter(|settings| settings.get("V").natural() >= Some(4))
        else {
            return [usual; 2];
        };
        let proper = match (crypt_filter, kind) {
            (Some(name), _) => named_method(settings, name),
            (None, b"Metadata") if *settings.get("EncryptMetadata") == Value::Boolean(false) => {
                Method::Identity
            }
            (None, b"EmbeddedFile") if settings.has("EFF") => self.method_for("EFF"),
            (None, _) => usual,
        };
        [proper, usual]
    }

    pub fn decrypt_string(&self, id: Id, stored: &[u8]) -> Result<Vec<u8>, Fault> {
        let mut text = Vec::new();
        self.decrypt(id, self.method_for("StrF"), Box::new(stored))?.read_to_end(&mut text)?;
        Ok(text)
    }

    pub fn decrypt<'a>(&self, id: Id, method: Method, stored: Content<'a>) -> Result<Content<'a>, Fault> {
        let key = self.key.as_deref().ok_or(Fault::Encrypted);
        let own_key = |key: &[u8], salt: &[u8]| {
            let parts = [key, &id.number.to_le_bytes()[..3], &id.generation.to_le_bytes()[..2], salt];
            Md5::digest(parts.concat())[..(key.len() + 5).min(16)].to_vec()
        };
        let aes_key = match method {
            Method::Identity => return Ok(stored),
            Method::Rc4 => return Ok(Box::new(decoded(stored, Rc4::new(&own_key(key?, b""))))),
            Method::Aes128 | Method::Aes256 if key.clone()?.len() == 32 => AesKey::new(key?),
            Method::Aes128 => AesKey::new(&own_key(key?, b"sAlT")),
            Method::Aes256 | Method::Unknown => None,
        };
        Ok(Box::new(decoded(stored, PaddedCbc::new(aes_key.ok_or(Fault::Encrypted)?))))
    }
}

fn named_method(settings: &Value, name: &[u8]) -> Method {
    if matches!(name, b"" | b"Identity") {
        return Method::Identity;
    }
    let filter = settings.get("CF").get(name);
    match filter.get("CFM").bytes() {
        b"V2" => Method::Rc4,
        b"AESV2" => Method::Aes128,
        b"AESV3" => Method::Aes256,
        b"" | b"None" if *filter != Value::Null => Method::Identity,
        _ => Method::Unknown,
    }
}
