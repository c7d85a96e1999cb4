//! PYZ, PyInstaller's archive of compiled modules. Its table of contents is in Python's `marshal` format:
//! for each module a name, and a type, an offset and a length.

use std::io;

use super::Files;
use crate::formats::container::cursor::Cursor;
use crate::formats::container::{Fault, Member, Visitor};
use crate::object::Source;
use crate::object::fields::{be, le};

/// In a type code, this says that a later value may refer back to this one.
const IS_REFERRED_TO: u8 = 0x80;
const MAX_NAME: u64 = 4096;
/// The most values that may be referred back to.
const MAX_REFERENCES: usize = 1 << 20;

#[derive(Clone, Copy)]
enum Value {
    Number(u32),
    /// Where its bytes are.
    Text {
        offset: u64,
        length: u16,
    },
    /// The start of a list, tuple or dictionary, or the end of a dictionary. The nesting tells nothing.
    Bracket,
}

pub(in crate::formats::container) fn unpack(
    source: &dyn Source,
    visitor: &mut dyn Visitor,
) -> Result<(), Fault> {
    let table = be(&Cursor::new(source, 0).bytes_of(12)?, 8, 4);
    let mut values = Values { cursor: Cursor::new(source, table), referable: Vec::new() };
    let (mut files, mut names) = (Files::new(source), Cursor::new(source, table));
    let mut fields = Vec::with_capacity(4);
    // Even an empty table has a value.
    values.next()?;
    while values.cursor.position < source.size() {
        match values.next()? {
            Value::Bracket => continue,
            value => fields.push(value),
        }
        match fields[..] {
            [Value::Text { offset, length }, Value::Number(_), Value::Number(start), Value::Number(size)] => {
                names.position = offset;
                let member = Member::named(names.bytes_of(length.into())?);
                files.visit(member, start.into(), size.into(), true, visitor)?;
                fields.clear();
            }
            [_, _, _, _] => return Err(corrupt().into()),
            _ => {}
        }
    }
    if fields.is_empty() { Ok(()) } else { Err(Fault::truncated()) }
}

fn corrupt() -> io::Error {
    io::Error::other("its table of contents is corrupt")
}

struct Values<'a> {
    cursor: Cursor<'a>,
    referable: Vec<Value>,
}

impl Values<'_> {
    fn number(&mut self, width: usize) -> io::Result<u64> {
        Ok(le(&self.cursor.bytes_of(width)?, 0, width))
    }

    fn next(&mut self) -> io::Result<Value> {
        let code = self.number(1)? as u8;
        let value = match code & !IS_REFERRED_TO {
            b'i' => Value::Number(self.number(4)? as u32),
            b'T' | b'F' => Value::Number((code == b'T').into()),
            b'z' | b'Z' => self.text(1)?,
            b's' | b't' | b'u' | b'a' | b'A' => self.text(4)?,
            b'r' => {
                let index = self.number(4)? as usize;
                *self.referable.get(index).ok_or_else(corrupt)?
            }
            b'[' | b'(' => self.number(4).map(|_| Value::Bracket)?,
            b')' => self.number(1).map(|_| Value::Bracket)?,
            b'{' | b'0' => Value::Bracket,
            _ => return Err(corrupt()),
        };
        if code & IS_REFERRED_TO != 0 && self.referable.len() < MAX_REFERENCES {
            self.referable.push(value);
        }
        Ok(value)
    }

    fn text(&mut self, width: usize) -> io::Result<Value> {
        let length = self.number(width)?;
        let text = Value::Text { offset: self.cursor.position, length: length.min(MAX_NAME) as u16 };
        self.cursor.position += length;
        Ok(text)
    }
}
