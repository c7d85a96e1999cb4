//! Parses PDF's values, as leniently as viewers do.

use std::cell::Cell;
use std::io::BufRead;

use super::value::{Id, Value};
use crate::formats::container::Fault;
use crate::formats::container::cursor::Cursor;
use crate::formats::container::encodings::{Escaped, Hex, decode_all};
use crate::object::Source;

/// How much memory one object may take, apart from its stream.
pub(super) const MAX_OBJECT: usize = 64 << 20;
const VALUE_COST: usize = 2 * size_of::<Value>();
pub(super) const MAX_NESTING: usize = 64;
/// Objects may lie inside one another or be referred to often. This many times the file is read at most.
const MAX_REREADS: u64 = 32;

/// How many more bytes of a document may be read. It keeps the time linear.
pub(super) struct Budget(Cell<u64>);

impl Budget {
    pub fn new(size: u64) -> Self {
        let budget = Self(Cell::new(1 << 20));
        budget.allow_for(size);
        budget
    }

    pub fn allow_for(&self, size: u64) {
        self.0.set(self.0.get().saturating_add(size.saturating_mul(MAX_REREADS)));
    }

    pub fn spend(&self, amount: u64) -> Result<(), Fault> {
        self.0.set(self.0.get().saturating_sub(amount));
        if self.is_spent() { Err(Fault::damaged("its objects overlap")) } else { Ok(()) }
    }

    pub fn is_spent(&self) -> bool {
        self.0.get() == 0
    }
}

pub(super) struct Parser<'a> {
    pub cursor: Cursor<'a>,
    budget: &'a Budget,
    /// How many more bytes the current object may keep.
    room: usize,
}

pub(super) fn is_space(byte: u8) -> bool {
    matches!(byte, 0 | b'\t'..=b'\r' | b' ')
}

fn is_regular(byte: u8) -> bool {
    !is_space(byte) && !matches!(byte, b'(' | b')' | b'<' | b'>' | b'[' | b']' | b'{' | b'}' | b'/' | b'%')
}

fn number(word: &[u8]) -> Option<i64> {
    str::from_utf8(word.split(|&byte| byte == b'.').next()?).ok()?.parse().ok()
}

/// Viewers pass over whatever stands where a key should.
fn pairs(items: Vec<Value>) -> Value {
    let (mut items, mut entries) = (items.into_iter(), Vec::new());
    while let Some(item) = items.next() {
        if let Value::Name(key) = item {
            entries.push((key, items.next().unwrap_or(Value::Null)));
        }
    }
    Value::Dictionary(entries)
}

impl<'a> Parser<'a> {
    pub fn new(source: &'a dyn Source, budget: &'a Budget) -> Self {
        Self { cursor: Cursor::new(source, 0), budget, room: MAX_OBJECT }
    }

    pub fn value_at(&mut self, position: u64) -> Result<Value, Fault> {
        self.cursor.position = position;
        self.value()
    }

    pub fn value(&mut self) -> Result<Value, Fault> {
        self.room = MAX_OBJECT;
        let mut items = Vec::new();
        self.item(&mut items, 0)?;
        // A reference is three words.
        if let [Value::Integer(number @ 0..)] = items[..]
            && self.natural()?.is_some()
            && self.keyword(b"R")?
        {
            return Ok(Value::Reference(number.unsigned_abs()));
        }
        Ok(items.pop().unwrap_or(Value::Null))
    }

    /// Reads digits, if they come next.
    pub fn natural(&mut self) -> Result<Option<u64>, Fault> {
        self.skip_space()?;
        let mut digits = Vec::new();
        self.room = MAX_OBJECT;
        self.take_while(&mut digits, |byte| byte.is_ascii_digit())?;
        Ok(number(&digits).map(i64::unsigned_abs))
    }

    /// Reads `word`, if it comes next.
    pub fn keyword(&mut self, word: &[u8]) -> Result<bool, Fault> {
        self.skip_space()?;
        let is_next = self.cursor.peek(word.len())?.starts_with(word);
        if is_next {
            self.cursor.consume(word.len());
        }
        Ok(is_next)
    }

    /// Reads the two numbers and the keyword that start an object, if they come next.
    pub fn object_header(&mut self) -> Result<Option<Id>, Fault> {
        let (Some(number), Some(generation)) = (self.natural()?, self.natural()?) else { return Ok(None) };
        Ok(self.keyword(b"obj")?.then_some(Id { number, generation }))
    }

    /// Where the data starts, if a stream follows.
    pub fn stream_start(&mut self) -> Result<Option<u64>, Fault> {
        const MAX_PADDING: usize = 64;
        // A dictionary may be closed once too often.
        while self.keyword(b">")? {}
        if !self.keyword(b"stream")? {
            return Ok(None);
        }
        let rest = self.cursor.peek(MAX_PADDING + 2)?;
        let padding = rest.iter().take(MAX_PADDING).take_while(|byte| b" \t".contains(byte)).count();
        let line_end = match rest[padding..] {
            [b'\r', b'\n', ..] => padding + 2,
            [b'\r' | b'\n', ..] => padding + 1,
            _ => 0,
        };
        Ok(Some(self.cursor.position + line_end as u64))
    }

