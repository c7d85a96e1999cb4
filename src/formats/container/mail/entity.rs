//! What the fields of a message or of a part say about its body, in one reading.

use super::headers::Headers;
use super::parameters::{decode_words, first_word, parameter};
use super::question::{Answers, Question};
use super::transfer::Encoding;
use crate::formats::container::Fault;
use crate::object::Kind;

#[derive(Default)]
pub(super) struct Entity {
    content_type: Vec<u8>,
    pub media_type: Vec<u8>,
    pub encoding: Encoding,
    pub file_name: Option<Vec<u8>>,
}

impl Entity {
    /// In a digest, a part is a message unless it says otherwise.
    pub fn new(headers: &Headers, is_in_digest: bool, answers: &mut Answers) -> Self {
        let content_type =
            answers.pick(Question::ContentType, headers.content_types.clone()).unwrap_or_default();
        let media_type = match first_word(&content_type) {
            stated if stated.is_empty() && is_in_digest => b"message/rfc822".to_vec(),
            stated => stated,
        };
        let names = [parameter(&headers.disposition, "filename"), parameter(&content_type, "name")];
        let file_name = names.iter().flatten().map(|name| decode_words(name)).find(|name| !name.is_empty());
        let mut entity = Self { content_type, media_type, encoding: Encoding::Identity, file_name };
        let stated = headers.encodings.iter().flat_map(|field| Encoding::meanings(&first_word(field)));
        let mut encodings: Vec<_> = stated.copied().collect();
        // These may not be encoded, and programs differ on whether to believe the field.
        if entity.is_multipart() {
            encodings.insert(0, Encoding::Identity);
        } else if entity.is_later_piece() {
            encodings.extend([Encoding::Identity, Encoding::Base64, Encoding::QuotedPrintable]);
        } else if entity.media_type.starts_with(b"message/") {
            encodings.push(Encoding::Identity);
        }
        entity.encoding = answers.pick(Question::Encoding, encodings).unwrap_or_default();
        let is_padded = |field: &Vec<u8>| field.trim_ascii_start().len() != first_word(field).len();
        if entity.encoding != Encoding::Identity
            && headers.encodings.iter().any(is_padded)
            && answers.takes_other(Question::PaddedEncoding)
        {
            entity.encoding = Encoding::Identity;
        }
        entity
    }

    pub fn is_multipart(&self) -> bool {
        self.media_type.starts_with(b"multipart")
    }

    fn parameter(&self, name: &str) -> Option<Vec<u8>> {
        parameter(&self.content_type, name).into_iter().next().map(|value| value.to_ascii_lowercase())
    }

    fn is_piece(&self) -> bool {
        self.media_type == b"message/partial" && self.parameter("number").is_some()
    }

    /// Only the first piece of a split message has the fields that say how it is encoded.
    fn is_later_piece(&self) -> bool {
        self.is_piece() && self.parameter("number").is_some_and(|number| number != b"1")
    }

    /// The boundary of its parts, if it has parts.
    pub fn boundary(&self, answers: &mut Answers) -> Option<Vec<u8>> {
        if !self.is_multipart() || self.encoding != Encoding::Identity {
            return None;
        }
        let stated = parameter(&self.content_type, "boundary");
        let decoded = stated.iter().map(|boundary| decode_words(boundary));
        let options =
            stated.iter().cloned().chain(decoded).map(|boundary| boundary.trim_ascii_end().to_vec());
        answers.pick(Question::Boundary, options.collect())
    }

    pub fn kind(&self) -> Kind {
        match &self.media_type[..] {
            _ if self.is_later_piece() || self.is_delivery_status() => Kind::MailText,
            _ if self.is_smime() => Kind::Cms,
            other if other.starts_with(b"message/") => Kind::Mail,
            _ => Kind::MailText,
        }
    }

    pub fn is_delivery_status(&self) -> bool {
        self.media_type == b"message/delivery-status"
    }

    /// Whether it is an attachment that travels as lines of text.
    pub fn is_text_file(&self) -> bool {
        self.encoding != Encoding::Base64
            && (self.file_name.is_some() || self.media_type.starts_with(b"application/"))
    }

    fn is_smime(&self) -> bool {
        matches!(&self.media_type[..], b"application/pkcs7-mime" | b"application/x-pkcs7-mime")
    }

    /// Whether its body is said to be encrypted.
    pub fn is_encrypted(&self) -> bool {
        let is_enveloped =
            || self.parameter("smime-type").is_some_and(|kind| kind.ends_with(b"enveloped-data"));
        self.media_type == b"application/pgp-encrypted" || self.is_smime() && is_enveloped()
    }

    /// Why its body is not all that there is to examine.
    pub fn fault(&self) -> Option<Fault> {
        let is_only_piece =
            || !self.is_later_piece() && self.parameter("total").is_some_and(|total| total == b"1");
        (self.is_piece() && !is_only_piece())
            .then(|| Fault::Unsupported("one piece of a split message".into()))
    }
}
