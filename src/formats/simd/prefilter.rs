//! Finds, in one pass, where any of a few dozen four-byte patterns or a run of base64 may start.
//!
//! The patterns share eight buckets, as in Teddy. A table for each of the four places maps a byte
//! to the buckets that allow it there, and a position is a candidate if one bucket allows all four.

/// How many bytes a pattern has.
const PLACES: usize = 4;
const BUCKETS: usize = 8;
/// How many positions are judged at a time: one for each bit of a mask.
const BLOCK: usize = 64;
/// How many blocks are judged before their candidates are given out, which keeps branches out of the loops.
const BATCH: usize = 64;
/// The bytes that the patterns of one block's positions lie in.
type Span = [u8; BLOCK + PLACES - 1];
/// The fewest base64 digits in a row that count as a run.
pub const MIN_RUN: usize = 32;

/// Four bytes, of which only the bits in `mask` count. The first byte is the lowest.
#[derive(Clone, Copy, Debug)]
pub struct Pattern {
    value: u32,
    mask: u32,
}

impl Pattern {
    /// The first four of these bytes. Where there are fewer, anything may follow.
    pub fn exact(bytes: &[u8]) -> Self {
        Self::masked(bytes, &[0xff; PLACES][..bytes.len().min(PLACES)])
    }

    pub fn masked(bytes: &[u8], mask: &[u8]) -> Self {
        Self { value: word(bytes) & word(mask), mask: word(mask) }
    }

    pub fn starts(self, bytes: &[u8]) -> bool {
        word(bytes) & self.mask == self.value
    }

    /// A 1 in the byte of each place that allows `byte`.
    fn places_of(self, byte: u32) -> u32 {
        let differences = (byte * 0x0101_0101) & self.mask ^ self.value;
        u32::from_le_bytes(differences.to_le_bytes().map(|difference| u8::from(difference == 0)))
    }

    fn nibbles(self) -> Nibbles {
        std::array::from_fn(|place| {
            [0, 4].map(|shift| {
                let (value, mask) = (self.value >> (8 * place + shift), self.mask >> (8 * place + shift));
                (0..16).filter(|nibble| (nibble ^ value) & mask & 15 == 0).map(|nibble| 1 << nibble).sum()
            })
        })
    }
}

fn word(bytes: &[u8]) -> u32 {
    match bytes.first_chunk() {
        Some(&word) => u32::from_le_bytes(word),
        None => bytes.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte)),
    }
}

const IN_RUN: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0u8);
    while byte < 128 {
        table[byte as usize] = byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'/' | b'\\');
        byte += 1;
    }
    table
};

/// Whether a byte can be part of a run. String literals put backslashes among the digits.
pub const fn is_in_run(byte: u8) -> bool {
    IN_RUN[byte as usize]
}

/// What may start at one position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Candidate {
    pub at: usize,
    /// One of the patterns may start here.
    pub pattern: bool,
    /// At least [`MIN_RUN`] digits start here, and no digit comes just before.
    pub run: bool,
}

