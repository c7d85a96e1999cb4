//! The `match` and `no_match` samples of a signature.

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;

use super::fields::{Fault, Fields, Reader, Value, one_or_many};
use super::hex;
use super::source::Span;

const MAX_SAMPLE_MIB: u64 = 64;
const ENCODINGS: &[&str] = &["text", "hex", "base64"];

/// An input that a signature must match, or must not.
pub struct Sample {
    /// Whether it must match.
    pub matches: bool,
    /// Where it stands.
    pub span: Span,
    /// Bytes and how often they repeat. Only `check` needs them spelled out.
    pieces: Vec<(Vec<u8>, u64)>,
}

impl Sample {
    /// The input.
    pub fn bytes(&self) -> Vec<u8> {
        self.pieces.iter().flat_map(|(bytes, times)| bytes.repeat(*times as usize)).collect()
    }
}

pub(super) fn read_all(table: &Fields<'_>) -> Vec<Sample> {
    let listed = |key, matches| {
        let values = table.get(key).map(one_or_many).unwrap_or_default();
        values.iter().filter_map(move |value| read(table.reader, value, matches))
    };
    listed("match", true).chain(listed("no_match", false)).collect()
}

fn read<'a>(reader: &'a Reader<'a>, value: &'a Value<'a>, matches: bool) -> Option<Sample> {
    let pieces: Vec<_> = one_or_many(value).iter().filter_map(|value| piece(reader, value)).collect();
    let sizes = pieces.iter().map(|(bytes, times)| times.saturating_mul(bytes.len() as u64));
    if sizes.fold(0, u64::saturating_add) > MAX_SAMPLE_MIB << 20 {
        let cause = format!("this sample is larger than {MAX_SAMPLE_MIB} MiB");
        return reader.fail(value.span(), cause, "lower `repeat`");
    }
    Some(Sample { matches, span: value.span(), pieces })
}

fn piece<'a>(reader: &'a Reader<'a>, value: &'a Value<'a>) -> Option<(Vec<u8>, u64)> {
    if value.get_ref().is_str() {
        return Some((reader.exact_string(value)?.into(), 1));
    }
    let remedy = "write a string, `{ hex = \"4d 5a\" }`, `{ base64 = \"TVo=\" }`, or a list of those to join";
    if !value.get_ref().is_table() {
        return reader.wrong_type(value, "a sample", remedy);
    }
    let table = reader.table(value)?;
    table.allow_only(&[ENCODINGS, &["wide", "repeat"]].concat(), "in a sample");
    let Some((key, body)) = table.at_most_one_of(ENCODINGS, "make them two pieces of a list") else {
        return reader.fail(value.span(), "this sample has no content", remedy);
    };
    if key != "text" {
        table.refuse(&["wide"], "to bytes", "remove it");
    }
    let bytes = match key {
        "hex" => reader.parsed(body, hex::bytes)?,
        "base64" => reader.parsed(body, from_base64)?,
        _ if table.flag("wide") == Some(true) => {
            reader.exact_string(body)?.encode_utf16().flat_map(u16::to_le_bytes).collect()
        }
        _ => reader.exact_string(body)?.into(),
    };
    Some((bytes, table.get("repeat").map_or(Some(1), |times| reader.number(times))?))
}

fn from_base64(text: &str) -> Result<Vec<u8>, Fault> {
    let digits = text.replace(char::is_whitespace, "");
    BASE64_STANDARD_NO_PAD
        .decode(digits.trim_end_matches('='))
        .map_err(|_| Fault::new(0..text.len(), "this is not base64", "copy the output of `base64 FILE`"))
}
