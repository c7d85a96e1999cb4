//! Builds a filter's tables.

use super::screen::{self, BUCKETS, Fragment};
use super::tier::{Key, TIERS, bucket_bits_of, slot_of};
use super::{Bucket, Entry, Shape, TierShape, bloom, paired};
use crate::engine::algorithms::rarity::prior;
use crate::engine::image::catalog::Needle;

/// The tables of any number of filters, end to end.
#[derive(Clone, Debug, Default)]
pub struct TableStore {
    pub words: Vec<u32>,
    pub entries: Vec<Entry>,
    /// How many words and entries come before those, and have been taken away.
    taken: (usize, usize),
}

impl TableStore {
    /// Pads the words so that the next starts a cache line of the image, and gives its number.
    fn align(&mut self) -> usize {
        let next = (self.taken.0 + self.words.len()).next_multiple_of(16);
        self.words.resize(next - self.taken.0, 0);
        next
    }

    /// Takes the tables built so far. Later ones are numbered as if they followed them.
    pub fn take(&mut self) -> (Vec<u32>, Vec<Entry>) {
        self.taken = (self.taken.0 + self.words.len(), self.taken.1 + self.entries.len());
        (std::mem::take(&mut self.words), std::mem::take(&mut self.entries))
    }
}

/// Collects the grams of one filter.
#[derive(Default)]
pub struct FilterBuilder {
    grams: [Vec<Entry>; TIERS.len()],
    /// The bytes of the paired tier's grams.
    paired: Vec<[u8; paired::GRAM]>,
    /// By tier, its needles as a screen would take them, for as long as they are few.
    fragments: [Vec<Fragment>; TIERS.len()],
    /// The needles with no atom, which only a screen can take.
    buckets: Vec<screen::Bucket>,
    /// How many bytes the filter will search, if it serves one object. That bounds what building it may cost.
    searched_bytes: Option<u64>,
}

/// A tier with more needles than this is never given to screens.
const MOST_SCREENED: [usize; TIERS.len()] = [32, 64, 64, 512, 512];
/// A screen costs this much for each byte, where a probe of a tier costs 1.
const SCREEN_COST: f32 = 0.45;
/// A needle with fewer bits than this would stop a screen at nearly every position.
const LEAST_BITS: f32 = 6.0;

/// Fitting a needle into a screen, or choosing its best guard, costs as much as searching this many bytes.
const BYTES_PER_NEEDLE: u64 = 4096;

impl FilterBuilder {
    pub fn for_bytes(count: u64) -> Self {
        Self { searched_bytes: Some(count), ..Self::default() }
    }

    /// Enters a needle, or says that too little of it is known.
    pub fn add(&mut self, id: u32, needle: &Needle<'_>) -> bool {
        let (index, atom) = (usize::from(needle.record.tier), usize::from(needle.record.atom));
        let Some(tier) = TIERS.get(index).filter(|tier| atom + tier.atom() <= needle.values.len()) else {
            let (fragment, bits) = Fragment::of(id, needle);
            return (bits >= LEAST_BITS).then(|| screen::pack(&mut self.buckets, fragment)).is_some();
        };
        let count = self.grams[index].len() / tier.stride;
        let takes_care = self.searched_bytes.is_none_or(|bytes| (count as u64) < bytes / BYTES_PER_NEEDLE);
        if takes_care && count < MOST_SCREENED[index] {
            self.fragments[index].push(Fragment::of(id, needle).0);
        }
        for offset in atom..atom + tier.stride {
            let (guard_at, guard_known) = guard(needle, offset, tier.gram, takes_care);
            let mut guard = [0; 4];
            guard.iter_mut().zip(&needle.values[guard_at..]).for_each(|(to, from)| *to = *from);
            self.paired.extend(needle.values[offset..].first_chunk().filter(|_| index == paired::TIER));
            self.grams[index].push(Entry {
                hash: tier.hash(&needle.values[offset..]),
                needle: id,
                guard: u32::from_le_bytes(guard),
                offset: offset as u16,
                guard_distance: (guard_at as isize - offset as isize) as i8,
                guard_known,
            });
        }
        true
    }

