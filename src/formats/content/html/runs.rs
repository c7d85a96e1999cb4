//! Finds runs of bytes that need no decision, so that they can be copied at once.

use crate::formats::simd::text::{Classes, skip, squeeze};

/// The bytes at which a run ends: outside tags, inside them, and among names with white space between them.
/// Those outside ASCII end every run.
pub const SPECIAL_IN_TEXT: u8 = 1;
pub const SPECIAL_IN_TAG: u8 = 2;
pub const SPECIAL_AMONG_NAMES: u8 = 4;
static CLASSES: Classes = {
    let (mut classes, mut byte) = ([0; 128], 0);
    while byte < 128 {
        classes[byte] = match byte as u8 {
            b' ' | b'\t' | b'\n' => SPECIAL_IN_TAG,
            b'\'' | b'>' | b'"' | b'=' | b':' => SPECIAL_IN_TAG | SPECIAL_AMONG_NAMES,
            0..b' ' | b'&' => u8::MAX,
            b'<' => SPECIAL_IN_TEXT,
            _ => 0,
        };
        byte += 1;
    }
    classes
};

/// The bytes before the first one of this class.
#[inline]
pub fn run_before(class: u8, input: &[u8]) -> &[u8] {
    run_from(skip(&CLASSES, class, input), class, input)
}

#[inline]
fn run_from(skipped: usize, class: u8, input: &[u8]) -> &[u8] {
    let is_plain = |byte: &&u8| CLASSES.get(usize::from(**byte)).is_some_and(|classes| classes & class == 0);
    &input[..skipped + input[skipped..].iter().take_while(is_plain).count()]
}

/// Copies the plain start of a script or a style without its white space, and says how long that was.
pub fn copy_raw(input: &[u8], markup: &mut Vec<u8>) -> usize {
    let run = run_before(SPECIAL_IN_TEXT, input);
    squeeze_bytes(&run[squeeze(run, markup)..], markup);
    run.len()
}

fn squeeze_bytes(run: &[u8], markup: &mut Vec<u8>) {
    let mut end = markup.len();
    markup.resize(end + run.len(), 0);
    // No branch depends on the data.
    for &byte in run {
        markup[end] = in_raw(byte);
        end += usize::from(byte > b' ');
    }
    markup.truncate(end);
}

/// A byte of a script or a style, as markup.
pub fn in_raw(byte: u8) -> u8 {
    if byte == b'\'' { b'"' } else { byte.to_ascii_lowercase() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn vectors_and_single_bytes_find_and_copy_the_same_runs() {
        let mut random = fastrand::Rng::with_seed(4);
        for _ in 0..3000 {
            let byte =
                |_| if random.usize(..60) == 0 { random.u8(..) } else { b"aZ@[{ \t'"[random.usize(..8)] };
            let input: Vec<_> = (0..200).map(byte).collect();
            let input = &input[random.usize(..=200)..];
            for class in [SPECIAL_IN_TEXT, SPECIAL_IN_TAG, SPECIAL_AMONG_NAMES] {
                assert_eq!(run_before(class, input), run_from(0, class, input));
            }
            let (mut copied, mut expected) = (vec![b'x'], vec![b'x']);
            squeeze_bytes(&input[..copy_raw(input, &mut copied)], &mut expected);
            assert_eq!(copied, expected);
        }
    }
}
