//! Base64 in a script, a setting or anything else: that which is announced, or decodes to a known type.

use std::io::BufRead;

use super::around::Around;
use super::uuencode;
use crate::formats::container::encodings::digit_table;
use crate::formats::container::pieces::{Decode, decoded};
use crate::formats::container::{Fault, Member, Visitor};
use crate::formats::content::identify;
use crate::formats::simd::prefilter::{MIN_RUN, Prefilter, is_in_run};
use crate::object::Kind;

static DIGITS: [u8; 256] = digit_table(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/");
/// A run of this many digits is typed whatever its first bytes are. Few identifiers are so long.
const LONG_RUN: usize = 60;
/// How many digits are decoded to type a run: enough for a tar header.
const TYPED_DIGITS: usize = 800;
/// How many are decoded of a line in the middle of a block.
const TYPED_DIGITS_OF_LINE: usize = 76;
/// How far before or after a run the word that announces it may be.
const NEAR: usize = 80;
/// How far a wrapped line may be indented.
const MAX_INDENT: usize = 80;
/// How many lines of a part's header are looked at.
const MAX_FIELDS: usize = 8;
const MAX_LINE: usize = 512;
/// The fewest digits after a marker that are decoded.
const MIN_ANNOUNCED: usize = 8;
/// The starts of scripts, which have no type of their own.
const SCRIPTS: [&[u8]; 2] = [b"#!/", b"<?php"];

/// Whether a byte can come before the end of a block of base64.
pub fn is_base64_text(byte: u8) -> bool {
    is_in_run(byte) || byte.is_ascii_whitespace()
}

fn ends_with(text: &[u8], word: &[u8]) -> bool {
    text.len() >= word.len() && text[text.len() - word.len()..].eq_ignore_ascii_case(word)
}

fn last(bytes: &[u8], count: usize) -> &[u8] {
    &bytes[bytes.len().saturating_sub(count)..]
}

fn first(bytes: &[u8], count: usize) -> &[u8] {
    &bytes[..bytes.len().min(count)]
}

fn run_length(bytes: &[u8]) -> usize {
    bytes.iter().position(|&byte| !is_in_run(byte)).unwrap_or(bytes.len())
}

/// Where the digits after `base64,` start, or the first line of `uuencode -m`. The anchor is at the `e`.
pub fn after_marker(around: &Around<'_>) -> Option<usize> {
    let (before, after) = (around.before(), around.after());
    let (start, length) = match after.get(3..5)? {
        [b',', _] if ends_with(before, b"bas") => (around.at + b"e64,".len(), b"e64,".len()),
        [b' ', b'0'..=b'7'] if before.ends_with(b"begin-bas") => {
            (around.at - b"begin-bas".len(), memchr::memchr(b'\n', first(after, MAX_LINE))? + 1)
        }
        _ => return None,
    };
    (run_length(first(&after[length..], MIN_ANNOUNCED)) == MIN_ANNOUNCED).then_some(start)
}

/// Whether the `base64,` at the anchor belongs to a `data:` URI.
pub fn is_data_uri(around: &Around<'_>) -> bool {
    let before = last(around.before(), NEAR);
    memchr::memrchr(b':', before).is_some_and(|colon| ends_with(&before[..colon], b"data"))
}

/// Judges the run of digits at the anchor. `magics` has the magic numbers that are searched for.
pub fn is_worth_decoding(around: &Around<'_>, magics: &Prefilter) -> bool {
    let (before, after) = (around.before(), around.after());
    if after[..MIN_RUN].iter().all(u8::is_ascii_hexdigit) || ends_with(before, b"base64,") {
        return false;
    }
    let has_magic = || magics.matches(&first_bytes(after)).next().is_some();
    if continues_block(before) {
        return has_magic() && has_known_type(first(after, TYPED_DIGITS_OF_LINE));
    }
    if is_mime_body(before) {
        return false;
    }
    // The names of C++ symbols are long runs that follow an underscore.
    let may_be_name = matches!(before.last(), Some(b'_' | b'.' | b'-' | b'$'));
    let is_long = !may_be_name && run_length(first(after, LONG_RUN)) == LONG_RUN;
    (is_long || has_magic()) && has_known_type(first(after, TYPED_DIGITS))
        || !may_be_name && is_announced(around)
}

/// What the first six digits of a run decode to.
fn first_bytes(run: &[u8]) -> [u8; 4] {
    let bits = run[..6].iter().fold(0, |bits, &digit| bits << 6 | u64::from(DIGITS[usize::from(digit)] & 63));
    ((bits >> 4) as u32).to_be_bytes()
}

/// Whether `before` ends with a line of base64 and a line break.
fn continues_block(before: &[u8]) -> bool {
    let text = last(before, MAX_INDENT + MIN_RUN);
    let (line, gap) = text.split_at(text.trim_ascii_end().len());
    gap.iter().filter(|&&byte| byte == b'\n').count() == 1 && run_length(last(line, MIN_RUN)) == MIN_RUN
}

/// Whether `before` ends with a part's header that says base64. That header is a site of its own.
fn is_mime_body(before: &[u8]) -> bool {
    const FIELD: &[u8] = b"Content-Transfer-Encoding: base64";
    let Some(header) = before.strip_suffix(b"\n\n").or(before.strip_suffix(b"\n\r\n")) else { return false };
    let lines = header.rsplit(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end);
    lines.take_while(|line| !line.is_empty()).take(MAX_FIELDS).any(|line| line.eq_ignore_ascii_case(FIELD))
}

fn has_known_type(text: &[u8]) -> bool {
    let mut head = Vec::with_capacity(text.len());
    Block::default().decode(text, &mut head);
    SCRIPTS.iter().any(|start| head.starts_with(start)) || !matches!(identify(&head), Kind::Data | Kind::Text)
}

/// Whether a function, a command or an attribute near the run says what it is.
fn is_announced(around: &Around<'_>) -> bool {
    const FLAGS: [&[u8]; 4] = [b"atob", b"-enc", b"-ec", b"-encodedcommand"];
    let (before, after) = (last(around.before(), NEAR), around.after());
    let word_end = before.iter().rposition(u8::is_ascii_alphanumeric).map_or(0, |at| at + 1);
    if mentions_base64(before) || FLAGS.iter().any(|flag| ends_with(&before[..word_end], flag)) {
        return true;
    }
    // As in `echo DIGITS | base64 -d`.
    let rest = first(&after[run_length(after)..], NEAR);
    rest.iter().find(|byte| !b"='\" ".contains(byte)) == Some(&b'|') && mentions_base64(rest)
}

fn mentions_base64(text: &[u8]) -> bool {
    memchr::memchr_iter(b'4', text).any(|at| {
        let (word, rest) = text.split_at(at + 1);
        ends_with(word, b"base64") || ends_with(word, b"b64") && rest.starts_with(b"decode")
    })
}

/// Hands over the block at the start of `input`, which lies at `offset` in its host.
pub fn unpack(input: &mut dyn BufRead, offset: u64, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut line = Vec::new();
    if input.fill_buf()?.starts_with(b"begin-base64 ") {
        input.read_until(b'\n', &mut line)?;
    }
    let member = uuencode::name(&line)
        .map_or_else(|| Member::encoded(format!("<base64 at {offset}>")), Member::encoded);
    visitor.member(&member, &mut decoded(input, Block::default())).map(drop)
}

/// Decodes one block. Nothing marks its end, so that is taken to be padding, a byte that does not
/// belong, a blank line, or the end of a line that is shorter than the one before.
#[derive(Default)]
struct Block {
    bits: u32,
    bit_count: u32,
    /// How many digits this line has so far, and how many the line before it had.
    line: usize,
    previous_line: usize,
    has_spaces_after_digits: bool,
    after_backslash: bool,
}

impl Block {
    /// Takes one byte, and says whether the block goes on.
    fn push(&mut self, byte: u8, output: &mut Vec<u8>) -> bool {
        // In a string literal, `\/` is a digit and `\n` breaks the line.
        let byte = match (std::mem::take(&mut self.after_backslash), byte) {
            (true, b'n') => b'\n',
            (true, b'r') => b'\r',
            // Such a line break only continues the literal.
            (true, b'\n') if self.line == 0 => return true,
            _ => byte,
        };
        match (DIGITS[usize::from(byte)], byte) {
            (0..64, _) if self.has_spaces_after_digits => return false,
            (digit @ 0..64, _) => {
                (self.bits, self.bit_count) = (self.bits << 6 | u32::from(digit), self.bit_count + 6);
                self.line += 1;
                if self.bit_count >= 8 {
                    self.bit_count -= 8;
                    output.push((self.bits >> self.bit_count) as u8);
                }
            }
            (_, b'\\') => self.after_backslash = true,
            (_, b' ' | b'\t' | b'\r') => self.has_spaces_after_digits = self.line > 0,
            // A run may start at the `\n` of a literal.
            (_, b'\n') if self.line == 0 => return self.previous_line == 0,
            (_, b'\n') if self.line >= self.previous_line => {
                (self.previous_line, self.line, self.has_spaces_after_digits) = (self.line, 0, false);
            }
            _ => return false,
        }
        true
    }

    /// Decodes the whole groups of four digits at the start of `input`, and says how many digits that is.
    fn groups(&mut self, input: &[u8], output: &mut Vec<u8>) -> usize {
        if self.bit_count != 0 || self.after_backslash || self.has_spaces_after_digits {
            return 0;
        }
        let mut count = 0;
        for group in input.as_chunks::<4>().0 {
            let [a, b, c, d] = group.map(|byte| u32::from(DIGITS[usize::from(byte)]));
            if a | b | c | d >= 64 {
                break;
            }
            output.extend_from_slice(&(a << 18 | b << 12 | c << 6 | d).to_be_bytes()[1..]);
            count += 4;
        }
        self.line += count;
        count
    }
}

impl Decode for Block {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        let mut at = 0;
        loop {
            at += self.groups(&input[at..], output);
            if !self.push(*input.get(at)?, output) {
                return Some(at);
            }
            at += 1;
        }
    }
}
