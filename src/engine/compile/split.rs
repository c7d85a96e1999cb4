//! Splits a pattern into forms and segments, and finds each segment's needles.

use rustc_hash::FxHashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::rarity::prior_bits;
use crate::engine::Rejected;
use crate::engine::algorithms::automaton::{Length, Program, alphabet, check_shape, single_class};
use crate::engine::algorithms::masked::Masked;
use crate::engine::image::catalog::{Approach, Body, SHORT_NEEDLE, Segment};
use crate::engine::limits::{MAX_PATTERN_STATES, MAX_SEGMENTS};
use crate::signature::{ByteSet, Node};

/// A gap that can be longer than this is a few words of state between two segments, rather than
/// bytes that an automaton has to consume.
const LONG_GAP: u64 = 256;
/// Exact repeats up to this many bytes are written out, so that needles run across them.
const WRITE_OUT_UP_TO: u64 = 256;
/// An alternation with more needles than this is no better than none.
const MAX_NEEDLES: usize = 512;
/// A needle with fewer bits than this hits so often that a shared one is better.
const ALWAYS_WORTH_SHARING: f32 = 24.0;

/// How many general segments have each needle so far. One hit of a needle costs once for each, so
/// later ones prefer another.
#[derive(Default)]
pub struct NeedleUses(FxHashMap<u64, u32>);

impl NeedleUses {
    fn of(&self, needle: &Masked) -> u32 {
        self.0.get(&xxh3_64(&needle.values)).copied().unwrap_or(0)
    }

    pub fn add(&mut self, segments: &[SplitSegment]) {
        let general = segments.iter().filter(|part| part.segment.body.is_some());
        for needle in general.flat_map(|part| &part.needles) {
            *self.0.entry(xxh3_64(&needle.values)).or_default() += 1;
        }
    }
}

pub struct SplitSegment {
    pub segment: Segment,
    /// At least one, though it may be empty and say nothing.
    pub needles: Vec<Masked>,
}

/// The segments of every form of `node`, in order.
pub fn split(node: Node, uses: &NeedleUses) -> Result<Vec<SplitSegment>, Rejected> {
    check_shape(&node, 0)?;
    if node.lengths().0 == 0 && !matches!(&node, Node::Alternation(none) if none.is_empty()) {
        return Err(Rejected("the pattern can match the empty string, so it would match everywhere".into()));
    }
    if !matches!(node, Node::Literal(_)) && Program::size(&node) > MAX_PATTERN_STATES {
        return Err(Rejected(format!("the pattern needs more than {MAX_PATTERN_STATES} automaton states")));
    }
    let mut segments = Vec::new();
    split_forms(node, uses, &mut segments)?;
    if segments.len() > MAX_SEGMENTS {
        return Err(Rejected(format!("the pattern has more than {MAX_SEGMENTS} encodings and parts")));
    }
    Ok(segments)
}

fn split_forms(node: Node, uses: &NeedleUses, segments: &mut Vec<SplitSegment>) -> Result<(), Rejected> {
    let mut items = Vec::new();
    flatten(node, &mut items);
    if let [Node::Alternation(forms)] = &mut items[..] {
        return std::mem::take(forms).into_iter().try_for_each(|form| split_forms(form, uses, segments));
    }
    let last_solid =
        items.iter().rposition(|item| long_gap(item).is_none() && item.lengths().0 > 0).unwrap_or(0);
    let (mut piece, mut solid) = (Vec::new(), false);
    for (index, item) in items.into_iter().enumerate() {
        match long_gap(&item) {
            Some(gap) if solid && index < last_solid => {
                segments.push(segment(std::mem::take(&mut piece), Some(gap), uses));
                solid = false;
            }
            gap => {
                solid |= gap.is_none() && item.lengths().0 > 0;
                piece.push(item);
            }
        }
    }
    segments.push(segment(piece, None, uses));
    Ok(())
}

fn any_bytes(node: &Node) -> Option<Length> {
    match node {
        Node::Repeat { node, min, max } if single_class(node) == Some(ByteSet::ANY) => {
            Some(Length { min: *min, max: *max })
        }
        _ => None,
    }
}

fn long_gap(node: &Node) -> Option<Length> {
    any_bytes(node).filter(|gap| gap.max.is_none_or(|max| max > LONG_GAP))
}

/// Lists what `node` matches in turn, with no concatenation left at the top.
fn flatten(node: Node, items: &mut Vec<Node>) {
    match node {
        Node::Concat(nodes) => nodes.into_iter().for_each(|node| flatten(node, items)),
        Node::Alternation(mut nodes) if nodes.len() == 1 => flatten(nodes.remove(0), items),
        Node::Alternation(_) => items.push(single_class(&node).map_or(node, Node::Class)),
        Node::Literal(bytes) if bytes.is_empty() => {}
        Node::Repeat { node, min, max } => flatten_repeat(*node, min, max, items),
        leaf => items.push(leaf),
    }
}

fn flatten_repeat(node: Node, min: u64, max: Option<u64>, items: &mut Vec<Node>) {
    let is_any = single_class(&node) == Some(ByteSet::ANY);
    if is_any && let Some(before) = items.last().and_then(any_bytes) {
        items.pop();
        let max = max.zip(before.max).and_then(|(a, b)| a.checked_add(b));
        return items.push(Node::gap(min.saturating_add(before.min), max));
    }
    // A wide class says little in a needle, and as one run it costs an automaton one step a byte.
    let is_wide = single_class(&node).is_some_and(|set| set.len() > 2);
    let worth_writing = if is_any { max == Some(min) } else { !is_wide || max == Some(min) && min <= 16 };
    let bytes = node.lengths().0.max(1).saturating_mul(min);
    if !worth_writing || bytes > WRITE_OUT_UP_TO {
        return items.push(node.repeated(min, max));
    }
    (0..min).for_each(|_| flatten(node.clone(), items));
    if max != Some(min) {
        items.push(node.repeated(0, max.map(|max| max - min)));
    }
}

