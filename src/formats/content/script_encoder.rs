//! Undoes Microsoft's Script Encoder: JScript.Encode and VBScript.Encode, as in `.jse` and `.vbe` files.
//!
//! A block is [`START`], its length in eight base64 characters, the enciphered text, and a checksum
//! and end mark of twelve. Each character is replaced from one of three alphabets, chosen by its position.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

/// What a block begins with.
pub const START: &[u8] = b"#@~^";
/// The characters between [`START`] and the text.
pub const HEADER_BYTES: usize = 8;
const TRAILER_BYTES: u8 = 12;

/// What a tab and the characters from a space on become, except `<`, `>` and `@`, which are escaped.
const ALPHABETS: [&[u8; 94]; 3] = [
    b"W.GzVBj/&IA42[vrC89pEhqO\tbD#u~^wJa]\"KoN;LPg*}tT+-,0nkf5%!dMRc?{x)(sY3\x7fmUS|:_eFX1ilZH'\\=$y7`Q 6",
    b"n-uR`q^I\\b})6 |z\x7fkc3+hQfv1dTC:~E,*t'7DyY/o&rj9{?8wgSG4x]0#Z[lHUpi.L!$NP\tVs5aKX;W\"mM%(FJ2A=_OBe",
    b"{20!)[83=X:5e9\\VsfNEkbYx^}Jmq`SB'Hru17MR\"TjGd- \x7f.L]~loytC&v%$+(#A4\t*D?w;UiacPgQIOFh|6pnz/_KZ,W",
];
/// Which alphabet serves each position, modulo 64.
const ORDER: &[u8; 64] = b"0120121221210212021200122102122100212120200120210212001220012021";

/// The length that a block's header states, if it is one.
pub fn stated_length(header: &[u8]) -> Option<u32> {
    let bytes = BASE64_STANDARD.decode(header.get(..HEADER_BYTES)?).ok()?;
    Some(u32::from_le_bytes(bytes.try_into().ok()?))
}

/// Decodes one block, from just after its header.
#[derive(Clone)]
pub struct Decoder {
    text_left: u32,
    trailer_left: u8,
    position: usize,
    escaped: bool,
}

impl Decoder {
    pub fn new(length: u32) -> Self {
        Self { text_left: length, trailer_left: TRAILER_BYTES, position: 0, escaped: false }
    }

    /// Whether the block has ended.
    pub fn is_done(&self) -> bool {
        self.trailer_left == 0
    }

    /// Takes the block's next byte, and gives the character that it completes.
    pub fn push(&mut self, byte: u8) -> Option<u8> {
        if self.text_left == 0 {
            self.trailer_left = self.trailer_left.saturating_sub(1);
            return None;
        }
        // Mailers and editors fold long lines, and the length does not count that.
        if matches!(byte, b'\r' | b'\n') {
            return None;
        }
        self.text_left -= 1;
        let decoded = match (std::mem::take(&mut self.escaped), byte) {
            (true, b'&') => b'\n',
            (true, b'#') => b'\r',
            (true, b'!') => b'<',
            (true, b'*') => b'>',
            (true, b'$') => b'@',
            (false, b'@') => {
                self.escaped = true;
                return None;
            }
            (_, 0x80..) => return Some(byte),
            _ => self.decipher(byte),
        };
        self.position = (self.position + 1) % ORDER.len();
        Some(decoded)
    }

    fn decipher(&self, byte: u8) -> u8 {
        let index = match byte {
            b'\t' => 0,
            b' '..=b';' => byte - 31,
            b'=' => byte - 32,
            b'?' => byte - 33,
            b'A'..=0x7f => byte - 34,
            _ => return byte,
        };
        ALPHABETS[usize::from(ORDER[self.position] - b'0')][usize::from(index)]
    }
}

/// Writes a block as the encoder does, apart from its checksum.
#[cfg(test)]
pub fn encode(text: &[u8]) -> Vec<u8> {
    let (mut decoder, mut body) = (Decoder::new(0), Vec::new());
    for &wanted in text {
        match b"\n\r<>@".iter().position(|&special| special == wanted) {
            Some(index) => body.extend([b'@', b"&#!*$"[index]]),
            None => body.extend((b'\t'..0x80).find(|&byte| decoder.decipher(byte) == wanted)),
        }
        decoder.position = (decoder.position + 1) % ORDER.len();
    }
    let length = BASE64_STANDARD.encode((body.len() as u32).to_le_bytes());
    [START, length.as_bytes(), &body, b"AAAAAA==^#~@"].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(block: &[u8]) -> Vec<u8> {
        let mut decoder = Decoder::new(stated_length(&block[START.len()..]).unwrap());
        let text =
            block[START.len() + HEADER_BYTES..].iter().filter_map(|&byte| decoder.push(byte)).collect();
        assert!(decoder.is_done());
        text
    }

    #[test]
    fn decodes_as_clamscan_does() {
        assert_eq!(decode(b"#@~^DQAAAA==aaa@&aaa@#aaaAAAAAA==^#~@"), b"xp#\np#p\r#p#");
    }

    #[test]
    fn every_character_survives_at_every_position() {
        let text: Vec<_> = (b' '..=b'~').chain(*b"\t\r\n").flat_map(|byte| [byte; 64]).collect();
        assert_eq!(decode(&encode(&text)), text);
    }
}
