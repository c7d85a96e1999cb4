//! Turns patterns into catalog records, sharing equal ones.

use rustc_hash::FxHashMap;

use super::rarity::Rarity;
use super::split::{NeedleUses, SplitSegment, split};
use super::{Blobs, index};
use crate::engine::Rejected;
use crate::engine::algorithms::filter::TIERS;
use crate::engine::image::catalog::{Catalog, NO_BLOB, NeedleRecord, PatternRecord, Structure};
use crate::engine::image::pattern_set::{ZONE_REACH, Zone};
use crate::signature::{Anchor, Base, BytePattern, Counting, Node};

/// A pattern that is known to compile, and has changed nothing yet.
pub struct Pending {
    identity: Identity,
    /// None if an equal pattern is there already.
    new: Option<(PatternRecord, Option<Anchor>, Vec<SplitSegment>)>,
}

/// A pattern's hash, as words so that a map's entries need no padding.
type Identity = [u32; 4];

/// The id of each pattern. One map would need its old table and its new one at once when it grows, which
/// for a million patterns would be the peak of the compile.
#[derive(Default)]
struct Ids([FxHashMap<Identity, u32>; 16]);

impl Ids {
    fn part(&mut self, identity: Identity) -> &mut FxHashMap<Identity, u32> {
        &mut self.0[identity[0] as usize % self.0.len()]
    }
}

#[derive(Default)]
pub struct PatternStore {
    pub records: Vec<PatternRecord>,
    pub needles: Vec<NeedleRecord>,
    pub needle_bytes: Vec<u8>,
    /// By pattern: how many signatures use it.
    users: Vec<u32>,
    /// By pattern: the bits of rarity that a match has besides those of its needles.
    surplus: Vec<u8>,
    /// For the patterns in a zone: how far from its landmark they reach.
    pub reaches: FxHashMap<u32, u64>,
    ids: Ids,
    uses: NeedleUses,
    encoded: Vec<u8>,
}

impl PatternStore {
    pub fn catalog<'a>(&'a self, blobs: &'a Blobs) -> Catalog<'a> {
        Catalog {
            patterns: &self.records,
            needles: &self.needles,
            needle_bytes: &self.needle_bytes,
            blobs: &blobs.0,
        }
    }

    pub fn prepare(&mut self, pattern: BytePattern) -> Result<(Pending, Option<u64>), Rejected> {
        self.encoded.clear();
        super::encode(&pattern, &mut self.encoded)?;
        let identity = bytemuck::cast(xxhash_rust::xxh3::xxh3_128(&self.encoded));
        if self.ids.part(identity).contains_key(&identity) {
            return Ok((Pending { identity, new: None }, None));
        }
        let confined = pattern.anchor.and_then(|anchor| zone(anchor, pattern.node.lengths().1));
        let segments = split(pattern.node, &self.uses)?;
        let flag = |set: bool, flag: u8| if set { flag } else { 0 };
        let is_far =
            |part: &SplitSegment| part.segment.body.as_ref().is_some_and(|body| body.approach.is_far());
        let record = PatternRecord {
            zone: confined.map_or(Zone::Anywhere, |(zone, _)| zone) as u8,
            flags: flag(segments.iter().any(|part| part.segment.gap.is_some()), PatternRecord::CHAINED)
                | flag(pattern.anchor.is_some_and(|anchor| anchor.base != Base::Start), PatternRecord::LATE)
                | flag(pattern.counting == Counting::Ends, PatternRecord::COUNTS_ENDS)
                | flag(segments.iter().any(is_far), PatternRecord::FAR),
            ..PatternRecord::default()
        };
        Ok((
            Pending { identity, new: Some((record, pattern.anchor, segments)) },
            confined.map(|(_, reach)| reach),
        ))
    }

    /// Adds a pattern, or another use of it, and gives its id.
    pub fn commit(
        &mut self,
        (pending, reach): (Pending, Option<u64>),
        usage: Usage,
        blobs: &mut Blobs,
    ) -> Result<u32, Rejected> {
        let next = index(self.records.len())?;
        let id = *self.ids.part(pending.identity).entry(pending.identity).or_insert(next);
        if let Some((record, anchor, segments)) = pending.new.filter(|_| id == next) {
            let first_needle = index(self.needles.len())?;
            self.add_needles(id, &segments)?;
            self.uses.add(&segments);
            let plain = anchor.is_none()
                && segments.iter().all(|part| part.segment.body.is_none() && part.segment.gap.is_none());
            self.surplus.push(segments.iter().map(surplus).min().unwrap_or(0));
            let segments = segments.into_iter().map(|part| part.segment).collect();
            let structure = if plain { NO_BLOB } else { blobs.add(&Structure { anchor, segments })? };
            self.records.push(PatternRecord { first_needle, structure, ..record });
            self.users.push(0);
            self.reaches.extend(reach.map(|reach| (id, reach)));
        }
        let record = &mut self.records[id as usize];
        record.need = record.need.max(u32::try_from(usage.need).unwrap_or(u32::MAX));
        record.classes |= usage.classes;
        self.users[id as usize] += 1;
        Ok(id)
    }

