//! The sectors and directory of a compound file. It checks only what it needs, since Office opens
//! files that break the format's other rules.

use std::io::{self, BufRead, Read};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::formats::container::ahead::Exact;
use crate::formats::container::pieces::pieces;
use crate::formats::container::{Fault, Visitor};
use crate::object::fields::{le, utf16};
use crate::object::{Source, read_range};

const HEADER: usize = 512;
const ENTRY: usize = 128;
const MINI_SECTOR: u64 = 64;
/// Smaller streams are kept in mini sectors.
const MINI_CUTOFF: u64 = 4096;
/// The numbers from here on mark ends and free sectors.
const NO_SECTOR: u32 = 0xffff_fffa;
const MAX_RUN: u64 = 64 << 10;
/// Streams may share sectors. Together they are read up to this many times the file.
const MAX_OVERLAP: u64 = 16;

pub(super) struct Stream {
    pub name: String,
    pub size: u64,
    /// The storage that it is in, unless the directory's tree does not lead to it.
    pub storage: Storage,
    /// The name of that storage, in lower case.
    pub storage_name: Rc<str>,
    first: u32,
}

/// The number of a storage's entry in the directory.
pub(super) type Storage = Option<usize>;

impl Stream {
    pub fn is_named(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }
}

pub(super) struct Compound<'a> {
    source: &'a dyn Source,
    sector_size: u64,
    /// The sector that follows each sector, and each mini sector.
    table: Vec<u32>,
    mini_table: Vec<u32>,
    /// The sectors that hold the mini sectors.
    mini_home: Vec<u32>,
    pub streams: Vec<Stream>,
    /// Each stream by its storage and its name in lower case.
    by_name: FxHashMap<(Storage, String), usize>,
}

fn numbers(bytes: &[u8]) -> impl Iterator<Item = u32> + '_ {
    bytes.as_chunks().0.iter().map(|&number| u32::from_le_bytes(number))
}

/// A chain cannot be longer than its table, which ends any loop in it.
fn chain(table: &[u32], first: u32) -> impl Iterator<Item = u32> + '_ {
    let next = |&sector: &u32| table.get(sector as usize).copied();
    std::iter::successors(Some(first), next).take_while(|&sector| sector < NO_SECTOR).take(table.len())
}

fn entry_name(entry: &[u8; ENTRY]) -> String {
    let stated = le(entry, 64, 2) as usize;
    utf16(&entry[..if (4..=64).contains(&stated) { stated - 2 } else { 64 }])
}

/// The storage of each entry. An entry has two siblings and a child.
fn storages(entries: &[[u8; ENTRY]]) -> Vec<Storage> {
    let link = |entry: usize, at| le(&entries[entry], at, 4) as usize;
    let (mut storages, mut pending) = (vec![None; entries.len()], vec![(link(0, 76), 0)]);
    while let Some((entry, storage)) = pending.pop() {
        if entry != 0 && storages.get(entry) == Some(&None) {
            storages[entry] = Some(storage);
            pending.extend([
                (link(entry, 68), storage),
                (link(entry, 72), storage),
                (link(entry, 76), entry),
            ]);
        }
    }
    storages
}

impl<'a> Compound<'a> {
    pub fn open(source: &'a dyn Source, visitor: &mut dyn Visitor) -> Result<Self, Fault> {
        let header = read_range(source, 0, HEADER)?;
        let sector_size = match le(&header, 30, 2) {
            _ if header.len() < HEADER => return Err(Fault::truncated()),
            shift @ 7..=16 => 1 << shift,
            _ => return Err(Fault::damaged("its sector size is impossible")),
        };
        let (table, mini_table, mini_home, streams, by_name) = Default::default();
        let mut file = Self { source, sector_size, table, mini_table, mini_home, streams, by_name };
        file.table = file.read_table(&header)?;
        let most = visitor.decoder_memory() / 4;
        file.mini_table = numbers(&file.read_chain(le(&header, 60, 4) as u32, most)?).collect();
        let directory = file.read_chain(le(&header, 48, 4) as u32, most)?;
        let root = directory.get(..ENTRY).ok_or_else(|| Fault::damaged("its directory is missing"))?;
        file.mini_home = chain(&file.table, le(root, 116, 4) as u32).collect();
        file.list_streams(directory.as_chunks().0, visitor);
        Ok(file)
    }

