//! Compiles signatures into an image.

mod advice;
mod analysis;
mod hashes;
mod patterns;
mod rarity;
mod split;
mod triggers;

use serde::Serialize;

pub use advice::advise;
use hashes::HashStore;
use patterns::{PatternStore, Usage};

use super::algorithms::filter::TableStore;
use super::image::catalog::{NO_BLOB, NeedleRecord, PatternRecord, read_blob};
use super::image::hashes::Role;
use super::image::pattern_set::{Class, ClassSets, PatternSetBuilder, Zone};
use super::image::rule::{ProbeSlot, Rule, RuleRecord, Slot};
use super::image::sections::{self, Directory, Sections};
use super::{Needs, Rejected};
use crate::object::{Kind, KindSet};
use crate::signature::{Allow, Entry, HashScope, HashSignature, Pattern, Signature, Target};

/// Compiles entries, one at a time, into an image.
#[derive(Default)]
pub struct Builder {
    directory: Directory,
    patterns: PatternStore,
    rules: Vec<RuleRecord>,
    hashes: HashStore,
    blobs: Blobs,
    /// Apart from the other blobs, so that a scan with no detection never touches their pages.
    infos: Blobs,
}

impl Builder {
    /// Adds an entry. A rejected one leaves no trace in what is matched.
    pub fn add(&mut self, entry: Entry) -> Result<(), Rejected> {
        match entry {
            Entry::Signature(signature) => self.add_signature(signature)?,
            Entry::Hash(signature) => self.add_hash(&signature)?,
            Entry::Allow(Allow::Name(name)) => self.directory.allowed_names.push(name),
            Entry::Allow(Allow::Glob(glob)) => {
                globset::Glob::new(&glob).map_err(|error| Rejected(error.to_string()))?;
                self.directory.allowed_globs.push(glob);
            }
            Entry::Allow(Allow::File(digest, size)) => self.hashes.add(Role::Allow, &digest, size, NO_BLOB),
            Entry::Release(release) => self.directory.releases.push(release),
        }
        Ok(())
    }

    fn add_signature(&mut self, signature: Signature) -> Result<(), Rejected> {
        let analysis = analysis::analyse(&signature)?;
        let classes = analysis::classes(&signature);
        let (mut slots, mut pending) = (Vec::new(), Vec::new());
        for (pattern, &need) in signature.patterns.into_iter().zip(&analysis.counts) {
            slots.push(match pattern {
                _ if need == 0 => Slot::Unused,
                Pattern::Probe { trigger, probe } => {
                    Slot::Probe(Box::new(ProbeSlot { trigger, probe, need, prepared: Default::default() }))
                }
                Pattern::Bytes(pattern) => {
                    pending.push((slots.len(), need, self.patterns.prepare(pattern)?));
                    Slot::Unused
                }
            });
        }
        let target = self.target(signature.target, analysis.needs)?;
        for (slot, need, pattern) in pending {
            slots[slot] =
                Slot::Pattern(self.patterns.commit(pattern, Usage { need, classes }, &mut self.blobs)?);
        }
        let may_be_early = analysis::may_be_early(&signature.condition).into();
        let rule = self.blobs.add(&Rule { slots, condition: signature.condition })?;
        self.rules.push(RuleRecord {
            rule,
            info: self.infos.add(&signature.info)?,
            target,
            classes,
            may_be_early,
        });
        self.directory.signature_count += 1;
        Ok(())
    }

    fn add_hash(&mut self, signature: &HashSignature) -> Result<(), Rejected> {
        let pe = Target::raw(KindSet::of(&[Kind::Pe]));
        let of_layout = Needs { layout: true, ..Needs::default() };
        let (role, target, needs) = match signature.scope {
            HashScope::File => (Role::File(signature.target), signature.target, Needs::default()),
            HashScope::PeSection => (Role::Section, pe, of_layout),
            HashScope::PeImports => (Role::Imports, pe, of_layout),
        };
        self.target(target, needs)?;
        self.hashes.add(role, &signature.digest, signature.size, self.infos.add(&signature.info)?);
        self.directory.signature_count += 1;
        Ok(())
    }

    /// Notes what objects of `target` need, and gives its index.
    fn target(&mut self, target: Target, needs: Needs) -> Result<u16, Rejected> {
        let targets = &mut self.directory.targets;
        let at = targets.iter().position(|known| known.0 == target).unwrap_or_else(|| {
            targets.push((target, Needs::default()));
            targets.len() - 1
        });
        targets[at].1.include(needs);
        u16::try_from(at).map_err(|_| Rejected("there are more than 65,535 different targets".into()))
    }

