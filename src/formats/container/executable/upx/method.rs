//! UPX's compression methods.

use std::io::Read;

use lzma_rust2::LzmaReader;

use super::Stop;
use super::nrv::{self, Variant};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Method {
    /// With the size of the words that hold its bits.
    Nrv(Variant, usize),
    Lzma,
}

impl Method {
    /// The methods of x86 programs, to be tried where the header that names one is gone.
    pub const USUAL: [Self; 4] =
        [Self::Nrv(Variant::B, 4), Self::Nrv(Variant::E, 4), Self::Nrv(Variant::D, 4), Self::Lzma];

    pub fn with_id(id: u8) -> Option<Self> {
        match usize::from(id) {
            id @ 2..=10 => {
                Some(Self::Nrv([Variant::B, Variant::D, Variant::E][(id - 2) / 3], [4, 1, 2][(id - 2) % 3]))
            }
            14 => Some(Self::Lzma),
            _ => None,
        }
    }

    /// How many copies of the output there are while it is decoded. LZMA's dictionary is a second.
    pub fn copies(self) -> u64 {
        if self == Self::Lzma { 2 } else { 1 }
    }

    /// Replaces `output` with up to `limit` bytes. What was decoded before an error is kept.
    ///
    /// LZMA has no end marker, so it always stops with [`Stop::Full`] or in the bytes that follow its data.
    pub fn decode(self, packed: &[u8], limit: usize, output: &mut Vec<u8>) -> Result<(), Stop> {
        output.clear();
        output.reserve_exact(limit);
        match self {
            Self::Nrv(variant, word_size) => nrv::decode(variant, word_size, packed, limit, output),
            Self::Lzma => Err(lzma(packed, limit, output)),
        }
    }

    /// Whether `packed` decodes to exactly `size` bytes.
    pub fn decodes_to(self, packed: &[u8], size: usize, output: &mut Vec<u8>) -> bool {
        let end = if self == Self::Lzma { Err(Stop::Full) } else { Ok(()) };
        self.decode(packed, size, output) == end && output.len() == size
    }
}

/// Two bytes hold LZMA's three settings, and the sum of two of them as a check.
fn lzma(packed: &[u8], limit: usize, output: &mut Vec<u8>) -> Stop {
    let &[first, second, ref data @ ..] = packed else { return Stop::Corrupt };
    let [pb, sum, lc, lp] = [first & 7, first >> 3, second & 15, second >> 4].map(u32::from);
    if sum != lc + lp || pb > 4 || lp > 4 || lc > 8 {
        return Stop::Corrupt;
    }
    let dictionary = u32::try_from(limit).unwrap_or(u32::MAX).max(4096);
    let Ok(mut reader) = LzmaReader::new(data, limit as u64, lc, lp, pb, dictionary, None) else {
        return Stop::Corrupt;
    };
    reader.set_defer_errors(true);
    // An error shows in the length, and the bytes before it are wanted.
    let _ = reader.read_to_end(output);
    if output.len() == limit { Stop::Full } else { Stop::Corrupt }
}
