//! PDF's values, and the search for its objects.

use std::io::BufRead;

use memchr::memmem::Finder;

use crate::formats::container::Fault;
use crate::formats::container::cursor::Cursor;
use crate::formats::container::encodings::{Escaped, Hex, decode_all};
use crate::object::Source;
use crate::object::fields::in_radix;

/// How much memory one object may take, apart from its stream.
const MAX_OBJECT: usize = 64 << 20;
const VALUE_COST: usize = size_of::<Value>();
const MAX_NESTING: usize = 64;
/// Objects that lie inside one another are parsed again, up to this many times the file.
const MAX_REREADS: u64 = 8;
/// How far before `obj` its two numbers may start.
const ID_LENGTH: u64 = 48;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Id {
    pub number: u64,
    pub generation: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Value {
    /// A null, a real number, a keyword, or a key that is absent.
    Other,
    Boolean(bool),
    Integer(i64),
    Name(Vec<u8>),
    Text(Vec<u8>),
    Reference(u64),
    Array(Vec<Value>),
    /// Keys and values in turn.
    Dictionary(Vec<Value>),
}

impl Value {
    pub fn get(&self, key: impl AsRef<[u8]>) -> &Self {
        let Self::Dictionary(items) = self else { return &Self::Other };
        let pair = items.as_chunks().0.iter().rfind(|[name, _]| name.is_name(key.as_ref()));
        pair.map_or(&Self::Other, |[_, value]| value)
    }

    pub fn is_name(&self, wanted: impl AsRef<[u8]>) -> bool {
        matches!(self, Self::Name(name) if name == wanted.as_ref())
    }

    pub fn natural(&self) -> Option<u64> {
        if let Self::Integer(number) = *self { number.try_into().ok() } else { None }
    }

    pub fn bytes(&self) -> &[u8] {
        if let Self::Text(bytes) | Self::Name(bytes) = self { bytes } else { &[] }
    }

    /// An array's items, or a single value as one.
    pub fn items(&self) -> &[Self] {
        match self {
            Self::Array(items) => items,
            Self::Other => &[],
            single => std::slice::from_ref(single),
        }
    }

    /// The JavaScript that is written as a string, at any depth.
    pub fn scripts(&self) -> Vec<&[u8]> {
        let (Self::Array(items) | Self::Dictionary(items)) = self else { return Vec::new() };
        let own = if let Self::Text(script) = self.get("JS") { Some(&script[..]) } else { None };
        own.into_iter().chain(items.iter().flat_map(Self::scripts)).collect()
    }
}

pub(super) struct Parser<'a> {
    pub cursor: Cursor<'a>,
    /// Just past the last `obj`.
    pub after_keyword: u64,
    keyword: Finder<'static>,
    /// How many more bytes may be parsed, and how many more the current object may keep.
    work: u64,
    room: usize,
}

fn is_space(byte: u8) -> bool {
    byte == 0 || byte.is_ascii_whitespace()
}

fn is_regular(byte: u8) -> bool {
    !is_space(byte) && !b"()<>[]{}/%".contains(&byte)
}

impl<'a> Parser<'a> {
    pub fn new(source: &'a dyn Source) -> Self {
        let work = source.size().saturating_mul(MAX_REREADS).saturating_add(1 << 20);
        Self { cursor: Cursor::new(source, 0), after_keyword: 0, keyword: Finder::new("obj"), work, room: 0 }
    }

