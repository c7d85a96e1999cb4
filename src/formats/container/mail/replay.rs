//! Reads a recorded message in the ways that its first reading left open.

use super::lines::{Dialect, Lines};
use super::message::{Reading, Shared};
use super::question::Answers;
use crate::formats::container::ahead::Ahead;
use crate::formats::container::{Fault, Visitor};

/// The other readings of a file may take this many times its bytes, and so many more.
const MAX_PASSES: u64 = 3;
const SPARE_BYTES: u64 = 32 << 20;
/// A reading of a shorter message counts as one of this length.
const LEAST_COST: u64 = 512;

pub(super) struct Recording {
    pub bytes: Vec<u8>,
    /// Where it started in the file.
    pub offset: u64,
    pub dialect: Dialect,
}

impl Recording {
    /// Makes one reading, and gives its answers with the questions that it raised.
    pub fn read(
        &self,
        answers: Answers,
        shared: &mut Shared,
        visitor: &mut dyn Visitor,
    ) -> Result<Answers, Fault> {
        let mut input = &self.bytes[..];
        let mut lines = Lines::new(Ahead::new(&mut input), self.offset, self.dialect, answers);
        // A body is copied out of it.
        lines.max_recording = 2 * self.bytes.len();
        Reading { lines: &mut lines, shared, visitor, is_replay: true }.run()?;
        Ok(lines.answers)
    }
}

/// Keeps the work on all the messages of one file within a few times its size.
pub(super) struct Replayer {
    spent: u64,
}

impl Replayer {
    pub fn new() -> Self {
        Self { spent: 0 }
    }

    /// Makes the readings that come after the one that gave `answers`.
    pub fn read_otherwise(
        &mut self,
        recording: &Recording,
        mut answers: Answers,
        shared: &mut Shared,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        let length = recording.bytes.len() as u64;
        let allowed = SPARE_BYTES + MAX_PASSES * (recording.offset + length);
        let fault = loop {
            match answers.readings.advance() {
                Ok(true) if self.spent + length > allowed => {
                    break Fault::Unsupported("mail that can be read in too many ways".into());
                }
                Ok(true) => answers = recording.read(answers, shared, visitor)?,
                Ok(false) => return Ok(()),
                Err(fault) => break fault,
            }
            self.spent += length.max(LEAST_COST);
        };
        if answers.are_needed && !recording.dialect.is_found {
            visitor.problem(fault);
        }
        Ok(())
    }
}
