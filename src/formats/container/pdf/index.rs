//! Finds a document's objects and trailers.
//!
//! Objects are found by their keyword, so those of earlier revisions and those that a damaged table hides
//! are read too. The cross-references add those that lie inside another's stream.

use std::ops::Range;

use memchr::memmem::Finder;

use super::extent;
use super::syntax::{Budget, Parser, is_space};
use super::value::{Id, Value};
use super::xref::{CrossReferences, Trailers};
use crate::formats::container::{Fault, Visitor};
use crate::object::Source;
use crate::object::fields::in_radix;

/// How far before `obj` its two numbers may start.
const ID_LENGTH: u64 = 48;
/// The memory that one object takes in the index, with room for the lists to grow.
pub(super) const OBJECT_COST: u64 = 128;

/// An object that is written in the file itself.
#[derive(Clone, Copy)]
pub(super) struct Object {
    pub id: Id,
    /// Where its value starts.
    pub offset: u64,
    /// Where its stream starts and which object has the length, if the dictionary does not.
    indirect_length: Option<(u64, u64)>,
    /// Whether a cross-reference leads to it.
    pub is_listed: bool,
    pub is_stream: bool,
    pub has_text: bool,
}

pub(super) struct Index {
    /// In the order of the file.
    pub objects: Vec<Object>,
    /// Each object's number and its place in `objects`, sorted.
    by_number: Vec<(u64, usize)>,
    /// The one that counts first.
    pub trailers: Vec<Value>,
}

struct Builder<'a> {
    source: &'a dyn Source,
    parser: Parser<'a>,
    budget: &'a Budget,
    max_objects: usize,
    objects: Vec<Object>,
    /// The streams whose stated length is right. What lies in them belongs to another file.
    streams: Vec<Range<u64>>,
    /// The dictionaries that could be a trailer, and their offsets.
    trailers: Trailers,
}

impl Index {
    pub fn build(source: &dyn Source, budget: &Budget, visitor: &mut dyn Visitor) -> Result<Self, Fault> {
        let max_objects = (visitor.decoder_memory() / OBJECT_COST) as usize;
        let (objects, streams, trailers) = Default::default();
        let parser = Parser::new(source, budget);
        let mut builder = Builder { source, parser, budget, max_objects, objects, streams, trailers };
        builder.search(visitor).or_else(|fault| visitor.go_on_from(fault))?;
        // Whatever has stopped the search, what it found is still to be scanned.
        budget.allow_for(source.size());
        let listed = CrossReferences::read(source, budget, max_objects)
            .or_else(|fault| visitor.go_on_from(fault).map(|()| CrossReferences::default()))?;
        builder.add_listed(listed.offsets).or_else(|fault| visitor.go_on_from(fault))?;
        builder.drop_nested().or_else(|fault| visitor.go_on_from(fault))?;
        let mut trailers = listed.trailers.list;
        if trailers.is_empty() {
            trailers =
                builder.search_trailers().or_else(|fault| visitor.go_on_from(fault).map(|()| Vec::new()))?;
        }
        let trailers = trailers.into_iter().map(|(_, trailer)| trailer).collect();
        Ok(Self { by_number: by_number(&builder.objects), objects: builder.objects, trailers })
    }

    /// Every object with this number. Each revision may have its own.
    pub fn definitions(&self, number: u64) -> impl Iterator<Item = &Object> {
        with_number(&self.by_number, number).map(|index| &self.objects[index])
    }
}

fn by_number(objects: &[Object]) -> Vec<(u64, usize)> {
    let mut numbers = Vec::from_iter(objects.iter().map(|object| object.id.number).zip(0..));
    numbers.sort_unstable();
    numbers
}

/// The values of `number` in a sorted list, the last first.
pub(super) fn with_number<T: Copy>(sorted: &[(u64, T)], number: u64) -> impl Iterator<Item = T> {
    let end = sorted.partition_point(|entry| entry.0 <= number);
    sorted[..end].iter().rev().take_while(move |entry| entry.0 == number).map(|entry| entry.1)
}

/// The numbers in front of `obj`. Viewers also read an object whose numbers are hidden behind comments.
fn id_at_end(before: &[u8]) -> Option<Id> {
    let last = before.iter().rfind(|&&byte| !is_space(byte))?;
    let follows_comment = before.last().is_some_and(|&byte| is_space(byte)) && before.contains(&b'%');
    if !last.is_ascii_digit() && !follows_comment {
        return None;
    }
    let words = before.rsplit(|byte| !byte.is_ascii_digit()).filter(|word| !word.is_empty());
    let mut numbers = words.map(|word| in_radix(word, 10).unwrap_or(0));
    let (generation, number) = (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0));
    Some(Id { number, generation })
}

