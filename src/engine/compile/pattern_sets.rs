//! Shares the patterns of one class out among its pattern sets.

use super::Blobs;
use super::patterns::PatternStore;
use crate::engine::image::catalog::{NeedleRecord, PatternRecord};
use crate::engine::image::pattern_set::{
    Class, ClassSets, HEAD_REACHES, PatternSetBuilder, PatternSetShape, Zone,
};

/// Which needles of a pattern a set takes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Needles {
    All,
    /// Those of each form's rarest segment.
    Leading,
    Following,
}

/// Fills in `sets`, each from `finish`. They are built one at a time, to keep the compile's peak low.
pub fn build(
    patterns: &PatternStore,
    blobs: &Blobs,
    class: Class,
    sets: &mut ClassSets,
    finish: &mut dyn FnMut(PatternSetBuilder) -> PatternSetShape,
) {
    let catalog = patterns.catalog(blobs);
    let records = || (0..).zip(catalog.patterns).filter(|(_, record)| record.classes & class.bit() != 0);
    let reach = |id: u32| patterns.reaches.get(&id).copied().unwrap_or(0);
    let mut set_of = |takes: &dyn Fn(u32, &PatternRecord) -> Option<Needles>| {
        let mut set = PatternSetBuilder::default();
        for (id, needles) in records().filter_map(|(id, record)| Some((id, takes(id, record)?))) {
            let leads = |needle: &NeedleRecord| needle.has(NeedleRecord::LEADS);
            set.add(&catalog, id, |needle| {
                needles == Needles::All || leads(needle) == (needles == Needles::Leading)
            });
            set.reach_at_least(reach(id));
        }
        finish(set)
    };
    let is_in = |record: &PatternRecord, zone: Zone| record.zone == zone as u8;
    let is_hot = |record: &PatternRecord| record.hot_classes & class.bit() != 0;
    let is_hot_in = |record: &PatternRecord, zone| is_hot(record) && is_in(record, zone);
    let not_hot = |record: &PatternRecord| if is_hot(record) { Needles::Following } else { Needles::All };
    let is_chained = |record: &PatternRecord| record.has(PatternRecord::CHAINED);

    sets.hot = set_of(&|_, record| is_hot_in(record, Zone::Anywhere).then_some(Needles::Leading));
    // The patterns of the tail and of the entry point are late.
    sets.cold = set_of(&|_, record| {
        (is_in(record, Zone::Anywhere) && !record.has(PatternRecord::LATE)).then(|| not_hot(record))
    });
    sets.tail = set_of(&|_, record| is_hot_in(record, Zone::Tail).then_some(Needles::All));
    sets.entry = set_of(&|_, record| is_hot_in(record, Zone::Entry).then_some(Needles::All));
    sets.cold_head =
        set_of(&|_, record| (is_in(record, Zone::Head) && is_chained(record)).then(|| not_hot(record)));
    sets.heads = std::array::from_fn(|band| {
        set_of(&|id, record| {
            let is_in_band =
                is_in(record, Zone::Head) && HEAD_REACHES.partition_point(|&most| most < reach(id)) == band;
            let needles = if is_chained(record) {
                is_hot(record).then_some(Needles::Leading)
            } else {
                Some(Needles::All)
            };
            needles.filter(|_| is_in_band)
        })
    });
    // A size step has a set of its own only if that spares a fifth of the patterns.
    let mut count = records().filter(|(_, record)| is_hot_in(record, Zone::Anywhere)).count();
    sets.hot_past = PatternRecord::HOT_PAST.map(|flag| {
        let is_left = |record: &PatternRecord| is_hot_in(record, Zone::Anywhere) && record.has(flag);
        let left = records().filter(|(_, record)| is_left(record)).count();
        (left * 5 < count * 4).then(|| {
            count = left;
            set_of(&|_, record| is_left(record).then_some(Needles::Leading))
        })
    });
}
