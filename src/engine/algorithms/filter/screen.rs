//! Screens: the filter for a few needles, however short or full of wildcards.
//!
//! Each byte's two nibbles are looked up in tables of sixteen entries, which is one vector
//! instruction for 32 bytes. An entry has a bit for each of eight buckets of needles, and a position
//! passes if one bucket's bit survives all the tables of a four-byte window. AVX-512 looks up seven
//! bits of 64 bytes at once, and asks the nibbles only about what passes.

use bytemuck::{Pod, Zeroable};

use super::Candidate;
use super::screen_tables::{Tables, WIDTH};
use super::simd::Simd;
use crate::engine::algorithms::rarity::prior;
use crate::engine::algorithms::window::Window;
use crate::engine::image::catalog::{Needle, SHORT_NEEDLE};

pub const BUCKETS: usize = 8;
/// A bucket takes no more needles once it would pass about this share of ordinary positions.
const MOST_PASSING: f32 = 1.0 / 4096.0;
/// About how many different bytes ordinary data has.
const ORDINARY_BYTES: u16 = 48;

/// A screen as it is stored. Its [`Fragment`]s follow it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    tables: Tables,
    /// Where each bucket's fragments start, and where the last one's end.
    bounds: [u32; BUCKETS + 1],
}

/// Up to eight bytes of one needle. The window is the last of them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
pub struct Fragment {
    masks: [u8; 8],
    values: [u8; 8],
    needle: u32,
    /// Where they end in the needle.
    end: u32,
}

impl Fragment {
    /// The most telling part of a needle, and its bits of surprise.
    pub fn of(id: u32, needle: &Needle<'_>) -> (Self, f32) {
        let (mut before, mut best) = ([0.0; SHORT_NEEDLE + 1], (0, 0.0));
        for end in 1..=needle.values.len().min(SHORT_NEEDLE) {
            before[end] = before[end - 1] + prior(needle.values, needle.masks, end - 1);
            let bits = before[end] - before[end.saturating_sub(WIDTH)];
            best = if bits > best.1 { (end, bits) } else { best };
        }
        let mut fragment = Self { needle: id, end: best.0 as u32, ..Self::zeroed() };
        for (to, from) in (0..8).rev().zip((0..best.0).rev()) {
            fragment.masks[to] = needle.masks.get(from).copied().unwrap_or(0xff);
            fragment.values[to] = needle.values[from] & fragment.masks[to];
        }
        (fragment, best.1)
    }

    /// Sets a bucket's bit for the values of seven bits that it allows in each place.
    fn enter(&self, tables: &mut [[u8; 128]; WIDTH], bit: u8) {
        for (place, table) in (8 - WIDTH..).zip(tables) {
            let (value, mask) = (self.values[place] & 127, self.masks[place] & 127);
            if mask == 127 {
                table[usize::from(value)] |= bit;
            } else {
                (0..128)
                    .zip(table)
                    .for_each(|(byte, buckets)| *buckets |= bit * u8::from(byte & mask == value));
            }
        }
    }

    /// By place in the window, the low and high nibbles that it allows, a bit each.
    fn nibbles(&self) -> Nibbles {
        let allowed = |value: u8, mask: u8| match mask {
            15 => 1 << value,
            _ => (0..16).filter(|n| n & mask == value).fold(0, |set, n| set | 1 << n),
        };
        std::array::from_fn(|place| {
            let (value, mask) = (self.values[8 - WIDTH + place], self.masks[8 - WIDTH + place]);
            [allowed(value & 15, mask & 15), allowed(value >> 4, mask >> 4)]
        })
    }
}

type Nibbles = [[u16; 2]; WIDTH];

#[derive(Clone)]
pub struct Bucket {
    nibbles: Nibbles,
    /// The share of ordinary positions that it passes.
    passing: f32,
    fragments: Vec<Fragment>,
}

fn passing(nibbles: &Nibbles) -> f32 {
    // Counting all eight at once is one vector's work, even without an instruction for it.
    let counts = bytemuck::cast::<_, [u16; 2 * WIDTH]>(*nibbles).map(|set| set.count_ones() as u16);
    let share =
        |&[low, high]: &[u16; 2]| f32::from((low * high).min(ORDINARY_BYTES)) / f32::from(ORDINARY_BYTES);
    counts.as_chunks().0.iter().map(share).product()
}

