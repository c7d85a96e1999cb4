//! The bytes of a container that belong to no member: comments, padding and skippable frames.

use std::io::{self, BufRead};

use super::{Search, Window};
use crate::formats::container::{Fault, Member, Visitor};
use crate::object::Kind;

/// How many such bytes are kept at a time.
const MAX_KEPT: usize = 4 << 20;
/// Nothing that is found is shorter.
const MIN_LENGTH: u64 = 20;

/// Keeps those stretches in which the search finds something. A reader whose container is not
/// searched as a whole passes its slack through here.
#[derive(Default)]
pub struct Slack {
    kept: Vec<u8>,
    has_overflowed: bool,
}

impl Slack {
    /// Takes the next `length` bytes of `input`.
    pub fn take(&mut self, input: &mut dyn BufRead, length: u64) -> io::Result<()> {
        let (mut search, mut left, mut has_site) = (Search::new(Kind::Data), length, false);
        let earlier = self.kept.len();
        let mut note = |window: Window<'_>| {
            has_site |= !window.sites.is_empty();
            !has_site
        };
        while left > 0 {
            let bytes = input.fill_buf()?;
            let bytes = &bytes[..left.min(bytes.len() as u64) as usize];
            let count = bytes.len();
            if count == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            let is_padding = count as u64 == length && bytes.iter().fold(0, |all, byte| all | byte) == 0;
            if length >= MIN_LENGTH && !is_padding {
                search.feed(bytes, &mut note);
                self.kept.extend_from_slice(&bytes[..count.min(MAX_KEPT - self.kept.len())]);
            }
            input.consume(count);
            left -= count as u64;
        }
        search.finish(&mut note);
        self.has_overflowed |= has_site && ((self.kept.len() - earlier) as u64) < length;
        if !has_site {
            self.kept.truncate(earlier);
        }
        Ok(())
    }

    /// Takes a field that has been read already.
    pub fn add(&mut self, mut field: &[u8]) -> io::Result<()> {
        let length = field.len() as u64;
        self.take(&mut field, length)
    }

    /// Hands over what has been kept.
    pub fn visit(self, visitor: &mut dyn Visitor) -> Result<(), Fault> {
        if self.has_overflowed {
            visitor.problem(Fault::Unsupported("over 4 MiB of content outside the members".into()));
        }
        if !self.kept.is_empty() {
            visitor.member(
                &Member { reread: true, ..Member::encoded("<unlisted data>") },
                &mut &self.kept[..],
            )?;
        }
        Ok(())
    }

    /// Takes the next `length` bytes of `input`, and hands them over if they hold anything.
    pub fn pass(input: &mut dyn BufRead, length: u64, visitor: &mut dyn Visitor) -> Result<(), Fault> {
        let mut slack = Self::default();
        slack.take(input, length)?;
        slack.visit(visitor)
    }
}
