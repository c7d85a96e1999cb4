//! The scripts, streams and strings of a PDF.

mod document;
mod extent;
mod filters;
mod index;
mod keys;
mod object_stream;
mod predictor;
mod security;
mod strings;
mod syntax;
#[cfg(test)]
mod tests;
mod value;
mod xref;

use std::io::BufRead;

use self::document::{Document, Question};
use self::index::{Index, Object};
use self::object_stream::{ObjectStream, is_object_stream};
use self::security::Security;
use self::strings::{Holder, Strings};
use self::syntax::{Budget, Parser};
use self::value::Value;
use super::encodings::Utf16;
use super::pieces::decoded;
use super::readings::Readings;
use super::{Fault, Member, Part, Visitor};
use crate::object::Source;

/// A document is read once for each way in which its trailers say that it is encrypted.
pub(super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let budget = Budget::new(source.size());
    let index = Index::build(source, &budget, visitor)?;
    let mut readings = Readings::new();
    loop {
        let mut document = Document::new(source, &budget, &index);
        document.security = security(&document, &mut readings, visitor)?;
        let (reread, is_locked) = (!readings.is_first(), document.security.is_locked());
        if is_locked && !reread {
            visitor.problem(Fault::Encrypted);
        }
        if !(is_locked && reread) {
            let room = visitor.decoder_memory() / 2;
            Reader { document, strings: Strings::new(reread), reread, room, visitor }.run()?;
        }
        if !readings.advance()? {
            return Ok(());
        }
    }
}

fn security(
    document: &Document<'_>,
    readings: &mut Readings<Question>,
    visitor: &mut dyn Visitor,
) -> Result<Security, Fault> {
    let trailers = &document.index.trailers;
    if !trailers.iter().any(|trailer| trailer.has("Encrypt")) {
        return Ok(Security::default());
    }
    // The last trailer of a linearised file has neither key.
    let whole = trailers.iter().filter(|trailer| trailer.has("Root") || trailer.has("Encrypt"));
    let mut options = Vec::new();
    for trailer in whole {
        let ids = document.resolve(trailer.get("ID"), 1, readings).unwrap_or(Value::Null);
        let file_id = ids.items().first().filter(|_| trailer.has("Encrypt")).map(|id| id.bytes().to_vec());
        options.push((trailer.get("Encrypt"), file_id.unwrap_or_default()));
    }
    let (settings, file_id) =
        readings.pick(Question::Key("Encrypt"), options).unwrap_or((&Value::Null, Vec::new()));
    let settings = document
        .resolve(settings, 3, readings)
        .or_else(|fault| visitor.go_on_from(fault).map(|()| Value::Null))?;
    Ok(Security::new(settings, &file_id, visitor))
}

/// One reading of a document.
struct Reader<'a> {
    document: Document<'a>,
    strings: Strings,
    reread: bool,
    /// How much more of the object streams may be kept.
    room: u64,
    visitor: &'a mut dyn Visitor,
}