    fn next_if(&mut self, is_wanted: impl Fn(u8) -> bool) -> Result<Option<u8>, Fault> {
        let next = self.cursor.fill_buf()?.first().copied().filter(|&byte| is_wanted(byte));
        if next.is_some() {
            self.budget.spend(1)?;
            self.cursor.consume(1);
        }
        Ok(next)
    }

    fn reserve(&mut self, amount: usize) -> Result<(), Fault> {
        let too_large = || Fault::Unsupported(format!("a PDF object of more than {} MiB", MAX_OBJECT >> 20));
        self.room = self.room.checked_sub(amount).ok_or_else(too_large)?;
        Ok(())
    }

    /// Passes the wanted bytes that are in the buffer, and gives how many they are and whether more may follow.
    fn run(
        &mut self,
        kept: Option<&mut Vec<u8>>,
        is_wanted: impl Fn(u8) -> bool,
    ) -> Result<(usize, bool), Fault> {
        let bytes = self.cursor.fill_buf()?;
        let count = bytes.iter().take_while(|&&byte| is_wanted(byte)).count();
        let goes_on = count > 0 && count == bytes.len();
        if let Some(kept) = kept {
            kept.extend_from_slice(&bytes[..count]);
        }
        self.cursor.consume(count);
        self.budget.spend(count as u64).map(|()| (count, goes_on))
    }

    fn take_while(&mut self, kept: &mut Vec<u8>, is_wanted: impl Fn(u8) -> bool) -> Result<(), Fault> {
        loop {
            let (count, goes_on) = self.run(Some(kept), &is_wanted)?;
            self.reserve(count)?;
            if !goes_on {
                return Ok(());
            }
        }
    }

    fn skip_space(&mut self) -> Result<(), Fault> {
        loop {
            while self.run(None, is_space)?.1 {}
            if self.next_if(|byte| byte == b'%')?.is_none() {
                return Ok(());
            }
            while self.run(None, |byte| byte != b'\n' && byte != b'\r')?.1 {}
        }
    }

    /// Adds the next value to `items`. Gives `false` at the end of the enclosing one.
    fn item(&mut self, items: &mut Vec<Value>, depth: usize) -> Result<bool, Fault> {
        self.skip_space()?;
        let ahead = self.cursor.peek(6)?;
        if ahead.starts_with(b"endobj") || ahead.starts_with(b"stream") {
            return Ok(false);
        }
        let mut word = Vec::new();
        let value = match self.next_if(|_| true)? {
            None | Some(b']') => return Ok(false),
            Some(b'>') => return self.next_if(|byte| byte == b'>').map(|_| false),
            Some(b'[') => Value::Array(self.items(depth)?),
            Some(b'<') if self.next_if(|byte| byte == b'<')?.is_some() => pairs(self.items(depth)?),
            Some(b'<') => {
                self.take_while(&mut word, |byte| byte != b'>')?;
                self.next_if(|_| true)?;
                Value::String { bytes: decode_all(Hex::default(), &word), is_verbatim: false }
            }
            Some(b'(') => self.string()?,
            Some(b'/') => {
                self.take_while(&mut word, is_regular)?;
                Value::Name(if word.contains(&b'#') { decode_all(Escaped::by(b'#'), &word) } else { word })
            }
            Some(first) => {
                word.push(first);
                // A number ends where a keyword starts, as in `1 0R`.
                let is_number = matches!(first, b'0'..=b'9' | b'+' | b'-' | b'.');
                self.take_while(&mut word, |byte| {
                    is_regular(byte) && !(is_number && byte.is_ascii_alphabetic())
                })?;
                match (&word[..], &items[..]) {
                    (b"R", &[.., Value::Integer(number), Value::Integer(_)]) => {
                        items.truncate(items.len() - 2);
                        Value::Reference(number.unsigned_abs())
                    }
                    (b"true" | b"false", _) => Value::Boolean(word == b"true"),
                    _ => number(&word).map_or(Value::Null, Value::Integer),
                }
            }
        };
        items.push(value);
        Ok(true)
    }

    fn items(&mut self, depth: usize) -> Result<Vec<Value>, Fault> {
        if depth == MAX_NESTING {
            return Err(Fault::Unsupported(format!("more than {MAX_NESTING} PDF values inside one another")));
        }
        let mut items = Vec::new();
        while self.item(&mut items, depth + 1)? {
            self.reserve(VALUE_COST)?;
        }
        Ok(items)
    }

    fn string(&mut self) -> Result<Value, Fault> {
        let (mut bytes, mut depth, mut is_verbatim) = (Vec::new(), 0u64, true);
        loop {
            self.take_while(&mut bytes, |byte| !matches!(byte, b'(' | b')' | b'\\'))?;
            self.reserve(1)?;
            match self.next_if(|_| true)? {
                Some(b'\\') => {
                    is_verbatim = false;
                    bytes.extend(self.escape()?);
                }
                Some(b'(') => {
                    depth += 1;
                    bytes.push(b'(');
                }
                Some(_) if depth > 0 => {
                    depth -= 1;
                    bytes.push(b')');
                }
                _ => return Ok(Value::String { bytes, is_verbatim }),
            }
        }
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