pub struct Prefilter {
    patterns: Vec<Pattern>,
    /// The indices of each bucket's patterns.
    buckets: [Vec<usize>; BUCKETS],
    /// By byte, the buckets that allow it in each place. The first place is the lowest byte.
    by_byte: [u32; 256],
    /// The same by place and by the low and the high nibble, which allows more.
    by_nibble: [[[u8; 16]; 2]; PLACES],
    /// The same by place and by the low seven bits.
    by_seven_bits: [[u8; 128]; PLACES],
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
        Self { patterns, buckets, by_byte, by_nibble, by_seven_bits }
    }

    /// The indices of the patterns that `bytes` starts with.
    pub fn matches(&self, bytes: &[u8]) -> impl Iterator<Item = usize> {
        ones(self.buckets_of(word(bytes).to_le_bytes()).into())
            .flat_map(|bucket| self.buckets[bucket].iter().copied())
            .filter(|&index| self.patterns[index].starts(bytes))
    }

    fn buckets_of(&self, bytes: [u8; PLACES]) -> u8 {
        (0..PLACES)
            .fold(0xff, |all, place| all & self.by_byte[usize::from(bytes[place])].to_le_bytes()[place])
    }

    /// Gives `found` the candidates from `from` up to `to`, in order. Zeros are taken to follow `bytes`.
    pub fn search(&self, bytes: &[u8], from: usize, to: usize, found: &mut dyn FnMut(Candidate)) {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx512vbmi") && is_x86_feature_detected!("avx512bw") {
            // SAFETY: the processor has both.
            return unsafe { x86::search_avx512(self, bytes, from, to, found) };
        } else if is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has AVX2.
            return unsafe { x86::search_avx2(self, bytes, from, to, found) };
        }
        self.search_portable(bytes, from, to, found);
    }

    fn search_portable(&self, bytes: &[u8], from: usize, to: usize, found: &mut dyn FnMut(Candidate)) {
        by_blocks(self, bytes, from, to, found, |span| {
            let (mut allowed, mut patterns, mut digits) = (0, 0, 0);
            // Going backwards, byte `n` of `allowed` has the buckets that fit the text here from their place `n` on.
            for &byte in span.iter().rev() {
                allowed = (allowed >> 8 | 0xff << 24) & self.by_byte[usize::from(byte)];
                patterns = patterns << 1 | u64::from(allowed as u8 != 0);
                digits = digits << 1 | u64::from(IN_RUN[usize::from(byte)]);
            }
            (patterns, digits)
        });
    }
}

/// By place, the low and the high nibbles that are allowed.
type Nibbles = [[u16; 2]; PLACES];

fn joined(one: Nibbles, other: Nibbles) -> Nibbles {
    std::array::from_fn(|place| [0, 1].map(|half| one[place][half] | other[place][half]))
}

/// In proportion to how many positions of a typical file a bucket with these nibbles lets through.
fn passed(nibbles: Nibbles) -> f32 {
    /// The high nibbles of digits and letters are common, and those outside ASCII are rare.
    const HIGH_WEIGHTS: [f32; 16] = [2., 1., 2., 2., 2., 2., 6., 4., 1., 0.5, 0.5, 0.5, 1., 0.5, 1., 1.];
    /// Zeros are by far the commonest bytes. A look-up by seven bits takes 0x80 for one.
    const ZERO_WEIGHT: f32 = 250.;
    let of_place = |[low, high]: [u16; 2]| {
        let others =
            low.count_ones() as f32 * ones(high.into()).map(|nibble| HIGH_WEIGHTS[nibble]).sum::<f32>();
        if low & 1 != 0 && high & 0x101 != 0 { others + ZERO_WEIGHT } else { others }
    };
    nibbles.into_iter().map(of_place).product()
}

/// Puts each pattern in the bucket where it lets the fewest other words through. The first choices
/// are made blind, so each is made again.
fn share_out(patterns: &[Pattern]) -> [Vec<usize>; BUCKETS] {
    const ROUNDS: usize = 3;
    let nibbles: Vec<_> = patterns.iter().map(|pattern| pattern.nibbles()).collect();
    let of_bucket =
        |members: &[usize]| members.iter().map(|&index| nibbles[index]).fold([[0; 2]; PLACES], joined);
    let mut order: Vec<_> = (0..patterns.len()).collect();
    order.sort_by(|&one, &other| passed(nibbles[other]).total_cmp(&passed(nibbles[one])));
    let mut buckets = <[Vec<usize>; BUCKETS]>::default();
    for index in order.repeat(ROUNDS) {
        let growth = buckets.each_mut().map(|members| {
            members.retain(|&member| member != index);
            let others = of_bucket(members);
            passed(joined(others, nibbles[index])) - passed(others)
        });
        let best = (0..BUCKETS).min_by(|&one, &other| growth[one].total_cmp(&growth[other]));
        buckets[best.unwrap_or(0)].push(index);
    }
    buckets
}