impl Builder<'_> {
    fn search(&mut self, visitor: &mut dyn Visitor) -> Result<(), Fault> {
        let keyword = Finder::new("obj");
        while self.parser.cursor.skip_to(&keyword, u64::MAX)? {
            let cursor = &mut self.parser.cursor;
            let at = cursor.position;
            cursor.position = at.saturating_sub(ID_LENGTH);
            let length = (at - cursor.position) as usize;
            let id = cursor.peek(length)?.get(..length).and_then(id_at_end);
            // Another object may be hidden in this one's strings, so only a stream is passed over.
            let mut next = at + 3;
            match id.map(|id| self.add(id, next, false)) {
                Some(Ok(Some(stream_end))) => next = stream_end,
                Some(Err(fault)) if fault == Fault::Memory || self.budget.is_spent() => return Err(fault),
                Some(Err(fault)) => visitor.go_on_from(fault)?,
                Some(Ok(None)) | None => {}
            }
            self.parser.cursor.position = next;
        }
        Ok(())
    }

    /// Adds the object whose value is at `offset`, and gives the end of its stream if that is certain.
    fn add(&mut self, id: Id, offset: u64, is_listed: bool) -> Result<Option<u64>, Fault> {
        if self.objects.len() >= self.max_objects {
            return Err(Fault::Memory);
        }
        let value = self.parser.value_at(offset)?;
        let start = self.parser.stream_start()?;
        let indirect_length = match (start, value.get("Length")) {
            (Some(start), &Value::Reference(number)) => Some((start, number)),
            _ => None,
        };
        self.objects.push(Object {
            id,
            offset,
            indirect_length,
            is_listed,
            is_stream: start.is_some(),
            has_text: value.has_text(),
        });
        if value.has("Root") && value.has("W") {
            self.trailers.add(offset, &value)?;
        }
        match (start, value.get("Length").natural()) {
            (Some(start), Some(length)) if extent::fits(self.source, start, length)? => {
                self.streams.push(start..start + length);
                Ok(Some(start + length))
            }
            _ => Ok(None),
        }
    }

    fn add_listed(&mut self, mut offsets: Vec<u64>) -> Result<(), Fault> {
        offsets.sort_unstable();
        offsets.dedup();
        let searched = self.objects.len();
        let result = offsets.into_iter().try_for_each(|listed| {
            self.parser.cursor.position = listed;
            let Some(id) = self.parser.object_header()? else { return Ok(()) };
            let offset = self.parser.cursor.position;
            match self.objects[..searched].binary_search_by_key(&offset, |object| object.offset) {
                Ok(known) => self.objects[known] = Object { id, is_listed: true, ..self.objects[known] },
                Err(_) => _ = self.add(id, offset, true)?,
            }
            Ok(())
        });
        self.objects.sort_by_key(|object| object.offset);
        self.objects.dedup_by_key(|object| object.offset);
        result
    }

    /// Forgets the objects of attached documents, which the search could not tell without their lengths.
    fn drop_nested(&mut self) -> Result<(), Fault> {
        let numbers = by_number(&self.objects);
        for (start, number) in self.objects.iter().filter_map(|object| object.indirect_length) {
            for index in with_number(&numbers, number) {
                self.budget.spend(1)?;
                if let Some(length) = self.parser.value_at(self.objects[index].offset)?.natural()
                    && extent::fits(self.source, start, length)?
                {
                    self.streams.push(start..start + length);
                    break;
                }
            }
        }
        self.streams.sort_by_key(|stream| stream.start);
        self.streams.dedup_by(|inner, outer| inner.start < outer.end);
        self.objects.retain(|object| object.is_listed || !is_inside(&self.streams, object.offset));
        Ok(())
    }

    /// The trailers of a document whose cross-references lead to none, the last first.
    fn search_trailers(&mut self) -> Result<Vec<(u64, Value)>, Fault> {
        let keyword = Finder::new("trailer");
        self.parser.cursor.position = 0;
        while self.parser.cursor.skip_to(&keyword, u64::MAX)? {
            let offset = self.parser.cursor.position + keyword.needle().len() as u64;
            self.parser.cursor.position = offset;
            if !is_inside(&self.streams, offset) {
                let trailer = self.parser.value()?;
                if trailer.has("Root") || trailer.has("Encrypt") {
                    self.trailers.add(offset, &trailer)?;
                }
            }
        }
        let mut trailers = std::mem::take(&mut self.trailers.list);
        trailers.retain(|(offset, _)| !is_inside(&self.streams, *offset));
        trailers.sort_by_key(|(offset, _)| std::cmp::Reverse(*offset));
        Ok(trailers)
    }
}

fn is_inside(sorted: &[Range<u64>], offset: u64) -> bool {
    sorted[..sorted.partition_point(|range| range.start <= offset)]
        .last()
        .is_some_and(|range| offset < range.end)
}
