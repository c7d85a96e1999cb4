//! The lines of a message, as far as the next boundary.

use std::io;

use crate::formats::container::Fault;
use crate::formats::container::ahead::Ahead;

/// How many multiparts may be open inside one another.
const MAX_NESTING: usize = 64;
/// How much of a body is gathered before it is passed on.
const PIECE: usize = 16 << 10;

/// What follows the line at which reading stopped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stop {
    /// The headers of a part or of a message.
    Headers,
    /// The text after a multipart.
    Epilogue,
    End,
}

pub(super) struct Lines<'a> {
    input: Ahead<'a>,
    line: Vec<u8>,
    /// `line` is to be given again.
    repeat: bool,
    /// The line end that was last read. Before a boundary it is not part of the body.
    pending_end: &'static [u8],
    boundaries: Vec<Vec<u8>>,
    is_mailbox: bool,
    stop: Option<Stop>,
}

impl<'a> Lines<'a> {
    pub fn new(mut input: Ahead<'a>) -> io::Result<Self> {
        let is_mailbox = input.peek(5)?.starts_with(b"From ");
        let (line, boundaries) = (Vec::new(), Vec::new());
        Ok(Self { input, line, repeat: false, pending_end: b"", boundaries, is_mailbox, stop: None })
    }

    /// Starts a multipart.
    pub fn open(&mut self, boundary: &[u8]) -> Result<(), Fault> {
        if self.boundaries.len() == MAX_NESTING {
            return Err(Fault::Unsupported(format!("more than {MAX_NESTING} multiparts inside one another")));
        }
        self.boundaries.push(boundary.to_vec());
        Ok(())
    }

    pub fn is_inside_multipart(&self) -> bool {
        !self.boundaries.is_empty()
    }

    /// Goes on past the line at which reading stopped.
    pub fn resume(&mut self) -> Stop {
        self.pending_end = b"";
        self.stop.take().unwrap_or(Stop::End)
    }

    /// The next line, or part of a very long one, unless it ends the current part.
    pub fn next(&mut self) -> io::Result<Option<&[u8]>> {
        if self.stop.is_none() && !std::mem::take(&mut self.repeat) {
            let starts_line = self.line.ends_with(b"\n");
            let after_blank = matches!(self.line[..], [b'\n'] | [b'\r', b'\n']);
            if !self.input.line(&mut self.line)? {
                self.stop = Some(Stop::End);
            } else if starts_line && self.line.starts_with(b"--") {
                self.stop = self.at_boundary();
            } else if self.is_mailbox
                && after_blank
                && self.line.starts_with(b"From ")
                && self.headers_follow()?
            {
                // An open multipart stays open: if this is only prose, its parts are still to come.
                self.boundaries.drain(..self.boundaries.len().saturating_sub(MAX_NESTING / 2));
                self.stop = Some(Stop::Headers);
            }
        }
        Ok(self.stop.is_none().then_some(&self.line))
    }

    /// Has [`next`](Self::next) give its last line again.
    pub fn put_back(&mut self) {
        self.repeat = true;
    }

    /// Appends more of the body, and says whether it goes on.
    pub fn body(&mut self, output: &mut Vec<u8>) -> io::Result<bool> {
        while output.len() < PIECE {
            let pending_end = self.pending_end;
            let Some(line) = self.next()? else {
                output.extend(pending_end.iter().filter(|_| self.stop == Some(Stop::End)));
                return Ok(false);
            };
            let end = [&b"\r\n"[..], b"\n"].into_iter().find(|end| line.ends_with(end)).unwrap_or_default();
            output.extend_from_slice(pending_end);
            output.extend_from_slice(&line[..line.len() - end.len()]);
            self.pending_end = end;
        }
        Ok(true)
    }

    fn at_boundary(&mut self) -> Option<Stop> {
        let text = self.line[2..].trim_ascii_end();
        let rest =
            |boundary: &Vec<u8>| text.strip_prefix(&boundary[..]).filter(|rest| matches!(*rest, b"" | b"--"));
        let (depth, rest) =
            self.boundaries.iter().enumerate().rev().find_map(|(at, open)| Some((at, rest(open)?)))?;
        let has_more = rest.is_empty();
        self.boundaries.truncate(depth + usize::from(has_more));
        Some(if has_more { Stop::Headers } else { Stop::Epilogue })
    }

    fn headers_follow(&mut self) -> io::Result<bool> {
        const ENOUGH: usize = 80;
        let next = self.input.peek(ENOUGH)?;
        Ok(super::headers::split(&next[..next.len().min(ENOUGH)]).is_some())
    }
}
