//! One tag, from after its name to its `>`: the attributes as markup, and the link that it holds.

use super::multibyte::{Group, Held};
use super::reference::{Ended, write_code_point};
use super::runs::{SPECIAL_AMONG_NAMES, SPECIAL_IN_TAG, run_before};
use crate::formats::content::text::{Text, is_space};

/// ClamAV keeps no more of a name or a value than this.
const MAX_KEPT: usize = 1024;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Attribute,
    /// White space has followed an attribute's name.
    BeforeEquals,
    Value,
    /// The media type of a `data:` URI, which is left out of the markup.
    DataType,
    /// Its content, left out too.
    Data,
}

/// What the byte just taken asks of the caller.
#[derive(PartialEq, Eq)]
pub enum Next {
    Continue,
    SkipSpace,
    Reference,
    End,
}

#[derive(Clone, Default)]
pub struct Tag {
    /// In lower case, with the `/` of an end tag.
    pub name: Vec<u8>,
    /// The first `href` of an `a`, `src` of an `img`, or `language` of a `script`, with its quotes.
    pub wanted_value: Option<Vec<u8>>,
    state: State,
    attribute: Vec<u8>,
    value: Vec<u8>,
    quote: Option<u8>,
    /// These outlast the value and even the tag, and come out in front of the next value's text.
    held: Held,
}

pub fn keep(kept: &mut Vec<u8>, bytes: &[u8]) {
    kept.extend_from_slice(&bytes[..bytes.len().min(MAX_KEPT.saturating_sub(kept.len()))]);
}

impl Tag {
    pub fn start(&mut self) {
        self.name.clear();
        self.attribute.clear();
        self.wanted_value = None;
        self.state = State::Attribute;
    }

    /// Copies the first bytes of `input` that need no decision, and says how many they are.
    pub fn copy_plain(&mut self, input: &[u8], markup: &mut Vec<u8>) -> usize {
        match self.state {
            State::Attribute => self.copy_names(input, markup),
            State::Value if self.held.is_empty() => {
                let run = run_before(SPECIAL_IN_TAG, input);
                self.write(run, markup);
                run.len()
            }
            _ => 0,
        }
    }

    /// Copies attributes that have no value, which is what the code in a PHP tag comes to.
    fn copy_names(&mut self, input: &[u8], markup: &mut Vec<u8>) -> usize {
        let names = run_before(SPECIAL_AMONG_NAMES, input).trim_ascii_end();
        let Some(&first) = names.first() else { return 0 };
        if self.attribute.is_empty() && !is_space(first) {
            markup.push(b' ');
        }
        Text::default().feed(names, markup);
        let last = names.rsplit(|&byte| byte <= b' ').next().unwrap_or(names);
        if last.len() < names.len() {
            self.attribute.clear();
        }
        keep(&mut self.attribute, last);
        names.len()
    }

    pub fn push(&mut self, byte: u8, markup: &mut Vec<u8>) -> Next {
        match self.state {
            State::BeforeEquals if byte != b'=' => {
                self.next_attribute();
                self.in_attribute(byte, markup)
            }
            State::Attribute | State::BeforeEquals => self.in_attribute(byte, markup),
            State::Value => self.in_value(byte, markup),
            State::DataType | State::Data => self.in_data(byte, markup),
        }
    }

    fn next_attribute(&mut self) -> Next {
        self.attribute.clear();
        self.state = State::Attribute;
        Next::SkipSpace
    }

    fn in_attribute(&mut self, byte: u8, markup: &mut Vec<u8>) -> Next {
        match byte {
            b'>' => return Next::End,
            b'=' => {
                markup.push(b'=');
                self.value.clear();
                (self.state, self.quote) = (State::Value, None);
            }
            _ if is_space(byte) => self.state = State::BeforeEquals,
            _ => {
                if self.attribute.is_empty() {
                    markup.push(b' ');
                }
                markup.push(byte.to_ascii_lowercase());
                keep(&mut self.attribute, &[byte]);
                return Next::Continue;
            }
        }
        Next::SkipSpace
    }

    fn in_value(&mut self, byte: u8, markup: &mut Vec<u8>) -> Next {
        match byte {
            b'&' => return Next::Reference,
            b'"' | b'\'' => {
                let opens = self.value.is_empty();
                self.write(b"\"", markup);
                if opens {
                    self.quote = Some(byte);
                } else if self.quote == Some(byte) {
                    return self.end_value();
                }
            }
            b'>' if self.quote.is_none() => {
                self.end_value();
                return Next::End;
            }
            _ if is_space(byte) && self.quote.is_none() => return self.end_value(),
            _ if is_space(byte) || byte == b'>' => {
                markup.push(if byte == b'\n' { b' ' } else { byte });
                keep(&mut self.value, if byte == b'>' { b">" } else { b" " });
                self.quote = None;
                return Next::SkipSpace;
            }
            _ => self.value_byte(byte, markup),
        }
        Next::Continue
    }

    fn value_byte(&mut self, byte: u8, markup: &mut Vec<u8>) {
        if byte == b':' && matches!(&self.value[..], b"data" | b"\"data") {
            self.state = State::DataType;
            return;
        }
        match self.held.release_before(byte) {
            Some(Group::FullStop) => self.write(b".", markup),
            Some(Group::Big5FullStop) => return self.write(b".", markup),
            Some(Group::Bytes(bytes, count)) => self.write(&bytes[..count], markup),
            None => {}
        }
        if byte.is_ascii() { self.write(&[byte], markup) } else { self.held.push(byte) }
    }

    fn in_data(&mut self, byte: u8, markup: &mut Vec<u8>) -> Next {
        let ends_unquoted = byte == b'>' || is_space(byte);
        let cuts_type = byte == b'>' && self.state == State::DataType;
        if self.quote == Some(byte) || ends_unquoted && self.quote.is_none() || cuts_type {
            if self.quote.is_some() {
                markup.push(b'"');
            }
            if cuts_type {
                return Next::End;
            }
            // The attribute's name is not forgotten, so the next one is joined to it without a space.
            self.state = State::Attribute;
            return Next::SkipSpace;
        }
        if byte == b',' {
            self.state = State::Data;
        }
        Next::Continue
    }

    fn write(&mut self, bytes: &[u8], markup: &mut Vec<u8>) {
        markup.extend(bytes.iter().map(u8::to_ascii_lowercase));
        keep(&mut self.value, bytes);
    }

    /// Adds a character reference to the value. The caller has written it as markup.
    pub fn add_reference(&mut self, reference: &Ended) {
        let mut text = Vec::new();
        match reference {
            Ended::Number(value) => text.push(*value as u8),
            Ended::OpenNumber(_) => {}
            Ended::Named(code) => write_code_point(*code, &mut text),
            Ended::Unknown(name) => text.extend(b"&".iter().chain(name).map(u8::to_ascii_lowercase)),
        }
        keep(&mut self.value, &text);
    }

    fn end_value(&mut self) -> Next {
        let wanted: &[u8] = match &self.name[..] {
            b"a" => b"href",
            b"img" => b"src",
            b"script" => b"language",
            _ => return self.next_attribute(),
        };
        if self.wanted_value.is_none() && self.attribute.eq_ignore_ascii_case(wanted) {
            let value = crate::object::fields::until_nul(&self.value);
            // A value that opens with a quote loses its last byte too, whatever that is.
            let inner = value.strip_prefix(b"\"").map_or(value, |rest| &rest[..rest.len().saturating_sub(1)]);
            self.wanted_value = Some(inner.to_vec());
        }
        self.next_attribute()
    }
}