/// Adds a fragment to the bucket that it spoils least, or to a new one.
pub fn pack(buckets: &mut Vec<Bucket>, fragment: Fragment) {
    /// Only the latest buckets are tried, so that packing takes linear time.
    const TRIED: usize = 4 * BUCKETS;
    let own = fragment.nibbles();
    let own_passing = passing(&own);
    let joined = |bucket: &Bucket| -> Nibbles {
        std::array::from_fn(|place| [0, 1].map(|half| bucket.nibbles[place][half] | own[place][half]))
    };
    let fitting = buckets.iter_mut().rev().take(TRIED).filter_map(|bucket| {
        let (nibbles, before) = (joined(bucket), bucket.passing);
        let after = passing(&nibbles);
        (after <= MOST_PASSING.max(before + own_passing)).then_some((after - before, nibbles, bucket))
    });
    match fitting.min_by(|one, other| one.0.total_cmp(&other.0)) {
        Some((_, nibbles, bucket)) => {
            (bucket.nibbles, bucket.passing) = (nibbles, passing(&nibbles));
            bucket.fragments.push(fragment);
        }
        None => buckets.push(Bucket { nibbles: own, passing: own_passing, fragments: vec![fragment] }),
    }
}

/// Stores a screen of up to [`BUCKETS`] buckets.
pub fn store(buckets: &[Bucket], words: &mut Vec<u32>) {
    let mut header = Header::zeroed();
    for (index, bucket) in buckets.iter().enumerate() {
        let Tables { by_seven_bits, by_nibble } = &mut header.tables;
        bucket.fragments.iter().for_each(|fragment| fragment.enter(by_seven_bits, 1 << index));
        for (table, allowed) in by_nibble.as_flattened_mut().iter_mut().zip(bucket.nibbles.as_flattened()) {
            (0..16).for_each(|nibble| table[nibble] |= u8::from(allowed >> nibble & 1 == 1) << index);
        }
        let end = header.bounds[index] + bucket.fragments.len() as u32;
        header.bounds[index + 1..].fill(end);
    }
    words.extend(bytemuck::cast_slice::<_, u32>(&[header]));
    buckets.iter().for_each(|bucket| words.extend(bytemuck::cast_slice::<_, u32>(&bucket.fragments)));
}

/// Runs the screen that `words` start with over the windows that end after `fresh`.
pub fn scan(
    words: &[u32],
    simd: Option<Simd>,
    window: Window<'_>,
    fresh: u64,
    report: &mut impl FnMut(Candidate),
) {
    let Some((header, rest)) = words.split_at_checked(size_of::<Header>() / 4) else { return };
    let header: &Header = bytemuck::from_bytes(bytemuck::cast_slice(header));
    let stored =
        rest.get(..header.bounds[BUCKETS] as usize * (size_of::<Fragment>() / 4)).unwrap_or_default();
    let fragments: &[Fragment] = bytemuck::cast_slice(stored);
    let mut confirm = |end: usize, mut buckets: u8| {
        let seen = u64::from_ne_bytes(last_eight(&window.bytes[..end]));
        while buckets != 0 {
            let index = buckets.trailing_zeros() as usize;
            buckets &= buckets - 1;
            let bucket = header.bounds[index] as usize..header.bounds[index + 1] as usize;
            for fragment in fragments.get(bucket).unwrap_or_default() {
                let gram_end = window.base + end as u64;
                if seen & u64::from_ne_bytes(fragment.masks) == u64::from_ne_bytes(fragment.values)
                    && let Some(start) = gram_end.checked_sub(fragment.end.into())
                {
                    report(Candidate { needle: fragment.needle, start, gram_end });
                }
            }
        }
    };
    let first = (fresh - window.base) as usize + 1;
    let mut end = first;
    while end <= window.bytes.len() {
        if let Some(simd) = simd.filter(|_| end == first.max(WIDTH)) {
            end = simd.screen(&header.tables, window.bytes, end, &mut confirm);
        }
        let Some(last) = window.bytes.get(..end).map(last_eight) else { return };
        let allows = |([low, high], byte): (&[[u8; 16]; 2], &u8)| {
            low[usize::from(byte & 15)] & high[usize::from(byte >> 4)]
        };
        let places = header.tables.by_nibble.iter().zip(&last[8 - WIDTH..]);
        match places.map(allows).fold(u8::MAX, |all, each| all & each) {
            0 => {}
            buckets => confirm(end, buckets),
        }
        end += 1;
    }
}

/// With zeros in front if there are fewer. A needle that would lie over those has not arrived.
#[inline]
fn last_eight(bytes: &[u8]) -> [u8; 8] {
    bytes.last_chunk().copied().unwrap_or_else(|| {
        let mut last = [0; 8];
        last[8 - bytes.len()..].copy_from_slice(bytes);
        last
    })
}
