//! NTFS, with alternate data streams and compression.
//!
//! The master file table is read from start to end. That finds each file once, whatever the
//! directories say; they only give it its path.

mod compression;
mod record;

use std::collections::{BTreeSet, HashMap};

use self::record::{ATTRIBUTE_LIST, Attribute, DATA, Record, corrupt};
use super::files::Files;
use super::region::Region;
use crate::formats::container::cursor::Cursor;
use crate::formats::container::directories::join;
use crate::formats::container::{Fault, Member, Part, Visitor};
use crate::object::Source;
use crate::object::fields::{le, utf16};

/// The boot code takes this much, and is often kept as a file.
const BOOT_AREA: u64 = 8192;
const ROOT: u64 = 5;
/// The records below this are the file system's own tables.
const FIRST_FILE: u64 = 12;
/// Windows allows no longer list of attributes.
const MAX_LIST: u64 = 256 << 10;
const MAX_UNIT: u64 = 1 << 20;
/// A directory that lies deeper than this is taken to be in a cycle.
const MAX_NESTING: usize = 1024;
const MAX_KNOWN_PATHS: usize = 8192;

pub fn read(
    volume: &Region<'_>,
    root: &[u8],
    files: &mut Files,
    visitor: &mut dyn Visitor,
) -> Result<(), Fault> {
    if volume.size() <= BOOT_AREA {
        return Ok(());
    }
    let ntfs = Ntfs::open(volume)?;
    let (mut table, mut paths) = (Cursor::new(&ntfs.table, 0), Paths { root, known: HashMap::new() });
    for number in 0..ntfs.table.size() / ntfs.record {
        let result = match Record::parse(table.bytes_of(ntfs.record as usize)?) {
            Ok(Some(record)) if record.base().is_none() => {
                ntfs.visit(number, record, &mut paths, files, visitor)
            }
            other => other.map(drop),
        };
        match result {
            Err(fault @ Fault::Damaged(_)) => visitor.problem(fault),
            result => result?,
        }
    }
    if ntfs.is_cut { Err(Fault::truncated()) } else { Ok(()) }
}

struct Ntfs<'v, 'a> {
    volume: &'v Region<'a>,
    cluster: u64,
    record: u64,
    table: Region<'a>,
    /// Whether the volume ends before its table does.
    is_cut: bool,
}

impl<'v, 'a> Ntfs<'v, 'a> {
    fn open(volume: &'v Region<'a>) -> Result<Self, Fault> {
        let boot = volume.bytes(0, 512)?;
        // A count that is negative stands for a power of two.
        let power = |byte: u8| 1u64 << byte.wrapping_neg().min(31);
        let cluster = le(&boot, 11, 2) * if boot[13] > 0x80 { power(boot[13]) } else { boot[13].into() };
        let record = if boot[64] >= 0x80 { power(boot[64]) } else { cluster * u64::from(boot[64]) };
        if cluster == 0 || !(512..=4096).contains(&record) {
            return Err(Fault::damaged("its boot sector is corrupt"));
        }
        let table = volume.slice(le(&boot, 48, 8).saturating_mul(cluster), record)?;
        let mut ntfs = Self { volume, cluster, record, table, is_cut: false };
        // The table describes itself. Its first record says enough to find the records that say the rest.
        let mut records = vec![ntfs.record(0)?];
        for is_whole in [false, true] {
            if is_whole {
                records = ntfs.with_extensions(0, ntfs.record(0)?)?;
            }
            let mut pieces = attributes(&records)?;
            pieces.retain(|piece| piece.kind() == DATA && piece.name().is_empty());
            let (size, _) = pieces.first().ok_or_else(corrupt)?.sizes();
            ntfs.table = ntfs.clusters(&pieces)?.slice(0, size)?;
            ntfs.is_cut = ntfs.table.size() < size;
        }
        Ok(ntfs)
    }

    fn record(&self, number: u64) -> Result<Record, Fault> {
        Record::parse(self.table.bytes(number * self.record, self.record as usize)?)?.ok_or_else(corrupt)
    }

    /// A file's first record, and those that its list of attributes names.
    fn with_extensions(&self, number: u64, first: Record) -> Result<Vec<Record>, Fault> {
        let list = match first.attributes()?.into_iter().find(|attribute| attribute.kind() == ATTRIBUTE_LIST)
        {
            None => Vec::new(),
            Some(list) if list.is_resident() => list.value()?.to_vec(),
            Some(list) if list.sizes().0 > MAX_LIST => return Err(corrupt()),
            Some(list) => self.clusters(&[list])?.bytes(0, list.sizes().0 as usize)?,
        };
        let (mut rest, mut others) = (&list[..], BTreeSet::new());
        while !rest.is_empty() {
            let entry = rest.split_off(..le(rest, 4, 2) as usize).filter(|entry| entry.len() >= 24);
            others.insert(le(entry.ok_or_else(corrupt)?, 16, 6));
        }
        others.remove(&number);
        std::iter::once(Ok(first)).chain(others.into_iter().map(|other| self.record(other))).collect()
    }

