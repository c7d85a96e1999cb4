//! Finds runs of bytes that need no decision, so that they can be copied at once.

/// The bytes at which a run ends, outside tags and inside them.
pub const SPECIAL_IN_TEXT: u8 = 1;
pub const SPECIAL_IN_TAG: u8 = 2;
static CLASSES: [u8; 256] = {
    let (mut classes, mut byte) = ([0; 256], 0);
    while byte < 256 {
        classes[byte] = match byte as u8 {
            b' ' | b'\t' | b'\n' | b'\'' | b'>' | b'"' | b'=' | b':' => SPECIAL_IN_TAG,
            0..b' ' | b'&' | 0x80.. => SPECIAL_IN_TEXT | SPECIAL_IN_TAG,
            b'<' => SPECIAL_IN_TEXT,
            _ => 0,
        };
        byte += 1;
    }
    classes
};

/// The bytes before the first one of this class.
pub fn run_before(class: u8, input: &[u8]) -> &[u8] {
    &input[..input.iter().take_while(|&&byte| CLASSES[usize::from(byte)] & class == 0).count()]
}
