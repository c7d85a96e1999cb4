//! The chain of cross-reference sections, which is how a viewer finds the trailer and the objects.

use std::io::Read;

use memchr::memmem;

use super::extent;
use super::filters::Filters;
use super::syntax::{Budget, Parser};
use super::value::Value;
use crate::formats::container::Fault;
use crate::formats::container::cursor::Cursor;
use crate::object::fields::be;
use crate::object::{Source, read_range};

/// How far from the start the header may be, and `startxref` from the end.
const SLACK: usize = 4 << 10;
/// How much memory the trailers of all revisions may take.
const MAX_TRAILERS: usize = 16 << 20;

#[derive(Default)]
pub(super) struct CrossReferences {
    /// The newest first.
    pub trailers: Trailers,
    /// Where objects are said to start.
    pub offsets: Vec<u64>,
}

struct Reader<'a> {
    source: &'a dyn Source,
    budget: &'a Budget,
    parser: Parser<'a>,
    max_offsets: usize,
    found: CrossReferences,
}

/// Trailers with their offsets, and with only the keys that encryption needs.
#[derive(Default)]
pub(super) struct Trailers {
    pub list: Vec<(u64, Value)>,
    memory: usize,
}

impl Trailers {
    pub fn add(&mut self, offset: u64, trailer: &Value) -> Result<(), Fault> {
        let wanted =
            trailer.entries().iter().filter(|(key, _)| matches!(&key[..], b"Encrypt" | b"ID" | b"Root"));
        let trailer = Value::Dictionary(wanted.cloned().collect());
        self.memory += trailer.memory();
        if self.memory > MAX_TRAILERS {
            return Err(Fault::Memory);
        }
        self.list.push((offset, trailer));
        Ok(())
    }
}

impl CrossReferences {
    /// As much of the chain as can be read. Viewers rebuild the rest by searching, and so does the index.
    pub fn read(source: &dyn Source, budget: &Budget, max_offsets: usize) -> Result<Self, Fault> {
        let tail_start = source.size().saturating_sub(SLACK as u64);
        let Some(keyword) = memmem::rfind(&read_range(source, tail_start, SLACK)?, b"startxref") else {
            return Ok(Self::default());
        };
        let parser = Parser::new(source, budget);
        let mut reader = Reader { source, budget, parser, max_offsets, found: Self::default() };
        let first = reader.parser.value_at(tail_start + keyword as u64 + 9)?.natural();
        // Behind a prefix, offsets count from the header or from the file's start.
        let header = memmem::find(&read_range(source, 0, SLACK)?, b"%PDF-").unwrap_or(0) as u64;
        for base in [header, 0] {
            if reader.found.trailers.list.is_empty() {
                reader.follow(first, base)?;
            }
        }
        Ok(reader.found)
    }
}

impl Reader<'_> {
    fn follow(&mut self, first: Option<u64>, base: u64) -> Result<(), Fault> {
        let (mut pending, mut seen) = (Vec::from_iter(first), rustc_hash::FxHashSet::default());
        while let Some(offset) = pending.pop() {
            if !seen.insert(offset) {
                continue;
            }
            self.parser.cursor.position = offset.saturating_add(base);
            let trailer = if self.parser.keyword(b"xref")? { self.table(base)? } else { self.stream(base)? };
            if matches!(trailer, Value::Dictionary(_)) {
                pending.extend(["Prev", "XRefStm"].into_iter().filter_map(|key| trailer.get(key).natural()));
                self.found.trailers.add(offset, &trailer)?;
            }
        }
        Ok(())
    }

    fn add(&mut self, offset: u64) -> Result<(), Fault> {
        if self.found.offsets.len() == self.max_offsets {
            return Err(Fault::Memory);
        }
        self.found.offsets.push(offset);
        Ok(())
    }

    /// Every line has two numbers. Those of an object in use are followed by `n`.
    fn table(&mut self, base: u64) -> Result<Value, Fault> {
        while let (Some(offset), Some(_)) = (self.parser.natural()?, self.parser.natural()?) {
            if self.parser.keyword(b"n")? {
                self.add(offset.saturating_add(base))?;
            } else {
                self.parser.keyword(b"f")?;
            }
        }
        if self.parser.keyword(b"trailer")? { self.parser.value() } else { Ok(Value::Null) }
    }

    /// Damage to its data is reported when it is scanned, as any stream is.
    fn stream(&mut self, base: u64) -> Result<Value, Fault> {
        const IN_USE: u64 = 1;
        if self.parser.object_header()?.is_none() {
            return Ok(Value::Null);
        }
        let dictionary = self.parser.value()?;
        let widths: Vec<_> = dictionary.get("W").items().iter().filter_map(Value::natural).collect();
        let (Some(start), &[kind @ 0..=8, offset @ 1..=8, rest @ 0..=8]) =
            (self.parser.stream_start()?, &widths[..])
        else {
            return Ok(Value::Null);
        };
        let length = match dictionary.get("Length").natural() {
            Some(length) => length.min(self.source.size()),
            None => extent::measure(self.source, start, self.budget)?.unwrap_or(self.source.size()),
        };
        self.budget.spend(length)?;
        let [names, parameters] = ["Filter", "DecodeParms"].map(|key| dictionary.get(key).clone());
        let stored = Box::new(Cursor::new(self.source, start).take(length));
        if let Ok(mut rows) = (Filters { names, parameters, predicts: true }).decode(stored, length) {
            let mut row = vec![0; (kind + offset + rest) as usize];
            while rows.read_exact(&mut row).is_ok() {
                self.budget.spend(1)?;
                if kind == 0 || be(&row, 0, kind as usize) == IN_USE {
                    self.add(be(&row, kind, offset as usize).saturating_add(base))?;
                }
            }
        }
        Ok(dictionary)
    }
}
