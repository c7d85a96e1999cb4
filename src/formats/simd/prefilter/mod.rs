//! Finds, in one pass, where any of a few dozen four-byte patterns or a run of base64 may start.
//!
//! The patterns share eight buckets, as in Teddy. A table for each of the four places maps a byte
//! to the buckets that allow it there, and a position is a candidate if one bucket allows all four.

mod kernels;
mod patterns;

use std::ops::Range;

use self::kernels::{BATCH, BLOCK, Batch, Kernel, SPAN, Tables, fastest};
pub use self::kernels::{MIN_RUN, is_in_run};
pub use self::patterns::Pattern;
use self::patterns::{BUCKETS, PLACES, ones, share_out, word};

/// What may start at one position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Candidate {
    pub at: usize,
    /// One of the patterns starts here.
    pub pattern: bool,
    /// At least [`MIN_RUN`] digits start here, and no digit comes just before.
    pub run: bool,
}

pub struct Prefilter {
    patterns: Vec<Pattern>,
    /// The indices of each bucket's patterns.
    buckets: [Vec<usize>; BUCKETS],
    tables: Tables,
}

impl Prefilter {
    pub fn new(patterns: Vec<Pattern>) -> Self {
        let buckets = share_out(&patterns);
        let mut by_byte = [0; 256];
        for (bucket, members) in buckets.iter().enumerate() {
            for pattern in members.iter().map(|&index| patterns[index]) {
                for (byte, allowed) in (0..256).zip(&mut by_byte) {
                    *allowed |= pattern.places_of(byte) << bucket;
                }
            }
        }
        let (mut by_nibble, mut by_seven_bits) = ([[[0; 16]; 2]; PLACES], [[0; 128]; PLACES]);
        for (byte, allowed) in by_byte.iter().enumerate() {
            for (place, allowed) in allowed.to_le_bytes().into_iter().enumerate() {
                by_nibble[place][0][byte & 15] |= allowed;
                by_nibble[place][1][byte >> 4] |= allowed;
                by_seven_bits[place][byte & 127] |= allowed;
            }
        }
        Self { patterns, buckets, tables: Tables { by_byte, by_nibble, by_seven_bits } }
    }

    /// The indices of the patterns that `bytes` starts with.
    pub fn matches(&self, bytes: &[u8]) -> impl Iterator<Item = usize> {
        ones(self.buckets_of(word(bytes).to_le_bytes()).into())
            .flat_map(|bucket| self.buckets[bucket].iter().copied())
            .filter(|&index| self.patterns[index].starts(bytes))
    }

    fn is_pattern(&self, bytes: [u8; PLACES]) -> bool {
        let has_it =
            |bucket: usize| self.buckets[bucket].iter().any(|&index| self.patterns[index].starts(&bytes));
        ones(self.buckets_of(bytes).into()).any(has_it)
    }

    fn buckets_of(&self, bytes: [u8; PLACES]) -> u8 {
        (0..PLACES).fold(0xff, |all, place| {
            all & self.tables.by_byte[usize::from(bytes[place])].to_le_bytes()[place]
        })
    }

    /// Gives `found` the candidates from `from` up to `to`, in order. Zeros are taken to follow `bytes`.
    pub fn search(&self, bytes: &[u8], from: usize, to: usize, found: &mut dyn FnMut(Candidate)) {
        self.search_with(fastest, bytes, from..to, found);
    }

    fn search_with(
        &self,
        kernel: Kernel,
        bytes: &[u8],
        range: Range<usize>,
        found: &mut dyn FnMut(Candidate),
    ) {
        let mut batch = Batch { patterns: [0; BATCH + 1], digits: [0; BATCH + 2], runs: [0; BATCH] };
        let mut start = range.start;
        // A run of one byte can pass a bucket at every position.
        let mut last_miss = None;
        while start < range.end {
            // A run depends on the byte before its block, and on the block after.
            batch.digits[0] = u64::from(start > 0 && is_in_run(bytes[start - 1])) << (BLOCK - 1);
            let (rest, mut last) = (&bytes[start..], [0; 2 * BLOCK + SPAN]);
            let mut count = (rest.len().saturating_sub(SPAN) / BLOCK).min(BATCH);
            let text = if count > 0 {
                rest
            } else {
                last[..rest.len()].copy_from_slice(rest);
                count = 2;
                &last
            };
            let count = count.min((range.end - start).div_ceil(BLOCK));
            for index in ones(kernel(&self.tables, &text[..count * BLOCK + SPAN], &mut batch)) {
                for place in ones(batch.patterns[index] | batch.runs[index]) {
                    let (at, run) = (start + index * BLOCK + place, batch.runs[index] >> place & 1 == 1);
                    if at >= range.end {
                        break;
                    }
                    let here = word(&bytes[at..]);
                    let pattern = last_miss != Some(here) && self.is_pattern(here.to_le_bytes());
                    if !pattern {
                        last_miss = Some(here);
                    }
                    if pattern || run {
                        found(Candidate { at, pattern, run });
                    }
                }
            }
            start += count * BLOCK;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Found = Vec<(usize, Vec<usize>, bool)>;

    fn by_definition(patterns: &[Pattern], bytes: &[u8], from: usize, to: usize) -> Found {
        let at_position = |at: usize| {
            let matches = (0..patterns.len()).filter(|&index| patterns[index].starts(&bytes[at..]));
            let is_long = bytes[at..].iter().take_while(|&&byte| is_in_run(byte)).count() >= MIN_RUN;
            (at, matches.collect::<Vec<_>>(), is_long && (at == 0 || !is_in_run(bytes[at - 1])))
        };
        (from..to).map(at_position).filter(|(_, matches, run)| *run || !matches.is_empty()).collect()
    }

    #[test]
    fn every_instruction_set_finds_what_the_definition_says() {
        let mut random = fastrand::Rng::with_seed(3);
        let magics: Vec<Vec<u8>> =
            (0..40).map(|n| (0..4 - n % 13 / 6).map(|_| random.u8(..)).collect()).collect();
        let mut patterns: Vec<_> = magics.iter().map(|magic| Pattern::exact(magic)).collect();
        patterns.push(Pattern::masked(b"abcd", &[0xdf; 4]));
        let filter = Prefilter::new(patterns.clone());
        for _ in 0..40 {
            let mut bytes = Vec::new();
            for _ in 0..random.usize(..200) {
                bytes.extend((0..random.usize(..70)).map(|_| random.alphanumeric() as u8));
                bytes.extend(if random.bool() { &magics[random.usize(..40)][..] } else { b"AbCd" });
                bytes.push(random.u8(..));
            }
            let from = random.usize(..=bytes.len());
            let to = random.usize(from..=bytes.len());
            let check = |kernel: Kernel| {
                let mut found = Found::new();
                filter.search_with(kernel, &bytes, from..to, &mut |Candidate { at, pattern, run }| {
                    let mut matches: Vec<_> = filter.matches(&bytes[at..]).filter(|_| pattern).collect();
                    matches.sort_unstable();
                    found.push((at, matches, run));
                });
                assert_eq!(found, by_definition(&patterns, &bytes, from, to));
            };
            check(fastest);
            check(kernels::portable);
            #[cfg(target_arch = "x86_64")]
            if is_x86_feature_detected!("avx2") {
                // SAFETY: the processor has AVX2.
                check(|tables, text, batch| unsafe { kernels::x86::avx2(tables, text, batch) });
            }
        }
    }
}
