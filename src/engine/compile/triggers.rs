//! Chooses the patterns that every pass looks for.
//!
//! A signature's *triggers* are patterns of which any match of the signature needs one. The
//! rarest such set is chosen; the rest of its patterns matter only once a trigger has hit.

use crate::engine::rule::{Rule, Slot};
use crate::signature::Condition;

/// Patterns of which a condition needs at least one.
#[derive(Default)]
pub struct Cover {
    pub patterns: Vec<u32>,
    /// Grows with the chance that a clean file has one of them.
    cost: f32,
    /// Further patterns that are cheap to look for, and whose absence can spare a second pass.
    pub seconds: Vec<u32>,
}

/// A pattern with this many bits of rarity hardly ever costs the pass anything.
const CHEAP_BITS: f32 = 20.0;
/// A trigger with this many bits of rarity hardly ever hits, and needs no second.
const SUFFICIENT_BITS: f32 = 56.0;

fn cost(bits: f32) -> f32 {
    (-bits / 4.0).exp2()
}

/// None if the rule can match with no pattern present.
pub fn cover(rule: &Rule, condition: &Condition, rarities: &[f32]) -> Option<Cover> {
    match condition {
        Condition::Constant(false) => Some(Cover::default()),
        Condition::Count { patterns, min: 1.. } => {
            let each = patterns.iter().map(|&index| match &rule.slots[index] {
                Slot::Pattern(id) => Some(Cover {
                    patterns: vec![*id],
                    cost: cost(rarities[*id as usize]),
                    seconds: Vec::new(),
                }),
                Slot::Probe(slot) => cover(rule, &slot.trigger, rarities),
                Slot::Unused => None,
            });
            Some(each.collect::<Option<Vec<_>>>()?.into_iter().fold(Cover::default(), Cover::union))
        }
        Condition::AtLeast(count @ 1.., parts) => {
            // If fewer than `count` parts are left out, one of those taken has to hold.
            let enough = (parts.len() + 1).saturating_sub(*count);
            let mut covers: Vec<_> = parts.iter().filter_map(|part| cover(rule, part, rarities)).collect();
            covers.sort_by(|a, b| a.cost.total_cmp(&b.cost));
            let spare = covers.split_off(enough.min(covers.len()));
            let mut chosen =
                (covers.len() == enough).then(|| covers.into_iter().fold(Cover::default(), Cover::union))?;
            let mut risk = chosen.cost;
            for other in spare.into_iter().take_while(|other| other.cost < cost(CHEAP_BITS)) {
                if risk <= cost(SUFFICIENT_BITS) {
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

impl Cover {
    fn union(mut self, other: Self) -> Self {
        self.patterns.extend(other.patterns);
        self.seconds.extend(other.seconds);
        self.cost += other.cost;
        self
    }
}
