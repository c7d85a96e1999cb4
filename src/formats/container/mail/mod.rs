//! MIME messages and mailboxes.
//!
//! A message is read as it arrives, in the likeliest way, and is recorded meanwhile. If it turns out to have
//! a point on which mail programs disagree, the recording is read in each of the other ways, and the parts
//! that then come out differently are handed over too.

mod entity;
mod framing;
mod headers;
mod lines;
mod message;
mod parameters;
mod question;
#[cfg(test)]
mod tests;
mod transfer;

use std::io::BufRead;

use self::lines::{Dialect, Lines, Section, Stop};
use self::message::{Reading, Shared};
use self::question::Answers;
use super::ahead::Ahead;
use super::encodings::Utf16;
use super::pieces::decoded;
use super::{Fault, Visitor};
use crate::formats::content::mail::Framing;

/// How much of one message is recorded, and never more than a fifth of the memory for decoders.
const MAX_RECORDING: u64 = 32 << 20;
/// How many first bytes tell what kind of file it is.
const HEAD: usize = 1024;

pub(super) fn unpack(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut input = Ahead::new(input);
    match Utf16::by_mark(input.peek(2)?) {
        Some(decoder) => mailbox(Ahead::new(&mut decoded(input, decoder)), visitor),
        None => mailbox(input, visitor),
    }
}

/// Reads the parts that lie in another kind of file, such as a bounce's text. `input` starts at the first MIME
/// field, and runs to the end of that file.
pub(super) fn unpack_found(input: &mut dyn BufRead, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (mut lines, mut parts) = (start(Ahead::new(input), true, visitor)?, 0);
    loop {
        let mut shared = Shared::new(None, parts);
        let (mut stop, _) = message(&mut lines, &mut shared, visitor)?;
        parts = shared.parts;
        lines.section = Section::Plain;
        while !matches!(stop, Stop::Field | Stop::End) {
            while lines.advance()? {}
            stop = lines.resume();
        }
        if stop == Stop::End {
            return Ok(());
        }
    }
}

fn start<'a>(mut input: Ahead<'a>, is_found: bool, visitor: &dyn Visitor) -> Result<Lines<'a>, Fault> {
    let head = input.peek(HEAD)?;
    let head = &head[..head.len().min(HEAD)];
    let (framing, prefix) = if is_found { (Framing::Single, 0) } else { Framing::of(head) };
    let ends_lines_with_cr = !head.contains(&b'\n') && head.contains(&b'\r');
    input.consume(prefix);
    let mut lines = Lines::new(input, 0, Dialect { framing, is_found, ends_lines_with_cr }, Answers::new());
    lines.max_recording = MAX_RECORDING.min(visitor.decoder_memory() / 5) as usize;
    Ok(lines)
}

fn mailbox(input: Ahead<'_>, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut lines = start(input, false, visitor)?;
    let is_mailbox = !matches!(lines.dialect.framing, Framing::Single | Framing::Emlx { .. });
    // Rmail's options look like a message.
    let (mut count, mut parts) = (if lines.dialect.framing == Framing::Babyl { 0 } else { 1 }, 0);
    let mut unsplit: Option<(u64, Shared, Vec<u8>)> = None;
    loop {
        let (offset, mut shared) = (lines.offset(), Shared::new(is_mailbox.then_some(count), parts));
        let (stop, recording) = message(&mut lines, &mut shared, visitor)?;
        let is_first = count == 1;
        (count, parts) = (count + u64::from(shared.has_fields), shared.parts);
        // To a mail program a file is one message, in which a separator does not end a part.
        match (&mut unsplit, recording.as_deref()) {
            (Some((_, _, all)), Some(more)) => all.extend_from_slice(more),
            (None, Some(first)) if is_first && shared.is_unfinished && stop != Stop::End => {
                unsplit = Some((offset, shared, first.to_vec()));
            }
            _ => {}
        }
        let is_over =
            |all: &[u8]| stop == Stop::End || recording.is_none() || all.len() > lines.max_recording / 2;
        if let Some((offset, mut shared, all)) = unsplit.take_if(|(_, _, all)| is_over(all)) {
            let dialect = Dialect { framing: Framing::Single, ..lines.dialect };
            let replay = Replay { recording: &all, offset, dialect };
            let answers = replay.once(Answers::new(), &mut shared, visitor)?;
            replay.others(answers, &mut shared, visitor)?;
        }
        if stop == Stop::End {
            return Ok(());
        }
    }
}

/// Reads the next message in every way. Gives what follows it, and its recording.
fn message(
    lines: &mut Lines<'_>,
    shared: &mut Shared,
    visitor: &mut dyn Visitor,
) -> Result<(Stop, Option<Vec<u8>>), Fault> {
    let (offset, dialect) = (lines.offset(), lines.dialect);
    lines.start_message();
    let stop = Reading { lines, shared, visitor, is_replay: false }.run()?;
    let (answers, recording) =
        (std::mem::replace(&mut lines.answers, Answers::new()), lines.recording.take());
    match &recording {
        Some(recording) => Replay { recording, offset, dialect }.others(answers, shared, visitor)?,
        None if answers.are_needed && !dialect.is_found => {
            visitor.problem(Fault::Unsupported(
                "a malformed message that is too large to read in several ways".into(),
            ));
        }
        None => {}
    }
    Ok((stop, recording))
}

/// A recording, which started at `offset` in the file.
struct Replay<'a> {
    recording: &'a [u8],
    offset: u64,
    dialect: Dialect,
}

impl Replay<'_> {
    fn once(
        &self,
        answers: Answers,
        shared: &mut Shared,
        visitor: &mut dyn Visitor,
    ) -> Result<Answers, Fault> {
        let mut input = self.recording;
        let mut lines = Lines::new(Ahead::new(&mut input), self.offset, self.dialect, answers);
        lines.max_recording = 2 * self.recording.len();
        Reading { lines: &mut lines, shared, visitor, is_replay: true }.run()?;
        Ok(lines.answers)
    }

    /// Makes the readings that come after the one that gave `answers`.
    fn others(
        &self,
        mut answers: Answers,
        shared: &mut Shared,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        loop {
            match answers.readings.advance() {
                Ok(true) => answers = self.once(answers, shared, visitor)?,
                Err(fault) if answers.are_needed && !self.dialect.is_found => {
                    return visitor.go_on_from(fault);
                }
                _ => return Ok(()),
            }
        }
    }
}
