//! 7z.

use sevenz_rust2::{Archive, ArchiveEntry, Block, BlockDecoder, Error, Password};

use super::compressed::allowance;
use super::cursor::Cursor;
use super::{Fault, Member, Visited, Visitor};
use crate::object::Source;
use crate::object::fields::le;

const AES: &[u8] = b"\x06\xf1\x07\x01";

pub(super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (mut cursor, password) = (Cursor::new(source, 0), Password::empty());
    // The list of members takes several times the memory of the header that it is read from.
    let archive =
        Archive::read_with_memory_limit(&mut cursor, &password, kilobytes(visitor.decoder_memory() / 8))?;
    for (index, block) in archive.blocks.iter().enumerate() {
        let memory = allowance(visitor, dictionaries(block));
        let limit = kilobytes(visitor.decoder_memory());
        let decoder = BlockDecoder::new_with_memory_limit(1, limit, index, &archive, &password, &mut cursor);
        let first = archive.stream_map.block_first_file_index.get(index).copied().unwrap_or_default();
        let mut entries = archive.files.iter().zip(1..).skip(first).take(decoder.entry_count());
        let unread = match memory {
            _ if block.coders.iter().any(|coder| coder.encoder_method_id() == AES) => Some(Fault::Encrypted),
            Err(fault) => Some(fault),
            Ok(decoder_memory) => {
                let mut visited = Ok(Visited::Whole);
                let result = decoder.for_each_entries(&mut |_, content| {
                    if let Some(entry) = entries.next().filter(|(entry, _)| entry.has_stream) {
                        visited = visitor.member(&Member { decoder_memory, ..member(entry) }, content);
                    }
                    Ok(visited == Ok(Visited::Whole))
                });
                visited?;
                result.err().map(Fault::from)
            }
        };
        match unread {
            Some(fault) if entries.clone().next().is_none() => visitor.problem(fault),
            Some(fault) => entries.try_for_each(|entry| visitor.unreadable(&member(entry), fault.clone()))?,
            None => {}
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
    let of_coder = |coder: &sevenz_rust2::Coder| match (coder.encoder_method_id(), coder.properties()) {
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
