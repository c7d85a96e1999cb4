//! The values of MIME fields: comments, parameters, and the escapes of RFC 2047 and RFC 2231.

use memchr::memchr;

use crate::formats::container::encodings::{Base64, Escaped, decode_all};
use crate::object::fields::in_radix;

/// Comments nest, and there are none inside quotes.
pub(super) fn without_comments(value: &[u8]) -> Vec<u8> {
    let (mut kept, mut depth, mut is_quoted, mut bytes) = (Vec::new(), 0usize, false, value.iter().copied());
    while let Some(byte) = bytes.next() {
        match byte {
            b'\\' if depth > 0 => _ = bytes.next(),
            b'\\' if is_quoted => kept.extend([byte].into_iter().chain(bytes.next())),
            b'(' if !is_quoted => depth += 1,
            b')' if depth > 0 => depth -= 1,
            _ if depth > 0 => {}
            _ => {
                is_quoted ^= byte == b'"';
                kept.push(byte);
            }
        }
    }
    kept
}

/// The media type or the encoding that a field names, in lower case.
pub(super) fn first_word(value: &[u8]) -> Vec<u8> {
    let value = without_comments(value).to_ascii_lowercase();
    let mut words = value.split(|byte| b" \t;,\"'\0".contains(byte)).filter(|word| !word.is_empty());
    let mut first = words.next().unwrap_or_default().to_vec();
    // There may be white space around the slash.
    for word in words {
        if !first.ends_with(b"/") && !word.starts_with(b"/") {
            break;
        }
        first.extend_from_slice(word);
    }
    first
}

/// Every value that a mail program could take a parameter to have, the proper one first.
pub(super) fn parameter(field: &[u8], wanted: &str) -> Vec<Vec<u8>> {
    let mut values = values_of(&without_comments(field), wanted, true);
    if field.iter().any(|byte| b"(\\".contains(byte)) {
        values.extend(values_of(field, wanted, true));
        values.extend(values_of(field, wanted, false));
    }
    values
}

fn values_of(field: &[u8], wanted: &str, unescapes: bool) -> Vec<Vec<u8>> {
    let (mut rest, mut values, mut pieces) = (field, Vec::new(), Vec::new());
    while let Some(equals) = memchr(b'=', rest) {
        let key =
            rest[..equals].trim_ascii_end().rsplit(|byte| b"; \t".contains(byte)).next().unwrap_or_default();
        let value;
        let text = rest[equals + 1..].trim_ascii_start();
        (value, rest) = take_value(text, unescapes);
        let (name, suffix) = key.split_at(memchr(b'*', key).unwrap_or(key.len()));
        if !name.eq_ignore_ascii_case(wanted.as_bytes()) {
            continue;
        }
        if let Some(number) = suffix.strip_prefix(b"*") {
            let number = in_radix(number.strip_suffix(b"*").unwrap_or(number), 10).unwrap_or(0);
            pieces.push((number, suffix.ends_with(b"*"), value));
            continue;
        }
        // Without quotes, some end it at white space and some at the semicolon.
        let word = value.iter().position(u8::is_ascii_whitespace).filter(|_| !text.starts_with(b"\""));
        let word = word.map(|length| value[..length].to_vec());
        values.extend([value].into_iter().chain(word));
    }
    if !pieces.is_empty() {
        values.insert(0, joined(pieces));
    }
    values
}

/// Puts the pieces of RFC 2231 together. Each has its number, whether it is escaped, and its text.
fn joined(mut pieces: Vec<(u64, bool, Vec<u8>)>) -> Vec<u8> {
    pieces.sort_by_key(|piece| piece.0);
    let mut value = Vec::new();
    for (index, (_, is_escaped, text)) in pieces.into_iter().enumerate() {
        let after_language = text.splitn(3, |&byte| byte == b'\'').nth(2).filter(|_| index == 0);
        value.extend(if is_escaped {
            decode_all(Escaped::by(b'%'), after_language.unwrap_or(&text))
        } else {
            text
        });
    }
    value
}

/// The value at the start of `text`, and what follows it.
fn take_value(text: &[u8], unescapes: bool) -> (Vec<u8>, &[u8]) {
    let Some(quoted) = text.strip_prefix(b"\"") else {
        let (value, rest) = text.split_at(memchr(b';', text).unwrap_or(text.len()));
        return (value.trim_ascii_end().to_vec(), rest);
    };
    let (mut value, mut bytes) = (Vec::new(), quoted.iter());
    while let Some(&byte) = bytes.next().filter(|&&byte| byte != b'"') {
        value.push(if byte == b'\\' && unescapes { bytes.next().copied().unwrap_or(byte) } else { byte });
    }
    (value, bytes.as_slice())
}

/// Decodes each `=?charset?B?...?=` of RFC 2047. The bytes stay in their character set.
pub(super) fn decode_words(mut text: &[u8]) -> Vec<u8> {
    let mut decoded = Vec::new();
    while let Some(start) = memchr::memmem::find(text, b"=?") {
        let fields: Vec<_> = text[start + 2..].splitn(4, |&byte| byte == b'?').collect();
        let &[_, method, word, [b'=', rest @ ..]] = &fields[..] else {
            decoded.extend_from_slice(&text[..start + 2]);
            text = &text[start + 2..];
            continue;
        };
        if !text[..start].trim_ascii().is_empty() {
            decoded.extend_from_slice(&text[..start]);
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parameters_have_every_reading() {
        let cases: &[(&str, &[&str])] = &[
            ("a/b; x=1; B=\"q;r\"", &["q;r"]),
            ("a/b b = plain", &["plain"]),
            ("a/b; x=\"; b=no\"", &[]),
            ("a/b; b=one; b=two", &["one", "two"]),
            ("a/b; b=old; b*1=\"D\"; b*0*=utf-8''%42", &["BD", "old"]),
            ("a/b; b=x (a (nested) comment)", &["x", "x (a (nested) comment)"]),
            ("a/b; (b=no) b=\"(kept)\"", &["(kept)"]),
            (r#"a/b; b="x\y""#, &["xy", r"x\y"]),
        ];
        for (field, wanted) in cases {
            let values = parameter(field.as_bytes(), "b");
            assert_eq!(
                values.first().map(Vec::as_slice),
                wanted.first().map(|text| text.as_bytes()),
                "{field}"
            );
            assert!(wanted.iter().all(|text| values.contains(&text.as_bytes().to_vec())), "{field}");
        }
    }

    #[test]
    fn words_and_types() {
        assert_eq!(first_word(b" (c) Multipart (d) / Mixed; a=b"), b"multipart/mixed");
        assert_eq!(first_word(b"\"BASE64\" (x)"), b"base64");
        assert_eq!(decode_words(b"=?x =?a?B?b25l?= =?a?q?_t=77o?=!"), b"=?x one two!");
    }
}
