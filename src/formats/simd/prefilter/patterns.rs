//! Four-byte patterns, and how they are shared out among the buckets.

/// How many bytes a pattern has.
pub const PLACES: usize = 4;
pub const BUCKETS: usize = 8;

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
    pub(super) fn places_of(self, byte: u32) -> u32 {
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

pub fn word(bytes: &[u8]) -> u32 {
    match bytes.first_chunk() {
        Some(&word) => u32::from_le_bytes(word),
        None => bytes.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte)),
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
pub fn share_out(patterns: &[Pattern]) -> [Vec<usize>; BUCKETS] {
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
pub fn ones(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        place
    })
}
