//! Small reads at any offset, without a system call for each.

use std::cell::{Cell, OnceCell, RefCell};
use std::io;

use crate::object::{Source, Unexamined, read_range};

/// The most bytes that may be read, or built from what was read, for the tables of one object.
const MAX_TABLE_BYTES: u64 = 256 << 20;
/// What a read counts as besides its bytes, so that a great many tiny ones end too.
const BYTES_PER_READ: u64 = 16;
const PAGE: u64 = 4096;
const KEPT_PAGES: usize = 16;

/// Reads the tables of an executable.
///
/// A parser treats bytes that it cannot get like bytes past the end of the file. If the cause was a failed
/// read or the limit, the reader remembers it, and [`Reader::check`] must be asked before a result is used.
pub struct Reader<'a> {
    source: &'a dyn Source,
    /// Pages by their offset, the last used first.
    pages: RefCell<Vec<(u64, Vec<u8>)>>,
    spent: Cell<u64>,
    failure: OnceCell<io::Error>,
}

impl<'a> Reader<'a> {
    pub fn new(source: &'a dyn Source) -> Self {
        Self { source, pages: RefCell::default(), spent: Cell::new(0), failure: OnceCell::new() }
    }

    pub fn source(&self) -> &'a dyn Source {
        self.source
    }

    pub fn size(&self) -> u64 {
        self.source.size()
    }

    /// Whether every read so far gave all that the file has.
    pub fn check(&self) -> Result<(), Unexamined> {
        match self.failure.get() {
            Some(error) => Err(io::Error::new(error.kind(), error.to_string()).into()),
            None if self.spent.get() > MAX_TABLE_BYTES => Err(Unexamined(format!(
                "its tables are too large (the limit is {} MiB)",
                MAX_TABLE_BYTES >> 20
            ))),
            None => Ok(()),
        }
    }

    /// `result`, unless a read failed on the way to it. This is for headers, which cannot reach the limit.
    pub fn finish<T>(self, result: T) -> io::Result<T> {
        self.failure.into_inner().map_or(Ok(result), Err)
    }

    /// Counts memory or work against the limit, and says whether it still holds.
    pub fn spend(&self, bytes: u64) -> bool {
        self.spent.set(self.spent.get().saturating_add(bytes));
        self.spent.get() <= MAX_TABLE_BYTES
    }

    /// As many of these bytes as the file has.
    pub fn bytes(&self, offset: u64, length: u64) -> Vec<u8> {
        let length = self.size().saturating_sub(offset).min(length);
        if length > PAGE && !self.spend(length) {
            return Vec::new();
        }
        let mut bytes = vec![0; length as usize];
        let count = self.fill(offset, &mut bytes);
        bytes.truncate(count);
        bytes
    }

    /// These bytes, if the file has them all.
    pub fn exact(&self, offset: u64, length: u64) -> Option<Vec<u8>> {
        let is_inside = offset.checked_add(length)? <= self.size();
        is_inside.then(|| self.bytes(offset, length)).filter(|bytes| bytes.len() as u64 == length)
    }

    pub fn array<const N: usize>(&self, offset: u64) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        (self.fill(offset, &mut bytes) == N).then_some(bytes)
    }

    /// The little-endian number of up to eight bytes at `offset`.
    pub fn number(&self, offset: u64, width: usize) -> Option<u64> {
        let mut bytes = [0; 8];
        (self.fill(offset, &mut bytes[..width]) == width).then_some(u64::from_le_bytes(bytes))
    }

    /// The bytes from `offset` to the first NUL, to the file's end, or to `longest`.
    pub fn text(&self, offset: u64, longest: usize) -> Option<Vec<u8>> {
        if offset > self.size() {
            return None;
        }
        let (mut text, mut piece) = (Vec::new(), [0; 64]);
        while text.len() < longest {
            let count = self.fill(offset + text.len() as u64, &mut piece);
            let end = memchr::memchr(0, &piece[..count]).unwrap_or(count);
            text.extend(&piece[..end]);
            if end < piece.len() {
                break;
            }
        }
        text.truncate(longest);
        Some(text)
    }

    fn fill(&self, offset: u64, buffer: &mut [u8]) -> usize {
        let length = self.size().saturating_sub(offset).min(buffer.len() as u64);
        // A long read has been paid for before its buffer was made.
        let price = BYTES_PER_READ + if length > PAGE { 0 } else { length };
        if !self.spend(price) || length == 0 || self.failure.get().is_some() {
            return 0;
        }
        let buffer = &mut buffer[..length as usize];
        if self.source.as_slice().is_none() && self.fill_from_page(offset, buffer) {
            return buffer.len();
        }
        let outcome = match self.source.read_at(offset, buffer) {
            Ok(count) if count == buffer.len() => return count,
            Ok(_) => io::ErrorKind::UnexpectedEof.into(),
            Err(error) => error,
        };
        self.failure.get_or_init(|| outcome);
        0
    }

    /// Fails if the bytes are not within one page, or if a stream has not kept all of that page.
    fn fill_from_page(&self, offset: u64, buffer: &mut [u8]) -> bool {
        let (start, within) = (offset - offset % PAGE, (offset % PAGE) as usize);
        if within + buffer.len() > PAGE as usize {
            return false;
        }
        let mut pages = self.pages.borrow_mut();
        match pages.iter().position(|(known, _)| *known == start) {
            Some(index) => pages[..=index].rotate_right(1),
            None => {
                pages.truncate(KEPT_PAGES - 1);
                pages.insert(0, (start, read_range(self.source, start, PAGE as usize).unwrap_or_default()));
            }
        }
        pages[0].1.get(within..within + buffer.len()).map(|bytes| buffer.copy_from_slice(bytes)).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A file of which a stream has kept only the first bytes.
    struct Head(Vec<u8>, u64);

    impl Source for Head {
        fn size(&self) -> u64 {
            self.1
        }

        fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
            let kept = self.0.get(offset as usize..offset as usize + buffer.len());
            buffer.copy_from_slice(kept.ok_or_else(|| io::Error::other("not kept"))?);
            Ok(buffer.len())
        }
    }

    #[test]
    fn reads_across_pages_give_the_bytes_of_the_file() {
        let bytes: Vec<u8> = (0..100_000u32).map(|at| (at % 251) as u8).collect();
        let source = Head(bytes.clone(), 100_000);
        let (reader, mut random) = (Reader::new(&source), fastrand::Rng::with_seed(1));
        for _ in 0..2000 {
            let (at, length) = (random.usize(..100_000), random.usize(..6000));
            assert_eq!(reader.bytes(at as u64, length as u64), bytes[at..(at + length).min(100_000)]);
        }
        assert_eq!(reader.text(4090, 1000).unwrap(), bytes[4090..4267]);
        assert_eq!(
            (reader.exact(99_999, 2), reader.number(u64::MAX, 2), reader.check()),
            (None, None, Ok(()))
        );
    }

    #[test]
    fn bytes_that_were_not_kept_are_not_taken_for_the_end() {
        let source = Head(vec![7; 100], 10_000);
        let reader = Reader::new(&source);
        assert_eq!((reader.number(99, 1), reader.check()), (Some(7), Ok(())));
        assert!(reader.number(100, 1).is_none() && reader.check().is_err() && reader.finish(()).is_err());
    }

    #[test]
    fn a_table_past_the_limit_is_refused_before_it_is_allocated() {
        let source = Head(Vec::new(), 1 << 50);
        let reader = Reader::new(&source);
        assert!(reader.bytes(0, 1 << 49).is_empty());
        assert!(reader.check().unwrap_err().0.contains("256 MiB"));
    }
}
