//! Undoes UPX's filters, which make the targets of calls absolute so that they repeat.

use crate::formats::container::Fault;

const CALL: u8 = 0xe8;
const JUMP: u8 = 0xe9;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Filter {
    pub id: u8,
    /// The top byte that marks a target as one that was changed.
    pub mark: u8,
}

/// How an x86 filter stores a target.
#[derive(Clone, Copy)]
enum Target {
    LittleEndian,
    BigEndian,
    Marked(u8),
}

impl Filter {
    /// `base` is the position that the first byte of `code` counted as.
    pub fn undo(self, code: &mut [u8], base: u32) -> Result<(), Fault> {
        let opcodes =
            |first_id: u8| [(CALL, CALL), (JUMP, JUMP), (CALL, JUMP)][usize::from(self.id - first_id)];
        match self.id {
            0 => {}
            0x11..=0x13 => x86(code, base, opcodes(0x11), false, Target::LittleEndian),
            0x14..=0x16 => x86(code, base, opcodes(0x14), false, Target::BigEndian),
            0x24..=0x26 => x86(code, base, opcodes(0x24), false, Target::Marked(self.mark)),
            0x36 | 0x46 => x86(code, base, (CALL, JUMP), false, Target::Marked(self.mark)),
            0x49 => x86(code, base, (CALL, JUMP), true, Target::Marked(self.mark)),
            0x50 => words(code, base, false, arm),
            0x51 => words(code, base, true, arm),
            0x52 => words(code, base, false, arm64),
            0xd0 => words(code, base, true, |word, position| power_pc(word, position, self.mark)),
            id => return Err(Fault::Unsupported(format!("UPX filter {id:#04x}"))),
        }
        Ok(())
    }
}

fn x86(code: &mut [u8], base: u32, (first, last): (u8, u8), has_conditional: bool, target: Target) {
    let (mut at, mut last_end) = (0, 0);
    while at + 5 < code.len() {
        let opcode = code[at];
        let is_conditional =
            has_conditional && opcode & 0xf0 == 0x80 && at != last_end && code[at - 1] == 0x0f;
        at += 1;
        if !is_conditional && !(first..=last).contains(&opcode) {
            continue;
        }
        let stored = [code[at], code[at + 1], code[at + 2], code[at + 3]];
        let absolute = match target {
            Target::LittleEndian => u32::from_le_bytes(stored),
            Target::BigEndian => u32::from_be_bytes(stored),
            Target::Marked(mark) if stored[0] == mark => u32::from_be_bytes(stored) & 0xff_ffff,
            Target::Marked(_) => continue,
        };
        let relative = absolute.wrapping_sub(base).wrapping_sub(at as u32);
        code[at..at + 4].copy_from_slice(&relative.to_le_bytes());
        at += 4;
        last_end = at;
    }
}

/// Calls `undo` with each instruction of four bytes and its position.
fn words(code: &mut [u8], base: u32, is_big_endian: bool, undo: impl Fn(u32, u32) -> u32) {
    let ordered = |word: u32| if is_big_endian { word.swap_bytes() } else { word };
    for (index, bytes) in code.as_chunks_mut::<4>().0.iter_mut().enumerate() {
        let position = base.wrapping_add(4 * index as u32);
        *bytes = ordered(undo(ordered(u32::from_le_bytes(*bytes)), position)).to_le_bytes();
    }
}

fn with_field(word: u32, mask: u32, value: u32) -> u32 {
    word & !mask | value & mask
}

fn arm(word: u32, position: u32) -> u32 {
    if word >> 24 & 0x0f == 0x0b {
        with_field(word, 0xff_ffff, word.wrapping_sub(position / 4))
    } else {
        word
    }
}

fn arm64(word: u32, position: u32) -> u32 {
    if word >> 26 & 0x1f == 5 { with_field(word, 0x3ff_ffff, word.wrapping_sub(position / 4)) } else { word }
}

fn power_pc(word: u32, position: u32, mark: u8) -> u32 {
    if word >> 22 == 18 << 4 | u32::from(mark) {
        with_field(word, 0x3ff_fffc, (word & 0x3f_fffc).wrapping_sub(position))
    } else {
        word
    }
}
