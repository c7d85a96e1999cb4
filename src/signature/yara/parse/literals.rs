//! Numbers and quoted strings.

use crate::object::fields::{hex_digit, in_radix};
use crate::signature::yara::fault::{Fault, Result};
use crate::signature::yara::tokens::Token;

pub fn integer(token: Token<'_>) -> Result<u64> {
    let digits: Vec<u8> = token.text.iter().copied().filter(|&byte| byte != b'_').collect();
    let number = match digits.as_slice() {
        [b'0', b'x', digits @ ..] => in_radix(digits, 16),
        [b'0', b'o', digits @ ..] => in_radix(digits, 8),
        [digits @ .., b'K', b'B'] => in_radix(digits, 10).and_then(|number| number.checked_mul(1 << 10)),
        [digits @ .., b'M', b'B'] => in_radix(digits, 10).and_then(|number| number.checked_mul(1 << 20)),
        digits => in_radix(digits, 10),
    };
    number.ok_or_else(|| Fault::error("this is not a whole number of at most 64 bits", token.span()))
}

/// The value of a number that has a point.
pub fn float(token: Token<'_>) -> Option<f64> {
    let text = str::from_utf8(token.text).ok().filter(|text| text.contains('.'))?;
    text.replace('_', "").parse().ok()
}

/// What is between the quotes, as it is written.
pub fn unquoted<'a>(token: Token<'a>) -> Result<&'a [u8]> {
    let quote: &[u8] = if token.text.starts_with(b"\"\"\"") { b"\"\"\"" } else { b"\"" };
    token.text[quote.len()..].strip_suffix(quote).ok_or_else(|| unclosed(token))
}

/// The bytes that a string stands for.
pub fn text(token: Token<'_>) -> Result<Vec<u8>> {
    let (mut rest, mut bytes) = (unquoted(token)?, Vec::new());
    loop {
        let (byte, length) = match *rest {
            [] => return Ok(bytes),
            // This can only be in triple quotes, where CRLF means what LF does.
            [b'\r', b'\n', ..] => (b'\n', 2),
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', b'r', ..] => (b'\r', 2),
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b'0', ..] => (0, 2),
            [b'\\', same @ (b'"' | b'\\'), ..] => (same, 2),
            [b'\\', b'x', high, low, ..] if let Some((high, low)) = hex_digit(high).zip(hex_digit(low)) => {
                (high << 4 | low, 4)
            }
            [b'\\'] => return Err(unclosed(token)),
            [b'\\', other, ..] => {
                let fault =
                    Fault::error(format!("`\\{}` is not an escape", other.escape_ascii()), token.span());
                return Err(
                    fault.with_remedy("write a backslash as `\\\\`, and a byte as `\\x` and two hex digits")
                );
            }
            [byte, ..] => (byte, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
}

fn unclosed(token: Token<'_>) -> Fault {
    Fault::error("this string has no closing quote", token.span())
}
