//! The bytes of a container that belong to no member: comments, padding and skippable frames.

use std::io::{self, BufRead, Read};

use crate::formats::container::ahead::Exact;
use crate::formats::container::{Fault, Member, Visited, Visitor};

/// How many such bytes are kept at a time.
const MAX_KEPT: u64 = 8 << 20;
/// Nothing that the search finds is shorter.
const MIN_LENGTH: u64 = 20;

/// Collects them for a reader whose container is not searched as a whole. They become a member only
/// if the search finds something in them, since there is some after every member of a tar.
#[derive(Default)]
pub struct Slack {
    kept: Vec<u8>,
    has_overflowed: bool,
}

impl Slack {
    /// Takes the next `length` bytes of `input`.
    pub fn take(&mut self, input: &mut dyn BufRead, length: u64) -> io::Result<()> {
        let mut left = length;
        let mut is_padding = true;
        while left > 0 {
            let bytes = input.fill_buf()?;
            let bytes = &bytes[..left.min(bytes.len() as u64) as usize];
            let count = bytes.len();
            if count == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            is_padding = is_padding && bytes.iter().fold(0, |all, byte| all | byte) == 0;
            if length >= MIN_LENGTH && !is_padding {
                let room = MAX_KEPT as usize - self.kept.len();
                self.kept.extend_from_slice(&bytes[..count.min(room)]);
                self.has_overflowed |= count > room;
            }
            input.consume(count);
            left -= count as u64;
        }
        Ok(())
    }

    /// Takes a field that has been read already.
    pub fn add(&mut self, mut field: &[u8]) -> io::Result<()> {
        let length = field.len() as u64;
        self.take(&mut field, length)
    }

    /// Hands over what has been kept, if anything is wrapped in it.
    pub fn visit(self, visitor: &mut dyn Visitor) -> Result<(), Fault> {
        if self.has_overflowed {
            visitor.problem(Fault::Unsupported("over 8 MiB of comments and skippable frames".into()));
        }
        // How many zeros were left out at the start depends on how the bytes arrived.
        let kept = &self.kept[self.kept.iter().take_while(|&&byte| byte == 0).count()..];
        if !kept.is_empty() && visitor.finds_content_in(kept) {
            visitor.member(&unlisted(), &mut &*kept)?;
        }
        Ok(())
    }

    /// Takes the next `length` bytes of `input`, and hands them over if anything is wrapped in them.
    pub fn pass(input: &mut dyn BufRead, length: u64, visitor: &mut dyn Visitor) -> Result<(), Fault> {
        if length > MAX_KEPT {
            let mut content = Exact(input.take(length));
            if visitor.member(&unlisted(), &mut content)? == Visited::Part {
                io::copy(&mut content, &mut io::sink())?;
            }
            return Ok(());
        }
        let mut slack = Self::default();
        slack.take(input, length)?;
        slack.visit(visitor)
    }
}

fn unlisted() -> Member {
    Member { reread: true, ..Member::encoded("<unlisted data>") }
}
