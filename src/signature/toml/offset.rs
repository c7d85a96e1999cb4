//! The `offset` key: where a match may start.

use toml::de::DeValue;

use super::fields::{Reader, Value};
use crate::signature::{Anchor, Base};

const SYNTAX: &str = r#"write a number, "EOF-16", "EP+4", "S1+0", "SL+0", or a range such as "0..1024""#;

type Position = (Base, i64);

pub(super) fn read(reader: &Reader<'_>, value: &Value<'_>) -> Option<Anchor> {
    let anchor = match value.get_ref() {
        DeValue::Array(ends) => match &ends[..] {
            [first, last] => between(single(reader, first)?, single(reader, last)?),
            _ => Err("a range has two ends".to_owned()),
        },
        DeValue::String(text) => parse(text),
        _ => single(reader, value).map(|only| between(only, only))?,
    };
    anchor.map(Some).unwrap_or_else(|cause| reader.fail(value.span(), cause, SYNTAX))
}

fn single(reader: &Reader<'_>, value: &Value<'_>) -> Option<Position> {
    let position = match value.get_ref() {
        DeValue::String(text) => position(&compact(text)),
        DeValue::Integer(integer) => {
            let offset = i64::from_str_radix(integer.as_str(), integer.radix()).ok();
            offset.filter(|&offset| offset >= 0).map(|offset| (Base::Start, offset))
        }
        _ => return reader.wrong_type(value, "an offset", SYNTAX),
    };
    position.or_else(|| reader.fail(value.span(), "this is not an offset", SYNTAX))
}

fn compact(text: &str) -> String {
    text.to_ascii_uppercase().replace(|c: char| c.is_whitespace() || c == '_', "")
}

fn parse(written: &str) -> Result<Anchor, String> {
    let text = compact(written);
    let text = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).unwrap_or(&text);
    let position = |text| position(text).ok_or_else(|| format!("`{written}` is not an offset"));
    let dashed = || text.split_once('-').filter(|(first, _)| number(first).is_some());
    match text.split_once("..=").or_else(|| text.split_once("..")).or_else(dashed) {
        None => between(position(text)?, position(text)?),
        Some((first, "")) => position(first).map(|(base, offset)| Anchor { base, offset, span: u64::MAX }),
        Some(("", last)) => between((Base::Start, 0), position(last)?),
        Some((first, last)) => between(position(first)?, position(last)?),
    }
}

fn between((base, first): Position, (last_base, last): Position) -> Result<Anchor, String> {
    if base == Base::End && first >= 0 {
        Err("nothing can start at or after the end of the file".to_owned())
    } else if (last_base, last) == (Base::End, 0) && base != Base::End {
        Ok(Anchor { base, offset: first, span: u64::MAX })
    } else if base != last_base {
        Err("both ends of a range must be measured from the same place".to_owned())
    } else if last < first {
        Err("this range ends before it starts".to_owned())
    } else {
        Ok(Anchor { base, offset: first, span: last.abs_diff(first) })
    }
}

fn position(text: &str) -> Option<Position> {
    if let Some(offset) = number(text) {
        return Some((Base::Start, offset));
    }
    let (landmark, distance) = text.split_at(text.find(['+', '-']).unwrap_or(text.len()));
    let base = match landmark {
        "EOF" => Base::End,
        "EP" => Base::EntryPoint,
        "SL" => Base::LastSection,
        other => Base::Section(other.strip_prefix('S')?.parse().ok()?),
    };
    let offset = match distance.split_at_checked(1) {
        None => 0,
        Some(("-", digits)) => -number(digits)?,
        Some((_, digits)) => number(digits)?,
    };
    Some((base, offset))
}

/// Decimal with an optional unit, or hex after `0X`.
fn number(text: &str) -> Option<i64> {
    if text.contains(['+', '-']) {
        return None;
    }
    if let Some(digits) = text.strip_prefix("0X") {
        return i64::from_str_radix(digits, 16).ok();
    }
    let units = [("KB", 1 << 10), ("MB", 1 << 20), ("GB", 1 << 30), ("", 1)];
    let (digits, unit) = units.iter().find_map(|&(suffix, unit)| Some((text.strip_suffix(suffix)?, unit)))?;
    digits.parse::<i64>().ok()?.checked_mul(unit)
}
