//! Byte comparisons, such as `0(>>4#ib2#>10,<20)`.

use std::cmp::Ordering;

use super::fault::{Parsed, malformed};
use crate::signature::probe::{Comparison, Notation};

const MAX_DIGITS: i128 = 1024;

pub fn parse(text: &[u8]) -> Parsed<'_, Comparison> {
    let remedy = "write `subsignature(>>offset#options#comparisons)`, such as `0(>>4#ib2#>10,<20)`";
    std::str::from_utf8(text)
        .ok()
        .and_then(read)
        .ok_or_else(|| malformed(text, "this is not a byte comparison", remedy))
}

fn read(text: &str) -> Option<Comparison> {
    let (pattern, inside) = text.strip_suffix(')')?.split_once('(')?;
    let [offset, options, tests] = inside.split('#').collect::<Vec<_>>()[..] else { return None };
    let offset = match offset.split_at_checked(2)? {
        (">>", distance) => integer(distance)?,
        ("<<", distance) => -integer(distance)?,
        _ => return None,
    };
    let (letters, length) = options.split_at(options.find(|letter: char| letter.is_ascii_digit())?);
    let notation = match letters.replace(['l', 'b', 'e'], "").as_str() {
        "h" => Notation::Hex,
        "d" if !letters.contains('l') => Notation::Decimal,
        "a" => Notation::Either,
        "i" => Notation::Binary,
        _ => return None,
    };
    let length = integer(length).filter(|length| match notation {
        Notation::Binary => [1, 2, 4, 8].contains(length),
        _ => (1..=MAX_DIGITS).contains(length),
    })?;
    Some(Comparison {
        pattern: pattern.parse().ok()?,
        offset: offset.try_into().ok()?,
        notation,
        little_endian: letters.contains('l'),
        exact: letters.contains('e'),
        length: length as usize,
        tests: tests.split(',').map(test).collect::<Option<_>>()?,
    })
}

fn test(text: &str) -> Option<(i8, i128)> {
    let (sign, value) = text.split_at_checked(1)?;
    let ordering = match sign {
        "<" => Ordering::Less,
        "=" => Ordering::Equal,
        ">" => Ordering::Greater,
        _ => return None,
    };
    Some((ordering as i8, integer(value)?))
}

fn integer(text: &str) -> Option<i128> {
    let (sign, digits) = text.strip_prefix('-').map_or((1, text), |digits| (-1, digits));
    let (digits, radix) = match digits.as_bytes() {
        [b'0', b'x' | b'X', ..] => (&digits[2..], 16),
        [b'0', _, ..] => (digits, 8),
        _ => (digits, 10),
    };
    u64::from_str_radix(digits, radix).ok().map(|value| sign * i128::from(value))
}
