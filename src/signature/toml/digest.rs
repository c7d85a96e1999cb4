//! The `md5`, `sha1` and `sha256` keys, of signatures and exceptions alike.

use super::fields::{Fault, Fields, Value};
use crate::signature::Digest;

pub(super) const KEYS: &[&str] = &["md5", "sha1", "sha256"];

/// The digest under `key`, and the table's `size`.
pub(super) fn read(table: &Fields<'_>, key: &str, value: &Value<'_>) -> Option<(Digest, Option<u64>)> {
    let size = table.get("size").and_then(|size| table.reader.number(size));
    Some((table.reader.parsed(value, |text| parse(key, text))?, size))
}

fn parse(key: &str, text: &str) -> Result<Digest, Fault> {
    let (expected, remedy) = match key {
        "md5" => (32, "copy the whole digest from `md5sum FILE`"),
        "sha1" => (40, "copy the whole digest from `sha1sum FILE`"),
        _ => (64, "copy the whole digest from `sha256sum FILE`"),
    };
    if let Some((at, stray)) = text.char_indices().find(|(_, c)| !c.is_ascii_hexdigit() && !c.is_whitespace())
    {
        return Err(Fault::new(at..at + stray.len_utf8(), format!("`{stray}` is not a hex digit"), remedy));
    }
    let digits: Vec<u8> = text.bytes().filter(u8::is_ascii_hexdigit).collect();
    Digest::from_hex(&digits).filter(|_| digits.len() == expected).ok_or_else(|| {
        let cause = format!("`{key}` takes {expected} hex digits, and this has {}", digits.len());
        Fault::new(0..text.len(), cause, remedy)
    })
}
