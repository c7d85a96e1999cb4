//! The multiparts that are open, and the lines that are their boundaries.

use super::question::{Answers, Question};
use crate::formats::container::Fault;

/// How many multiparts may be open inside one another.
pub(super) const MAX_NESTING: usize = 64;

struct Multipart {
    boundary: Vec<u8>,
    is_digest: bool,
}

#[derive(Default)]
pub(super) struct Multiparts {
    /// The outermost first.
    open: Vec<Multipart>,
    /// The depth of the one whose first boundary has not come yet.
    pub awaited: Option<usize>,
}

impl Multiparts {
    /// Says that the body is a multipart's, whether or not it has a boundary.
    pub fn await_parts(&mut self) {
        self.awaited = Some(self.open.len());
    }

    /// In a file that is no mail, too many are separate messages whose ends are missing.
    pub fn open(&mut self, boundary: Vec<u8>, is_digest: bool, is_found: bool) -> Result<(), Fault> {
        if self.open.len() == MAX_NESTING {
            if !is_found {
                return Err(Fault::Unsupported(format!(
                    "more than {MAX_NESTING} multiparts inside one another"
                )));
            }
            self.open.remove(0);
        }
        self.open.push(Multipart { boundary, is_digest });
        Ok(())
    }

    pub fn any_is_open(&self) -> bool {
        !self.open.is_empty()
    }

    pub fn innermost_is_digest(&self) -> bool {
        self.open.last().is_some_and(|multipart| multipart.is_digest)
    }

    /// The depth of each whose boundary `line` starts with, the innermost first, and the rest of the line.
    pub fn matches<'a>(&self, line: &'a [u8]) -> impl Iterator<Item = (usize, &'a [u8])> {
        let open = self.open.iter().enumerate().rev();
        open.filter_map(move |(depth, open)| {
            Some((depth, line.strip_prefix(b"--")?.strip_prefix(&open.boundary[..])?))
        })
    }

    /// If `line` is a boundary, closes the multiparts that it ends, and says whether a part follows.
    pub fn pass(&mut self, line: &[u8], answers: &mut Answers) -> Option<bool> {
        let is_exact = |rest: &[u8]| rest.strip_prefix(b"--").unwrap_or(rest).trim_ascii_start().is_empty();
        let exact = self.matches(line).find(|(_, rest)| is_exact(rest));
        let (depth, rest) = exact.or_else(|| {
            self.matches(line).next().filter(|_| answers.takes_other(Question::BoundarySuffix))
        })?;
        let has_more = !rest.starts_with(b"--");
        self.awaited.take_if(|awaited| has_more && *awaited == depth);
        self.open.truncate(depth + usize::from(has_more));
        Some(has_more)
    }
}
