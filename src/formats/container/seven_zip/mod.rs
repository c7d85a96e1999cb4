//! 7z.

mod repair;

use std::io::Read;

use sevenz_rust2::{Archive, ArchiveEntry, Block, BlockDecoder, Coder, Error, Password};

use self::repair::{Repaired, START_HEADER};
use super::ahead::Exact;
use super::codec::crc32_checked;
use super::compressed::allowance;
use super::cursor::Cursor;
use super::passwords::{PasswordOrder, passes_trial, utf16};
use super::{Fault, Member, Visited, Visitor};
use crate::object::fields::le;
use crate::object::{Source, read_range};

const COPY: &[u8] = b"\0";
const DEFLATE64: &[u8] = b"\x04\x01\x09";
const AES: &[u8] = b"\x06\xf1\x07\x01";
/// The logarithm of the most rounds that a key may ask for; the decoder refuses more.
const MAX_COST: u8 = 24;
/// A header that only says how the real one is encrypted is far shorter.
const MAX_OUTER_HEADER: u64 = 4096;

pub(super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let repaired = Repaired::new(source)?;
    let header_source = repaired.as_ref().map_or(source, |repaired| repaired);
    let mut passwords = PasswordOrder::default();
    let archive = match read_header(header_source, &Password::empty(), visitor) {
        Err(Fault::Encrypted) => read_encrypted_header(header_source, &mut passwords, visitor)?,
        result => result?,
    };
    let mut blocks = Blocks { source, archive: &archive, passwords, last_derived: None };
    (0..archive.blocks.len()).try_for_each(|index| blocks.visit(index, visitor))
}

fn read_header(source: &dyn Source, password: &Password, visitor: &dyn Visitor) -> Result<Archive, Fault> {
    // The list of members takes several times the memory of the header that it is read from.
    let limit = kilobytes(visitor.decoder_memory() / 8);
    Ok(Archive::read_with_memory_limit(&mut Cursor::new(source, 0), password, limit)?)
}

fn read_encrypted_header(
    source: &dyn Source,
    passwords: &mut PasswordOrder,
    visitor: &mut dyn Visitor,
) -> Result<Archive, Fault> {
    let start = read_range(source, 0, START_HEADER as usize)?;
    let length @ 1..=MAX_OUTER_HEADER = le(&start, 20, 8) else { return Err(Fault::Encrypted) };
    let header = read_range(source, le(&start, 12, 8).saturating_add(START_HEADER), length as usize)?;
    // The decoder does not say what a key will cost. A coder that is written in an unusual way counts as the worst.
    let cost_at = |at: usize| match header[at.saturating_sub(1)..] {
        [0x24, _, _, _, _, ..0x80, settings, ..] => settings,
        _ => MAX_COST,
    };
    let costs: Vec<_> = memchr::memmem::find_iter(&header, AES).map(cost_at).collect();
    passwords.find(visitor, |_, password, visitor| {
        let password = utf16(password);
        costs.iter().try_for_each(|&settings| visitor.spend_on_key(rounds(settings, &password)))?;
        Ok(read_header(source, &Password::from_raw(&password), visitor).ok())
    })
}

/// What a key costs, in blocks of SHA-256. Each of its rounds hashes the password and eight bytes.
fn rounds(settings: u8, password: &[u8]) -> u64 {
    ((password.len() as u64 + 8).max(32) << (settings & 0x3f).min(MAX_COST)).div_ceil(64)
}

type EachMember<'f> = &'f mut dyn FnMut(&mut dyn Read) -> bool;

struct Blocks<'a> {
    source: &'a dyn Source,
    archive: &'a Archive,
    passwords: PasswordOrder,
    /// The decoder keeps its last key, which is free to use again: the password's index, the cost and the salt.
    last_derived: Option<(usize, Vec<u8>)>,
}

impl Blocks<'_> {
    fn visit(&mut self, index: usize, visitor: &mut dyn Visitor) -> Result<(), Fault> {
        let block = &self.archive.blocks[index];
        let encrypted = ciphers(block).next().is_some();
        let password = allowance(visitor, dictionaries(block)).and_then(|memory| {
            Ok((if encrypted { self.find_password(index, visitor)? } else { Password::empty() }, memory))
        });
        let mut entries = entries(self.source, self.archive, index).into_iter();
        let mut visited = Ok(Visited::Whole);
        let decoded = password.and_then(|(password, decoder_memory)| {
            let limit = visitor.decoder_memory();
            decode(self.source, self.archive, index, &password, limit, &mut |content| {
                if let Some(entry) = entries.next().filter(|(entry, _)| entry.has_stream) {
                    visited = visitor.member(&Member { decoder_memory, encrypted, ..member(entry) }, content);
                }
                visited == Ok(Visited::Whole)
            })
        });
        visited?;
        match decoded {
            Err(fault) if entries.len() == 0 => visitor.go_on_from(fault),
            Err(fault) => entries.try_for_each(|entry| visitor.unreadable(&member(entry), fault.clone())),
            Ok(()) => Ok(()),
        }
    }

    /// The format has no check of the password, so each is tried on the block's first member.
    fn find_password(&mut self, index: usize, visitor: &mut dyn Visitor) -> Result<Password, Fault> {
        let (source, archive, last_derived) = (self.source, self.archive, &mut self.last_derived);
        let block = &archive.blocks[index];
        let is_stored = block.coders.iter().all(|coder| matches!(coder.encoder_method_id(), AES | COPY));
        self.passwords.find(visitor, |number, password, visitor| {
            let password = utf16(password);
            for settings in ciphers(block).map(Coder::properties) {
                let [first, second] = [0, 1].map(|at| le(settings, at, 1) as u8);
                let salt = settings.iter().skip(2).take(usize::from((first >> 7) + (second >> 4)));
                let derived = Some((number, salt.copied().chain([first & 0x3f]).collect()));
                if *last_derived != derived {
                    visitor.spend_on_key(rounds(first, &password))?;
                    *last_derived = derived;
                }
            }
            let (password, limit, mut fits) =
                (Password::from_raw(&password), visitor.decoder_memory(), Ok(false));
            let decoded = decode(source, archive, index, &password, limit, &mut |content| {
                fits = passes_trial(content, is_stored, visitor);
                false
            });
            match decoded {
                Err(fault @ Fault::Unsupported(_)) => Err(fault),
                _ => Ok(fits?.then_some(password)),
            }
        })
    }
}

