//! libyara's regexes, respelled for `regex-syntax`.
//!
//! libyara has fewer features and so more literals: a `{` that opens no repeat, a `[` or `&&` in a class,
//! and any escape that it does not know.

use std::fmt::Write;

use crate::object::fields::{hex_digit, in_radix};

/// The regex as libyara reads it; none if libyara refuses it.
pub fn respell(mut rest: &[u8]) -> Option<String> {
    let mut text = String::new();
    while !rest.is_empty() {
        rest = match rest {
            [b'(', b'?', ..] | [b'\\', b'0'..=b'9', ..] => return None,
            [b'\\', letter @ (b'w' | b'W' | b's' | b'S' | b'd' | b'D' | b'b' | b'B'), after @ ..] => {
                text.extend(['\\', char::from(*letter)]);
                after
            }
            [syntax @ (b'(' | b')' | b'|' | b'$' | b'.' | b'^' | b'+' | b'*' | b'?'), after @ ..] => {
                text.push(char::from(*syntax));
                after
            }
            [b'[', after @ ..] => class(after, &mut text)?,
            [b'{', after @ ..] if let Some(after) = repeat(after, &mut text) => after,
            _ => literal(rest, &mut text)?,
        };
    }
    Some(text)
}

/// Copies what follows a `{`, if it is a repeat. Each of these functions returns what is left.
fn repeat<'a>(rest: &'a [u8], text: &mut String) -> Option<&'a [u8]> {
    let length = rest.iter().position(|byte| !matches!(byte, b'0'..=b'9' | b',' | b' '))?;
    let (inside, after) = (&rest[..length], rest[length..].strip_prefix(b"}")?);
    let bound = |digits: &[u8]| match digits {
        [] => Some(String::new()),
        _ => in_radix(digits, 10).map(|number| number.to_string()),
    };
    match inside.iter().position(|&byte| byte == b',') {
        Some(comma) => {
            let (min, max) = (inside[..comma].trim_ascii_end(), inside[comma + 1..].trim_ascii_start());
            _ = write!(text, "{{0{},{}}}", bound(min)?, bound(max)?);
        }
        None => _ = write!(text, "{{{}}}", in_radix(inside, 10)?),
    }
    Some(after)
}

/// Copies what follows a `[`.
fn class<'a>(mut rest: &'a [u8], text: &mut String) -> Option<&'a [u8]> {
    text.push('[');
    if let Some(after) = rest.strip_prefix(b"^") {
        text.push('^');
        rest = after;
    }
    // A bracket that comes first is a member.
    if rest.starts_with(b"]") {
        rest = literal(rest, text)?;
    }
    loop {
        rest = match rest {
            [b']', after @ ..] => {
                text.push(']');
                return Some(after);
            }
            [b'\\', letter @ (b'w' | b'W' | b's' | b'S' | b'd' | b'D'), after @ ..] => {
                text.extend(['\\', char::from(*letter)]);
                after
            }
            _ => match literal(rest, text)? {
                [b'-', last @ ..] if !last.starts_with(b"]") => {
                    text.push('-');
                    literal(last, text)?
                }
                after => after,
            },
        };
    }
}

/// Copies one byte, which may be escaped.
fn literal<'a>(rest: &'a [u8], text: &mut String) -> Option<&'a [u8]> {
    let (byte, length) = match *rest {
        [b'\\', b'x', high, low, ..] => (hex_digit(high)? << 4 | hex_digit(low)?, 4),
        [] | [b'\\'] | [b'\\', b'x', ..] => return None,
        [b'\\', b'n', ..] => (b'\n', 2),
        [b'\\', b't', ..] => (b'\t', 2),
        [b'\\', b'r', ..] => (b'\r', 2),
        [b'\\', b'f', ..] => (0x0c, 2),
        [b'\\', b'a', ..] => (0x07, 2),
        [b'\\', other, ..] => (other, 2),
        [byte, ..] => (byte, 1),
    };
    _ = write!(text, r"\x{byte:02x}");
    Some(&rest[length..])
}
