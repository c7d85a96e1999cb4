//! The three renderings of HTML, in one pass.
//!
//! Signatures were written against ClamAV's output, so this follows it where a browser would not:
//! a comment ends at the first `>`, and white space ends a value's quoting.

use std::io::Write;

use super::entities::code_point;
use super::script::Scripts;
use super::text::is_space;
use super::views::Output;

/// No name that matters is longer.
const MAX_NAME: usize = 12;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Text,
    TagName,
    Comment,
    Attribute,
    /// White space has followed an attribute's name.
    BeforeEquals,
    Value,
    AfterValue,
    DataUri,
    /// Inside the element that this end tag closes.
    Raw(&'static [u8]),
    /// The rest of that end tag.
    RawEnd,
}

#[derive(Clone, Default)]
pub(super) struct Html {
    state: State,
    /// White space is dropped until something else comes.
    trimming: bool,
    words_after_space: bool,
    tag: Vec<u8>,
    attribute: Vec<u8>,
    /// The first bytes of the value, in lower case.
    value: Vec<u8>,
    quote: Option<u8>,
    /// What has followed an `&`.
    reference: Option<Vec<u8>>,
    /// How much of the end tag of a raw element has come.
    closing: usize,
    scripts: Scripts,
}

fn push_name(name: &mut Vec<u8>, byte: u8) {
    if name.len() < MAX_NAME {
        name.push(byte.to_ascii_lowercase());
    }
}

impl Html {
    pub fn feed(&mut self, mut input: &[u8], out: &mut Output) {
        while let Some((&byte, rest)) = input.split_first() {
            input = rest;
            if byte == 0 {
                continue;
            }
            if self.state == State::Raw(b"</script") {
                self.scripts.push(byte, &mut out.script);
            }
            if self.reference.is_some() && self.in_reference(byte, out) || self.trimming && is_space(byte) {
                continue;
            }
            self.trimming = false;
            self.step(byte, out);
            if self.state == State::Text && self.reference.is_none() && !self.trimming {
                input = self.plain_text(input, out);
            }
        }
    }

    pub fn finish(&mut self, out: &mut Output) {
        if self.state == State::Raw(b"</script") {
            self.scripts.end(0, &mut out.script);
        }
    }

