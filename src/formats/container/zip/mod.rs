//! zip.
//!
//! Programs disagree on what a zip holds: some read its directory and some its local headers. So
//! both are read. A member whose two headers differ is scanned by each, and whatever the directory
//! does not account for is searched for local headers.

mod content;
mod directory;
mod encryption;
mod entry;
mod methods;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::io::BufRead;

use memchr::memmem::Finder;

pub(super) use entry::is_local_header;

use self::entry::{Entry, LOCAL_HEADER, LOCAL_MAGIC};
use super::cursor::Cursor;
use super::passwords::PasswordOrder;
use super::{Fault, Visitor};
use crate::object::Source;

/// After this many members that share bytes with another, further such members are not decoded.
const MAX_OVERLAPS: usize = 16;
/// A gap this short between members is a data descriptor, and cannot hide a header.
const DESCRIPTOR: u64 = 24;

pub(super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    read(source, visitor, true)
}

/// Reads what looks like a zip inside another file, where a missing directory is no damage.
pub(super) fn unpack_embedded(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    read(source, visitor, false)
}

fn read(source: &dyn Source, visitor: &mut dyn Visitor, is_whole_file: bool) -> Result<(), Fault> {
    let mut archive = Archive {
        source,
        visitor,
        covered: BTreeMap::new(),
        overlaps: 0,
        passwords: PasswordOrder::default(),
    };
    let listed = match directory::find(source)? {
        Some(directory) => archive.listed(&directory),
        None if is_whole_file => Err(Fault::damaged("truncated, or its directory is missing")),
        None => Ok(()),
    };
    listed.or_else(|fault| archive.visitor.go_on_from(fault))?;
    let mut from = 0;
    for (start, end) in std::mem::take(&mut archive.covered).into_iter().chain([(source.size(), 0)]) {
        archive.unlisted(from, start, is_whole_file)?;
        from = end;
    }
    Ok(())
}

struct Archive<'a> {
    source: &'a dyn Source,
    visitor: &'a mut dyn Visitor,
    /// The start and end of each run of members that have been read.
    covered: BTreeMap<u64, u64>,
    overlaps: usize,
    passwords: PasswordOrder,
}

impl Archive<'_> {
    fn listed(&mut self, directory: &directory::Directory) -> Result<(), Fault> {
        let (mut records, mut data) =
            (Cursor::new(self.source, directory.start), Cursor::new(self.source, 0));
        let mut position = 0;
        while let Some((mut central, offset)) = Entry::central(&mut records)? {
            position += 1;
            central.position = Some(position);
            data.position = offset.wrapping_add(directory.shift);
            let start = data.position;
            let Ok(local) = Entry::local(&mut data) else {
                self.visitor.unreadable(&central.member(), Fault::damaged("its local header is missing"))?;
                continue;
            };
            let content_start = data.position;
            if self.overlaps(start, content_start.saturating_add(central.packed_size.unwrap_or(0))) {
                continue;
            }
            let mut end = content::visit(&mut data, self.visitor, &central, &mut self.passwords, true)?;
            if local.contradicts(&central) {
                data.position = content_start;
                end = end.max(content::visit(&mut data, self.visitor, &local, &mut self.passwords, true)?);
            }
            self.cover(start, end);
        }
        self.cover(directory.start, records.position);
        // The count has 16 bits, and some writers let it wrap.
        if position < directory.count { Err(Fault::damaged("its directory is cut short")) } else { Ok(()) }
    }

    /// Whether the member in this range is one too many of those that share bytes.
    fn overlaps(&mut self, start: u64, end: u64) -> bool {
        if self.covered.range(..end).next_back().is_none_or(|(_, &covered_end)| covered_end <= start) {
            return false;
        }
        self.overlaps += 1;
        self.visitor.problem(Fault::damaged("members overlap"));
        self.overlaps > MAX_OVERLAPS
    }

    fn cover(&mut self, mut start: u64, mut end: u64) {
        while let Some((&other_start, &other_end)) = self.covered.range(..=end).next_back() {
            if other_end.saturating_add(DESCRIPTOR) < start {
                break;
            }
            self.covered.remove(&other_start);
            (start, end) = (start.min(other_start), end.max(other_end));
        }
        self.covered.insert(start, end);
    }

    fn unlisted(&mut self, from: u64, to: u64, is_strict: bool) -> Result<(), Fault> {
        let (mut data, magic) = (Cursor::new(self.source, from), Finder::new(LOCAL_MAGIC));
        while data.skip_to(&magic, to)? {
            if is_local_header(data.peek(LOCAL_HEADER + 2)?) {
                let local = Entry::local(&mut data)?;
                data.position =
                    content::visit(&mut data, self.visitor, &local, &mut self.passwords, is_strict)?;
            } else {
                data.consume(LOCAL_MAGIC.len());
            }
        }
        Ok(())
    }
}
