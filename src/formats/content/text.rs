//! Normalised text: lower case, one space for any run of white space, and nothing else outside ASCII.

use crate::formats::simd::text::{Renderer, render};

/// How many first bytes decide whether an object is text.
const SAMPLE: usize = 1024;

fn is_control(byte: u8) -> bool {
    (byte < 7) | (byte == 11) | (byte.wrapping_sub(14) < 18) & (byte != 27) | (byte == 127)
}

/// Whether an object is text in an encoding of single bytes, or UTF-8.
pub(super) fn is_plain(head: &[u8]) -> bool {
    // With no early exit, the loop is vectorised.
    !head[..head.len().min(SAMPLE)].iter().fold(false, |any, &byte| any | is_control(byte))
}

/// Whether ClamAV would take an object for UTF-16, as it does most data with few zeros.
pub(super) fn may_be_wide(head: &[u8]) -> bool {
    let Some((&mark, units)) = head[..head.len().min(SAMPLE)].as_chunks::<2>().0.split_first() else {
        return false;
    };
    let has_mark = matches!(mark, [0xff, 0xfe] | [0xfe, 0xff]);
    has_mark || !units.iter().any(|&[high, low]| high == 0 && is_control(low) || [high, low] == [0xff, 0xfe])
}

pub(super) const fn is_space(byte: u8) -> bool {
    matches!(byte, b'\t'..=b'\r' | b' ')
}

/// What each byte becomes; 0 for those that are dropped.
static RENDERED: [u8; 256] = {
    let (mut table, mut byte) = ([0; 256], 0u8);
    while byte < 128 {
        table[byte as usize] = match byte {
            _ if is_space(byte) => b' ',
            0..b' ' => 0,
            _ => byte.to_ascii_lowercase(),
        };
        byte += 1;
    }
    table
};

#[derive(Clone, Default)]
pub(super) struct Text {
    after_space: bool,
}

impl Text {
    pub fn feed(&mut self, input: &[u8], output: &mut Vec<u8>) {
        self.feed_with(render, input, output);
    }

    #[inline(always)]
    fn feed_with(&mut self, render: Renderer, input: &[u8], output: &mut Vec<u8>) {
        let rest = &input[render(input, &mut self.after_space, output)..];
        if rest.is_empty() {
            return;
        }
        // No branch depends on the data, and the length cannot pass the block's end.
        let mut block = [0; 256];
        for piece in rest.chunks(block.len() - 1) {
            let mut length = 0u8;
            for &byte in piece {
                let byte = RENDERED[usize::from(byte)];
                let (is_space, is_dropped) = (byte == b' ', byte == 0);
                block[usize::from(length)] = byte;
                length += u8::from(!(is_dropped | is_space & self.after_space));
                self.after_space = is_space | is_dropped & self.after_space;
            }
            output.extend_from_slice(&block[..length.into()]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn vectors_and_single_bytes_render_alike() {
        let mut rng = fastrand::Rng::with_seed(1);
        let byte = |_| if rng.bool() { rng.u8(..) } else { b"  \t\n\r@AZ[az~\x7f!"[rng.usize(..14)] };
        let input: Vec<_> = (0..100_000).map(byte).collect();
        let outputs = crate::formats::simd::text::renderers().into_iter().flat_map(|render| {
            [input.len(), 77, 1].map(|size| {
                let (mut text, mut output) = (Text::default(), Vec::new());
                input.chunks(size).for_each(|chunk| text.feed_with(render, chunk, &mut output));
                output
            })
        });
        assert!(outputs.collect::<Vec<_>>().array_windows().all(|[one, other]| one == other));
    }
}
