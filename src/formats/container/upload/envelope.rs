//! What a request's headers say about its body.

use serde::{Deserialize, Serialize};

use super::parameters::parameter;

/// More codings than this on one body are refused.
const MAX_CODINGS: usize = 4;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Envelope {
    /// In the order in which they were applied.
    pub(super) codings: Vec<Coding>,
    /// Present for a multipart body.
    pub(super) boundary: Option<Vec<u8>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Coding {
    Gzip,
    Deflate,
    Brotli,
    Zstd,
}

impl Envelope {
    /// Reads `Content-Type` and each `Content-Encoding`. Gives nothing for a body that is a plain
    /// file, and an error for a coding that cannot be undone.
    pub fn from_headers<'a>(
        content_type: Option<&[u8]>,
        content_encodings: impl Iterator<Item = &'a [u8]>,
    ) -> Result<Option<Self>, String> {
        let mut codings = Vec::new();
        for name in content_encodings.flat_map(|list| list.split(|&byte| byte == b',')) {
            codings.push(match &name.trim_ascii().to_ascii_lowercase()[..] {
                b"" | b"identity" => continue,
                b"gzip" | b"x-gzip" => Coding::Gzip,
                b"deflate" => Coding::Deflate,
                b"br" => Coding::Brotli,
                b"zstd" => Coding::Zstd,
                other => {
                    let name = other.escape_ascii();
                    return Err(format!(
                        "Content-Encoding {name} is not supported: use gzip, deflate, br or zstd"
                    ));
                }
            });
        }
        if codings.len() > MAX_CODINGS {
            return Err(format!("Content-Encoding has more than {MAX_CODINGS} codings"));
        }
        let is_multipart =
            |value: &&[u8]| value.trim_ascii_start().to_ascii_lowercase().starts_with(b"multipart/");
        let boundary = content_type.filter(is_multipart).and_then(|value| parameter(value, b"boundary"));
        Ok((boundary.is_some() || !codings.is_empty()).then_some(Self { codings, boundary }))
    }
}
