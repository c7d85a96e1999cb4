//! Hexadecimal digits to the end of a group, among which anything may be strewn to hide them.

use std::io::{self, BufRead};

use super::control::{Control, MAX_CONTROL};
use crate::formats::container::ahead::Ahead;
use crate::formats::container::encodings::Hex;
use crate::formats::container::pieces::Decode;
use crate::formats::container::readings::Readings;

const PIECE: usize = 16 << 10;

/// What Word's versions and the extractors disagree on.
#[derive(PartialEq)]
pub(super) enum Question {
    /// Whether the digits in a `{\* ...}` group with an unknown word count.
    UnknownGroup,
    /// Whether those behind a word that starts a destination do, without `\*`.
    Destination,
    /// Whether `\'` keeps the first digit of a pair.
    Escape,
}

pub(super) struct Data<'a, 'i> {
    input: &'a mut Ahead<'i>,
    readings: &'a mut Readings<Question>,
    /// The group so far, unless it has been too long.
    pub recording: Option<Vec<u8>>,
    max_recording: usize,
    /// Whether it has an object inside it.
    pub has_object: bool,
    pub is_closed: bool,
    hex: Hex,
    depth: u64,
    /// The depth of the group that is being passed over.
    ignored_from: Option<u64>,
    after_star: bool,
    /// How many bytes of a `\bin` are still to come.
    binary: u64,
}

impl<'a, 'i> Data<'a, 'i> {
    pub fn new(input: &'a mut Ahead<'i>, readings: &'a mut Readings<Question>, max_recording: usize) -> Self {
        Self {
            input,
            readings,
            recording: Some(Vec::new()),
            max_recording,
            has_object: false,
            is_closed: false,
            hex: Hex::default(),
            depth: 0,
            ignored_from: None,
            after_star: false,
            binary: 0,
        }
    }

    /// Appends more of the data, and says whether it goes on.
    pub fn next(&mut self, output: &mut Vec<u8>) -> io::Result<bool> {
        let bytes = self.input.peek(MAX_CONTROL)?;
        let (bytes, counts) = (&bytes[..bytes.len().min(PIECE)], self.ignored_from.is_none());
        let mut length = 1;
        match bytes.first() {
            None => return Ok(false),
            Some(_) if self.binary > 0 => {
                length = self.binary.min(bytes.len() as u64) as usize;
                self.binary -= length as u64;
                // The bytes stand for pairs of digits, so they may be out of step too.
                match (counts, self.hex.is_inside_pair()) {
                    (true, true) => _ = self.hex.decode(hex::encode(&bytes[..length]).as_bytes(), output),
                    (true, false) => output.extend_from_slice(&bytes[..length]),
                    (false, _) => {}
                }
            }
            Some(b'{') => self.depth += 1,
            Some(b'}') => {
                self.ignored_from.take_if(|depth| *depth == self.depth);
                (self.is_closed, self.after_star) = (self.depth == 0, false);
                self.depth = self.depth.saturating_sub(1);
            }
            Some(b'\\') => {
                let control = Control::parse(bytes);
                (length, self.binary) = (control.length, control.binary_length());
                self.has_object |= control.name == b"objdata";
                let after_star = std::mem::replace(&mut self.after_star, control.name == b"*");
                let is_escape = counts && control.name == b"'" && self.hex.is_inside_pair();
                if is_escape && !self.readings.takes_other(Question::Escape) {
                    self.hex = Hex::default();
                } else if counts && starts_ignored(&control, after_star && self.depth > 0, self.readings) {
                    self.ignored_from = Some(self.depth);
                }
            }
            Some(_) => {
                length = memchr::memchr3(b'{', b'}', b'\\', bytes).unwrap_or(bytes.len());
                if counts {
                    self.hex.decode(&bytes[..length], output);
                }
            }
        }
        self.recording.take_if(|recording| recording.len() + length > self.max_recording);
        if let Some(recording) = &mut self.recording {
            recording.extend_from_slice(&bytes[..length]);
        }
        self.input.consume(length);
        Ok(!self.is_closed)
    }
}

/// Whether the rest of the group that `control` is in is no part of the data.
fn starts_ignored(control: &Control<'_>, after_star: bool, readings: &mut Readings<Question>) -> bool {
    if control.is_destination() {
        after_star && control.name != b"objdata" || !readings.takes_other(Question::Destination)
    } else {
        after_star && !readings.takes_other(Question::UnknownGroup)
    }
}
