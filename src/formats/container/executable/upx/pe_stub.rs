//! What a packed PE file says about its packing: in the operands of its loader, the stub, which have to be
//! right for it to run, and in UPX's header, which nothing needs.

use super::super::code::{self, displaced, find};
use super::filter::Filter;
use super::method::Method;
use crate::formats::executable::Reader;
use crate::formats::executable::pe::Pe;
use crate::object::fields::le;

/// The LZMA stub is the longest, at about 3 KB.
const MAX_STUB: u64 = 6 << 10;
/// The code that undoes a filter is no longer than this.
const MAX_UNFILTER: usize = 80;
pub(super) const HEADER: u64 = 32;

pub(super) struct Stub {
    /// The address of the compressed data.
    pub source: u64,
    /// The address that it is decompressed to.
    pub destination: u64,
    address: u64,
    code: Vec<u8>,
}

impl Stub {
    pub fn read(reader: &Reader<'_>, pe: &Pe, entry_code: &[u8]) -> Option<Self> {
        let address = pe.entry_address();
        let (source, at) = if pe.word() == 4 {
            let at = find(entry_code, "BE ?? ?? ?? ?? 8D BE ?? ?? ?? FF 57")
                .or_else(|| find(entry_code, "60 BE ?? ?? ?? ?? 8D BE").map(|at| at + 1))?;
            (displaced(pe.image_base().wrapping_neg(), entry_code, at + 1), at + 7)
        } else {
            let at = find(entry_code, "53 56 57 55 48 8D 35 ?? ?? ?? ?? 48 8D BE")?;
            (displaced(address + at as u64 + 11, entry_code, at + 7), at + 14)
        };
        let destination = displaced(source, entry_code, at);
        let is_sound = destination < source && source < address && pe.offset_of(source).is_some();
        is_sound.then(|| Self { source, destination, address, code: code::at(reader, pe, address, MAX_STUB) })
    }

    /// The filter that the stub undoes, if it has code for one.
    pub fn filter(&self) -> Option<Filter> {
        if let Some(at) = find(&self.code, "B2 ?? 53 57 48 8D 4C 37 FD") {
            return Some(Filter { id: 0x49, mark: self.code[at + 1] });
        }
        let start =
            find(&self.code, "5E 89 F7 B9").or_else(|| find(&self.code, "5E 8D BE ?? ?? ?? ?? B9"))?;
        let code = &self.code[start..self.code.len().min(start + MAX_UNFILTER)];
        let has = |pattern| find(code, pattern).is_some();
        if let Some(at) = find(code, "8B 07 2C ?? 75") {
            return Some(Filter { id: if has("80 7F FE 0F") { 0x49 } else { 0x46 }, mark: code[at + 3] });
        }
        let opcodes = ["B0 E8 F2 AE", "B0 E9 F2 AE", "2C E8 3C 01"].into_iter().position(has)? as u8;
        Some(match find(code, "80 3F ?? 75") {
            Some(at) => Filter { id: 0x24 + opcodes, mark: code[at + 2] },
            None => Filter { id: opcodes + if has("C1 C0 10") { 0x14 } else { 0x11 }, mark: 0 },
        })
    }

    /// Where the stub jumps when it is done.
    pub fn original_entry(&self) -> Option<u64> {
        let jump = find(&self.code, "83 EC 80 E9")
            .map(|at| at + 3)
            .or_else(|| Some(find(&self.code, "61 E9")? + 1))?;
        Some(displaced(self.address + jump as u64 + 5, &self.code, jump + 1))
    }
}

/// UPX's own header, whatever its magic number.
pub(super) struct Header {
    /// The file offset that follows it.
    pub end: u64,
    pub method: Method,
    pub filter: Filter,
}

impl Header {
    /// It lies just before the first stored section, or within its first bytes.
    pub fn near(reader: &Reader<'_>, section_offset: u64) -> Option<Self> {
        let start = section_offset.saturating_sub(2 * HEADER);
        let bytes = reader.bytes(start, 4 * HEADER);
        bytes.windows(HEADER as usize).zip(start + HEADER..).find_map(|(header, end)| {
            let sum = header[4..31].iter().map(|&byte| u32::from(byte)).sum::<u32>();
            let (size, packed_size) = (le(header, 16, 4), le(header, 20, 4));
            let is_sound =
                sum % 251 == u32::from(header[31]) && (1..size.min(reader.size())).contains(&packed_size);
            let method = Method::with_id(header[6]).filter(|_| is_sound)?;
            Some(Self { end, method, filter: Filter { id: header[28], mark: header[29] } })
        })
    }
}