    /// The clusters of a stream, from its pieces in order.
    fn clusters(&self, pieces: &[Attribute<'_>]) -> Result<Region<'a>, Fault> {
        let mut region = self.volume.empty();
        for piece in pieces {
            for (first, count) in piece.runs()? {
                let length = count.saturating_mul(self.cluster);
                match first {
                    Some(first) => region.append(self.volume, first.saturating_mul(self.cluster), length)?,
                    None => region.append_hole(length),
                }
            }
        }
        Ok(region)
    }

    fn visit(
        &self,
        number: u64,
        first: Record,
        paths: &mut Paths<'_>,
        files: &mut Files,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        let records = self.with_extensions(number, first)?;
        let mut all = attributes(&records)?;
        let names = record::names(&all);
        all.retain(|attribute| attribute.kind() == DATA);
        let mut links =
            names.iter().map(|(directory, name)| Ok(join(&paths.of(*directory, self, visitor)?, name)));
        let path =
            links.next().unwrap_or_else(|| Ok::<_, Fault>(format!("<record {number}>").into_bytes()))?;
        let links = links.collect::<Result<Vec<_>, _>>()?;
        // Windows' own compression of programs leaves the main stream a hole, and uses a named one.
        let is_compact = all.iter().any(|stream| utf16(stream.name()) == "WofCompressedData");
        // Two streams of one name each have a first piece.
        for pieces in all.chunk_by(|one, next| one.name() == next.name() && next.first_cluster() != 0) {
            let stream = utf16(pieces[0].name());
            let name =
                if stream.is_empty() { path.clone() } else { [&path[..], b":", stream.as_bytes()].concat() };
            match stream.as_str() {
                "" | "$Bad" | "$SDS" if number < FIRST_FILE => {}
                "" if is_compact && !pieces[0].is_resident() && self.clusters(pieces)?.stored() == 0 => {
                    Part::declare(visitor, Member::named(name))
                        .refuse(Fault::Unsupported("NTFS compact compression".into()))?
                }
                // The journal of changes starts with a hole that grows for as long as the volume is used.
                "$J" if path.ends_with(b"$Extend/$UsnJrnl") && !pieces[0].is_resident() => {
                    files.visit(name, self.clusters(pieces).map(|region| region.compacted(0)), visitor)?
                }
                _ => self.visit_stream(name, pieces, files, visitor)?,
            }
        }
        links.into_iter().try_for_each(|link| visitor.alias(&Member::named(link)))
    }

    fn visit_stream(
        &self,
        name: Vec<u8>,
        pieces: &[Attribute<'_>],
        files: &mut Files,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        let first = pieces[0];
        if first.is_resident() {
            let size = first.value().map_or(0, |value| value.len() as u64);
            return Part::declare(visitor, Member::stored(name, size))
                .decode_or_refuse(first.value())
                .map(drop);
        }
        let (size, written) = first.sizes();
        let clusters = if first.is_encrypted() { Err(Fault::Encrypted) } else { self.clusters(pieces) };
        match (clusters, first.compression_unit().map(|bits| self.cluster << bits.min(21))) {
            (Ok(clusters), Some(unit @ ..=MAX_UNIT)) => {
                let member =
                    Member { packed_size: Some(clusters.stored()), size: Some(size), ..Member::named(name) };
                files.visit_decoded(
                    member,
                    &clusters,
                    compression::decompressed(&clusters, unit, size),
                    visitor,
                )
            }
            (Ok(_), Some(_)) => files.visit(name, Err(Fault::Memory), visitor),
            (clusters, _) => {
                let mut content = clusters.and_then(|clusters| clusters.slice(0, written));
                content.iter_mut().for_each(|content| content.append_hole(size - written));
                files.visit(name, content, visitor)
            }
        }
    }
}

/// The attributes of a file, with the pieces of each stream together and in order.
fn attributes(records: &[Record]) -> Result<Vec<Attribute<'_>>, Fault> {
    let mut all = records.iter().map(Record::attributes).collect::<Result<Vec<_>, _>>()?.concat();
    all.sort_by_key(|attribute| (attribute.name(), attribute.first_cluster()));
    Ok(all)
}

/// The paths of directories, found by going up from each.
struct Paths<'r> {
    root: &'r [u8],
    known: HashMap<u64, Vec<u8>>,
}

impl Paths<'_> {
    fn of(
        &mut self,
        directory: u64,
        ntfs: &Ntfs<'_, '_>,
        visitor: &mut dyn Visitor,
    ) -> Result<Vec<u8>, Fault> {
        let (mut number, mut below) = (directory, Vec::<(u64, Vec<u8>)>::new());
        let mut path = loop {
            match self.known.get(&number) {
                _ if number == ROOT => break self.root.to_vec(),
                Some(path) => break path.clone(),
                None if below.len() == MAX_NESTING || below.iter().any(|&(other, _)| other == number) => {
                    visitor.problem(Fault::Cycle);
                    break join(self.root, b"<cycle>");
                }
                None => {}
            }
            let records = ntfs.record(number).and_then(|first| ntfs.with_extensions(number, first));
            let (parent, name) =
                match records.and_then(|records| Ok(record::names(&attributes(&records)?).pop())) {
                    Ok(Some(link)) => link,
                    Err(Fault::Overlap) => return Err(Fault::Overlap),
                    // The file is scanned all the same.
                    _ => (ROOT, b"<lost directory>".to_vec()),
                };
            below.push((std::mem::replace(&mut number, parent), name));
        };
        if self.known.len() > MAX_KNOWN_PATHS {
            self.known.clear();
        }
        for (number, name) in below.into_iter().rev() {
            path = join(&path, &name);
            self.known.insert(number, path.clone());
        }
        Ok(path)
    }
}