    fn list_streams(&mut self, entries: &[[u8; ENTRY]], visitor: &mut dyn Visitor) {
        const STREAM: u8 = 2;
        // With small sectors only the low half of a size counts.
        let size_width = if self.sector_size == 512 { 4 } else { 8 };
        let (mut room, mut names) = (self.source.size().saturating_mul(MAX_OVERLAP), FxHashMap::default());
        for (entry, storage) in entries.iter().zip(storages(entries)).filter(|(entry, _)| entry[66] == STREAM)
        {
            let (name, size) = (entry_name(entry), le(entry, 120, size_width));
            let Some(left) = room.checked_sub(size.min(self.source.size())) else {
                return visitor.problem(Fault::damaged("its streams overlap"));
            };
            room = left;
            let name_of = |storage: usize| entry_name(&entries[storage]).to_lowercase();
            let storage_name =
                names.entry(storage).or_insert_with(|| Rc::from(storage.map(name_of).unwrap_or_default()));
            self.by_name.entry((storage, name.to_lowercase())).or_insert(self.streams.len());
            let first = le(entry, 116, 4) as u32;
            self.streams.push(Stream { name, size, storage, storage_name: Rc::clone(storage_name), first });
        }
    }

    /// The stream of a storage that has this name, which is in lower case.
    pub fn find(&self, storage: Storage, name: &str) -> Option<&Stream> {
        self.by_name.get(&(storage, name.to_owned())).map(|&index| &self.streams[index])
    }

    /// Up to `length` of a stream's first bytes. If it cannot be read, that is reported when it is scanned.
    pub fn head(&self, stream: &Stream, length: u64) -> Vec<u8> {
        let mut head = Vec::new();
        let _ = self.content(stream).take(length).read_to_end(&mut head);
        head
    }

    fn offset(&self, sector: u32) -> u64 {
        (u64::from(sector) + 1) * self.sector_size
    }

    fn sector(&self, sector: u32) -> io::Result<Vec<u8>> {
        read_range(self.source, self.offset(sector), self.sector_size as usize)
    }

    /// The header lists the table's first sectors, and a chain of its own lists the rest.
    fn read_table(&self, header: &[u8]) -> io::Result<Vec<u32>> {
        let sector_count = self.source.size().div_ceil(self.sector_size) as usize;
        let per_sector = self.sector_size as usize / 4;
        let needed = sector_count.div_ceil(per_sector);
        let (mut listed, mut next) = (Vec::from_iter(numbers(&header[76..])), le(header, 68, 4) as u32);
        while listed.len() < needed && next < NO_SECTOR {
            let mut more = Vec::from_iter(numbers(&self.sector(next)?));
            next = more.pop().filter(|_| !more.is_empty()).unwrap_or(NO_SECTOR);
            listed.extend(more);
        }
        let mut table = Vec::new();
        for (index, &sector) in listed.iter().take(needed).enumerate() {
            table.extend(numbers(&self.sector(sector)?));
            table.resize((index + 1) * per_sector, NO_SECTOR);
        }
        table.truncate(sector_count);
        Ok(table)
    }

    fn read_chain(&self, first: u32, most: u64) -> Result<Vec<u8>, Fault> {
        let mut bytes = Vec::new();
        for sector in chain(&self.table, first) {
            match self.sector(sector)? {
                more if more.is_empty() => return Err(Fault::truncated()),
                more if (bytes.len() + more.len()) as u64 > most => return Err(Fault::Memory),
                more => bytes.extend(more),
            }
        }
        Ok(bytes)
    }

    pub fn content(&self, stream: &Stream) -> impl BufRead + use<'_, 'a> {
        let is_mini = stream.size < MINI_CUTOFF;
        let (table, unit) =
            if is_mini { (&self.mini_table, MINI_SECTOR) } else { (&self.table, self.sector_size) };
        let place = move |sector: u32| {
            let at = u64::from(sector) * MINI_SECTOR;
            match is_mini {
                true => Some(
                    self.offset(*self.mini_home.get((at / self.sector_size) as usize)?)
                        + at % self.sector_size,
                ),
                false => Some(self.offset(sector)),
            }
        };
        let mut offsets = chain(table, stream.first).map_while(place).peekable();
        let runs = pieces(move |output| {
            let (Some(start), mut length) = (offsets.next(), unit) else { return Ok(false) };
            while length < MAX_RUN && offsets.next_if_eq(&(start + length)).is_some() {
                length += unit;
            }
            *output = read_range(self.source, start, length as usize)?;
            Ok(output.len() as u64 == length)
        });
        io::BufReader::new(Exact(runs.take(stream.size)))
    }
}
