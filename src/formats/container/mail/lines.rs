//! The lines of a message, as far as the next boundary. They are recorded, for its other readings.

use std::io::{self, BufRead};

use super::framing::{self, LOOKAHEAD};
use super::multiparts::Multiparts;
use super::question::{Answers, Question};
use crate::formats::container::ahead::{Ahead, MAX_FIELD};
use crate::formats::content::mail::{Framing, split_field};

/// How much of a body is gathered before it is passed on.
const PIECE: usize = 16 << 10;

/// What follows the line at which reading stopped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stop {
    /// The fields of a part, behind a boundary.
    Part,
    /// The text after a multipart.
    Epilogue,
    /// The next message of a mailbox.
    Message,
    /// In a message that was found inside another file, a MIME field that no boundary announced.
    Field,
    End,
}

/// What kind of file the lines are in.
#[derive(Clone, Copy)]
pub(super) struct Dialect {
    pub framing: Framing,
    /// Whether the message was found inside another file, so that its start and its end are guesses.
    pub is_found: bool,
    /// Whether the file has no line feeds.
    pub ends_lines_with_cr: bool,
}

/// What is being read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Section {
    Fields,
    Plain,
    Encoded,
}

pub(super) struct Lines<'a> {
    input: Ahead<'a>,
    pub dialect: Dialect,
    pub answers: Answers,
    pub section: Section,
    /// Whether the body is a file whose line ends depend on the system that saves it.
    pub is_text_file: bool,
    /// The bytes of the message so far, unless they have been too many.
    pub recording: Option<Vec<u8>>,
    pub max_recording: usize,
    line: Vec<u8>,
    /// Where `line` ends in the file.
    offset: u64,
    /// Whether `line` is the start of a line, and not the rest of a very long one.
    starts_line: bool,
    is_line_open: bool,
    /// `line` is to be given again.
    repeat: bool,
    /// The line end that was last read. Before a boundary it is not part of the body.
    pending_end: &'static [u8],
    after_blank: bool,
    pub multiparts: Multiparts,
    stop: Option<Stop>,
}

/// Whether a line starts with one of the two fields that say how to read a body.
pub(super) fn is_mime_field(line: &[u8]) -> bool {
    const NAMES: [&[u8]; 2] = [b"content-type", b"content-transfer-encoding"];
    matches!(line, [b'c' | b'C', b'o' | b'O', ..])
        && split_field(line)
            .is_some_and(|(name, _)| NAMES.iter().any(|known| name.eq_ignore_ascii_case(known)))
}

impl<'a> Lines<'a> {
    /// `input` is at `offset` in the file. Nothing is recorded yet.
    pub fn new(input: Ahead<'a>, offset: u64, dialect: Dialect, answers: Answers) -> Self {
        Self {
            input,
            dialect,
            answers,
            section: Section::Fields,
            is_text_file: false,
            recording: None,
            max_recording: 0,
            line: Vec::new(),
            offset,
            starts_line: true,
            is_line_open: false,
            repeat: false,
            pending_end: b"",
            after_blank: false,
            multiparts: Multiparts::default(),
            stop: None,
        }
    }

    /// Where the next line starts in the file.
    pub fn offset(&self) -> u64 {
        self.offset - if self.repeat { self.line.len() as u64 } else { 0 }
    }

    pub fn start_message(&mut self) {
        self.multiparts = Multiparts::default();
        self.answers = Answers::new();
        self.recording = Some(if self.repeat { self.line.clone() } else { Vec::new() });
    }

    /// What has been recorded of the body that started at `start` and has just ended.
    pub fn recorded_body(&self, start: u64) -> &[u8] {
        let recording = self.recording.as_deref().unwrap_or_default();
        let stored = &recording[recording.len().saturating_sub((self.offset - start) as usize)..];
        &stored[..stored.len().saturating_sub(self.line.len())]
    }