/// The places of a mask's set bits, from the lowest.
fn ones(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        place
    })
}

/// The loop that every instruction set shares. `masks` gives a block's pattern candidates and its digits.
#[inline(always)]
fn by_blocks(
    filter: &Prefilter,
    bytes: &[u8],
    from: usize,
    to: usize,
    found: &mut dyn FnMut(Candidate),
    masks: impl Fn(&Span) -> (u64, u64),
) {
    let mut last = [0; size_of::<Span>()];
    let (mut patterns, mut digits, mut runs) = ([0; BATCH + 2], [0; BATCH + 2], [0; BATCH]);
    for start in (from..to).step_by(BATCH * BLOCK) {
        // A run depends on the byte before its block, and on the block after.
        let count = (to - start).div_ceil(BLOCK).min(BATCH);
        digits[0] = u64::from(start > 0 && is_in_run(bytes[start - 1])) << (BLOCK - 1);
        for index in 0..=count {
            (patterns[index], digits[index + 1]) = masks(span_at(bytes, start + index * BLOCK, &mut last));
        }
        // Kept apart from the look-ups, this loop is vectorised too.
        let mut busy = 0;
        for index in 0..count {
            runs[index] = run_starts(digits[index], digits[index + 1], digits[index + 2]);
            busy |= u64::from(patterns[index] | runs[index] != 0) << index;
        }
        for index in ones(busy) {
            for place in ones(patterns[index] | runs[index]) {
                let (at, run) = (start + index * BLOCK + place, runs[index] >> place & 1 == 1);
                let pattern = at < to && filter.buckets_of(word(&bytes[at..]).to_le_bytes()) != 0;
                if pattern || run && at < to {
                    found(Candidate { at, pattern, run });
                }
            }
        }
    }
}

/// Where runs start in a block, given its digits and those of its neighbours.
#[inline(always)]
fn run_starts(before: u64, digits: u64, after: u64) -> u64 {
    let (mut long, mut later) = (digits, after);
    // Each step doubles how many digits in a row a set bit stands for.
    for step in 0..MIN_RUN.ilog2() {
        long &= long >> (1 << step) | later << (BLOCK - (1 << step));
        later &= later >> (1 << step);
    }
    long & !(digits << 1 | before >> (BLOCK - 1))
}

/// The span at `at`, which near the end of `bytes` is a copy in `last`, filled up with zeros.
#[inline(always)]
fn span_at<'a>(bytes: &'a [u8], at: usize, last: &'a mut Span) -> &'a Span {
    let rest = bytes.get(at..).unwrap_or_default();
    if let Some(span) = rest.first_chunk() {
        return span;
    }
    fill(last, rest);
    last
}

