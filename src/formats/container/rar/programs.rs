//! RAR 3's filters, which are programs for a virtual machine.
//!
//! RAR has only ever written six, and today runs no others. They are known here by their checksums.

use super::filters::{Filter, Transform};
use crate::formats::container::Fault;
use crate::formats::container::codec::{Bits, Corrupt};

const MAX_PROGRAMS: usize = 8192;
const NAMES_PROGRAM: u8 = 0x80;
const STARTS_LATE: u8 = 0x40;
const HAS_LENGTH: u8 = 0x20;
const HAS_REGISTERS: u8 = 0x10;

/// Makes the transform of a program, from its first two registers.
type Program = fn(usize, usize) -> Transform;

#[derive(Default)]
pub struct Programs {
    /// Each with the length of the stretch that it last ran on.
    known: Vec<(Program, usize)>,
    last: usize,
}

impl Programs {
    /// Reads the announcement of a filter, a byte at a time. `position` is the window's.
    pub fn read(
        &mut self,
        mut byte: impl FnMut() -> Result<u8, Corrupt>,
        position: u64,
    ) -> Result<Filter, Fault> {
        let flags = byte()?;
        let length = match flags & 7 {
            6 => usize::from(byte()?) + 7,
            7 => usize::from(u16::from_be_bytes([byte()?, byte()?])),
            short => usize::from(short) + 1,
        };
        let record = (0..length).map(|_| byte()).collect::<Result<Vec<_>, _>>()?;
        self.parse(flags, &mut Bits::new(&record[..]), position)
    }

    fn parse(&mut self, flags: u8, bits: &mut Bits<'_>, position: u64) -> Result<Filter, Fault> {
        if flags & NAMES_PROGRAM != 0 {
            match number(bits) {
                0 => *self = Self::default(),
                index => self.last = index - 1,
            }
        }
        let start = position + number(bits) as u64 + if flags & STARTS_LATE == 0 { 0 } else { 258 };
        let length = (flags & HAS_LENGTH != 0).then(|| number(bits));
        let given = if flags & HAS_REGISTERS == 0 { 0 } else { bits.read(7) };
        let registers: [usize; 7] =
            std::array::from_fn(|index| if given >> index & 1 == 1 { number(bits) } else { 0 });
        if self.last == self.known.len() && self.last < MAX_PROGRAMS {
            self.known.push((read_program(bits)?, 0));
        }
        let (program, last_length) = self.known.get_mut(self.last).ok_or(Corrupt)?;
        *last_length = length.unwrap_or(*last_length);
        Ok(Filter { start, length: *last_length, transform: program(registers[0], registers[1]) })
    }
}

fn read_program(bits: &mut Bits<'_>) -> Result<Program, Fault> {
    let length @ 1..=0xffff = number(bits) else { return Err(Corrupt.into()) };
    let code: Vec<u8> = (0..length).map(|_| bits.byte()).collect();
    Ok(match (length, crc32fast::hash(&code)) {
        _ if bits.is_past_end() => return Err(Corrupt.into()),
        (53, 0xad57_6887) => |_, _| Transform::X86 { jumps: false, wraps: false },
        (57, 0x3cd7_e57e) => |_, _| Transform::X86 { jumps: true, wraps: false },
        (120, 0x3769_893f) => |_, _| Transform::Itanium,
        (29, 0x0e06_077d) => |channels, _| Transform::Delta { channels },
        (149, 0x1c2c_5dc8) => |stride, red| Transform::Rgb { stride, red },
        (216, 0xbc85_e701) => |channels, _| Transform::Audio { channels },
        _ => return Err(Fault::Unsupported("RAR filter that is not a standard one".into())),
    })
}

/// A number of 32 bits, behind two that say how it is written.
fn number(bits: &mut Bits<'_>) -> usize {
    match bits.read(2) {
        0 => bits.read(4),
        1 if bits.peek(4) == 0 => 0xffff_ff00 | bits.read(12),
        1 => bits.read(8),
        2 => bits.read(16),
        _ => bits.read(32),
    }
}
