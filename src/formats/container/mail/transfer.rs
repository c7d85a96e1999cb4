//! The transfer encodings, with the ways in which mail programs read them when they are malformed.

use std::io::{self, BufRead};

use super::question::{Answers, Question};
use crate::formats::container::encodings::{Base64, Escaped};
use crate::formats::container::pieces::Decode;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) enum Encoding {
    #[default]
    Identity,
    Base64,
    QuotedPrintable,
}

impl Encoding {
    /// What a name may stand for. Uuencode, yEnc and BinHex announce themselves in the body.
    pub fn meanings(name: &[u8]) -> &'static [Self] {
        const PLAIN: [&[u8]; 9] =
            [b"bit", b"binary", b"uu", b"yenc", b"binhex", b"utf", b"iso", b"ascii", b"plain"];
        match name {
            b"base64" => &[Self::Base64],
            b"quoted-printable" => &[Self::QuotedPrintable],
            b"" => &[Self::Identity],
            _ if PLAIN.iter().any(|word| memchr::memmem::find(name, word).is_some()) => &[Self::Identity],
            _ => &[Self::Identity, Self::Base64, Self::QuotedPrintable],
        }
    }

    /// The question that a malformed body raises, and how many answers it has.
    fn question(self) -> (Question, usize) {
        match self {
            Self::Identity => (Question::Encoding, 0),
            Self::Base64 => (Question::Padding, 3),
            Self::QuotedPrintable => (Question::SoftBreak, 2),
        }
    }
}

/// The answers to [`Question::Padding`], after the first.
const STOPS_AT_PADDING: usize = 1;
const IGNORES_PADDING: usize = 2;
/// The other answer to [`Question::SoftBreak`].
const IS_STRICT: usize = 1;

/// Decodes one body, and notices if other programs would decode it otherwise.
pub(super) struct Transfer {
    encoding: Encoding,
    answer: usize,
    base64: Base64,
    escaped: Escaped,
    /// In base64, how many `=` have come since the last digit. In quoted-printable, 1 after an `=`.
    signs: usize,
    has_ended: bool,
    is_ambiguous: bool,
}

impl Transfer {
    pub fn new(encoding: Encoding, answers: &Answers) -> Self {
        let answer =
            if encoding == Encoding::Identity { 0 } else { answers.readings.answer(&encoding.question().0) };
        let (base64, escaped) = (Base64::default(), Escaped::by(b'='));
        Self { encoding, answer, base64, escaped, signs: 0, has_ended: false, is_ambiguous: false }
    }

    /// Two of these give the same bytes for the same body.
    pub fn method(&self) -> (Encoding, usize) {
        (self.encoding, self.answer)
    }

    /// Whether base64 has stopped in the middle of a group of four digits.
    pub fn is_inside_group(&self) -> bool {
        self.base64.digits_in_group() > 0
    }

    pub fn raise_question(&self, answers: &mut Answers) {
        if self.is_ambiguous {
            let (question, options) = self.encoding.question();
            answers.choose(question, options);
        }
    }

    /// Appends what the next piece of `body` decodes to, and says whether there is more.
    pub fn next(&mut self, body: &mut dyn BufRead, output: &mut Vec<u8>) -> io::Result<bool> {
        let input = body.fill_buf()?;
        match self.encoding {
            Encoding::Identity => output.extend_from_slice(input),
            Encoding::Base64 => self.base64(input, output),
            // An `=` at the very end is a soft break whose line end went with the boundary.
            Encoding::QuotedPrintable if input.is_empty() && !self.escaped.is_at_soft_break() => {
                self.escaped.finish(output)
            }
            Encoding::QuotedPrintable => self.quoted_printable(input, output),
        }
        let length = input.len();
        body.consume(length);
        Ok(length > 0)
    }

    fn base64(&mut self, input: &[u8], output: &mut Vec<u8>) {
        for (index, digits) in split_at_signs(input).enumerate() {
            if index > 0 {
                self.signs += 1;
                match (self.answer, self.base64.digits_in_group()) {
                    (STOPS_AT_PADDING, count) => self.has_ended |= count >= 2 && count + self.signs >= 4,
                    (IGNORES_PADDING, _) => {}
                    _ => self.base64 = Base64::default(),
                }
            }
            if self.signs > 0 && digits.iter().any(|&byte| Base64::is_digit(byte)) {
                (self.signs, self.is_ambiguous) = (0, true);
            }
            if !self.has_ended {
                self.base64.decode(digits, output);
            }
        }
    }

    fn quoted_printable(&mut self, input: &[u8], output: &mut Vec<u8>) {
        for (index, text) in split_at_signs(input).enumerate() {
            let is_doubled = index > 0 && self.signs > 0;
            self.is_ambiguous |= is_doubled;
            if is_doubled && self.answer == IS_STRICT {
                self.escaped.finish(output);
                self.signs = 0;
            } else if index > 0 {
                self.escaped.decode(b"=", output);
                self.signs = 1;
            }
            if self.signs > 0 && matches!(text, [b' ' | b'\t', ..]) {
                self.is_ambiguous |=
                    text.iter().find(|byte| !b" \t".contains(byte)).is_none_or(|byte| b"\r\n".contains(byte));
                if self.answer == IS_STRICT {
                    self.escaped.finish(output);
                }
            }
            if !text.is_empty() {
                self.signs = 0;
            }
            self.escaped.decode(text, output);
        }
    }
}

/// As `split` does, but with a vectorised search.
fn split_at_signs(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    memchr::memchr_iter(b'=', input)
        .chain([input.len()])
        .map(move |end| &input[std::mem::replace(&mut start, end + 1)..end])
}
