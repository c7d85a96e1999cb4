//! Bytes outside ASCII, which ClamAV holds back in threes to look for the full stops of East Asian encodings.

/// In UTF-8: the ideographic, full-width and small full stops.
const FULL_STOPS: [[u8; 3]; 3] = [[0xe3, 0x80, 0x82], [0xef, 0xbc, 0x8e], [0xef, 0xb9, 0x92]];

/// Up to three bytes that wait for the next.
#[derive(Clone, Default)]
pub struct Held {
    bytes: [u8; 3],
    count: usize,
}

/// What a group of held bytes comes to.
pub enum Group {
    FullStop,
    /// A full stop in Big5, which takes the ASCII byte that ended the group with it.
    Big5FullStop,
    Bytes([u8; 3], usize),
}

impl Held {
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Gives up what is held if `next` cannot join it.
    pub fn release_before(&mut self, next: u8) -> Option<Group> {
        if self.count == 0 || self.count < 3 && !next.is_ascii() {
            return None;
        }
        let Self { bytes, count } = std::mem::take(self);
        Some(match (&bytes[..count], next) {
            _ if FULL_STOPS.contains(&bytes) => Group::FullStop,
            ([0xa1], b'C' | b'D' | b'O') => Group::Big5FullStop,
            _ => Group::Bytes(bytes, count),
        })
    }

    /// Holds a byte. [`Self::release_before`] must have been given it first.
    pub fn push(&mut self, byte: u8) {
        self.bytes[self.count] = byte;
        self.count += 1;
    }
}
