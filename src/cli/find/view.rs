//! A match as one line: its offset, then hex and text as in a hex dump.

use std::fmt::{self, Display, Formatter, Write};

use super::search::Hit;

impl Display for Hit<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        write!(out, "{}: ", self.offset)?;
        self.before.iter().try_for_each(|byte| write!(out, "{byte:02x} "))?;
        for (at, byte) in self.matched.iter().enumerate() {
            write!(out, "{}{byte:02x}", if at == 0 { '[' } else { ' ' })?;
        }
        out.write_char(']')?;
        self.after.iter().try_for_each(|byte| write!(out, " {byte:02x}"))?;
        out.write_str("  |")?;
        for &byte in self.before.iter().chain(self.matched).chain(self.after) {
            out.write_char(if byte.is_ascii_graphic() {
                char::from(byte)
            } else if byte == b' ' {
                ' '
            } else {
                '.'
            })?;
        }
        out.write_char('|')
    }
}
