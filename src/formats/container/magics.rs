//! Looks for several magic numbers in one pass over a part of a source.

use std::io::{self, BufRead};

use memchr::memmem::Finder;

use super::cursor::Cursor;
use crate::object::Source;

/// How many bytes are searched at a time. After a hit, the rest of them are searched again.
const STEP: usize = 8 << 10;
/// How many bytes [`Magic::confirm`] is given at least, unless the source ends.
const LOOKAHEAD: usize = 128;

#[derive(Clone, Copy)]
pub(super) struct Magic {
    pub bytes: &'static [u8],
    /// Whether the fields make sense. It is given the bytes from the magic number on.
    pub confirm: fn(&[u8]) -> bool,
}

/// A search for magic numbers, each of which stands for a `T`.
pub(super) struct Magics<'a, T> {
    cursor: Cursor<'a>,
    wanted: Vec<(Finder<'static>, Magic, T)>,
}

impl<'a, T: Copy> Magics<'a, T> {
    pub fn new(source: &'a dyn Source, wanted: &[(Magic, T)]) -> Self {
        let wanted = wanted.iter().map(|&(magic, meaning)| (Finder::new(magic.bytes), magic, meaning));
        Self { cursor: Cursor::new(source, 0), wanted: wanted.collect() }
    }

    /// The first confirmed magic number at or after `start`, and its offset.
    pub fn next_from(&mut self, start: u64) -> io::Result<Option<(T, u64)>> {
        self.cursor.position = start;
        loop {
            let bytes = self.cursor.peek(STEP + LOOKAHEAD)?;
            let bytes = &bytes[..bytes.len().min(STEP + LOOKAHEAD)];
            if bytes.is_empty() {
                return Ok(None);
            }
            let hits = self.wanted.iter().filter_map(|(finder, magic, meaning)| {
                let mut starts = finder.find_iter(bytes).take_while(|&at| at < STEP);
                starts.find(|&at| (magic.confirm)(&bytes[at..])).map(|at| (*meaning, at))
            });
            if let Some((meaning, at)) = hits.min_by_key(|&(_, at)| at) {
                return Ok(Some((meaning, self.cursor.position + at as u64)));
            }
            self.cursor.consume(STEP);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_confirmed_magic_is_found_across_the_edge_of_a_step() {
        let one = Magic { bytes: b"one", confirm: |bytes| bytes.get(100) == Some(&b'!') };
        let two = Magic { bytes: b"two", confirm: |_| true };
        for start in STEP - 110..STEP + 5 {
            let bytes = [b"one", &vec![0; start - 3][..], b"one", &[0; 97], b"!two"].concat();
            let source = &bytes[..];
            let mut magics = Magics::new(&source, &[(two, 2), (one, 1)]);
            let start = start as u64;
            assert_eq!(magics.next_from(0).unwrap(), Some((1, start)));
            assert_eq!(magics.next_from(start + 1).unwrap(), Some((2, start + 101)));
            assert_eq!(magics.next_from(start + 102).unwrap(), None);
        }
    }
}
