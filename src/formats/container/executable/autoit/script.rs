//! Turns a compiled script back into text.
//!
//! It is spaced and spelled as ClamAV's decompiler does it, because signatures are written against that text.

use std::io::{self, BufRead, Read, Write};

use super::names::{FUNCTIONS, KEYWORDS};
use crate::formats::container::Fault;
use crate::formats::container::pieces::pieces;
use crate::object::fields::le;

const END_OF_LINE: u8 = 0x7f;
const FIRST_OPERATOR: u8 = 0x40;
const OPERATORS: [&str; 25] = [
    ",", "=", ">", "<", "<>", ">=", "<=", "(", ")", "+", "-", "/", "*", "&", "[", "]", "==", "^", "+=", "-=",
    "/=", "*=", "&=", "?", ":",
];
const PIECE: usize = 32 << 10;

/// A name or a string that is being copied. It may be longer than a piece.
#[derive(Default)]
struct Text {
    key: u16,
    left: u64,
    closing: &'static str,
}

struct Decompiler<R> {
    input: R,
    has_started: bool,
    text: Text,
}

pub(super) fn decompiled(input: impl BufRead) -> impl BufRead {
    let mut decompiler = Decompiler { input, has_started: false, text: Text::default() };
    pieces(move |output| decompiler.next(output))
}

pub(super) fn from_utf16(mut input: impl BufRead) -> impl BufRead {
    pieces(move |output| {
        let mut bytes = Vec::new();
        let result = input.by_ref().take(PIECE as u64).read_to_end(&mut bytes);
        push_utf16(bytes.strip_prefix(b"\xff\xfe").unwrap_or(&bytes), 0, output);
        Ok(result? > 0)
    })
}

fn push_utf16(bytes: &[u8], key: u16, output: &mut Vec<u8>) {
    let units = bytes.as_chunks().0.iter().map(|&unit| u16::from_le_bytes(unit) ^ key);
    for character in char::decode_utf16(units).map(|found| found.unwrap_or(char::REPLACEMENT_CHARACTER)) {
        output.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
    }
}

impl<R: BufRead> Decompiler<R> {
    fn next(&mut self, output: &mut Vec<u8>) -> io::Result<bool> {
        if !std::mem::replace(&mut self.has_started, true) {
            // The number of lines is not trusted: all tokens are shown.
            self.number(4)?;
        }
        while output.len() < PIECE {
            if self.text.left > 0 {
                self.copy_text(output)?;
            } else if self.input.fill_buf()?.is_empty() {
                return Ok(false);
            } else {
                self.token(output)?;
            }
        }
        Ok(true)
    }

    fn number(&mut self, width: usize) -> io::Result<u64> {
        let mut bytes = [0; 8];
        self.input.read_exact(&mut bytes[..width]).map(|()| le(&bytes, 0, 8))
    }

    fn token(&mut self, output: &mut Vec<u8>) -> io::Result<()> {
        match self.number(1)? as u8 {
            0x00 => self.listed_name(KEYWORDS, "KEYWORD", output),
            0x01 => self.listed_name(FUNCTIONS, "FUNCTION", output),
            0x05 => write!(output, "{:#010x} ", self.number(4)?),
            0x10 => write!(output, "{:#018x} ", self.number(8)?),
            0x20 => write!(output, "{} ", six_digits(f64::from_bits(self.number(8)?))),
            0x30 | 0x31 | 0x37 => self.start_text("", " ", output),
            0x32 => self.start_text("@", " ", output),
            0x33 => self.start_text("$", " ", output),
            0x34 => self.start_text("", "", output),
            0x35 => self.start_text(".", " ", output),
            0x36 => self.start_text("\"", "\" ", output),
            END_OF_LINE => writeln!(output),
            token => match OPERATORS.get(usize::from(token.wrapping_sub(FIRST_OPERATOR))) {
                Some(operator) => write!(output, "{operator} "),
                None => Err(Fault::Unsupported(format!("AutoIt token {token:#04x}")).into()),
            },
        }
    }

    fn listed_name(&mut self, names: &[&str], kind: &str, output: &mut Vec<u8>) -> io::Result<()> {
        let number = self.number(4)?;
        match names.get(number as usize) {
            Some(name) => write!(output, "{name} "),
            None => write!(output, "{kind}_{number} "),
        }
    }

    fn start_text(&mut self, opening: &str, closing: &'static str, output: &mut Vec<u8>) -> io::Result<()> {
        let length = self.number(4)?;
        self.text = Text { key: length as u16, left: length, closing };
        output.extend(opening.bytes());
        self.copy_text(output)
    }

    fn copy_text(&mut self, output: &mut Vec<u8>) -> io::Result<()> {
        let mut buffer = [0; 256];
        let bytes = &mut buffer[..2 * self.text.left.min(128) as usize];
        self.input.read_exact(bytes)?;
        push_utf16(bytes, self.text.key, output);
        self.text.left -= bytes.len() as u64 / 2;
        if self.text.left == 0 {
            output.extend(self.text.closing.bytes());
        }
        Ok(())
    }
}

/// A number as C's `%g` prints it.
fn six_digits(number: f64) -> String {
    let trimmed = |digits: &str| match digits.contains('.') {
        true => digits.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => digits.to_owned(),
    };
    let scientific = format!("{number:.5e}");
    let Some((digits, exponent)) = scientific.split_once('e') else { return scientific };
    match exponent.parse::<i32>().unwrap_or(0) {
        exponent @ -4..6 => trimmed(&format!("{number:.*}", (5 - exponent) as usize)),
        exponent => format!("{}e{exponent:+03}", trimmed(digits)),
    }
}