fn segment(items: Vec<Node>, gap: Option<Length>, uses: &NeedleUses) -> SplitSegment {
    let mut whole = Masked::default();
    if items.iter().all(|item| whole.extend(item) == Some(true)) {
        return SplitSegment { segment: Segment { body: None, gap }, needles: vec![whole] };
    }
    let Choice { needles, lead, .. } = choose(&items, Lead::NOTHING, uses);
    let to_gram_end = needles.len() > 1;
    let mut approach = Approach { max_length: lead.max_length, alphabet: lead.alphabet, to_gram_end };
    if to_gram_end {
        let longest = needles.iter().map(|needle| needle.values.len()).max().unwrap_or(0);
        approach.max_length = approach.max_length.saturating_add(longest as u64);
        for (&value, &mask) in needles.iter().flat_map(|needle| needle.values.iter().zip(&needle.masks)) {
            approach.alphabet = approach.alphabet.union(ByteSet::masked(value, mask));
        }
    }
    SplitSegment {
        segment: Segment { body: Some(Body { node: Node::Concat(items), approach }), gap },
        needles,
    }
}

/// What can come before a needle in a match.
#[derive(Clone, Copy)]
struct Lead {
    max_length: u64,
    alphabet: ByteSet,
}

impl Lead {
    const NOTHING: Self = Self { max_length: 0, alphabet: ByteSet::EMPTY };

    fn then(self, node: &Node) -> Self {
        let max_length = node.lengths().1.map_or(u64::MAX, |length| self.max_length.saturating_add(length));
        let alphabet =
            if self.alphabet == ByteSet::ANY { ByteSet::ANY } else { self.alphabet.union(alphabet(node)) };
        Self { max_length, alphabet }
    }

    /// What a needle this deep in a match loses, in bits: a far one keeps its automaton running
    /// for as long as the input stays within the alphabet.
    fn penalty(&self) -> f32 {
        match self.max_length {
            0..=Approach::MAX_NEAR => self.max_length as f32 / 64.0,
            _ if self.alphabet.len() > 200 => 40.0,
            _ => 12.0,
        }
    }
}

/// Needles of which every match contains one.
struct Choice {
    needles: Vec<Masked>,
    lead: Lead,
    /// How rare they are together; not above zero if the filter cannot use them.
    bits: f32,
}

impl Choice {
    fn nothing() -> Self {
        Self { needles: vec![Masked::default()], lead: Lead::NOTHING, bits: 0.0 }
    }

    fn of_run(mut run: Masked, lead: Lead, uses: &NeedleUses) -> Self {
        run.values.truncate(SHORT_NEEDLE);
        run.masks.truncate(SHORT_NEEDLE);
        match prior_bits(&run) {
            Some(bits) => {
                let shared = bits / (1.0 + (1.0 + uses.of(&run) as f32).log2() / 4.0);
                let shared = shared.max(bits.min(ALWAYS_WORTH_SHARING));
                Self { needles: vec![run], lead, bits: (shared - lead.penalty()).max(bits / 100.0) }
            }
            None => Self::nothing(),
        }
    }

    fn or_better(self, other: Self) -> Self {
        if other.bits > self.bits { other } else { self }
    }
}

fn choose(items: &[Node], mut lead: Lead, uses: &NeedleUses) -> Choice {
    let (mut best, mut run, mut run_lead) = (Choice::nothing(), Masked::default(), lead);
    for item in items.iter().filter(|item| item.lengths().1 != Some(0)) {
        if run.values.is_empty() || run.values.len() >= SHORT_NEEDLE {
            best = best.or_better(Choice::of_run(std::mem::take(&mut run), run_lead, uses));
            run_lead = lead;
        }
        if run.extend(item).is_none() {
            best = best.or_better(Choice::of_run(std::mem::take(&mut run), run_lead, uses));
            best = best.or_better(choose_within(item, lead, uses));
        }
        lead = lead.then(item);
    }
    best.or_better(Choice::of_run(run, run_lead, uses))
}

fn choose_within(item: &Node, lead: Lead, uses: &NeedleUses) -> Choice {
    let choose_in = |node: &Node| {
        let mut items = Vec::new();
        flatten(node.clone(), &mut items);
        choose(&items, lead, uses)
    };
    match item {
        Node::Repeat { node, min: 1.., .. } => match single_class(node) {
            // Too long to write out, but its start makes a needle.
            Some(set) if set.len() <= 2 => {
                choose(&vec![Node::Class(set); item.lengths().0.min(32) as usize], lead, uses)
            }
            _ => choose_in(node),
        },
        Node::Alternation(branches) => {
            let mut all = Choice { needles: Vec::new(), lead: Lead::NOTHING, bits: f32::MAX };
            for choice in branches.iter().map(choose_in) {
                all.needles.extend(choice.needles);
                all.lead.max_length = all.lead.max_length.max(choice.lead.max_length);
                all.lead.alphabet = all.lead.alphabet.union(choice.lead.alphabet);
                all.bits = all.bits.min(choice.bits);
            }
            if all.bits <= 0.0 || !(1..=MAX_NEEDLES).contains(&all.needles.len()) {
                return Choice::nothing();
            }
            Choice { bits: (all.bits - (all.needles.len() as f32).log2()).max(all.bits / 4.0), ..all }
        }
        _ => Choice::nothing(),
    }
}
