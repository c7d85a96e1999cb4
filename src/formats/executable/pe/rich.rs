//! The Rich header, in which Microsoft's linker lists the tools that built the file.

use memchr::memmem::rfind;

use super::Pe;
use crate::formats::executable::Reader;
use crate::object::fields::le;

/// How many bytes before the `PE` signature are searched.
const MAX_STUB: u64 = 1 << 20;

pub struct Rich {
    pub offset: u64,
    pub key: u32,
    /// From the masked `DanS` up to `Rich`.
    pub raw: Vec<u8>,
    /// The same without the mask.
    pub clear: Vec<u8>,
}

pub struct Tool {
    pub version: u64,
    pub id: u64,
    pub times: u64,
}

impl Rich {
    pub fn read(pe: &Pe, reader: &Reader<'_>) -> Option<Self> {
        let first = pe.start.saturating_sub(MAX_STUB);
        let stub = reader.bytes(first, pe.start - first);
        let end = rfind(&stub, b"Rich")?;
        let mask: [u8; 4] = *stub[end + 4..].first_chunk()?;
        let toggled = |bytes: &[u8]| -> Vec<u8> {
            bytes.iter().zip(mask.iter().cycle()).map(|(byte, key)| byte ^ key).collect()
        };
        let start = rfind(&stub[..end], &toggled(b"DanS"))?;
        let raw = stub[start..end].to_vec();
        Some(Self { offset: first + start as u64, key: u32::from_le_bytes(mask), clear: toggled(&raw), raw })
    }

    pub fn tools(&self) -> impl Iterator<Item = Tool> {
        let entries = self.clear.get(16..).unwrap_or_default().as_chunks::<8>().0.iter();
        entries.map(|entry| Tool { version: le(entry, 0, 2), id: le(entry, 2, 2), times: le(entry, 4, 4) })
    }
}
