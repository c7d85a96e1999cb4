//! Compiles signatures into an image.

mod advice;
mod analysis;
mod hashes;
mod pattern_sets;
mod patterns;
mod rarity;
mod split;
mod triggers;
mod vocabulary;

use std::path::{Path, PathBuf};

use bytemuck::{Pod, cast_slice};
use serde::Serialize;

pub use advice::advise;
use hashes::HashStore;
use patterns::{PatternStore, Usage};

use super::algorithms::filter::{self, TableStore};
use super::image::catalog::{NO_BLOB, PatternRecord, read_blob};
use super::image::hashes::Role;
use super::image::pattern_set::{Class, ClassSets, SIZE_STEPS};
use super::image::rule::{ProbeSlot, Rule, RuleRecord, Slot};
use super::image::sections::{Directory, Image, Parts};
use super::{Needs, Rejected};
use crate::object::{Kind, KindSet};
use crate::os::spill::Spill;
use crate::signature::{Allow, Entry, HashScope, HashSignature, Info, Pattern, Retype, Signature, Target};

/// Compiles entries, one at a time, into an image.
#[derive(Default)]
pub struct Builder {
    directory: Directory,
    patterns: PatternStore,
    rules: Vec<RuleRecord>,
    hashes: HashStore,
    blobs: Blobs,
    /// Apart from the other blobs, so that a scan with no detection never touches their pages.
    infos: Spill,
    /// Where the parts of a large image wait, so that they take no memory.
    spill_dir: Option<PathBuf>,
    encoded: Vec<u8>,
}

impl Builder {
    /// A builder that keeps what it has finished with in unlinked files under `directory`.
    pub fn spilling_to(directory: Option<PathBuf>) -> Self {
        Self { infos: Spill::new(directory.as_deref()), spill_dir: directory, ..Self::default() }
    }

    /// Adds an entry. A rejected one leaves no trace in what is matched.
    pub fn add(&mut self, entry: Entry) -> Result<(), Rejected> {
        match entry {
            Entry::Signature(signature) => self.add_signature(signature, None)?,
            Entry::Retype(signature, retype) => self.add_signature(signature, Some(retype))?,
            Entry::Hash(signature) => self.add_hash(&signature)?,
            Entry::Allow(Allow::Name(name)) => self.directory.allowed_names.push(name),
            Entry::Allow(Allow::Glob(glob)) => {
                globset::Glob::new(&glob).map_err(|error| Rejected(error.to_string()))?;
                self.directory.allowed_globs.push(glob);
            }
            Entry::Allow(Allow::File(digest, size)) => {
                self.hashes.add(Role::Allow, &digest, size, NO_BLOB, self.spill_dir.as_deref())
            }
            Entry::Release(release) => self.directory.releases.push(release),
            Entry::Password(password) => self.directory.passwords.push(password),
        }
        Ok(())
    }

    fn add_signature(&mut self, signature: Signature, retype: Option<Retype>) -> Result<(), Rejected> {
        let mut analysis = analysis::analyse(&signature)?;
        if retype.is_some() {
            analysis.needs.head = u64::MAX;
        }
        let classes = analysis::classes(&signature);
        let (mut slots, mut pending) = (Vec::new(), Vec::new());
        for (pattern, &need) in signature.patterns.into_iter().zip(&analysis.counts) {
            slots.push(match pattern {
                _ if need == 0 => Slot::Unused,
                Pattern::Probe { trigger, probe } => {
                    Slot::Probe(Box::new(ProbeSlot { trigger, probe, need }))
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
        let may_be_early = (retype.is_none() && analysis::may_be_early(&signature.condition)).into();
        let rule = self.blobs.add(&Rule { slots, condition: signature.condition, retype })?;
        let info = self.add_info(&signature.info)?;
        self.rules.push(RuleRecord { rule, info, target, classes, may_be_early });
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
        let info = self.add_info(&signature.info)?;
        self.hashes.add(role, &signature.digest, signature.size, info, self.spill_dir.as_deref());
        self.directory.signature_count += 1;
        Ok(())
    }

    fn add_info(&mut self, info: &Info) -> Result<u32, Rejected> {
        let offset = index(self.infos.len() as usize)?;
        self.encoded.clear();
        encode(info, &mut self.encoded)?;
        self.infos.push(&self.encoded);
        Ok(offset)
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
    pub fn into_image(mut self) -> Result<Image, Rejected> {
        let rarities = self.patterns.choose_atoms(&self.blobs);
        let mut pattern_sets = vec![ClassSets::default(); Class::ALL.len()];
        let (trigger_bounds, triggered) = self.choose_triggers(&rarities, &mut pattern_sets)?;
        drop(rarities);
        let spill_dir = self.spill_dir.take();
        let spill_dir = spill_dir.as_deref();
        let (trigger_bounds, triggered) = (spilled(trigger_bounds, spill_dir), spilled(triggered, spill_dir));
        let (mut filter_words, mut filter_entries) = (Spill::new(spill_dir), Spill::new(spill_dir));
        let mut tables = TableStore::default();
        for (class, sets) in Class::ALL.into_iter().zip(&mut pattern_sets) {
            pattern_sets::build(&self.patterns, &self.blobs, class, sets, &mut |builder| {
                let shape = builder.finish(&mut tables);
                let (words, entries) = tables.take();
                filter_words.push(cast_slice(&words));
                filter_entries.push(cast_slice(&entries));
                shape
            });
        }
        index(filter_entries.len() as usize / size_of::<filter::Entry>())?;
        let mut parts = Parts {
            patterns: spilled(std::mem::take(&mut self.patterns.records), spill_dir),
            needles: spilled(std::mem::take(&mut self.patterns.needles), spill_dir),
            needle_bytes: spilled(std::mem::take(&mut self.patterns.needle_bytes), spill_dir),
            blobs: spilled(self.blobs.0, spill_dir),
            rules: spilled(self.rules, spill_dir),
            infos: self.infos,
            trigger_bounds,
            triggered,
            filter_words,
            filter_entries,
            ..Parts::default()
        };
        // The hashes are sorted last, in the memory that the patterns have left.
        drop(self.patterns);
        let packed = self.hashes.pack(spill_dir)?;
        (parts.size_groups, parts.hash_rows) = (spilled(packed.groups, spill_dir), packed.rows);
        self.directory.allowed_names.sort_unstable();
        let mut encoded = Vec::new();
        encode(&Directory { pattern_sets, hash_tables: packed.shapes, ..self.directory }, &mut encoded)?;
        parts.directory.push(&encoded);
        Image::new(parts).map_err(unreadable)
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
            let steps = SIZE_STEPS.into_iter().zip(PatternRecord::HOT_PAST);
            let hot_past = steps.filter(|&(size, _)| analysis::may_hold_past(&rule.condition, size));
            let flags = hot_past.fold(0, |flags, (_, flag)| flags | flag);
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
                for pattern in hot {
                    let record = &mut self.patterns.records[pattern as usize];
                    record.hot_classes |= class.bit();
                    record.flags |= flags;
                }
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

fn spilled<T: Pod>(values: Vec<T>, directory: Option<&Path>) -> Spill {
    let mut spill = Spill::new(directory);
    spill.push(cast_slice(&values));
    spill
}

fn unreadable(error: std::io::Error) -> Rejected {
    Rejected(format!("a temporary file of the compile cannot be read back: {error}"))
}
