//! The objects, pictures and other binary data in RTF.

mod body;
mod control;
mod data;
#[cfg(test)]
mod tests;

use std::io::{self, BufRead, Read};

pub(super) use self::body::unpack_compressed;
use self::control::{Control, MAX_CONTROL};
use self::data::Data;
use super::ahead::Ahead;
use super::find::skip_until;
use super::pieces::pieces;
use super::readings::Readings;
use super::{Fault, Member, Part, Visitor};
use crate::object::Kind;

/// How much of one group, or of a mail's body, is kept to be read again.
const MAX_RECORDING: u64 = 16 << 20;
/// How many objects may lie inside one another's data.
const MAX_NESTING: usize = 8;
/// A shape's property that has fewer digits in a row is a number or a word.
const LEAST_PROPERTY: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Destination {
    Object,
    Picture,
    /// A theme, a font, a store of custom XML or a property of a shape.
    Other,
}

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (mut input, max_recording) = (Ahead::new(input), MAX_RECORDING.min(visitor.decoder_memory() / 5));
    let mut reader = Reader { visitor, max_recording, counts: [0; 3] };
    let head = input.peek(MAX_CONTROL)?;
    if !body::is_encapsulation(&head[..head.len().min(MAX_CONTROL)]) {
        return reader.read(&mut input, 0);
    }
    let mut held = Vec::new();
    let result = input.by_ref().take(max_recording).read_to_end(&mut held);
    let member = Member {
        kind: Kind::MailText,
        decoder_memory: held.len() as u64,
        ..Member::encoded("<original body>")
    };
    reader.visitor.member(&member, &mut body::original(&mut Ahead::new(&mut &held[..])))?;
    if result.is_ok() && !input.is_at_end()? {
        reader.visitor.problem(Fault::Unsupported("a mail's body in RTF that is too large".into()));
    }
    reader.read(&mut Ahead::new(&mut held.as_slice().chain(input)), 0)
}

/// The first control word that starts data, from its backslash.
fn find(bytes: &[u8]) -> Option<(usize, ())> {
    const STARTS: [&[u8]; 7] =
        [b"objdata", b"pict", b"datastore", b"themedata", b"colorschememapping", b"fontfile", b"sv"];
    let starts_data = |&at: &usize| {
        STARTS.iter().any(|word| bytes.get(at + 1) == word.first() && bytes[at + 1..].starts_with(word))
    };
    memchr::memchr_iter(b'\\', bytes).find(starts_data).map(|at| (at, ()))
}

struct Reader<'a> {
    visitor: &'a mut dyn Visitor,
    max_recording: u64,
    /// How many of each [`Destination`] there have been.
    counts: [u64; 3],
}

impl Reader<'_> {
    /// The words are found wherever they are, so that nothing that precedes one can hide it.
    fn read(&mut self, input: &mut Ahead<'_>, nesting: usize) -> Result<(), Fault> {
        while skip_until(input, 32, find)?.is_some() {
            let bytes = input.peek(MAX_CONTROL)?;
            let control = Control::parse(bytes);
            let value = &bytes[control.length..bytes.len().min(MAX_CONTROL)];
            let has_digits = || {
                let mut text = value
                    .iter()
                    .take_while(|byte| !b"{}\\".contains(byte))
                    .filter(|byte| !byte.is_ascii_whitespace());
                text.try_fold(0, |run, byte| {
                    if byte.is_ascii_hexdigit() {
                        Some(run + 1).filter(|&run| run < LEAST_PROPERTY)
                    } else {
                        Some(0)
                    }
                })
                .is_none()
            };
            let (length, destination) = (
                control.length,
                match control.name {
                    b"objdata" => Some(Destination::Object),
                    _ if nesting > 0 => None,
                    b"pict" => Some(Destination::Picture),
                    b"datastore" | b"themedata" | b"colorschememapping" | b"fontfile" | b"svb" => {
                        Some(Destination::Other)
                    }
                    b"sv" if has_digits() => Some(Destination::Other),
                    _ => None,
                },
            );
            input.consume(length);
            if let Some(destination) = destination {
                self.group(input, destination, nesting)?;
            }
        }
        Ok(())
    }

    fn member(&mut self, destination: Destination) -> Member {
        self.counts[destination as usize] += 1;
        let (word, kind) = match destination {
            Destination::Object => ("object", Kind::Ole1),
            Destination::Picture => ("picture", Kind::Data),
            Destination::Other => ("data", Kind::Data),
        };
        let name = format!("<{word} {}>", self.counts[destination as usize]);
        Member { kind, decoder_memory: self.max_recording, ..Member::encoded(name) }
    }

    /// Reads the rest of a group as it arrives, and then from its recording in any other ways.
    fn group(
        &mut self,
        input: &mut Ahead<'_>,
        destination: Destination,
        nesting: usize,
    ) -> Result<(), Fault> {
        let (member, mut readings) = (self.member(destination), Readings::new());
        let mut data = Data::new(input, &mut readings, self.max_recording as usize);
        hand_over(&mut data, Part::declare(self.visitor, member.clone()))?;
        let Data { recording, has_object, is_closed, .. } = data;
        if !is_closed && destination == Destination::Object {
            self.visitor.problem(Fault::truncated());
        }
        let too_large =
            || Fault::Unsupported("an obfuscated RTF object that is too large or too deep".into());
        let member = Member { reread: true, verbatim: false, ..member };
        while readings.advance()? {
            let Some(mut text) = recording.as_deref() else { return self.visitor.go_on_from(too_large()) };
            let part = Part::declare(self.visitor, member.clone());
            hand_over(&mut Data::new(&mut Ahead::new(&mut text), &mut readings, 0), part)?;
        }
        match recording.as_deref() {
            _ if !has_object => Ok(()),
            Some(mut text) if nesting < MAX_NESTING => self.read(&mut Ahead::new(&mut text), nesting + 1),
            _ => self.visitor.go_on_from(too_large()),
        }
    }
}

fn hand_over(data: &mut Data<'_, '_>, part: Part<'_>) -> Result<(), Fault> {
    let mut content = pieces(|output| data.next(output));
    if content.fill_buf()?.is_empty() {
        part.has_no_content();
        return Ok(());
    }
    part.decode(&mut content)?;
    io::copy(&mut content, &mut io::sink())?;
    Ok(())
}
