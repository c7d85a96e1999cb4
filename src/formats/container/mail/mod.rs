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
mod multiparts;
mod parameters;
mod question;
mod replay;
mod status;
#[cfg(test)]
mod tests;
mod transfer;

use std::io::BufRead;

use self::lines::{Dialect, Lines, Section, Stop};
use self::message::{Reading, Shared};
use self::question::Answers;
use self::replay::{Recording, Replayer};
use super::ahead::Ahead;
use super::encodings::Utf16;
use super::pieces::decoded;
use super::{Fault, Visitor};
use crate::formats::content::mail::Framing;

/// How much of one message is recorded, and never more than a fifth of the memory for decoders.
const MAX_RECORDING: u64 = 16 << 20;
/// How much of one that was found inside another file, where its end is a guess.
const MAX_FOUND_RECORDING: u64 = 1 << 20;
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
    let (mut lines, mut replayer, mut parts) = (start(Ahead::new(input), true, visitor)?, Replayer::new(), 0);
    loop {
        let mut shared = Shared::new(None, parts);
        let (mut stop, _) = message(&mut lines, &mut shared, &mut replayer, visitor)?;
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
    let most = if is_found { MAX_FOUND_RECORDING } else { MAX_RECORDING };
    lines.max_recording = most.min(visitor.decoder_memory() / 5) as usize;
    Ok(lines)
}

fn mailbox(input: Ahead<'_>, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (mut lines, mut replayer) = (start(input, false, visitor)?, Replayer::new());
    let is_mailbox = !matches!(lines.dialect.framing, Framing::Single | Framing::Emlx { .. });
    // Rmail's options look like a message.
    let (mut count, mut parts) = (if lines.dialect.framing == Framing::Babyl { 0 } else { 1 }, 0);
    // To a mail program a file is one message, in which a separator does not end a part.
    let mut unsplit: Option<(Recording, Shared)> = None;
    loop {
        let mut shared = Shared::new(is_mailbox.then_some(count), parts);
        let (stop, recording) = message(&mut lines, &mut shared, &mut replayer, visitor)?;
        let (is_first, is_last) = (count == 1, stop == Stop::End || recording.is_none());
        (count, parts) = (count + u64::from(shared.has_fields), shared.parts);
        match (&mut unsplit, recording) {
            (Some((all, _)), Some(more)) => all.bytes.extend(more.bytes),
            (None, Some(first)) if is_first && !is_last && shared.is_unfinished => {
                let dialect = Dialect { framing: Framing::Single, ..first.dialect };
                unsplit = Some((Recording { dialect, ..first }, shared));
            }
            _ => {}
        }
        if let Some((all, mut shared)) =
            unsplit.take_if(|(all, _)| is_last || all.bytes.len() > lines.max_recording / 2)
        {
            let answers = all.read(Answers::new(), &mut shared, visitor)?;
            replayer.read_otherwise(&all, answers, &mut shared, visitor)?;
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
    replayer: &mut Replayer,
    visitor: &mut dyn Visitor,
) -> Result<(Stop, Option<Recording>), Fault> {
    let (offset, dialect) = (lines.offset(), lines.dialect);
    lines.start_message();
    let stop = Reading { lines, shared, visitor, is_replay: false }.run()?;
    let answers = std::mem::replace(&mut lines.answers, Answers::new());
    let recording = lines.recording.take().map(|bytes| Recording { bytes, offset, dialect });
    match &recording {
        Some(recording) => replayer.read_otherwise(recording, answers, shared, visitor)?,
        None if answers.are_needed && !dialect.is_found => {
            visitor.problem(Fault::Unsupported(
                "a malformed message that is too large to read in several ways".into(),
            ));
        }
        None => {}
    }
    Ok((stop, recording))
}
