//! Reads the fields of a message or of a part, and keeps those that say how to read its body.

use super::lines::{Lines, Section};
use super::parameters::{decode_words, without_comments};
use super::question::Question;
use crate::formats::container::Fault;
use crate::formats::container::ahead::MAX_FIELD;
use crate::formats::container::readings::MAX_READINGS;
use crate::formats::content::mail::{Framing, split_field};

/// After this many lines that are no fields, the body has started.
const MAX_STRAY_LINES: usize = 100;
/// How much text in encoded words is kept of one header.
const MAX_WORDS: usize = 1 << 20;
/// A longer Message-ID is cut, since each detection holds a copy.
const MAX_ID: usize = 998;

#[derive(Default)]
pub(super) struct Headers {
    /// The values of each field, since it may be repeated.
    pub content_types: Vec<Vec<u8>>,
    pub encodings: Vec<Vec<u8>>,
    pub disposition: Vec<u8>,
    pub message_id: Option<String>,
    /// The fields that have encoded words, decoded, a line each.
    pub words: Vec<u8>,
    pub has_fields: bool,
    /// Why a field could not be kept whole.
    pub fault: Option<Fault>,
}

impl Headers {
    /// Blank lines in front of a message's fields are passed over, but end a part's.
    pub fn read(lines: &mut Lines<'_>, is_message: bool) -> Result<Self, Fault> {
        let (mut headers, mut field, mut stray_lines) = (Self::default(), Vec::new(), 0);
        lines.section = Section::Fields;
        while lines.advance()? {
            let is_first = !headers.has_fields;
            let line = lines.line();
            let line = line.strip_prefix(b"\xef\xbb\xbf").filter(|_| is_first).unwrap_or(line);
            if lines.is_continuation() || matches!(line, [b' ' | b'\t', ..]) {
                if !field.is_empty() && field.len() <= MAX_FIELD as usize {
                    field.extend(line.iter().filter(|byte| !b"\r\n".contains(byte)));
                }
                continue;
            }
            headers.keep(&std::mem::take(&mut field));
            let is_blank = line.iter().all(|byte| b"\r\n".contains(byte));
            if let Some((name, value)) = split_field(line) {
                // White space before the colon is obsolete, and some take the line for no field.
                let is_obsolete = name.len() + 1 + value.len() < line.len() && !line.starts_with(b"From ");
                field.extend(line.iter().filter(|byte| !b"\r\n".contains(byte)));
                if is_obsolete && lines.answers.takes_other(headers.stray_question()) {
                    lines.put_back();
                    return Ok(headers);
                }
                headers.has_fields = true;
            } else if is_blank && !(is_message && is_first) {
                // Rmail has the original fields, and then those that it shows.
                if !(lines.dialect.framing == Framing::Babyl && lines.is_followed_by(b"*** EOOH ***")?) {
                    break;
                }
            } else if line.starts_with(b"From ") && is_first {
                // A part may have an envelope too.
            } else if stray_lines == MAX_STRAY_LINES || headers.body_starts_here(lines) {
                if !is_blank {
                    lines.put_back();
                }
                break;
            } else {
                stray_lines += 1;
            }
        }
        headers.keep(&field);
        Ok(headers)
    }

    fn stray_question(&self) -> Question {
        if self.content_types.is_empty() && self.encodings.is_empty() {
            Question::StrayPrefix
        } else {
            Question::StrayLine
        }
    }

    fn body_starts_here(&self, lines: &mut Lines<'_>) -> bool {
        let is_envelope =
            !self.has_fields && !matches!(lines.dialect.framing, Framing::Single | Framing::Mbox);
        if is_envelope || [&b"*** EOOH ***"[..], b":"].iter().any(|start| lines.line().starts_with(start)) {
            false
        } else if lines.dialect.is_found {
            true
        } else if !self.encodings.is_empty() && !lines.line().trim_ascii_end().contains(&b' ') {
            !lines.answers.takes_other(Question::StrayData)
        } else {
            lines.answers.takes_other(self.stray_question())
        }
    }

    fn keep(&mut self, field: &[u8]) {
        let Some((name, value)) = split_field(field) else { return };
        if memchr::memmem::find(value, b"=?").is_some() {
            if self.words.len() > MAX_WORDS || field.len() > MAX_FIELD as usize {
                self.fault = Some(Fault::Unsupported("too much encoded text in a mail's header".into()));
            } else {
                self.words.extend(decode_words(field));
                self.words.push(b'\n');
            }
        }
        let (values, has_comment) = match &without_comments(name).to_ascii_lowercase()[..] {
            b"content-type" => (&mut self.content_types, name.contains(&b'(')),
            b"content-transfer-encoding" => (&mut self.encodings, name.contains(&b'(')),
            b"content-disposition" if self.disposition.is_empty() => {
                return self.disposition = value.to_vec();
            }
            b"message-id" if self.message_id.is_none() => {
                let id = value.trim_ascii();
                return self.message_id =
                    Some(String::from_utf8_lossy(&id[..id.len().min(MAX_ID)]).into_owned());
            }
            _ => return,
        };
        // Some do not know the field with a comment in its name, which is as if it said nothing.
        for value in [value].into_iter().chain(has_comment.then_some(&[][..])) {
            if values.len() <= MAX_READINGS && !values.iter().any(|known| known == value) {
                values.push(value.to_vec());
            }
        }
        if field.len() > MAX_FIELD as usize || values.len() > MAX_READINGS {
            self.fault =
                Some(Fault::Unsupported("a MIME field that is too long or repeated too often".into()));
        }
    }
}
