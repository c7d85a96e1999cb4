//! Every instruction set reports the same candidates, and among them every needle that is there.

use super::*;
use crate::engine::image::catalog::{Needle, NeedleRecord};

/// Counts that are given to screens, to Bloom filters of each size, and to bit tables alone.
const COUNTS: [usize; 6] = [5, 40, 140, 250, 900, 3000];

fn build(tier: usize, needles: &[Vec<u8>]) -> (Shape, TableStore) {
    let (mut builder, mut store) = (FilterBuilder::default(), TableStore::default());
    let record = NeedleRecord { tier: tier as u8, ..NeedleRecord::default() };
    for (id, values) in (0..).zip(needles) {
        assert!(builder.add(id, &Needle { record: &record, values, masks: &[] }));
    }
    (builder.finish(&mut store), store)
}

#[test]
fn every_instruction_set_finds_every_needle_at_every_place() {
    let mut random = fastrand::Rng::with_seed(7);
    for (tier, count) in (0..TIERS.len()).flat_map(|tier| COUNTS.map(|count| (tier, count))) {
        let needle = |_| (0..TIERS[tier].atom()).map(|_| random.u8(..)).collect();
        let needles: Vec<Vec<u8>> = (0..count).map(needle).collect();
        let (shape, store) = build(tier, &needles);
        for length in (0..300).chain([5000, 20_000]) {
            let (base, mut bytes, mut planted) = (random.u64(..8), Vec::new(), Vec::new());
            while bytes.len() < length {
                bytes.extend((0..random.usize(..40)).map(|_| random.u8(..)));
                planted.push((random.u32(..count as u32), base + bytes.len() as u64));
                bytes.extend(&needles[planted[planted.len() - 1].0 as usize]);
            }
            let fresh = base + random.u64(..=bytes.len() as u64 / 4);
            let candidates = |simd| {
                let (filter, mut found) = (
                    Filter { shape: &shape, words: &store.words, entries: &store.entries, simd },
                    Vec::new(),
                );
                filter.scan(Window { base, bytes: &bytes }, fresh, |it| found.push((it.needle, it.start)));
                // A hash can be equal by chance, and then one kind of table may pass what another does not.
                found.retain(|&(id, start)| {
                    start >= base && bytes[(start - base) as usize..].starts_with(&needles[id as usize])
                });
                found.sort_unstable();
                found
            };
            let portable = candidates(None);
            planted.retain(|&(_, start)| start >= fresh);
            assert!(planted.iter().all(|place| portable.contains(place)), "tier {tier}, {count} needles");
            for simd in [Simd::detect().map(Simd::without_avx512), Simd::detect()] {
                assert_eq!(candidates(simd), portable, "tier {tier}, {count} needles, {simd:?}");
            }
        }
    }
}