fn ciphers(block: &Block) -> impl Iterator<Item = &Coder> {
    block.coders.iter().filter(|coder| coder.encoder_method_id() == AES)
}

/// The files of a block, each with its position in the archive.
fn entries<'a>(source: &dyn Source, archive: &'a Archive, index: usize) -> Vec<(&'a ArchiveEntry, u64)> {
    let (mut cursor, password) = (Cursor::new(source, 0), Password::empty());
    let count = BlockDecoder::new(1, index, archive, &password, &mut cursor).entry_count();
    let first = archive.stream_map.block_first_file_index.get(index).copied().unwrap_or_default();
    archive.files.iter().skip(first).zip(first as u64 + 1..).take(count).collect()
}

/// Calls `each` on the content of a block's files, until it gives `false`.
fn decode(
    source: &dyn Source,
    archive: &Archive,
    index: usize,
    password: &Password,
    limit: u64,
    each: EachMember<'_>,
) -> Result<(), Fault> {
    if matches!(&archive.blocks[index].coders[..], [coder] if coder.encoder_method_id() == DEFLATE64) {
        return decode_deflate64(source, archive, index, each);
    }
    let mut cursor = Cursor::new(source, 0);
    let decoder =
        BlockDecoder::new_with_memory_limit(1, kilobytes(limit), index, archive, password, &mut cursor);
    decoder.for_each_entries(&mut |_, content| Ok(each(content)))?;
    Ok(())
}

/// The one method of 7-Zip's that the decoder lacks.
fn decode_deflate64(
    source: &dyn Source,
    archive: &Archive,
    index: usize,
    each: EachMember<'_>,
) -> Result<(), Fault> {
    let map = &archive.stream_map;
    let stream = map.block_first_pack_stream_index().get(index);
    let offset =
        stream.and_then(|&stream| map.pack_stream_offsets().get(stream)).ok_or_else(Fault::truncated)?;
    let start = archive.pack_pos().saturating_add(*offset).saturating_add(START_HEADER);
    let mut decoder = deflate64::Deflate64Decoder::with_buffer(Cursor::new(source, start));
    for (entry, _) in entries(source, archive, index) {
        let is_right = |crc32| !entry.has_crc || u64::from(crc32) == entry.crc;
        if !each(&mut crc32_checked(Exact(decoder.by_ref().take(entry.size)), is_right)) {
            break;
        }
    }
    Ok(())
}

fn kilobytes(bytes: u64) -> usize {
    (bytes >> 10) as usize
}

fn member((entry, position): (&ArchiveEntry, u64)) -> Member {
    let crc32 = entry.has_crc.then_some(entry.crc as u32);
    Member { position: Some(position), size: Some(entry.size), crc32, ..Member::named(entry.name.clone()) }
}

/// The memory that a block's decoders ask for.
fn dictionaries(block: &Block) -> u64 {
    let of_coder = |coder: &Coder| match (coder.encoder_method_id(), coder.properties()) {
        (b"\x21", &[bits]) => (2 | u64::from(bits) & 1) << (bits.min(40) / 2 + 11),
        (b"\x03\x01\x01" | b"\x03\x04\x01", settings) => le(settings, 1, 4),
        _ => 0,
    };
    block.coders.iter().map(of_coder).sum()
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        match error {
            Error::Io(error, _) => error.into(),
            Error::PasswordRequired | Error::MaybeBadPassword(_) => Self::Encrypted,
            Error::UnsupportedCompressionMethod(name) if name.contains("AES") => Self::Encrypted,
            Error::UnsupportedCompressionMethod(name) => {
                Self::Unsupported(format!("7z compression method {name}"))
            }
            Error::Unsupported(what) => Self::Unsupported(format!("7z feature: {what}")),
            Error::MaxMemLimited { .. } => Self::Memory,
            Error::Other(how) => Self::damaged(how),
            _ => Self::damaged("its header is corrupt or cut short"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::samples::{mutate, open, open_with, sample};
    use super::*;

    #[test]
    fn the_right_password_opens_content_and_header() {
        for name in ["locked.7z", "hidden.7z"] {
            open_with(&sample(name), &["wrong", "secret"]).assert_has_the_files("", name);
            for passwords in [&[][..], &["wrong"]] {
                let found = open_with(&sample(name), passwords);
                assert!(found.members.is_empty() && !found.faults.is_empty());
                assert!(found.faults.iter().all(|fault| *fault == Fault::Encrypted), "{:?}", found.faults);
            }
        }
    }

    #[test]
    fn deflate64_decodes() {
        open(&sample("deflate64.7z")).assert_has_the_files("", "deflate64");
        assert!(open(&sample("deflate64.7z")[..2000]).is_damaged());
        mutate("deflate64.7z", 50);
    }
}
