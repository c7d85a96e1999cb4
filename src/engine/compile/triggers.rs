//! Chooses the patterns that every pass looks for.
//!
//! A signature's *triggers* are patterns of which any match of the signature needs one. The
//! rarest such set is chosen; the rest of its patterns matter only once a trigger has hit.

use super::analysis::allows;
use crate::engine::image::pattern_set::Class;
use crate::engine::image::rule::{Rule, Slot};
use crate::signature::Condition;

/// Patterns of which a condition needs at least one.
#[derive(Default)]
pub struct TriggerSet {
    pub patterns: Vec<u32>,
    /// Grows with the chance that a clean file has one of them.
    cost: f32,
    /// Further patterns that are cheap to look for, and whose absence can spare a second pass.
    pub seconds: Vec<u32>,
}

/// A pattern with this many bits of rarity hardly ever costs the pass anything.
const CHEAP_BITS: f32 = 20.0;
/// With this many, looking for it in every object costs less than a second pass over most.
const BEARABLE_BITS: f32 = 8.0;
/// A trigger with this many bits of rarity hardly ever hits, and needs no second.
const SUFFICIENT_BITS: f32 = 56.0;

/// With no more patterns than this, the filter has room for a second beside every trigger. Length
/// does not tell a rare string from one that a compiler puts in every program.
const ROOMY: usize = 1 << 16;

fn cost(bits: f32) -> f32 {
    (-bits / 4.0).exp2()
}

/// For a condition with no cover: the rare patterns whose absence rules out some of its branches.
pub fn partial_cover(rule: &Rule, condition: &Condition, class: Class, rarities: &[f32]) -> Vec<u32> {
    match (cover(rule, condition, class, rarities), condition) {
        (Some(cover), _) if cover.patterns.iter().all(|&id| rarities[id as usize] >= BEARABLE_BITS) => {
            [cover.patterns, cover.seconds].concat()
        }
        (None, Condition::AtLeast(_, parts)) => {
            parts.iter().flat_map(|part| partial_cover(rule, part, class, rarities)).collect()
        }
        (None, Condition::Not(part)) => partial_cover(rule, part, class, rarities),
        (None, Condition::Expr(expr)) => {
            let each = expr.demands().patterns.into_iter().map(|(index, _)| Condition::matched(index));
            each.flat_map(|matched| partial_cover(rule, &matched, class, rarities)).collect()
        }
        _ => Vec::new(),
    }
}

/// None if the rule can match an object of this class with no pattern present.
pub fn cover(rule: &Rule, condition: &Condition, class: Class, rarities: &[f32]) -> Option<TriggerSet> {
    match condition {
        _ if !allows(class, condition) => Some(TriggerSet::default()),
        Condition::Constant(false) => Some(TriggerSet::default()),
        Condition::Count { patterns, min: 1.. } => {
            let each = patterns.iter().map(|&index| match &rule.slots[index] {
                Slot::Pattern(id) => Some(TriggerSet {
                    patterns: vec![*id],
                    cost: cost(rarities[*id as usize]),
                    seconds: Vec::new(),
                }),
                Slot::Probe(slot) => cover(rule, &slot.trigger, class, rarities),
                Slot::Unused => None,
            });
            Some(each.collect::<Option<Vec<_>>>()?.into_iter().fold(TriggerSet::default(), TriggerSet::union))
        }
        Condition::AtLeast(count @ 1.., parts) => {
            // If fewer than `count` parts are left out, one of those taken has to hold.
            let enough = (parts.len() + 1).saturating_sub(*count);
            let mut covers: Vec<_> =
                parts.iter().filter_map(|part| cover(rule, part, class, rarities)).collect();
            covers.sort_by(|a, b| a.cost.total_cmp(&b.cost));
            let spare = covers.split_off(enough.min(covers.len()));
            let mut chosen = (covers.len() == enough)
                .then(|| covers.into_iter().fold(TriggerSet::default(), TriggerSet::union))?;
            let mut risk = chosen.cost;
            for other in spare.into_iter().take_while(|other| other.cost < cost(CHEAP_BITS)) {
                if risk <= cost(SUFFICIENT_BITS) && (rarities.len() > ROOMY || !chosen.seconds.is_empty()) {
                    break;
                }
                risk *= other.cost / cost(CHEAP_BITS / 2.0);
                chosen.seconds.extend(other.patterns.into_iter().chain(other.seconds));
            }
            Some(chosen)
        }
        _ => None,
    }
}

impl TriggerSet {
    fn union(mut self, other: Self) -> Self {
        self.patterns.extend(other.patterns);
        self.seconds.extend(other.seconds);
        self.cost += other.cost;
        self
    }
}
