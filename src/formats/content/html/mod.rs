//! The three renderings of HTML, in one pass.
//!
//! Signatures were written against ClamAV's output, so this follows it where a browser would not:
//! a comment ends at the first `>`, white space ends a value's quoting, and some bytes outside ASCII
//! are doubled or lost among the words.

mod blocks;
mod entities;
mod multibyte;
mod reference;
mod runs;
mod tag;

use blocks::Blocks;
use multibyte::{Group, Held};
use reference::{Ended, Reference, write_code_point};
use runs::{SPECIAL_IN_TAG, SPECIAL_IN_TEXT, copy_raw, in_raw, run_before};
use tag::{Next, Tag};

use super::output::Output;
use super::script::Scripts;
use super::script_encoder::{self, Decoder, HEADER_BYTES, START};
use super::text::{Text, is_space};

#[derive(Clone, Default)]
enum State {
    #[default]
    Text,
    TagName,
    Attributes,
    Comment,
    /// In a script that says it is encoded, before its block. Holds what may be the block's start.
    BeforeEncoded(Vec<u8>),
    Encoded(Decoder),
}

/// The elements whose content has no words and no white space.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Raw {
    Script,
    Style,
}

#[derive(Clone, Default)]
pub(super) struct Html {
    blocks: Blocks,
    state: State,
    inside: Option<Raw>,
    /// White space is dropped until something else comes.
    skipping_space: bool,
    /// The markup is owed a space, unless the page ends first.
    space_owed: bool,
    words_after_space: bool,
    /// A tag has ended. What it means takes effect once white space has passed, so not at all at the page's end.
    tag_ended: bool,
    tag: Tag,
    held: Held,
    reference: Option<Reference>,
    scripts: Scripts,
}

impl Html {
    pub fn feed(&mut self, mut input: &[u8], out: &mut Output) {
        while !input.is_empty() {
            let (lost, piece) = self.blocks.next(&mut input);
            if self.is_in_source() {
                lost.split(|&byte| byte == 0).for_each(|spaces| self.scripts.push(spaces, &mut out.script));
            }
            self.render(piece, out);
        }
    }

    fn render(&mut self, mut input: &[u8], out: &mut Output) {
        while let Some((&byte, rest)) = input.split_first() {
            if byte == 0 {
                input = rest;
                continue;
            }
            if self.tag_ended && !is_space(byte) {
                self.apply_tag(out);
            }
            let is_source = self.is_in_source();
            self.push(byte, out);
            let (taken, rest) = input.split_at(1 + self.copy_plain(rest, out));
            if is_source {
                self.scripts.push(taken, &mut out.script);
            }
            input = rest;
        }
    }

    fn is_in_source(&self) -> bool {
        self.scripts.is_open() && matches!(self.state, State::Text | State::TagName | State::Comment)
    }

    pub fn finish(&mut self, out: &mut Output) {
        match (&self.state, &self.reference) {
            (State::TagName, _) if self.tag.name.is_empty() => out.markup.push(b'<'),
            (_, Some(Reference::Name(name))) if !name.is_empty() => write_unknown(name, &mut out.markup),
            _ => {}
        }
        self.scripts.close(&mut out.script);
    }

    /// Copies the first bytes of `input` that need no decision, and says how many they are.
    fn copy_plain(&mut self, input: &[u8], out: &mut Output) -> usize {
        if self.reference.is_some() {
            return 0;
        }
        if self.skipping_space {
            return input.iter().take_while(|&&byte| is_space(byte)).count();
        }
        match self.state {
            State::Attributes => self.tag.copy_plain(input, &mut out.markup),
            State::Comment if self.inside.is_none() => memchr::memchr(b'>', input).unwrap_or(input.len()),
            State::TagName if !self.tag.name.is_empty() => {
                let (run, start) = (run_before(SPECIAL_IN_TAG, input), out.markup.len());
                out.markup.extend(run.iter().map(u8::to_ascii_lowercase));
                tag::keep(&mut self.tag.name, &out.markup[start..]);
                run.len()
            }
            State::Text if !self.held.is_empty() => 0,
            State::Text if self.inside.is_some() => copy_raw(input, &mut out.markup),
            State::Text => self.copy_words(input, out),
            _ => 0,
        }
    }