    pub fn finish(mut self, store: &mut TableStore) -> Shape {
        for (index, mut fragments) in self.fragments.into_iter().enumerate().rev() {
            if fragments.is_empty() || fragments.len() * TIERS[index].stride < self.grams[index].len() {
                continue;
            }
            // Alike ones in a row share buckets best.
            fragments.sort_unstable();
            let screens = |buckets: &[_]| buckets.len().div_ceil(BUCKETS) as f32;
            let allowed = screens(&self.buckets) + 1.0 / TIERS[index].stride as f32 / SCREEN_COST;
            let mut buckets = self.buckets.clone();
            if fragments.into_iter().all(|fragment| {
                screen::pack(&mut buckets, fragment);
                screens(&buckets) <= allowed
            }) {
                (self.buckets, self.grams[index]) = (buckets, Vec::new());
            }
        }
        let screens = self
            .buckets
            .chunks(BUCKETS)
            .map(|buckets| {
                let start = store.align();
                screen::store(buckets, &mut store.words);
                start
            })
            .collect();
        let tiers = std::array::from_fn(|index| {
            let paired = if index == paired::TIER { std::mem::take(&mut self.paired) } else { Vec::new() };
            build_tier(index, &std::mem::take(&mut self.grams[index]), paired, store)
        });
        Shape { tiers, screens }
    }
}

/// Four bytes of the needle beside a gram, and which of them are known: as many new ones as can be had.
fn guard(needle: &Needle<'_>, gram_at: usize, gram: usize, takes_care: bool) -> (usize, u8) {
    let is_exact = |at: usize| needle.masks.get(at).is_none_or(|&mask| mask == 0xff);
    let known = |at: usize| {
        let places = (0..4).filter(|place| needle.is_known(at + place));
        places.fold(0u8, |bits, place| bits | if is_exact(at + place) { 0x11 } else { 1 } << place)
    };
    let news = |at: usize| {
        let is_news = |i: &usize| needle.is_known(*i) && !(gram_at..gram_at + gram).contains(i);
        (at..at + 4).filter(is_news).map(|i| prior(needle.values, needle.masks, i) as u32 + 1).sum::<u32>()
    };
    let last = needle.values.len().saturating_sub(4);
    if !takes_care {
        let after = needle.values.len() - gram_at - gram;
        let at = if after >= gram_at.min(4) { (gram_at + gram).min(last) } else { gram_at.saturating_sub(4) };
        return (at, known(at));
    }
    let places = [gram_at + gram, gram_at.saturating_sub(4), gram_at.saturating_sub(32), gram_at + 32];
    // With wildcards about, those four places may all be poor.
    let nearby = gram_at.saturating_sub(16)..if needle.masks.is_empty() { 0 } else { gram_at + gram + 16 };
    let at = nearby.chain(places).map(|at| at.min(last)).max_by_key(|&at| news(at)).unwrap_or(0);
    (at, known(at))
}

/// Small tables are sparse, since they stay in the first-level cache anyway; large ones are dense.
fn table_words(grams: usize) -> usize {
    (grams * 8).clamp(256, 4096).max((grams * 2).min(16384)).max(grams / 2).next_power_of_two()
}

fn build_tier(
    index: usize,
    grams: &[Entry],
    paired: Vec<[u8; paired::GRAM]>,
    store: &mut TableStore,
) -> TierShape {
    if grams.is_empty() {
        return TierShape::default();
    }
    let keys = if index == paired::TIER { 2 * grams.len() } else { grams.len() };
    let (words, count) = (table_words(keys), grams.len().div_ceil(2).next_power_of_two());
    let bloom = bloom::build(TIERS[index], grams.iter().map(|gram| gram.hash));
    let (start, first_entry) = (store.align(), store.taken.1 as u32);
    let bloom_words = bloom.as_flattened().as_flattened().as_chunks().0.iter();
    store.words.extend(bloom_words.map(|&word| u32::from_ne_bytes(word)));
    let table_start = store.words.len();
    store.words.resize(table_start + words + 2 * (count + 1), 0);
    let (table, buckets) = store.words[table_start..].split_at_mut(words);
    let buckets: &mut [Bucket] = bytemuck::cast_slice_mut(buckets);
    let enter = |key: Key| table[slot_of(key.hash, words)] |= key.bits;
    if index == paired::TIER {
        paired.into_iter().flat_map(|gram| paired::keys(&gram)).for_each(enter);
    } else {
        grams.iter().map(|gram| Key::of(gram.hash)).for_each(enter);
    }
    for gram in grams {
        let bucket = &mut buckets[slot_of(gram.hash, count)];
        bucket.first += 1;
        bucket.bits |= bucket_bits_of(gram.hash);
    }
    // A counting sort: each bound starts at its bucket's end and moves down to its start.
    let mut end = store.entries.len() as u32;
    for bucket in buckets.iter_mut() {
        end += bucket.first;
        bucket.first = end;
    }
    store.entries.resize(end as usize, Entry::default());
    for gram in grams {
        let bucket = &mut buckets[slot_of(gram.hash, count)];
        bucket.first -= 1;
        store.entries[bucket.first as usize] = *gram;
    }
    buckets.iter_mut().for_each(|bucket| bucket.first = bucket.first.wrapping_add(first_entry));
    TierShape { start, pairs: bloom.len(), words, buckets: count }
}
