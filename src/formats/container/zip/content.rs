//! Decodes one member of a zip. A compressed stream is followed to its own end, whatever size is stated.

use std::io::{self, BufRead, Read};

use memchr::memmem::Finder;

use super::encryption::{Key, MAX_HEADER};
use super::entry::Entry;
use super::methods::{self, Opened, SETTINGS, STORED};
use crate::formats::container::ahead::Exact;
use crate::formats::container::cursor::Cursor;
use crate::formats::container::passwords::{PasswordOrder, passes_trial};
use crate::formats::container::{Fault, Member, Part, Visited, Visitor};
use crate::object::fields::le;

/// Hands over the content at `data`, and gives where it ends. Unless `is_strict`, the header may
/// be a look-alike, and content that does not decode is no damage.
pub(super) fn visit(
    data: &mut Cursor<'_>,
    visitor: &mut dyn Visitor,
    entry: &Entry,
    passwords: &mut PasswordOrder,
    is_strict: bool,
) -> Result<u64, Fault> {
    let start = data.position;
    let stated_end = start.saturating_add(entry.packed_size.unwrap_or(0));
    if entry.name.ends_with(b"/") && entry.size == Some(0) && stated_end <= start + 2 {
        return Ok(stated_end);
    }
    let mut part = Part::declare(visitor, Member { verbatim: entry.method == STORED, ..entry.member() });
    let key = entry.is_encrypted().then(|| find_key(data, entry, passwords, part.visitor())).transpose();
    let opened = key.and_then(|key| open(data, entry, key, part.visitor()));
    let content = opened.map(|(content, memory)| {
        part.member.decoder_memory = memory;
        Checked::new(content, entry, is_strict)
    });
    let is_whole = part.decode_or_refuse(content)? == Visited::Whole;
    let is_at_end = is_whole && methods::finds_its_end(entry.method) && !entry.is_encrypted();
    Ok(if is_at_end || entry.packed_size.is_none() { data.position } else { stated_end })
}

/// The check in a member's header lets some wrong passwords through, so each is tried on the content too.
fn find_key(
    data: &mut Cursor<'_>,
    entry: &Entry,
    passwords: &mut PasswordOrder,
    visitor: &mut dyn Visitor,
) -> Result<Key, Fault> {
    if entry.has_strong_encryption() {
        return Err(Fault::Encrypted);
    }
    let (start, head) = (data.position, data.peek(MAX_HEADER)?);
    let header = head[..head.len().min(MAX_HEADER)].to_vec();
    passwords.find(visitor, |_, password, visitor| {
        let Some(key) = Key::derive(entry, &header, password, visitor)? else { return Ok(None) };
        let fits = match open(data, entry, Some(key.clone()), visitor) {
            Ok((content, _)) => {
                passes_trial(Checked::new(content, entry, true), entry.method == STORED, visitor)
            }
            Err(_) => Ok(false),
        };
        data.position = start;
        Ok(fits?.then_some(key))
    })
}

fn open<'a>(data: &'a mut Cursor<'_>, entry: &Entry, key: Option<Key>, visitor: &dyn Visitor) -> Opened<'a> {
    if key.is_some() || entry.method == STORED {
        let length = entry.packed_size.map_or_else(|| length_before_descriptor(data), Ok)?;
        let Some(key) = key else { return Ok((Box::new(Exact(data.take(length))), 0)) };
        let header = key.header_length();
        data.position += header;
        return methods::decoder(key.decrypting(data, length.saturating_sub(header)), entry, visitor);
    }
    let head = data.peek(SETTINGS)?;
    // Some writers give an empty file a method and no stream.
    if entry.packed_size == Some(0) && entry.size == Some(0) && head.starts_with(b"PK") {
        return Ok((Box::new(io::empty()), 0));
    }
    methods::decoder(data, entry, visitor)
}

/// Stored content of no stated size ends at the descriptor that gives its length, or with the file.
fn length_before_descriptor(data: &mut Cursor<'_>) -> io::Result<u64> {
    let (start, magic) = (data.position, Finder::new(b"PK\x07\x08"));
    while data.skip_to(&magic, u64::MAX)? && le(data.peek(12)?, 8, 4) != (data.position - start) % (1 << 32) {
        data.consume(4);
    }
    Ok(std::mem::replace(&mut data.position, start) - start)
}

struct Checked<'a> {
    content: Box<dyn Read + 'a>,
    hasher: crc32fast::Hasher,
    crc32: Option<u32>,
    is_strict: bool,
}

impl<'a> Checked<'a> {
    fn new(content: Box<dyn Read + 'a>, entry: &Entry, is_strict: bool) -> Self {
        Self {
            content,
            hasher: crc32fast::Hasher::new(),
            crc32: entry.crc32.filter(|_| is_strict),
            is_strict,
        }
    }
}

impl Read for Checked<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match self.content.read(buffer) {
            Err(error) if !self.is_strict && error.kind() == io::ErrorKind::InvalidInput => 0,
            result => result?,
        };
        self.hasher.update(&buffer[..count]);
        if count == 0 && self.crc32.is_some_and(|stated| stated != self.hasher.clone().finalize()) {
            return Err(Fault::damaged("its checksum is wrong").into());
        }
        Ok(count)
    }
}
