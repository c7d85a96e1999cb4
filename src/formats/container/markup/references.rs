//! Decodes the character references that can stand for a part of a URI or of base64.

use crate::formats::container::pieces::Decode;

/// HTML's names for characters of ASCII. The others stay as they are written.
#[rustfmt::skip]
const NAMES: &[(&str, &str)] = &[
    ("Tab", "\t"), ("NewLine", "\n"), ("excl", "!"), ("quot", "\""), ("QUOT", "\""), ("num", "#"), ("dollar", "$"),
    ("percnt", "%"), ("amp", "&"), ("AMP", "&"), ("apos", "'"), ("lpar", "("), ("rpar", ")"), ("ast", "*"),
    ("midast", "*"), ("plus", "+"), ("comma", ","), ("period", "."), ("sol", "/"), ("colon", ":"), ("semi", ";"),
    ("lt", "<"), ("LT", "<"), ("equals", "="), ("gt", ">"), ("GT", ">"), ("quest", "?"), ("commat", "@"),
    ("lsqb", "["), ("lbrack", "["), ("bsol", "\\"), ("rsqb", "]"), ("rbrack", "]"), ("Hat", "^"), ("lowbar", "_"),
    ("UnderBar", "_"), ("grave", "`"), ("DiacriticalGrave", "`"), ("lcub", "{"), ("lbrace", "{"), ("vert", "|"),
    ("verbar", "|"), ("VerticalLine", "|"), ("rcub", "}"), ("rbrace", "}"), ("fjlig", "fj"),
];
const LONGEST_NAME: usize = 16;

#[derive(Default)]
pub(super) enum References {
    #[default]
    Outside,
    /// After `&`, with the letters so far.
    Name(Vec<u8>),
    /// After `&#`.
    Hash,
    Number {
        radix: u32,
        code: Option<u32>,
    },
}

/// A delimiter that is written as a reference delimits nothing, so it becomes a URI's own escape.
fn put(character: char, output: &mut Vec<u8>) {
    match character {
        '"' | '\'' | '<' | '>' => output.extend(format!("%{:02X}", character as u8).bytes()),
        _ => output.extend(character.encode_utf8(&mut [0; 4]).bytes()),
    }
}

impl References {
    /// Takes the next byte of a reference, and says whether it belongs to it.
    fn step(&mut self, byte: u8, output: &mut Vec<u8>) -> bool {
        match self {
            Self::Outside => *self = Self::Name(Vec::new()),
            Self::Name(name) if name.is_empty() && byte == b'#' => *self = Self::Hash,
            Self::Name(name) if byte.is_ascii_alphabetic() && name.len() < LONGEST_NAME => name.push(byte),
            Self::Name(name) => {
                let Some((_, text)) =
                    NAMES.iter().find(|(known, _)| byte == b';' && known.as_bytes() == name)
                else {
                    self.finish(output);
                    return false;
                };
                text.chars().for_each(|character| put(character, output));
                *self = Self::Outside;
            }
            Self::Hash => {
                let is_hex = matches!(byte, b'x' | b'X');
                *self = Self::Number { radix: if is_hex { 16 } else { 10 }, code: None };
                return is_hex;
            }
            Self::Number { radix, code } => match char::from(byte).to_digit(*radix) {
                Some(digit) => *code = Some(code.unwrap_or(0).saturating_mul(*radix).saturating_add(digit)),
                None => {
                    // The semicolon may be missing.
                    let is_its_end = byte == b';' && code.is_some();
                    self.finish(output);
                    return is_its_end;
                }
            },
        }
        true
    }
}

impl Decode for References {
    fn decode(&mut self, mut input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        loop {
            if matches!(self, Self::Outside) {
                let plain;
                (plain, input) = input.split_at(memchr::memchr(b'&', input).unwrap_or(input.len()));
                output.extend_from_slice(plain);
            }
            if self.step(*input.first()?, output) {
                input = &input[1..];
            }
        }
    }

    fn finish(&mut self, output: &mut Vec<u8>) {
        match std::mem::take(self) {
            Self::Outside => {}
            Self::Name(name) => output.extend(b"&".iter().chain(&name)),
            Self::Hash | Self::Number { radix: 10, code: None } => output.extend(b"&#"),
            Self::Number { code: None, .. } => output.extend(b"&#x"),
            Self::Number { code: Some(code), .. } => {
                put(char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER), output)
            }
        }
    }
}
