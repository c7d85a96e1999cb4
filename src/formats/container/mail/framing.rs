//! How the messages of a mailbox are kept apart.

use crate::formats::content::mail::{Framing, split_field};

/// How much of the next line tells whether it is a field.
pub(super) const LOOKAHEAD: usize = 100;

/// Whether `line` comes between two messages. It is at `offset` in the file, and `next` is what follows it.
pub(super) fn is_separator(framing: Framing, line: &[u8], offset: u64, next: &[u8]) -> bool {
    match framing {
        Framing::Single => false,
        // Prose may start with the word too.
        Framing::Mbox => {
            line.starts_with(b"From ")
                && (offset == 0
                    || next.is_empty()
                    || next.starts_with(b">From ")
                    || split_field(next).is_some())
        }
        Framing::Emlx { end } => offset == 0 || offset == end && line.starts_with(b"<?xml"),
        Framing::Mmdf => line.starts_with(b"\x01\x01\x01\x01"),
        Framing::Babyl => line.starts_with(b"\x1f"),
        Framing::Smtp => line.trim_ascii_end() == b".",
        Framing::Rnews => line.starts_with(b"#! rnews "),
        Framing::Mbx => is_mbx_record(line.trim_ascii_end()),
    }
}

/// Whether a line with this first byte could be a separator.
pub(super) fn may_separate(framing: Framing, first: u8) -> bool {
    match framing {
        Framing::Single => false,
        Framing::Mbox => first == b'F',
        _ => true,
    }
}

/// A date, a size and flags: ` 5-Jan-2026 10:00:00 +0000,1234;000000000001-0000002a`.
fn is_mbx_record(line: &[u8]) -> bool {
    const FLAGS: usize = 21;
    let Some((start, flags)) = line.split_last_chunk::<FLAGS>() else { return false };
    start.ends_with(b";")
        && start.contains(&b',')
        && flags.iter().all(|&byte| byte.is_ascii_hexdigit() || byte == b'-')
}

/// Whether the first byte of a body's line may have been added, to keep it from being a separator.
pub(super) fn is_quoted(framing: Framing, line: &[u8]) -> bool {
    match (framing, line) {
        (Framing::Mbox, [b'>', ..]) => {
            line[line.iter().take_while(|&&byte| byte == b'>').count()..].starts_with(b"From ")
        }
        (Framing::Smtp, [b'.', b'.', ..]) => true,
        _ => false,
    }
}
