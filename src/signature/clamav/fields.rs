//! The small values that every format shares.

use super::FUNCTIONALITY_LEVEL;
use super::fault::{Fault, Parsed, malformed};
use crate::signature::{Anchor, Base, Info, Origin};

pub const OTHER_VERSION: &str = "for other versions of ClamAV";

pub fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    memchr::memchr(separator, text).map(|at| (&text[..at], &text[at + 1..]))
}

/// The first `N` fields of a line with colons, and the others.
pub fn leading<'a, const N: usize>(
    line: &'a [u8],
    shape: &'static str,
) -> Parsed<'a, ([&'a [u8]; N], &'a [u8])> {
    let (mut fields, mut rest) = ([&line[..0]; N], Some(line));
    for (index, field) in fields.iter_mut().enumerate() {
        let text = rest.ok_or_else(|| {
            malformed(&line[line.len()..], format!("this line has {index} of the {N} fields it needs"), shape)
        })?;
        (*field, rest) = split_once(text, b':').map_or((text, None), |(field, rest)| (field, Some(rest)));
    }
    Ok((fields.map(<[u8]>::trim_ascii), rest.unwrap_or(&line[line.len()..])))
}

pub fn decimal(text: &[u8]) -> Option<u64> {
    let digit = |byte: u8| byte.is_ascii_digit().then(|| u64::from(byte - b'0'));
    let value = text.iter().try_fold(0u64, |value, &byte| value.checked_mul(10)?.checked_add(digit(byte)?));
    value.filter(|_| !text.is_empty())
}

pub fn number<'a>(text: &'a [u8], what: &str) -> Parsed<'a, u64> {
    decimal(text.trim_ascii())
        .ok_or_else(|| malformed(text, format!("{what} is not a number"), "write it in decimal digits"))
}

/// `n` or `min-max`.
pub fn range<'a>(text: &'a [u8], what: &str) -> Parsed<'a, (u64, u64)> {
    let (min, max) = split_once(text, b'-').unwrap_or((text, text));
    Ok((number(min, what)?, number(max, what)?))
}

/// Checks the optional `min:max` functionality levels that end a line.
pub fn levels(text: &[u8]) -> Parsed<'_, ()> {
    let level = |text, default| match <[u8]>::trim_ascii(text) {
        [] => Ok(default),
        _ => number(text, "the functionality level"),
    };
    let (min, max) = split_once(text, b':').unwrap_or((text, &[]));
    check_level((level(min, 0)?, level(max, u64::MAX)?))
}

pub fn check_level<'a>((min, max): (u64, u64)) -> Parsed<'a, ()> {
    if (min..=max).contains(&FUNCTIONALITY_LEVEL) { Ok(()) } else { Err(Fault::Unsupported(OTHER_VERSION)) }
}

pub fn info(name: &[u8], origin: Origin) -> Parsed<'_, Info> {
    match name.strip_suffix(b" (Clam)").unwrap_or(name).trim_ascii() {
        [] => Err(malformed(name, "the signature has no name", "give it one")),
        // The strict check is several times quicker, and there are millions of names.
        name => Ok(Info::new(
            str::from_utf8(name).map_or_else(|_| String::from_utf8_lossy(name), Into::into),
            origin,
        )),
    }
}

/// An offset; none for `*`.
pub fn anchor(text: &[u8]) -> Parsed<'_, Option<Anchor>> {
    if text == b"*" {
        return Ok(None);
    }
    let (place, shift) = split_once(text, b',').unwrap_or((text, b"0"));
    let anchor =
        landmark(place).zip(decimal(shift)).map(|((base, offset), span)| Anchor { base, offset, span });
    let remedy =
        "write `*`, `n`, `EOF-n`, `EP+n`, `EP-n`, `Sx+n`, `SEx`, `SL+n` or `VI`, and optionally `,shift`";
    anchor.map(Some).ok_or_else(|| malformed(text, "this is not an offset", remedy))
}

fn landmark(text: &[u8]) -> Option<(Base, i64)> {
    let distance = |digits| i64::try_from(decimal(digits)?).ok();
    let section = |digits| u16::try_from(decimal(digits)?).ok();
    Some(match text {
        b"VI" => (Base::VersionInfo, 0),
        [b'E', b'O', b'F', b'-', digits @ ..] => (Base::End, -distance(digits)?),
        [b'E', b'P', b'+', digits @ ..] => (Base::EntryPoint, distance(digits)?),
        [b'E', b'P', b'-', digits @ ..] => (Base::EntryPoint, -distance(digits)?),
        [b'S', b'L', b'+', digits @ ..] => (Base::LastSection, distance(digits)?),
        [b'S', b'E', digits @ ..] => (Base::WithinSection(section(digits)?), 0),
        [b'S', rest @ ..] => {
            let (index, digits) = split_once(rest, b'+')?;
            (Base::Section(section(index)?), distance(digits)?)
        }
        digits => (Base::Start, distance(digits)?),
    })
}