    /// Copies a run of ordinary characters, and gives the rest.
    fn plain_text<'a>(&mut self, input: &'a [u8], out: &mut Output) -> &'a [u8] {
        let length = input.iter().position(|&byte| byte <= b' ' || byte == b'<' || byte == b'&');
        let (run, rest) = input.split_at(length.unwrap_or(input.len()));
        out.markup.extend(run.iter().map(u8::to_ascii_lowercase));
        out.words.extend_from_slice(&out.markup[out.markup.len() - run.len()..]);
        self.words_after_space &= run.is_empty();
        rest
    }

    fn step(&mut self, byte: u8, out: &mut Output) {
        match self.state {
            State::Text => self.in_text(byte, out),
            State::TagName => self.in_tag_name(byte, out),
            State::Comment | State::RawEnd if byte != b'>' => {}
            State::Comment => self.enter(State::Text),
            State::RawEnd => {
                out.markup.push(b'>');
                self.enter(State::Text);
            }
            State::Attribute => self.in_attribute(byte, out),
            State::BeforeEquals | State::AfterValue => {
                if byte != b'=' || self.state == State::AfterValue {
                    out.markup.extend((byte != b'>' || self.state == State::BeforeEquals).then_some(b' '));
                    self.attribute.clear();
                }
                self.enter(State::Attribute);
                if !is_space(byte) {
                    self.trimming = false;
                    self.in_attribute(byte, out);
                }
            }
            State::Value => self.in_value(byte, out),
            State::DataUri
                if Some(byte) == self.quote || self.quote.is_none() && (byte == b'>' || is_space(byte)) =>
            {
                self.state = State::Value;
                self.in_value(byte, out);
            }
            State::DataUri => {}
            State::Raw(end_tag) => self.in_raw(byte, end_tag, out),
        }
    }

    /// Goes to `state` once white space has passed.
    fn enter(&mut self, state: State) {
        (self.state, self.trimming) = (state, true);
    }

    fn word(&mut self, byte: u8, out: &mut Output) {
        if !(byte == b' ' && self.words_after_space) {
            out.words.push(byte);
        }
        self.words_after_space = byte == b' ';
    }

    fn in_text(&mut self, byte: u8, out: &mut Output) {
        match byte {
            b'<' => {
                self.word(b' ', out);
                self.tag.clear();
                self.enter(State::TagName);
            }
            b'&' => self.reference = Some(Vec::new()),
            _ => {
                self.trimming = is_space(byte);
                let byte = if self.trimming { b' ' } else { byte.to_ascii_lowercase() };
                out.markup.push(byte);
                self.word(byte, out);
            }
        }
    }

    fn in_tag_name(&mut self, byte: u8, out: &mut Output) {
        if self.tag.is_empty() {
            if byte == b'!' {
                self.state = State::Comment;
                return;
            }
            out.markup.push(b'<');
        }
        if byte == b'>' {
            self.end_tag(out);
        } else if is_space(byte) {
            self.next_attribute(out);
        } else {
            out.markup.push(byte.to_ascii_lowercase());
            push_name(&mut self.tag, byte);
        }
    }

    fn next_attribute(&mut self, out: &mut Output) {
        out.markup.push(b' ');
        self.attribute.clear();
        self.enter(State::Attribute);
    }

    fn end_tag(&mut self, out: &mut Output) {
        out.markup.push(b'>');
        self.closing = 0;
        self.enter(match &self.tag[..] {
            b"script" => State::Raw(b"</script"),
            b"style" => State::Raw(b"</style"),
            _ => State::Text,
        });
    }

    fn in_attribute(&mut self, byte: u8, out: &mut Output) {
        match byte {
            b'>' => self.end_tag(out),
            b'=' => {
                out.markup.push(b'=');
                self.value.clear();
                self.quote = None;
                self.enter(State::Value);
            }
            _ if is_space(byte) => self.enter(State::BeforeEquals),
            _ => {
                out.markup.push(byte.to_ascii_lowercase());
                push_name(&mut self.attribute, byte);
            }
        }
    }

    fn in_value(&mut self, byte: u8, out: &mut Output) {
        match byte {
            b'&' => self.reference = Some(Vec::new()),
            b'"' | b'\'' if self.quote == Some(byte) => {
                out.markup.push(b'"');
                self.word(b' ', out);
                self.state = State::AfterValue;
            }
            b'"' | b'\'' if self.quote.is_none() && self.value.is_empty() => {
                out.markup.push(b'"');
                self.quote = Some(byte);
            }
            b'"' | b'\'' => self.value_byte(b'"', out),
            b'>' if self.quote.is_none() => {
                self.word(b' ', out);
                self.end_tag(out);
            }
            _ if is_space(byte) && self.quote.is_none() => {
                self.word(b' ', out);
                self.next_attribute(out);
            }
            _ if is_space(byte) => {
                self.value_byte(b' ', out);
                (self.quote, self.trimming) = (None, true);
            }
            b':' if self.value == b"data" => self.state = State::DataUri,
            _ => self.value_byte(byte, out),
        }
    }

    fn value_byte(&mut self, byte: u8, out: &mut Output) {
        out.markup.push(byte.to_ascii_lowercase());
        push_name(&mut self.value, byte);
        if matches!((&self.tag[..], &self.attribute[..]), (b"a", b"href") | (b"img", b"src")) {
            self.word(byte, out);
        }
    }

    fn in_raw(&mut self, byte: u8, end_tag: &[u8], out: &mut Output) {
        let lower = byte.to_ascii_lowercase();
        match byte {
            b'&' => self.reference = Some(Vec::new()),
            b'\'' => out.markup.push(b'"'),
            _ if is_space(byte) => {}
            _ => out.markup.push(lower),
        }
        self.closing =
            if lower == end_tag[self.closing] { self.closing + 1 } else { usize::from(byte == b'<') };
        if self.closing == end_tag.len() {
            if end_tag == b"</script" {
                self.scripts.end(end_tag.len(), &mut out.script);
            }
            self.state = State::RawEnd;
        }
    }

    /// Takes a byte after an `&`. Says whether it was part of the reference.
    fn in_reference(&mut self, byte: u8, out: &mut Output) -> bool {
        let Some(mut text) = self.reference.take() else { return false };
        let continues = match text[..] {
            [] => byte == b'#' || byte.is_ascii_alphanumeric(),
            [b'#'] => byte.is_ascii_digit() || byte.eq_ignore_ascii_case(&b'x'),
            [b'#', b'x' | b'X', ..] => byte.is_ascii_hexdigit(),
            [b'#', ..] => byte.is_ascii_digit(),
            _ => byte.is_ascii_alphanumeric() && text.len() < MAX_NAME,
        };
        if continues {
            // Leading zeros are a way to hide a character, and must not fill the buffer.
            if matches!(text[..], [b'#', b'0'] | [b'#', b'x' | b'X', b'0']) && byte.is_ascii_hexdigit() {
                text.pop();
            }
            text.extend((text.len() < MAX_NAME).then_some(byte));
            self.reference = Some(text);
            return true;
        }
        let number = |digits, radix| crate::object::fields::in_radix(digits, radix).unwrap_or(0) as u32;
        let code = match &text[..] {
            [b'#', b'x' | b'X', digits @ ..] => Some(number(digits, 16)),
            [b'#', digits @ ..] => Some(number(digits, 10)),
            name => code_point(name).filter(|_| byte == b';'),
        };
        match code.map(|code| (code, u8::try_from(code))) {
            Some((_, Ok(decoded))) if self.state == State::Value => self.value_byte(decoded, out),
            Some((_, Ok(decoded))) if byte == b';' => out.markup.push(decoded.to_ascii_lowercase()),
            Some((_, Ok(decoded))) => out.markup.push(decoded),
            Some((code, Err(_))) => drop(write!(out.markup, "&#x{code:04x};")),
            None => {
                for &byte in b"&".iter().chain(&text) {
                    match self.state {
                        State::Value => self.value_byte(byte, out),
                        _ => out.markup.push(byte.to_ascii_lowercase()),
                    }
                }
            }
        }
        code.is_some() && byte == b';'
    }
}