    /// Whether the file ended in the middle of a line.
    pub fn is_cut(&self) -> bool {
        self.stop == Some(Stop::End) && self.pending_end.is_empty()
    }

    /// Whether the last line that was given is the rest of a very long one.
    pub fn is_continuation(&self) -> bool {
        !self.starts_line
    }

    /// Goes on past the line at which reading stopped.
    pub fn resume(&mut self) -> Stop {
        (self.pending_end, self.after_blank) = (b"", false);
        (self.is_text_file, self.multiparts.awaited) = (false, None);
        self.stop.take().unwrap_or(Stop::End)
    }

    /// Reads the next line, or part of a very long one, unless it ends the current part.
    pub fn advance(&mut self) -> io::Result<bool> {
        if self.stop.is_none() && !std::mem::take(&mut self.repeat) {
            self.read_line()?;
            self.stop = if self.line.is_empty() { Some(Stop::End) } else { self.classify()? };
            self.repeat = self.stop == Some(Stop::Field);
        }
        Ok(self.stop.is_none())
    }

    pub fn line(&self) -> &[u8] {
        &self.line
    }

    /// Has [`advance`](Self::advance) give its last line again.
    pub fn put_back(&mut self) {
        self.repeat = true;
    }

    pub fn is_followed_by(&mut self, text: &[u8]) -> io::Result<bool> {
        Ok(self.input.peek(text.len())?.starts_with(text))
    }

    /// Appends more of the body, and says whether it goes on.
    pub fn body(&mut self, output: &mut Vec<u8>) -> io::Result<bool> {
        while output.len() < PIECE {
            if !self.advance()? {
                if self.keeps_last_line_end() {
                    output.extend_from_slice(self.pending_end);
                }
                return Ok(false);
            }
            if self.line == b"\n" && self.multiparts.any_is_open() && self.is_before_next_message()? {
                // The mailbox has added this line, so the one before it ends the part.
                continue;
            }
            let end: &[u8] = match self.line[..] {
                [.., b'\r', b'\n'] => b"\r\n",
                [.., b'\n'] => b"\n",
                [.., b'\r'] if !self.is_line_open => b"\r",
                _ => b"",
            };
            let is_quoted = self.starts_line && framing::is_quoted(self.dialect.framing, &self.line);
            let start = usize::from(is_quoted && self.answers.takes_other(Question::Quoting));
            output.extend_from_slice(self.pending_end);
            output.extend_from_slice(&self.line[start..self.line.len() - end.len()]);
            self.after_blank = self.starts_line && self.line.len() == end.len();
            let is_changed =
                self.is_text_file && end == b"\r\n" && self.answers.takes_other(Question::LineEnds);
            self.pending_end = if is_changed { b"\n" } else { end };
        }
        Ok(true)
    }

    fn is_before_next_message(&mut self) -> io::Result<bool> {
        if self.dialect.framing != Framing::Mbox || !self.starts_line {
            return Ok(false);
        }
        let ahead = self.input.peek(2 * LOOKAHEAD)?;
        let ahead = &ahead[..ahead.len().min(2 * LOOKAHEAD)];
        let Some(end) = memchr::memchr(b'\n', ahead) else { return Ok(ahead.is_empty()) };
        let (line, next) = ahead.split_at(end + 1);
        Ok(!next.is_empty() && framing::is_separator(Framing::Mbox, line, self.offset, next))
    }

    fn keeps_last_line_end(&mut self) -> bool {
        let is_mbox_gap = self.after_blank && self.dialect.framing == Framing::Mbox;
        match self.stop {
            _ if self.pending_end.is_empty() => false,
            Some(Stop::Part | Stop::Epilogue) => {
                self.multiparts.awaited.is_some() && self.answers.takes_other(Question::LastLineEnd)
            }
            Some(Stop::Message) if is_mbox_gap && self.pending_end == b"\n" => false,
            _ if is_mbox_gap
                || self.multiparts.any_is_open()
                || matches!(self.dialect.framing, Framing::Mmdf | Framing::Babyl) =>
            {
                self.answers.takes_other(Question::LastLineEnd)
            }
            _ => true,
        }
    }

