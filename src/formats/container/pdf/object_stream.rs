//! The objects that are packed into a stream.

use super::document::{Document, Question};
use super::index::{OBJECT_COST, Object};
use super::syntax::Parser;
use super::value::Value;
use crate::formats::container::Fault;
use crate::formats::container::encodings::read_at_most;
use crate::formats::container::readings::Readings;

/// How much one stream's objects may add to the work that a document is allowed, for each stored byte.
const MAX_ALLOWANCE: u64 = 32;

pub(super) struct ObjectStream {
    pub data: Vec<u8>,
    /// The number and the offset of each object.
    pub objects: Vec<(u64, u64)>,
}

/// Viewers go by the cross-references and do not look at the type.
pub(super) fn is_object_stream(dictionary: &Value) -> bool {
    dictionary.has("First") && dictionary.has("N") || dictionary.get("Type").is_name("ObjStm")
}

impl ObjectStream {
    /// Decodes and lists it, in at most `room` bytes of memory.
    pub fn read(
        document: &Document<'_>,
        object: &Object,
        dictionary: &Value,
        start: u64,
        room: u64,
        readings: &mut Readings<Question>,
    ) -> Result<Self, Fault> {
        let stream = document.open(object, dictionary, start, readings)?;
        let (data, is_all) = read_at_most(stream.content, room)?;
        document.budget.allow_for(stream.stored_size.saturating_mul(MAX_ALLOWANCE).min(data.len() as u64));
        document.budget.spend(data.len() as u64)?;
        if !is_all {
            return Err(Fault::Memory);
        }
        let first = document.resolve(dictionary.get("First"), 0, readings)?.natural();
        let first =
            first.ok_or_else(|| Fault::damaged("an object stream does not say where its objects start"))?;
        // Every pair in front of the first object counts, however many the dictionary states.
        let list = data.get(..first as usize).ok_or_else(Fault::truncated)?;
        let (mut parser, mut objects) = (Parser::new(&list, document.budget), Vec::new());
        while let (Some(number), Some(offset)) = (parser.natural()?, parser.natural()?) {
            if data.len() as u64 + objects.len() as u64 * OBJECT_COST > room {
                return Err(Fault::Memory);
            }
            objects.push((number, first.saturating_add(offset)));
        }
        Ok(Self { data, objects })
    }

    pub fn memory(&self) -> u64 {
        self.data.len() as u64 + self.objects.len() as u64 * OBJECT_COST
    }
}