    /// Copies ASCII words and the white space between them.
    fn copy_words(&mut self, input: &[u8], out: &mut Output) -> usize {
        // White space at the end is left to `push`, since the markup may not get it.
        let run = run_before(SPECIAL_IN_TEXT, input).trim_ascii_end();
        if run.first().is_none_or(|first| self.words_after_space && first.is_ascii_whitespace()) {
            return 0;
        }
        let start = out.markup.len();
        Text::default().feed(run, &mut out.markup);
        out.words.extend_from_slice(&out.markup[start..]);
        self.words_after_space = false;
        run.len()
    }

    fn push(&mut self, byte: u8, out: &mut Output) {
        if byte == b'\r' || self.reference.is_some() && self.in_reference(byte, out) {
            return;
        }
        if self.skipping_space && is_space(byte) {
            return;
        }
        self.skipping_space = false;
        if std::mem::take(&mut self.space_owed) {
            out.markup.push(b' ');
        }
        match &mut self.state {
            State::Text => self.in_text(byte, out),
            State::TagName => self.in_tag_name(byte, out),
            State::Attributes => match self.tag.push(byte, &mut out.markup) {
                Next::Continue => {}
                Next::SkipSpace => self.skipping_space = true,
                Next::Reference => self.reference = Some(Reference::new()),
                Next::End => self.end_tag(out),
            },
            State::Comment => self.in_comment(byte, out),
            State::BeforeEncoded(_) => self.before_encoded(byte, out),
            State::Encoded(decoder) => {
                let decoded = decoder.push(byte);
                if decoder.is_done() {
                    self.state = State::Text;
                }
                self.write_verbatim(decoded.as_slice(), out);
            }
        }
    }

    fn space_in_words(&mut self, out: &mut Output) {
        if self.inside.is_none() && !std::mem::replace(&mut self.words_after_space, true) {
            out.words.push(b' ');
        }
    }

    fn in_text(&mut self, mut byte: u8, out: &mut Output) {
        match self.held.release_before(byte) {
            Some(Group::Bytes(bytes, count)) => {
                out.markup.extend_from_slice(&bytes[..count]);
                // The words get the last byte but one in place of the last.
                out.words.extend_from_slice(&bytes[..count - 1]);
                out.words.push(count.checked_sub(2).map_or(0, |index| bytes[index]));
            }
            Some(stop) => {
                out.markup.push(b'.');
                out.words.push(b'.');
                if matches!(stop, Group::Big5FullStop) {
                    byte = 0;
                }
            }
            None => {}
        }
        match byte {
            b'<' => {
                self.space_in_words(out);
                self.tag.start();
                (self.state, self.skipping_space) = (State::TagName, true);
            }
            b'&' => {
                self.space_in_words(out);
                self.reference = Some(Reference::new());
            }
            0x80.. => self.held.push(byte),
            _ if is_space(byte) => {
                self.space_in_words(out);
                (self.skipping_space, self.space_owed) = (true, self.inside.is_none());
            }
            0 if self.inside.is_some() => {}
            _ if self.inside.is_some() => out.markup.push(in_raw(byte)),
            1..b' ' => {
                out.markup.push(byte);
                self.space_in_words(out);
            }
            _ => {
                out.markup.push(byte.to_ascii_lowercase());
                out.words.push(byte.to_ascii_lowercase());
                self.words_after_space = false;
            }
        }
    }

    fn in_tag_name(&mut self, byte: u8, out: &mut Output) {
        if self.tag.name.is_empty() {
            if byte != b'!' || self.inside.is_some() {
                out.markup.push(b'<');
            }
            if byte == b'!' {
                self.state = State::Comment;
                return self.in_comment(byte, out);
            }
            if self.inside.is_some() && !matches!(byte, b'/' | b'>') {
                self.state = State::Text;
                return out.markup.push(byte.to_ascii_lowercase());
            }
        }
        if byte == b'>' {
            self.end_tag(out);
        } else if !is_space(byte) {
            out.markup.push(byte.to_ascii_lowercase());
            tag::keep(&mut self.tag.name, &[byte.to_ascii_lowercase()]);
        } else if self.inside.is_some() {
            (self.state, self.skipping_space, self.tag_ended) = (State::Text, true, true);
        } else {
            (self.state, self.skipping_space) = (State::Attributes, true);
        }
    }

