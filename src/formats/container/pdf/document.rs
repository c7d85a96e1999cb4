//! Looks up references, and opens streams.
//!
//! A number may have several definitions, and a dictionary may repeat a key. Which one counts depends on the
//! viewer and on the revision, so each is a reading.

use std::io::Read;

use super::extent;
use super::filters::{Content, Filters};
use super::index::{Index, Object, with_number};
use super::security::Security;
use super::syntax::{Budget, MAX_OBJECT, Parser};
use super::value::{Id, Value};
use crate::formats::container::Fault;
use crate::formats::container::cursor::Cursor;
use crate::formats::container::readings::Readings;
use crate::object::Source;

/// How many references may lead to one another.
const MAX_INDIRECTION: usize = 32;
/// What a look-up costs apart from the bytes that it parses.
const LOOKUP_COST: u64 = 32;
/// How much memory a filter's or an encryption's settings may take, once their references are replaced.
const MAX_SETTINGS: usize = 1 << 20;

/// A point on which viewers disagree.
#[derive(PartialEq)]
pub(super) enum Question {
    Definition(u64),
    Key(&'static str),
    Length,
    Predictor,
    CryptFilter,
    Utf16,
}

/// One meaning of a reference.
pub(super) struct Definition {
    pub value: Value,
    /// What its strings are encrypted for. In an object stream they are not.
    pub id: Option<Id>,
}

/// A stream's decoded data.
pub(super) struct Stream<'a> {
    pub content: Content<'a>,
    pub stored_size: u64,
    /// Why `content` is not all that a viewer could get from it.
    pub fault: Option<Fault>,
}

pub(super) struct Document<'a> {
    source: &'a dyn Source,
    pub budget: &'a Budget,
    pub index: &'a Index,
    pub security: Security,
    /// The decoded object streams that there was room for.
    object_streams: Vec<Vec<u8>>,
    /// The number of each object in them, with its stream and offset, sorted.
    compressed: Vec<(u64, (usize, u64))>,
}

impl<'a> Document<'a> {
    pub fn new(source: &'a dyn Source, budget: &'a Budget, index: &'a Index) -> Self {
        Self {
            source,
            budget,
            index,
            security: Security::default(),
            object_streams: Vec::new(),
            compressed: Vec::new(),
        }
    }

