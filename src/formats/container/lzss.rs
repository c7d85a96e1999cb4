//! Two of Microsoft's codes with a window of 4 KB and a byte of flags for each eight items.

use super::pieces::Decode;

const WINDOW: usize = 4096;
/// What the window of compressed RTF starts with.
const RTF_PRELUDE: &[u8] = b"{\\rtf1\\ansi\\mac\\deff0\\deftab720{\\fonttbl;}{\\f0\\fnil \\froman \\fswiss \\fmodern \
    \\fscript \\fdecor MS Sans SerifSymbolArialTimes New RomanCourier{\\colortbl\\red0\\green0\\blue0\r\n\\par \
    \\pard\\plain\\f0\\fs20\\b\\i\\u\\tab\\tx";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Variant {
    Szdd,
    Rtf,
}

pub(super) struct Lzss {
    variant: Variant,
    window: Box<[u8; WINDOW]>,
    at: usize,
    /// The flags still to be used, under a marker bit.
    flags: u16,
    first_of_pair: Option<u8>,
}

impl Lzss {
    pub fn new(variant: Variant) -> Self {
        let mut window = Box::new([b' '; WINDOW]);
        let at = if variant == Variant::Rtf {
            window[..RTF_PRELUDE.len()].copy_from_slice(RTF_PRELUDE);
            RTF_PRELUDE.len()
        } else {
            WINDOW - 16
        };
        Self { variant, window, at, flags: 1, first_of_pair: None }
    }

    fn put(&mut self, byte: u8, output: &mut Vec<u8>) {
        self.window[self.at] = byte;
        self.at = (self.at + 1) % WINDOW;
        output.push(byte);
    }
}

impl Decode for Lzss {
    fn decode(&mut self, input: &[u8], output: &mut Vec<u8>) -> Option<usize> {
        for (index, &byte) in input.iter().enumerate() {
            if self.flags == 1 {
                self.flags = 0x100 | u16::from(byte);
                continue;
            }
            if (self.flags & 1 == 1) == (self.variant == Variant::Szdd) {
                self.put(byte, output);
            } else if let Some(first) = self.first_of_pair.take() {
                let (first, second) = (usize::from(first), usize::from(byte));
                let (from, length) = match self.variant {
                    Variant::Szdd => (second >> 4 << 8 | first, second % 16 + 3),
                    Variant::Rtf => (first << 4 | second >> 4, second % 16 + 2),
                };
                if self.variant == Variant::Rtf && from == self.at {
                    return Some(index + 1);
                }
                (from..from + length).for_each(|at| self.put(self.window[at % WINDOW], output));
            } else {
                self.first_of_pair = Some(byte);
                continue;
            }
            self.flags >>= 1;
        }
        None
    }
}
