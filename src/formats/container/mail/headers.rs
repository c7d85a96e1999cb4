//! The headers that say how to read a part.

use std::io;

use super::lines::Lines;
use crate::formats::container::ahead::MAX_FIELD;
use crate::formats::container::encodings::{Base64, Escaped, decode_all};

#[derive(Default)]
pub(super) struct Headers {
    content_type: Vec<u8>,
    encoding: Vec<u8>,
    disposition: Vec<u8>,
}

/// The name and the value of a header line.
pub(super) fn split(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let colon = memchr::memchr(b':', line)?;
    let name = line[..colon].trim_ascii_end();
    (!name.is_empty() && name.iter().all(u8::is_ascii_graphic)).then_some((name, &line[colon + 1..]))
}

impl Headers {
    pub fn read(lines: &mut Lines<'_>) -> io::Result<Self> {
        const NAMES: [&[u8]; 3] = [b"content-type", b"content-transfer-encoding", b"content-disposition"];
        let (mut values, mut current, mut continues) = (<[Vec<u8>; 3]>::default(), None, false);
        while let Some(line) =
            lines.next()?.filter(|line| continues || !matches!(line, [b'\n'] | [b'\r', b'\n']))
        {
            let mut text = line;
            if !std::mem::replace(&mut continues, !line.ends_with(b"\n")) && !matches!(line[0], b' ' | b'\t')
            {
                let Some((name, value)) = split(line) else {
                    // Mail programs take the body to start here, once they know how it is encoded.
                    if !values[1].is_empty() && !line.trim_ascii_end().contains(&b' ') {
                        lines.put_back();
                        break;
                    }
                    current = None;
                    continue;
                };
                let index = NAMES.iter().position(|known| name.eq_ignore_ascii_case(known));
                (current, text) = (index.filter(|&index| values[index].is_empty()), value);
            }
            if let Some(value) =
                current.map(|index| &mut values[index]).filter(|value| value.len() < MAX_FIELD as usize)
            {
                value.extend(text.iter().filter(|byte| !b"\r\n".contains(byte)));
            }
        }
        let [content_type, encoding, disposition] = values;
        Ok(Self { content_type, encoding, disposition })
    }

    pub fn media_type(&self) -> Vec<u8> {
        first_word(&self.content_type)
    }

    pub fn encoding(&self) -> Vec<u8> {
        first_word(&self.encoding)
    }

    pub fn boundary(&self) -> Option<Vec<u8>> {
        let boundary = parameter(&self.content_type, b"boundary")
            .filter(|_| self.media_type().starts_with(b"multipart"))?;
        Some(boundary.trim_ascii_end().to_vec())
    }

    /// Whether an S/MIME part is encrypted, not only signed.
    pub fn is_enveloped(&self) -> bool {
        parameter(&self.content_type, b"smime-type")
            .is_none_or(|kind| !kind.eq_ignore_ascii_case(b"signed-data"))
    }

    pub fn file_name(&self) -> Option<Vec<u8>> {
        let name =
            parameter(&self.disposition, b"filename").or_else(|| parameter(&self.content_type, b"name"))?;
        Some(decode_words(&name)).filter(|name| !name.is_empty())
    }
}

/// In lower case, without quotes or a comment in front.
fn first_word(value: &[u8]) -> Vec<u8> {
    let mut value = value.trim_ascii_start();
    while let Some(end) = memchr::memchr(b')', value).filter(|_| value.starts_with(b"(")) {
        value = value[end + 1..].trim_ascii_start();
    }
    let word = value.split(|byte| b" \t;,(\"".contains(byte)).find(|word| !word.is_empty());
    word.unwrap_or_default().to_ascii_lowercase()
}

/// A parameter's value, with the pieces and escapes of RFC 2231 put together.
fn parameter(header: &[u8], wanted: &[u8]) -> Option<Vec<u8>> {
    let (mut rest, mut found) = (header, None::<Vec<u8>>);
    while let Some(equals) = memchr::memchr(b'=', rest) {
        let key =
            rest[..equals].trim_ascii_end().rsplit(|byte| b"; \t".contains(byte)).next().unwrap_or_default();
        let value;
        (value, rest) = take_value(rest[equals + 1..].trim_ascii_start());
        let (name, suffix) = key.split_at(memchr::memchr(b'*', key).unwrap_or(key.len()));
        if !name.eq_ignore_ascii_case(wanted) || found.is_some() && suffix.len() < 2 {
            continue;
        }
        let text = if suffix.ends_with(b"*") {
            let after_language = value.splitn(3, |&byte| byte == b'\'').nth(2).filter(|_| found.is_none());
            decode_all(Escaped::by(b'%'), after_language.unwrap_or(&value))
        } else {
            value
        };
        found.get_or_insert_default().extend(text);
    }
    found
}

fn take_value(text: &[u8]) -> (Vec<u8>, &[u8]) {
    let Some(quoted) = text.strip_prefix(b"\"") else {
        let (value, rest) = text.split_at(memchr::memchr(b';', text).unwrap_or(text.len()));
        return (value.trim_ascii_end().to_vec(), rest);
    };
    let (mut value, mut bytes) = (Vec::new(), quoted.iter());
    while let Some(&byte) = bytes.next().filter(|&&byte| byte != b'"') {
        value.push(if byte == b'\\' { bytes.next().copied().unwrap_or(byte) } else { byte });
    }
    (value, bytes.as_slice())
}

/// Decodes each `=?charset?B?...?=` of RFC 2047. The bytes stay in their character set.
fn decode_words(mut text: &[u8]) -> Vec<u8> {
    let mut decoded = Vec::new();
    while let Some(start) = memchr::memmem::find(text, b"=?") {
        let fields: Vec<_> = text[start + 2..].splitn(4, |&byte| byte == b'?').collect();
        let &[_, method, word, [b'=', rest @ ..]] = &fields[..] else { break };
        decoded.extend(text[..start].iter().filter(|_| !text[..start].trim_ascii().is_empty()));
        decoded.extend(match method {
            b"B" | b"b" => decode_all(Base64::default(), word),
            _ => {
                let spaced: Vec<_> =
                    word.iter().map(|&byte| if byte == b'_' { b' ' } else { byte }).collect();
                decode_all(Escaped::by(b'='), &spaced)
            }
        });
        text = rest;
    }
    [&decoded, text].concat()
}
