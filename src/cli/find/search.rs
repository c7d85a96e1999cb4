//! One pattern through one input: offsets, and the bytes around each match, the same at any chunk size.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::ops::ControlFlow;

use crate::matcher::{Algorithm, BadPattern, Matcher};
use crate::object::ReadBuffer;

/// One match and what surrounds it.
pub(super) struct Hit<'a> {
    pub offset: u64,
    pub before: &'a [u8],
    pub matched: &'a [u8],
    pub after: &'a [u8],
}

pub(super) struct Search {
    matcher: Box<dyn Matcher>,
    length: u64,
    chunk: ReadBuffer,
}

impl Search {
    pub(super) fn new(pattern: &[u8], algorithm: Algorithm, chunk_size: usize) -> Result<Self, BadPattern> {
        Ok(Self {
            matcher: algorithm.matcher(pattern)?,
            length: pattern.len() as u64,
            chunk: ReadBuffer::new(chunk_size),
        })
    }

    /// Reports where each match starts, until the input ends or `on_match` stops it.
    pub(super) fn offsets(
        &mut self,
        input: &mut dyn Read,
        mut on_match: impl FnMut(u64) -> ControlFlow<()>,
    ) -> io::Result<()> {
        self.matcher.reset();
        let mut position = 0;
        loop {
            let chunk = read_some(input, &mut self.chunk)?;
            let flow = self.matcher.feed(chunk, &mut |end| on_match(position + end as u64 - self.length));
            if chunk.is_empty() || flow.is_break() {
                return Ok(());
            }
            position += chunk.len() as u64;
        }
    }

    /// Reports each match with up to `context` bytes on either side, once those have arrived.
    /// `on_hit` gets `None` before each read, which may wait.
    pub(super) fn hits(
        &mut self,
        input: &mut dyn Read,
        context: u64,
        mut on_hit: impl FnMut(Option<Hit<'_>>) -> ControlFlow<()>,
    ) -> io::Result<()> {
        self.matcher.reset();
        let mut recent = Recent { length: self.length, context, start: 0, bytes: Vec::new() };
        let mut waiting = VecDeque::new();
        while on_hit(None).is_continue() {
            let read = read_some(input, &mut self.chunk);
            // Matches found before a failed read are still reported.
            let chunk = *read.as_ref().unwrap_or(&&[][..]);
            let position = recent.end();
            let _ = self.matcher.feed(chunk, &mut |end| {
                waiting.push_back(position + end as u64 - self.length);
                ControlFlow::Continue(())
            });
            recent.push(chunk);
            let ready =
                |offset: &mut u64| chunk.is_empty() || *offset + self.length + context <= recent.end();
            while let Some(offset) = waiting.pop_front_if(ready) {
                if on_hit(Some(recent.around(offset))).is_break() {
                    return Ok(());
                }
            }
            if chunk.is_empty() {
                return read.map(drop);
            }
        }
        Ok(())
    }
}

fn read_some<'a>(input: &mut dyn Read, buffer: &'a mut [u8]) -> io::Result<&'a [u8]> {
    loop {
        match input.read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            read => return read.map(|count| &buffer[..count]),
        }
    }
}

/// The last chunk, and enough before it to show any match that has not been reported.
struct Recent {
    length: u64,
    context: u64,
    start: u64,
    bytes: Vec<u8>,
}

impl Recent {
    fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    fn push(&mut self, chunk: &[u8]) {
        let needed = (self.length + 2 * self.context) as usize;
        let spare = self.bytes.len().saturating_sub(needed);
        // Waiting until half is spare keeps small chunks cheap.
        if spare >= needed {
            self.bytes.drain(..spare);
            self.start += spare as u64;
        }
        self.bytes.extend_from_slice(chunk);
    }

    fn around(&self, offset: u64) -> Hit<'_> {
        let index = |offset: u64| (offset.min(self.end()) - self.start) as usize;
        let (start, end) = (index(offset), index(offset + self.length));
        Hit {
            offset,
            before: &self.bytes[index(offset.saturating_sub(self.context))..start],
            matched: &self.bytes[start..end],
            after: &self.bytes[end..index(offset + self.length + self.context)],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Broken;

    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("broken"))
        }
    }

    #[test]
    fn a_failed_read_loses_no_earlier_match() {
        let mut offsets = Vec::new();
        let mut search = Search::new(b"ab", Algorithm::Auto, 64).unwrap();
        let result = search.hits(&mut (&b"xab"[..]).chain(Broken), 8, |hit| {
            offsets.extend(hit.map(|hit| hit.offset));
            ControlFlow::Continue(())
        });
        assert_eq!((result.unwrap_err().to_string(), offsets), ("broken".into(), vec![1]));
    }

    #[test]
    fn offsets_pass_four_gibibytes() {
        /// Leaves the buffer's zeros as they are.
        struct Hole(u64);
        impl Read for Hole {
            fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
                let count = self.0.min(buffer.len() as u64);
                self.0 -= count;
                Ok(count as usize)
            }
        }
        let mut offsets = Vec::new();
        let mut search = Search::new(b"\0mark", Algorithm::Auto, 1 << 16).unwrap();
        let found = search.offsets(&mut Hole((1 << 32) + 5).chain(&b"mark"[..]), |offset| {
            offsets.push(offset);
            ControlFlow::Continue(())
        });
        found.unwrap();
        assert_eq!(offsets, [(1 << 32) + 4]);
    }
}