    /// Inside a script or a style a comment is kept, though it still hides an end tag.
    fn in_comment(&mut self, byte: u8, out: &mut Output) {
        if self.inside.is_some() && !is_space(byte) {
            out.markup.push(in_raw(byte));
        }
        if byte == b'>' {
            (self.state, self.skipping_space) = (State::Text, true);
        }
    }

    fn end_tag(&mut self, out: &mut Output) {
        out.markup.push(b'>');
        (self.state, self.skipping_space, self.tag_ended) = (State::Text, true, true);
    }

    fn apply_tag(&mut self, out: &mut Output) {
        self.tag_ended = false;
        let value = self.tag.wanted_value.take().unwrap_or_default();
        match (&self.tag.name[..], self.inside) {
            (b"/script", _) => {
                self.inside = None;
                self.scripts.close(&mut out.script);
            }
            (b"/style", Some(Raw::Style)) => self.inside = None,
            (b"script", None) => self.open_script(&value, out),
            (b"style", None) => self.inside = Some(Raw::Style),
            (b"a" | b"img", _) if !value.is_empty() => {
                out.words.extend_from_slice(&value);
                out.words.push(b' ');
            }
            _ => {}
        }
    }

    fn open_script(&mut self, language: &[u8], out: &mut Output) {
        self.inside = Some(Raw::Script);
        self.scripts.open();
        let plain: &[u8] = match &language.to_ascii_lowercase()[..] {
            b"jscript.encode" => b"<script language=\"javascript\">",
            b"vbscript.encode" => b"<script language=\"vbscript\">",
            _ => return,
        };
        out.markup.extend_from_slice(plain);
        self.state = State::BeforeEncoded(Vec::new());
    }

    fn before_encoded(&mut self, byte: u8, out: &mut Output) {
        let State::BeforeEncoded(mut start) = std::mem::take(&mut self.state) else { return };
        start.push(if byte == b'\n' { b' ' } else { byte });
        if start.len() == START.len() + HEADER_BYTES {
            let length = script_encoder::stated_length(&start[START.len()..]);
            self.state = State::Encoded(Decoder::new(length.unwrap_or(0)));
            return;
        }
        while !start.iter().zip(START).all(|(seen, wanted)| seen == wanted) {
            self.write_verbatim(&[start.remove(0)], out);
        }
        self.state = State::BeforeEncoded(start);
    }

    fn write_verbatim(&mut self, bytes: &[u8], out: &mut Output) {
        out.markup.extend(bytes.iter().map(u8::to_ascii_lowercase));
        self.scripts.push(bytes, &mut out.script);
    }

    /// Takes a byte after an `&`. Says whether it was part of the reference.
    fn in_reference(&mut self, byte: u8, out: &mut Output) -> bool {
        let Some(ended) = self.reference.as_mut().and_then(|reference| reference.push(byte)) else {
            return true;
        };
        self.reference = None;
        match &ended {
            Ended::Number(value @ ..0x80) => out.markup.push((*value as u8).to_ascii_lowercase()),
            Ended::Number(value) => write_code_point(*value as u16, &mut out.markup),
            Ended::OpenNumber(value) => out.markup.push(*value as u8),
            Ended::Named(code) => write_code_point(*code, &mut out.markup),
            Ended::Unknown(name) => write_unknown(name, &mut out.markup),
        }
        if matches!(self.state, State::Attributes) {
            self.tag.add_reference(&ended);
        }
        byte == b';'
    }
}

fn write_unknown(name: &[u8], markup: &mut Vec<u8>) {
    markup.extend(b"&".iter().chain(name).map(u8::to_ascii_lowercase));
}
