//! Untrusted bytes as one line of text that cannot steer a terminal or forge another line.

use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Escapes a name. Backslashes are doubled, so that different names never look the same.
pub fn escape(name: impl AsRef<[u8]>) -> String {
    let mut line = String::with_capacity(name.as_ref().len());
    for chunk in name.as_ref().utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '\\' => line.push_str("\\\\"),
                other => push_visible(&mut line, other),
            }
        }
        line.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    line
}

/// [`escape`] for a path.
pub fn escape_path(path: &Path) -> String {
    escape(path.as_os_str().as_bytes())
}

/// Escapes a sentence or a source line. Backslashes stay, so it may hold escaped names already.
pub fn escape_message(message: &str) -> String {
    let mut line = String::with_capacity(message.len());
    message.chars().for_each(|character| push_visible(&mut line, character));
    line
}

fn push_visible(line: &mut String, character: char) {
    let code = u32::from(character);
    // Writing to a `String` cannot fail.
    let _ = match character {
        '\n' => line.write_str("\\n"),
        '\r' => line.write_str("\\r"),
        '\t' => line.write_str("\\t"),
        _ if character.is_ascii_control() => write!(line, "\\x{code:02x}"),
        _ if character.is_control() || moves_text(character) => write!(line, "\\u{{{code:x}}}"),
        _ => line.write_char(character),
    };
}

/// Line separators, and the marks that reorder what follows them.
fn moves_text(character: char) -> bool {
    matches!(
        character,
        '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}'
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_become_one_unambiguous_line() {
        assert_eq!(escape("caf\u{e9} 1.txt"), "caf\u{e9} 1.txt");
        assert_eq!(escape(b"a\n\r\t\x1b[2J\x7f\xff"), r"a\n\r\t\x1b[2J\x7f\xff");
        assert_eq!(escape(r"a\n"), r"a\\n");
        assert_eq!(escape("\u{85}\u{2028}\u{202e}"), r"\u{85}\u{2028}\u{202e}");
    }

    #[test]
    fn messages_keep_their_backslashes() {
        assert_eq!(escape_message("\\d+\n"), r"\d+\n");
    }
}
