//! Splits a script into tokens, as ClamAV does: there are no regular expressions, and a `//`
//! comment ends at the first white space.

use crate::formats::content::text::is_space;
use crate::object::fields::in_radix;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token<'a> {
    Name(&'a [u8]),
    Number(&'a [u8]),
    Text(Vec<u8>),
    Sign(u8),
}

#[derive(Clone)]
pub(super) struct Tokens<'a>(pub &'a [u8]);

pub(super) fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'$'
}

impl<'a> Tokens<'a> {
    fn take_while(&mut self, is_part: impl Fn(u8) -> bool) -> &'a [u8] {
        let (taken, rest) = self.0.split_at(self.0.iter().take_while(|&&byte| is_part(byte)).count());
        self.0 = rest;
        taken
    }

    fn string(&mut self, quote: u8) -> Token<'a> {
        let mut length = 0;
        while self.0.get(length).is_some_and(|&byte| byte != quote) {
            length += if self.0[length] == b'\\' { 2 } else { 1 };
        }
        let text = decode(&self.0[..length.min(self.0.len())], b'\\');
        self.0 = self.0.get(length + 1..).unwrap_or_default();
        Token::Text(text)
    }

    /// Consumes the next token if it is `sign`.
    pub fn eat(&mut self, sign: u8) -> bool {
        // Looking at one byte first saves decoding a string only to put it back.
        if !matches!(self.0.trim_ascii_start().first(), Some(&first) if first == sign || first == b'/') {
            return false;
        }
        let mut ahead = self.clone();
        let found = ahead.next() == Some(Token::Sign(sign));
        if found {
            *self = ahead;
        }
        found
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        loop {
            match *self.0 {
                [] => return None,
                [b'/', b'/', ..] => drop(self.take_while(|byte| !is_space(byte))),
                [b'/', b'*', ref rest @ ..] => {
                    self.0 = memchr::memmem::find(rest, b"*/").map_or(&[], |end| &rest[end + 2..]);
                }
                [b'0'..=b'9', ..] => {
                    return Some(Token::Number(
                        self.take_while(|byte| byte.is_ascii_digit() || byte == b'.'),
                    ));
                }
                [first, ..] if is_name_byte(first) => {
                    return Some(Token::Name(self.take_while(is_name_byte)));
                }
                [first, ref rest @ ..] => {
                    self.0 = rest;
                    match first {
                        b'"' | b'\'' => return Some(self.string(first)),
                        b'\\' | b'#' | b'@' | b'`' => {}
                        _ if first.is_ascii_graphic() => return Some(Token::Sign(first)),
                        _ => {}
                    }
                }
            }
        }
    }
}

/// Decodes the escapes of a string literal (`\`) or of `unescape` (`%`).
pub(super) fn decode(mut text: &[u8], escape: u8) -> Vec<u8> {
    let mut decoded = Vec::with_capacity(text.len());
    while let Some(at) = memchr::memchr(escape, text) {
        decoded.extend_from_slice(&text[..at]);
        text = &text[at + 1..];
        let hex = |from: usize, to: usize| Some((in_radix(text.get(from..to)?, 16)? as u32, to));
        let (code, length) = match (escape, text.first()) {
            (_, Some(b'u')) => hex(1, 5),
            (b'%', _) => hex(0, 2),
            (_, Some(b'x')) => hex(1, 3),
            (_, Some(b'n' | b'r' | b't' | b'f' | b'v')) => Some((b' '.into(), 1)),
            (_, Some(b'0')) => Some((0, 1)),
            (_, other) => other.map(|&byte| (byte.into(), 1)),
        }
        .unwrap_or((escape.into(), 0));
        match char::from_u32(code).filter(|_| length == 5) {
            Some(wide) => decoded.extend(wide.encode_utf8(&mut [0; 4]).bytes()),
            None => decoded.push(code as u8),
        }
        text = &text[length..];
    }
    decoded.extend_from_slice(text);
    decoded
}
