//! A password for encrypted archives, which never shows in a log or a message.

use std::path::Path;
use std::{fmt, io};

use serde::{Deserialize, Serialize};

use crate::signature::decode;
use crate::signature::escape::escape_path;

/// A password to try on encrypted zip, 7z and RAR archives. Its `Debug` form leaves it out.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Password(Vec<u8>);

impl Password {
    /// The password with these bytes. Formats that want text read them as UTF-8, or else as Latin-1.
    pub fn new(bytes: impl Into<Vec<u8>>) -> Self {
        Self(bytes.into())
    }

    /// Reads a file with a password on each line. Spaces count, empty lines do not, and nothing is a comment.
    pub fn read_list(path: impl AsRef<Path>) -> io::Result<Vec<Self>> {
        let file = std::fs::read(&path).map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("cannot read the passwords in {}: {error}", escape_path(path.as_ref())),
            )
        })?;
        Ok(Self::list(&file))
    }

    fn list(file: &[u8]) -> Vec<Self> {
        let text = decode::bytes(file);
        text.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_empty()).map(Self::new).collect()
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_reads_the_same_however_it_was_saved() {
        let text = "infected\r\n\r\n # é \r\nlast";
        let wide: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for file in [text.replace('\r', "").into_bytes(), format!("\u{feff}{text}").into_bytes(), wide] {
            assert!(Password::list(&file) == ["infected", " # é ", "last"].map(Password::new));
        }
    }

    #[test]
    fn it_does_not_show() {
        assert_eq!(format!("{:?}", Password::new("secret")), "Password(..)");
    }
}