    fn read_line(&mut self) -> io::Result<()> {
        let ends_at_cr =
            self.dialect.ends_lines_with_cr || self.answers.readings.answer(&Question::CarriageReturn) == 1;
        self.starts_line = !std::mem::replace(&mut self.is_line_open, true);
        self.line.clear();
        while self.is_line_open && self.line.len() < MAX_FIELD as usize {
            let bytes = self.input.fill_buf()?;
            let bytes = &bytes[..bytes.len().min(MAX_FIELD as usize - self.line.len())];
            let end =
                if ends_at_cr { memchr::memchr2(b'\r', b'\n', bytes) } else { memchr::memchr(b'\n', bytes) };
            let length = end.map_or(bytes.len(), |at| at + 1);
            self.line.extend_from_slice(&bytes[..length]);
            self.input.consume(length);
            self.is_line_open = end.is_none() && length > 0;
        }
        if self.line.ends_with(b"\r") && self.input.fill_buf()?.starts_with(b"\n") {
            self.line.push(b'\n');
            self.input.consume(1);
            self.is_line_open = false;
        }
        self.offset += self.line.len() as u64;
        self.recording.take_if(|recording| recording.len() + self.line.len() > self.max_recording);
        if let Some(recording) = &mut self.recording {
            recording.extend_from_slice(&self.line);
        }
        if !ends_at_cr && self.has_telling_cr() {
            self.answers.choose(Question::CarriageReturn, 2);
        }
        Ok(())
    }

    /// Whether the message would have another shape if a carriage return in this line ended it.
    fn has_telling_cr(&self) -> bool {
        let text = self.line.strip_suffix(b"\r\n").unwrap_or(&self.line);
        let starts_boundary = |text: &[u8]| self.multiparts.matches(text).next().is_some();
        (self.section == Section::Fields || self.multiparts.any_is_open())
            && memchr::memchr_iter(b'\r', text).any(|at| {
                self.section == Section::Fields || starts_boundary(text) || starts_boundary(&text[at + 1..])
            })
    }

    fn classify(&mut self) -> io::Result<Option<Stop>> {
        if !self.starts_line {
            return Ok(None);
        }
        if self.line.starts_with(b"--") {
            return self.at_boundary();
        }
        if self.dialect.is_found && self.section != Section::Fields && is_mime_field(&self.line) {
            let goes_on = self.section == Section::Encoded
                && self.multiparts.any_is_open()
                && self.answers.takes_other(Question::FieldEndsPart);
            return Ok((!goes_on).then_some(Stop::Field));
        }
        if !framing::may_separate(self.dialect.framing, self.line[0]) {
            return Ok(None);
        }
        let (start, next) = (self.offset - self.line.len() as u64, self.input.peek(LOOKAHEAD)?);
        let next = &next[..next.len().min(LOOKAHEAD)];
        Ok(framing::is_separator(self.dialect.framing, &self.line, start, next).then_some(Stop::Message))
    }

    fn at_boundary(&mut self) -> io::Result<Option<Stop>> {
        let text = &self.line[2..];
        if let Some(has_more) = self.multiparts.pass(&self.line, &mut self.answers) {
            return Ok(Some(if has_more { Stop::Part } else { Stop::Epilogue }));
        }
        if !self.dialect.is_found
            || self.multiparts.any_is_open()
            || text.first().is_none_or(u8::is_ascii_whitespace)
        {
            return Ok(None);
        }
        // The boundary was declared before the place where the message was found, if at all.
        let next = self.input.peek(LOOKAHEAD)?;
        let is_boundary = text.trim_ascii_end().ends_with(b"--")
            || split_field(&next[..next.len().min(LOOKAHEAD)]).is_some();
        Ok(is_boundary.then_some(Stop::Epilogue))
    }
}