impl Reader<'_> {
    /// Scripts go first: a detection in one says more than one in the object stream around it.
    fn run(&mut self) -> Result<(), Fault> {
        self.each_object(Self::scripts)?;
        self.document.sort_kept();
        self.strings.visit_referred(&self.document, self.visitor)?;
        self.each_object(Self::content)?;
        self.strings.flush(self.visitor)
    }

    /// Calls `step` with each object that has content, its value, and where its stream starts.
    fn each_object(
        &mut self,
        step: fn(&mut Self, &Object, &Value, Option<u64>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let (mut parser, index) = (self.document.parser(), self.document.index);
        for object in index.objects.iter().filter(|object| object.is_stream || object.has_text) {
            let value = parser.value_at(object.offset)?;
            let start = if object.is_stream { parser.stream_start()? } else { None };
            step(self, object, &value, start).or_else(|fault| self.go_on_from(fault))?;
        }
        Ok(())
    }

    /// A reading that is not the likeliest may be nonsense, and a locked document has been reported.
    fn go_on_from(&mut self, fault: Fault) -> Result<(), Fault> {
        match fault {
            _ if self.document.budget.is_spent() => Err(fault),
            Fault::Damaged(_) if self.reread => Ok(()),
            Fault::Encrypted if self.document.security.is_locked() => Ok(()),
            _ => self.visitor.go_on_from(fault),
        }
    }

    fn scripts(&mut self, object: &Object, value: &Value, start: Option<u64>) -> Result<(), Fault> {
        let holder = Holder::new(object.id.number, Some(object.id), &self.document.security);
        self.strings.visit_scripts(value, holder, self.visitor)?;
        let Some(start) = start.filter(|_| is_object_stream(value)) else { return Ok(()) };
        let mut readings = Readings::new();
        loop {
            let most = self.visitor.decoder_memory() / 2;
            match ObjectStream::read(&self.document, object, value, start, most, &mut readings) {
                Ok(stream) => self.packed_objects(stream)?,
                Err(Fault::Damaged(_)) if !readings.is_first() => {}
                Err(fault) => self.go_on_from(fault)?,
            }
            if !readings.advance()? {
                return Ok(());
            }
        }
    }

    fn packed_objects(&mut self, stream: ObjectStream) -> Result<(), Fault> {
        let data = &stream.data[..];
        let mut parser = Parser::new(&data, self.document.budget);
        for &(number, offset) in &stream.objects {
            let holder = Holder { number, encryption: None };
            match parser.value_at(offset) {
                Ok(value) => {
                    self.strings.visit_scripts(&value, holder, self.visitor)?;
                    self.strings.visit_others(&value, holder, self.visitor)?;
                }
                Err(fault) => self.go_on_from(fault)?,
            }
        }
        // A reference into a stream that is not kept is reported, should it be needed.
        if let Some(room) = self.room.checked_sub(stream.memory()) {
            self.room = room;
            self.document.keep(stream.data, &stream.objects);
        }
        Ok(())
    }

    fn content(&mut self, object: &Object, value: &Value, start: Option<u64>) -> Result<(), Fault> {
        let number = object.id.number;
        if !(self.strings.is_script(number) && matches!(value, Value::String { .. })) {
            let holder = Holder::new(number, Some(object.id), &self.document.security);
            self.strings.visit_others(value, holder, self.visitor)?;
        }
        let Some(start) = start else { return Ok(()) };
        let mut readings = Readings::new();
        loop {
            self.stream(object, value, start, &mut readings)?;
            if !readings.advance()? {
                return Ok(());
            }
        }
    }

    fn stream(
        &mut self,
        object: &Object,
        dictionary: &Value,
        start: u64,
        readings: &mut Readings<Question>,
    ) -> Result<(), Fault> {
        let reread = self.reread || !readings.is_first();
        let member = Member { reread, ..Member::named(format!("<object {}>", object.id.number)) };
        let mut stream = match self.document.open(object, dictionary, start, readings) {
            Err(fault) if self.document.budget.is_spent() => return Err(fault),
            Err(Fault::Encrypted) if self.document.security.is_locked() => return Ok(()),
            Err(_) if reread => return Ok(()),
            Err(fault) => return Part::declare(self.visitor, member).refuse(fault),
            Ok(stream) => stream,
        };
        if let Some(fault) = stream.fault.take().filter(|_| !reread) {
            self.visitor.problem(fault);
        }
        let part = Part::declare(self.visitor, Member { packed_size: Some(stream.stored_size), ..member });
        let head = match stream.content.fill_buf() {
            Ok(head) => head,
            Err(_) if reread => &[],
            Err(error) => return part.refuse(error.into()),
        };
        if head.is_empty() {
            part.has_no_content();
            return Ok(());
        }
        let is_wide_script = self.strings.is_script(object.id.number) && Utf16::by_mark(head).is_some();
        match Utf16::by_mark(head) {
            Some(decoder) if is_wide_script && !readings.takes_other(Question::Utf16) => {
                part.decode(&mut decoded(stream.content, decoder))
            }
            _ => part.decode(&mut stream.content),
        }
        .map(drop)
    }
}