    /// The flat, position-independent image of everything added.
    pub fn into_image(mut self) -> Result<Vec<u8>, Rejected> {
        let rarities = self.patterns.choose_atoms(&self.blobs);
        let mut pattern_sets = vec![ClassSets::default(); Class::ALL.len()];
        let (trigger_bounds, triggered) = self.choose_triggers(&rarities, &mut pattern_sets)?;
        let mut tables = TableStore::default();
        for (class, pattern_sets) in Class::ALL.into_iter().zip(&mut pattern_sets) {
            self.build_pattern_sets(class, pattern_sets, &mut tables);
        }
        index(tables.entries.len())?;
        let packed = self.hashes.pack()?;
        self.directory.allowed_names.sort_unstable();
        let directory = Directory { pattern_sets, hash_tables: packed.shapes, ..self.directory };
        let mut encoded = Vec::new();
        encode(&directory, &mut encoded)?;
        Ok(sections::write(&Sections {
            directory: &encoded,
            catalog: self.patterns.catalog(&self.blobs),
            rules: &self.rules,
            infos: &self.infos.0,
            trigger_bounds: &trigger_bounds,
            triggered: &triggered,
            filter_words: &tables.words,
            filter_entries: &tables.entries,
            size_groups: &packed.groups,
            hash_rows: &packed.rows,
        }))
    }

    /// Marks the hot patterns, and lists for each pattern the rules that it triggers.
    fn choose_triggers(
        &mut self,
        rarities: &[f32],
        pattern_sets: &mut [ClassSets],
    ) -> Result<(Vec<u32>, Vec<u32>), Rejected> {
        let mut pairs = Vec::new();
        for (id, record) in (0..index(self.rules.len())?).zip(&self.rules) {
            let rule: Rule = read_blob(&self.blobs.0, record.rule)
                .ok_or_else(|| Rejected("a rule cannot be stored".into()))?;
            for class in Class::ALL.into_iter().filter(|class| record.classes & class.bit() != 0) {
                let hot = match triggers::cover(&rule, &rule.condition, class, rarities) {
                    Some(mut cover) => {
                        pairs.extend(cover.patterns.iter().map(|&pattern| (pattern, id)));
                        cover.patterns.append(&mut cover.seconds);
                        cover.patterns
                    }
                    None => {
                        pattern_sets[class as usize].untriggered.push(id);
                        triggers::partial_cover(&rule, &rule.condition, class, rarities)
                    }
                };
                hot.into_iter()
                    .for_each(|pattern| self.patterns.records[pattern as usize].hot_classes |= class.bit());
            }
        }
        pairs.sort_unstable();
        pairs.dedup();
        index(pairs.len())?;
        let mut bounds = vec![0; self.patterns.records.len() + 1];
        pairs.iter().for_each(|pair| bounds[pair.0 as usize + 1] += 1);
        (1..bounds.len()).for_each(|at| bounds[at] += bounds[at - 1]);
        Ok((bounds, pairs.into_iter().map(|pair| pair.1).collect()))
    }

    fn build_pattern_sets(&self, class: Class, pattern_sets: &mut ClassSets, tables: &mut TableStore) {
        let catalog = self.patterns.catalog(&self.blobs);
        let [mut hot, mut cold, mut head, mut tail, mut entry] =
            std::array::from_fn(|_| PatternSetBuilder::default());
        for (id, record) in
            (0..).zip(catalog.patterns).filter(|(_, record)| record.classes & class.bit() != 0)
        {
            let is_hot = record.hot_classes & class.bit() != 0;
            let zone = match record.zone {
                zone if zone == Zone::Head as u8 => &mut head,
                zone if zone == Zone::Tail as u8 && is_hot => &mut tail,
                zone if zone == Zone::Entry as u8 && is_hot => &mut entry,
                _ => {
                    let in_hot = |needle: &NeedleRecord| is_hot && needle.has(NeedleRecord::LEADS);
                    if is_hot {
                        hot.add(&catalog, id, in_hot);
                    }
                    if !record.has(PatternRecord::LATE) {
                        cold.add(&catalog, id, |needle| !in_hot(needle));
                    }
                    continue;
                }
            };
            zone.add(&catalog, id, |_| true);
            zone.reach_at_least(self.patterns.reaches.get(&id).copied().unwrap_or(0));
        }
        [pattern_sets.hot, pattern_sets.head, pattern_sets.tail, pattern_sets.entry, pattern_sets.cold] =
            [hot, head, tail, entry, cold].map(|pattern_set| pattern_set.finish(tables));
    }
}

/// Values of varying length, end to end, each known by its offset.
#[derive(Default)]
struct Blobs(Vec<u8>);

impl Blobs {
    fn add(&mut self, value: &impl Serialize) -> Result<u32, Rejected> {
        let offset = index(self.0.len())?;
        encode(value, &mut self.0)?;
        Ok(offset)
    }
}

fn encode(value: &impl Serialize, to: &mut Vec<u8>) -> Result<(), Rejected> {
    *to = postcard::to_extend(value, std::mem::take(to))
        .map_err(|error| Rejected(format!("it cannot be stored: {error}")))?;
    Ok(())
}

fn index(position: usize) -> Result<u32, Rejected> {
    let fitting = u32::try_from(position).ok().filter(|&position| position != u32::MAX);
    fitting.ok_or_else(|| Rejected("a table of the compiled database would pass 4 GiB".into()))
}