    pub fn next_object(&mut self) -> Result<Option<(Id, Value)>, Fault> {
        while self.cursor.skip_to(&self.keyword, u64::MAX)? {
            let at = self.cursor.position;
            self.cursor.position = at.saturating_sub(ID_LENGTH);
            let before = self.cursor.bytes_of((at - self.cursor.position) as usize)?;
            self.after_keyword = at + 3;
            self.cursor.position = self.after_keyword;
            // Viewers read an object whose numbers are hidden behind comments, so only `endobj` is none.
            if !before.last().is_some_and(u8::is_ascii_alphabetic) {
                let words = before.rsplit(|byte| !byte.is_ascii_digit()).filter(|word| !word.is_empty());
                let mut numbers = words.map(|word| in_radix(word, 10).unwrap_or(0));
                let (generation, number) = (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0));
                return Ok(Some((Id { number, generation }, self.value()?)));
            }
        }
        Ok(None)
    }

    /// The value that starts here.
    pub fn value(&mut self) -> Result<Value, Fault> {
        self.room = MAX_OBJECT;
        let mut items = Vec::new();
        self.item(&mut items, 0)?;
        // A reference is three words.
        if matches!(items[..], [Value::Integer(_)]) {
            (0..2).try_for_each(|_| self.item(&mut items, MAX_NESTING).map(drop))?;
        }
        Ok(items.into_iter().next().unwrap_or(Value::Other))
    }

    /// Where the data starts, if a stream follows.
    pub fn stream_start(&mut self) -> Result<Option<u64>, Fault> {
        self.skip_space()?;
        let Some(rest) = self.cursor.peek(16)?.strip_prefix(b"stream") else { return Ok(None) };
        let padding = rest.iter().take(8).take_while(|&&byte| byte == b' ').count();
        let line_end = match rest[padding..] {
            [b'\r', b'\n', ..] => padding + 2,
            [b'\r' | b'\n', ..] => padding + 1,
            _ => 0,
        };
        Ok(Some(self.cursor.position + 6 + line_end as u64))
    }

    fn next_if(&mut self, is_wanted: impl Fn(u8) -> bool) -> Result<Option<u8>, Fault> {
        let next = self.cursor.fill_buf()?.first().copied().filter(|&byte| is_wanted(byte));
        if next.is_some() {
            self.work = self.work.checked_sub(1).ok_or_else(|| Fault::damaged("objects overlap"))?;
            self.cursor.consume(1);
        }
        Ok(next)
    }

    fn spend(&mut self, amount: usize) -> Result<(), Fault> {
        let too_large = || Fault::Unsupported(format!("a PDF object of more than {} MiB", MAX_OBJECT >> 20));
        self.room = self.room.checked_sub(amount).ok_or_else(too_large)?;
        Ok(())
    }

    fn take_while(&mut self, mut bytes: Vec<u8>, is_wanted: impl Fn(u8) -> bool) -> Result<Vec<u8>, Fault> {
        while let Some(byte) = self.next_if(&is_wanted)? {
            self.spend(1)?;
            bytes.push(byte);
        }
        Ok(bytes)
    }

    fn skip_space(&mut self) -> Result<(), Fault> {
        while let Some(byte) = self.next_if(|byte| is_space(byte) || byte == b'%')? {
            while byte == b'%' && self.next_if(|byte| byte != b'\n' && byte != b'\r')?.is_some() {}
        }
        Ok(())
    }

    /// Adds the next value to `items`. Gives `false` at the end of the enclosing one.
    fn item(&mut self, items: &mut Vec<Value>, depth: usize) -> Result<bool, Fault> {
        self.skip_space()?;
        let ahead = self.cursor.peek(6)?;
        if ahead.starts_with(b"endobj") || ahead.starts_with(b"stream") {
            return Ok(false);
        }
        let value = match self.next_if(|_| true)? {
            None | Some(b']') => return Ok(false),
            Some(b'>') => return self.next_if(|byte| byte == b'>').map(|_| false),
            Some(b'[') => Value::Array(self.items(depth)?),
            Some(b'<') if self.next_if(|byte| byte == b'<')?.is_some() => {
                Value::Dictionary(self.items(depth)?)
            }
            Some(b'<') => {
                let digits =
                    self.take_while(Vec::new(), |byte| byte.is_ascii_hexdigit() || is_space(byte))?;
                self.next_if(|byte| byte == b'>')?;
                Value::Text(decode_all(Hex::default(), &digits))
            }
            Some(b'(') => Value::Text(self.string()?),
            Some(b'/') => {
                Value::Name(decode_all(Escaped::by(b'#'), &self.take_while(Vec::new(), is_regular)?))
            }
            Some(first) => match (&self.take_while(vec![first], is_regular)?[..], &items[..]) {
                (b"R", &[.., Value::Integer(number), Value::Integer(_)]) => {
                    items.truncate(items.len() - 2);
                    Value::Reference(number.unsigned_abs())
                }
                (word @ (b"true" | b"false"), _) => Value::Boolean(word == b"true"),
                (word, _) => str::from_utf8(word)
                    .ok()
                    .and_then(|word| word.parse().ok())
                    .map_or(Value::Other, Value::Integer),
            },
        };
        items.push(value);
        Ok(true)
    }

    fn items(&mut self, depth: usize) -> Result<Vec<Value>, Fault> {
        let mut items = Vec::new();
        while depth < MAX_NESTING && self.item(&mut items, depth + 1)? {
            self.spend(VALUE_COST)?;
        }
        Ok(items)
    }

    fn string(&mut self) -> Result<Vec<u8>, Fault> {
        let (mut text, mut depth) = (Vec::new(), 0u64);
        while let Some(byte) = self.next_if(|_| true)?.filter(|&byte| byte != b')' || depth > 0) {
            self.spend(1)?;
            depth = depth + u64::from(byte == b'(') - u64::from(byte == b')');
            text.extend(if byte == b'\\' { self.escape()? } else { Some(byte) });
        }
        Ok(text)
    }

    fn escape(&mut self) -> Result<Option<u8>, Fault> {
        Ok(match self.next_if(|_| true)? {
            Some(b'n') => Some(b'\n'),
            Some(b'r') => Some(b'\r'),
            Some(b't') => Some(b'\t'),
            Some(b'b') => Some(8),
            Some(b'f') => Some(12),
            Some(b'\r') => self.next_if(|byte| byte == b'\n').map(|_| None)?,
            Some(b'\n') => None,
            Some(first @ b'0'..=b'7') => {
                let mut code = first - b'0';
                for _ in 0..2 {
                    let Some(digit) = self.next_if(|byte| matches!(byte, b'0'..=b'7'))? else { break };
                    code = code << 3 | (digit - b'0');
                }
                Some(code)
            }
            other => other,
        })
    }
}