    fn add_needles(&mut self, pattern: u32, segments: &[SplitSegment]) -> Result<(), Rejected> {
        let mut opens_form = NeedleRecord::OPENS_FORM;
        for (segment, part) in segments.iter().enumerate() {
            for needle in &part.needles {
                let masked = needle.masks.iter().any(|&mask| mask != 0xff);
                self.needles.push(NeedleRecord {
                    pattern,
                    bytes: index(self.needle_bytes.len())?,
                    length: index(needle.values.len())?,
                    segment: segment as u16,
                    atom: 0,
                    tier: TIERS.len() as u8,
                    flags: std::mem::take(&mut opens_form)
                        | if masked { NeedleRecord::MASKED } else { 0 }
                        | if part.segment.body.is_none() { NeedleRecord::WHOLE } else { 0 },
                });
                self.needle_bytes.extend(&needle.values);
                self.needle_bytes.extend(if masked { &needle.masks[..] } else { &[] });
            }
            if part.segment.gap.is_none() {
                opens_form = NeedleRecord::OPENS_FORM;
            }
        }
        Ok(())
    }

    /// Chooses every needle's atom and every form's leading segment, and gives each pattern's rarity.
    pub fn choose_atoms(&mut self, blobs: &Blobs) -> Vec<f32> {
        (self.ids, self.uses) = Default::default();
        crate::os::release_free_memory();
        let catalog = self.catalog(blobs);
        let needles = || (0..catalog.needles.len() as u32).filter_map(|id| catalog.needle(id));
        let rarity = Rarity::new(needles(), catalog.needle_bytes.len());
        let assessments: Vec<_> = needles().map(|needle| rarity.assess(&needle)).collect();
        let mut assessments = &assessments[..];
        let mut rarities = vec![f32::MAX; self.records.len()];
        for needles in self.needles.chunk_by_mut(|_, next| !next.has(NeedleRecord::OPENS_FORM)) {
            let own = assessments.split_off(..needles.len()).unwrap_or_default();
            let form: Vec<_> = needles.iter_mut().zip(own).collect();
            let segments = form.chunk_by(|a, b| a.0.segment == b.0.segment);
            let scores = segments.map(|needles| {
                (
                    needles.iter().map(|(_, assessment)| assessment.bits).fold(f32::MAX, f32::min),
                    needles[0].0.segment,
                )
            });
            let Some((bits, leader)) = scores.max_by(|a, b| a.0.total_cmp(&b.0)) else { continue };
            let pattern = form[0].0.pattern as usize;
            rarities[pattern] = rarities[pattern].min(bits);
            for (needle, assessment) in form {
                (needle.tier, needle.atom) = assessment.atom.unwrap_or((needle.tier, 0));
                needle.flags |= if needle.segment == leader { NeedleRecord::LEADS } else { 0 };
            }
        }
        for (id, (bits, record)) in rarities.iter_mut().zip(&self.records).enumerate() {
            // A short pattern at the start is a magic number, which a whole type of file has.
            let is_magic = record.zone == Zone::Head as u8 && *bits < MAGIC_BITS;
            let confined =
                if record.zone == Zone::Anywhere as u8 || is_magic { *bits } else { bits.max(0.0) + 24.0 };
            *bits = confined.min(200.0) + f32::from(self.surplus[id]) - 2.0 * (self.users[id] as f32).log2();
        }
        rarities
    }
}

const MAGIC_BITS: f32 = 24.0;
const MOST_SURPLUS: u64 = 16;

/// A bit for each fixed byte outside a segment's needle. They make a second pass less likely,
/// though not a hit in the first.
fn surplus(part: &SplitSegment) -> u8 {
    fn fixed_bytes(node: &Node) -> u64 {
        match node {
            Node::Literal(bytes) => bytes.len() as u64,
            Node::Class(set) => (set.len() <= 2).into(),
            Node::Concat(nodes) => nodes.iter().map(fixed_bytes).sum(),
            Node::Alternation(nodes) => nodes.iter().map(fixed_bytes).min().unwrap_or(0),
            _ => 0,
        }
    }
    let in_needle = part.needles.iter().map(|needle| needle.values.len() as u64).min().unwrap_or(0);
    let all = part.segment.body.as_ref().map_or(0, |body| fixed_bytes(&body.node));
    all.saturating_sub(in_needle).min(MOST_SURPLUS) as u8
}

/// What one signature asks of a pattern.
#[derive(Clone, Copy)]
pub struct Usage {
    pub need: u64,
    pub classes: u8,
}

/// The zone that holds every match, and how far from its landmark they reach.
fn zone(anchor: Anchor, max_length: Option<u64>) -> Option<(Zone, u64)> {
    let forward = || anchor.offset.unsigned_abs().checked_add(anchor.span)?.checked_add(max_length?);
    let (zone, reach) = match anchor.base {
        Base::Start => (Zone::Head, forward()?),
        Base::EntryPoint => (Zone::Entry, forward()?),
        Base::End => (Zone::Tail, anchor.offset.unsigned_abs().max(1)),
        _ => return None,
    };
    (reach <= ZONE_REACH).then_some((zone, reach))
}