    pub fn parser(&self) -> Parser<'a> {
        Parser::new(self.source, self.budget)
    }

    /// Keeps an object stream for look-ups. `objects` has the number and offset of each of its objects.
    pub fn keep(&mut self, data: Vec<u8>, objects: &[(u64, u64)]) {
        let stream = self.object_streams.len();
        self.compressed.extend(objects.iter().map(|&(number, offset)| (number, (stream, offset))));
        self.object_streams.push(data);
    }

    /// Makes the objects that were kept available.
    pub fn sort_kept(&mut self) {
        self.compressed.sort_unstable();
    }

    /// What a number may stand for, the likeliest first.
    pub fn definitions(&self, number: u64) -> Result<Vec<Definition>, Fault> {
        let (mut found, mut room) = (Vec::new(), MAX_OBJECT);
        let mut add = |value: Value, id| {
            room = room.checked_sub(value.memory()).ok_or(Fault::Memory)?;
            found.push(Definition { value, id });
            self.budget.spend(LOOKUP_COST)
        };
        let (listed, unlisted): (Vec<&Object>, Vec<_>) =
            self.index.definitions(number).partition(|object| object.is_listed);
        for object in listed.into_iter().chain(unlisted) {
            add(self.parser().value_at(object.offset)?, Some(object.id))?;
        }
        for (stream, offset) in with_number(&self.compressed, number) {
            add(Parser::new(&&self.object_streams[stream][..], self.budget).value_at(offset)?, None)?;
        }
        if found.is_empty() {
            return Err(Fault::damaged(format!("object {number} is referred to, and missing")));
        }
        Ok(found)
    }

    /// `value` with its references replaced, as far down as `levels` of arrays and dictionaries.
    pub fn resolve(
        &self,
        value: &Value,
        levels: usize,
        readings: &mut Readings<Question>,
    ) -> Result<Value, Fault> {
        let mut room = MAX_SETTINGS;
        self.replace(value.clone(), levels, &mut room, readings)
    }

    fn replace(
        &self,
        mut value: Value,
        levels: usize,
        room: &mut usize,
        readings: &mut Readings<Question>,
    ) -> Result<Value, Fault> {
        for _ in 0..MAX_INDIRECTION {
            match &mut value {
                &mut Value::Reference(number) => {
                    let values = self.definitions(number)?.into_iter().map(|definition| definition.value);
                    value = readings.pick(Question::Definition(number), values).unwrap_or(Value::Null);
                    *room = room.checked_sub(value.memory()).ok_or(Fault::Memory)?;
                    continue;
                }
                Value::Array(items) if levels > 0 => {
                    for item in items {
                        *item = self.replace(item.clone(), levels - 1, room, readings)?;
                    }
                }
                Value::Dictionary(entries) if levels > 0 => {
                    for (_, item) in entries.iter_mut().filter(|(key, _)| key != b"JBIG2Globals") {
                        *item = self.replace(item.clone(), levels - 1, room, readings)?;
                    }
                }
                _ => {}
            }
            return Ok(value);
        }
        Err(Fault::damaged("its references go in a circle"))
    }

    /// Opens the stream of `object`, whose data is at `start`.
    pub fn open(
        &self,
        object: &Object,
        dictionary: &Value,
        start: u64,
        readings: &mut Readings<Question>,
    ) -> Result<Stream<'a>, Fault> {
        let kind = self.resolve(dictionary.get("Type"), 0, readings).unwrap_or(Value::Null);
        let is_image = dictionary.has("Width") && dictionary.has("Height") && !kind.is_name("EmbeddedFile");
        let is_xref = kind.is_name("XRef") && dictionary.has("W");
        let mut filters = self.filters(dictionary, readings)?;
        // Some scanners and viewers ignore a predictor. Pixels are not worth scanning twice.
        filters.predicts =
            is_image || is_xref || !filters.has_predictor() || !readings.takes_other(Question::Predictor);
        let (stored_size, is_whole) = self.length(dictionary, start, readings)?;
        self.budget.spend(stored_size)?;
        let mut stored: Content<'a> = Box::new(Cursor::new(self.source, start).take(stored_size));
        if !is_xref {
            let methods = self.security.stream_methods(kind.bytes(), filters.crypt_filter());
            let method = readings.pick(Question::CryptFilter, methods).unwrap_or_default();
            stored = self.security.decrypt(object.id, method, stored)?;
        }
        let fault = if is_whole { filters.misused_codec(is_image) } else { Some(Fault::truncated()) };
        Ok(Stream { content: filters.decode(stored, stored_size)?, stored_size, fault })
    }

    fn filters(&self, dictionary: &Value, readings: &mut Readings<Question>) -> Result<Filters, Fault> {
        let mut entry = |long, short| {
            let value = readings.pick(Question::Key(long), dictionary.all(long).chain(dictionary.all(short)));
            self.resolve(value.unwrap_or(&Value::Null), 2, readings)
        };
        let (names, parameters) = (entry("Filter", "F")?, entry("DecodeParms", "DP"));
        // `F` is short for `Filter` to some viewers, but properly names an external file.
        let names = match names {
            Value::Name(_) | Value::Array(_) => names,
            _ => Value::Null,
        };
        let parameters = if names.items().is_empty() { Value::Null } else { parameters? };
        Ok(Filters { names, parameters, predicts: true })
    }

    /// A stated length at which the stream does end, or else the distance to its end keyword. Also says
    /// whether it has an end.
    fn length(
        &self,
        dictionary: &Value,
        start: u64,
        readings: &mut Readings<Question>,
    ) -> Result<(u64, bool), Fault> {
        let mut stated = Vec::new();
        for value in dictionary.all("Length") {
            match *value {
                // A length that is missing is measured, like one that is wrong.
                Value::Reference(number) => stated.extend(
                    self.definitions(number)
                        .unwrap_or_default()
                        .iter()
                        .filter_map(|found| found.value.natural()),
                ),
                _ => stated.extend(value.natural()),
            }
        }
        let mut fitting = Vec::new();
        for &length in &stated {
            if extent::fits(self.source, start, length)? {
                fitting.push(length);
            }
        }
        if let Some(length) = readings.pick(Question::Length, fitting) {
            return Ok((length, true));
        }
        let rest = self.source.size().saturating_sub(start);
        let Some(measured) = extent::measure(self.source, start, self.budget)? else {
            return Ok((rest, false));
        };
        // The keyword may be part of the encoded data.
        let longer = stated
            .into_iter()
            .filter(|&length| length > measured + 2 && length <= rest && dictionary.has("Filter"));
        Ok((readings.pick(Question::Length, [measured].into_iter().chain(longer)).unwrap_or(measured), true))
    }
}
