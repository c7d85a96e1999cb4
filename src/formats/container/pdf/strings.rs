//! Hands over scripts, and the strings that the file does not have as plain bytes.

use std::collections::BTreeSet;

use super::document::Document;
use super::security::Security;
use super::value::{Id, Value};
use crate::formats::container::encodings::{Utf16, decode_all};
use crate::formats::container::{Fault, Member, Visitor};
use crate::object::Kind;

/// Other strings are handed over together, a line each, once they have this size.
const BATCH: usize = 1 << 20;
/// A string of this size may be a file, and is a member of its own.
const LONG: usize = 64;

#[derive(Default)]
pub(super) struct Strings {
    reread: bool,
    batch: Vec<u8>,
    /// The objects that `JS` keys refer to.
    script_objects: BTreeSet<u64>,
}

/// The object that a value is in.
#[derive(Clone, Copy)]
pub(super) struct Holder<'a> {
    pub number: u64,
    /// What its strings are encrypted with, if they are.
    pub encryption: Option<(&'a Security, Id)>,
}

impl<'a> Holder<'a> {
    /// `id` is absent in an object stream, which is encrypted as a whole.
    pub fn new(number: u64, id: Option<Id>, security: &'a Security) -> Self {
        Self { number, encryption: id.filter(|_| security.encrypts_strings()).map(|id| (security, id)) }
    }

    /// A document that cannot be decrypted has been reported as a whole.
    fn decrypt(self, stored: &[u8], visitor: &mut dyn Visitor) -> Option<Vec<u8>> {
        match self.encryption {
            None => Some(stored.to_vec()),
            Some((security, _)) if security.is_locked() => None,
            Some((security, id)) => {
                security.decrypt_string(id, stored).map_err(|fault| visitor.problem(fault)).ok()
            }
        }
    }
}

impl Strings {
    pub fn new(reread: bool) -> Self {
        Self { reread, ..Self::default() }
    }

    pub fn is_script(&self, number: u64) -> bool {
        self.script_objects.contains(&number)
    }

    /// Notes the scripts that `value` refers to, and hands over those that it holds.
    pub fn visit_scripts(
        &mut self,
        value: &Value,
        holder: Holder<'_>,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        if let Value::Array(items) = value {
            return items.iter().try_for_each(|item| self.visit_scripts(item, holder, visitor));
        }
        for (key, item) in value.entries() {
            match item {
                Value::String { bytes, .. } if key == b"JS" => self.visit_script(bytes, holder, visitor)?,
                Value::Reference(number) if key == b"JS" => _ = self.script_objects.insert(*number),
                _ => self.visit_scripts(item, holder, visitor)?,
            }
        }
        Ok(())
    }

    /// Hands over the scripts that are strings in objects of their own. Those that are streams come later.
    pub fn visit_referred(
        &mut self,
        document: &Document<'_>,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        let mut pending = Vec::from_iter(self.script_objects.iter().copied());
        while let Some(number) = pending.pop() {
            let definitions = document.definitions(number).unwrap_or_else(|fault| {
                // It may be in an object stream that could not be decrypted.
                if !document.security.is_locked() && !self.reread {
                    visitor.problem(fault);
                }
                Vec::new()
            });
            for definition in definitions {
                match definition.value {
                    Value::String { bytes, .. } => {
                        self.visit_script(
                            &bytes,
                            Holder::new(number, definition.id, &document.security),
                            visitor,
                        )?;
                    }
                    Value::Reference(next) if self.script_objects.insert(next) => pending.push(next),
                    _ => {}
                }
            }
        }
        Ok(())
    }

    fn visit_script(
        &self,
        stored: &[u8],
        holder: Holder<'_>,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        let Some(script) = holder.decrypt(stored, visitor) else { return Ok(()) };
        self.visit_text(format!("<script in object {}>", holder.number), Kind::Data, &script, visitor)
    }

    /// Hands over text as it is and, if it is in UTF-16, as UTF-8 too.
    fn visit_text(
        &self,
        name: String,
        kind: Kind,
        text: &[u8],
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        let mut member = Member { kind, reread: self.reread, ..Member::named(name) };
        if let Some(decoder) = Utf16::by_mark(text) {
            visitor.member(&member, &mut &decode_all(decoder, text)[..])?;
            member.reread = true;
        }
        visitor.member(&member, &mut &text[..]).map(drop)
    }

    /// Takes the strings of `value`, other than scripts, that are escaped, encrypted or in UTF-16.
    pub fn visit_others(
        &mut self,
        value: &Value,
        holder: Holder<'_>,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        match value {
            Value::Array(items) => items.iter().try_for_each(|item| self.visit_others(item, holder, visitor)),
            Value::Dictionary(entries) => {
                // A signature is not encrypted, and is no content.
                let is_left_out = |key: &[u8]| key == b"JS" || key == b"Contents" && value.has("ByteRange");
                let mut others = entries.iter().filter(|(key, _)| !is_left_out(key));
                others.try_for_each(|(_, item)| self.visit_others(item, holder, visitor))
            }
            Value::String { bytes, is_verbatim }
                if !is_verbatim || holder.encryption.is_some() || Utf16::by_mark(bytes).is_some() =>
            {
                let Some(text) = holder.decrypt(bytes, visitor) else { return Ok(()) };
                self.add(&text, holder.number, visitor)
            }
            _ => Ok(()),
        }
    }

    fn add(&mut self, text: &[u8], number: u64, visitor: &mut dyn Visitor) -> Result<(), Fault> {
        let narrowed = Utf16::by_mark(text).map(|decoder| decode_all(decoder, text));
        if narrowed.as_deref().unwrap_or(text).len() >= LONG {
            // Its type is not guessed: a colour table may start like anything.
            return self.visit_text(format!("<string in object {number}>"), Kind::Text, text, visitor);
        }
        for line in narrowed.as_deref().into_iter().chain([text]) {
            self.batch.extend_from_slice(line);
            self.batch.push(b'\n');
        }
        if self.batch.len() >= BATCH { self.flush(visitor) } else { Ok(()) }
    }

    pub fn flush(&mut self, visitor: &mut dyn Visitor) -> Result<(), Fault> {
        if !self.batch.is_empty() {
            let member = Member { kind: Kind::Text, reread: self.reread, ..Member::named("<strings>") };
            visitor.member(&member, &mut &std::mem::take(&mut self.batch)[..])?;
        }
        Ok(())
    }
}