#[cold]
fn fill(span: &mut Span, bytes: &[u8]) {
    span.fill(0);
    span[..bytes.len()].copy_from_slice(bytes);
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::{cast, pod_read_unaligned};

    use super::{Candidate, PLACES, Prefilter, Span, by_blocks, is_in_run};

    /// By low nibble, a bit for each high nibble with which it makes a digit.
    const DIGITS: [u8; 16] = {
        let (mut table, mut byte) = ([0; 16], 0);
        while byte < 128 {
            table[byte as usize & 15] |= (is_in_run(byte) as u8) << (byte >> 4);
            byte += 1;
        }
        table
    };
    const HIGH_NIBBLE_BITS: [u8; 16] = [1, 2, 4, 8, 16, 32, 64, 128, 0, 0, 0, 0, 0, 0, 0, 0];

    #[target_feature(enable = "avx2")]
    pub fn search_avx2(
        filter: &Prefilter,
        bytes: &[u8],
        from: usize,
        to: usize,
        found: &mut dyn FnMut(Candidate),
    ) {
        let widen = |tables: [[u8; 16]; 2]| -> [__m256i; 2] { tables.map(|table| cast([table; 2])) };
        let (tables, digits) = (filter.by_nibble.map(widen), widen([DIGITS, HIGH_NIBBLE_BITS]));
        let look_up = |[low, high]: [__m256i; 2], span: &Span, at: usize| {
            let (input, nibble) = (pod_read_unaligned(&span[at..at + 32]), _mm256_set1_epi8(15));
            _mm256_and_si256(
                _mm256_shuffle_epi8(low, _mm256_and_si256(input, nibble)),
                _mm256_shuffle_epi8(high, _mm256_and_si256(_mm256_srli_epi16::<4>(input), nibble)),
            )
        };
        let zeros =
            |lanes| u64::from(_mm256_movemask_epi8(_mm256_cmpeq_epi8(lanes, _mm256_setzero_si256())) as u32);
        by_blocks(filter, bytes, from, to, found, |span| {
            let (mut patterns, mut others) = (0, 0);
            for half in [0, 32] {
                let mut buckets = look_up(tables[0], span, half);
                for (place, &table) in tables.iter().enumerate().skip(1) {
                    buckets = _mm256_and_si256(buckets, look_up(table, span, half + place));
                }
                patterns |= zeros(buckets) << half;
                others |= zeros(look_up(digits, span, half)) << half;
            }
            (!patterns, !others)
        });
    }

    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
    pub fn search_avx512(
        filter: &Prefilter,
        bytes: &[u8],
        from: usize,
        to: usize,
        found: &mut dyn FnMut(Candidate),
    ) {
        let widen = |table: &[u8]| [0, 64].map(|half| vector(&table[half..]));
        let tables: [_; PLACES] = filter.by_seven_bits.each_ref().map(|table| widen(table));
        let digits = widen(&std::array::from_fn::<u8, 128, _>(|byte| u8::from(is_in_run(byte as u8)) << 7));
        let look_up = |[low, high]: [__m512i; 2], input| _mm512_permutex2var_epi8(low, input, high);
        by_blocks(filter, bytes, from, to, found, |span| {
            let allowed = |place: usize| look_up(tables[place], vector(&span[place..]));
            let (first, last) =
                (_mm512_and_si512(allowed(0), allowed(1)), _mm512_and_si512(allowed(2), allowed(3)));
            // The look-up ignores a byte's highest bit, which no digit has.
            let digits = _mm512_andnot_si512(vector(span), look_up(digits, vector(span)));
            (_mm512_test_epi8_mask(first, last), _mm512_movepi8_mask(digits))
        });
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    fn vector(bytes: &[u8]) -> __m512i {
        // SAFETY: the slice has been checked to hold the 64 bytes that are read.
        unsafe { _mm512_loadu_si512(bytes[..64].as_ptr().cast()) }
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
        for _ in 0..150 {
            let mut bytes = Vec::new();
            for _ in 0..random.usize(..20) {
                bytes.extend((0..random.usize(..70)).map(|_| random.alphanumeric() as u8));
                bytes.extend(if random.bool() { &magics[random.usize(..40)][..] } else { b"AbCd" });
                bytes.push(random.u8(..));
            }
            let from = random.usize(..=bytes.len());
            let to = random.usize(from..=bytes.len());
            let check = |search: &dyn Fn(&mut dyn FnMut(Candidate))| {
                let mut found = Found::new();
                search(&mut |Candidate { at, pattern, run }| {
                    let mut matches: Vec<_> = filter.matches(&bytes[at..]).filter(|_| pattern).collect();
                    matches.sort_unstable();
                    if run || !matches.is_empty() {
                        found.push((at, matches, run));
                    }
                });
                assert_eq!(found, by_definition(&patterns, &bytes, from, to));
            };
            check(&|found| filter.search(&bytes, from, to, found));
            check(&|found| filter.search_portable(&bytes, from, to, found));
            #[cfg(target_arch = "x86_64")]
            if is_x86_feature_detected!("avx2") {
                // SAFETY: the processor has AVX2.
                check(&|found| unsafe { x86::search_avx2(&filter, &bytes, from, to, found) });
            }
        }
    }
}
