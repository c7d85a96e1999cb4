//! What can be told about a signature from its condition alone.

use crate::engine::image::pattern_set::{Class, ELF_MAGIC, PE_MAGIC};
use crate::engine::stream::KEPT_HEAD;
use crate::engine::{Needs, Rejected};
use crate::signature::expr::Detail;
use crate::signature::{Base, Condition, Look, Pattern, Signature};

/// What a signature asks of its patterns and of the object.
pub struct Analysis {
    /// By pattern: the count past which it does not care; 0 if it is unused.
    pub counts: Vec<u64>,
    pub needs: Needs,
}

pub fn analyse(signature: &Signature) -> Result<Analysis, Rejected> {
    let mut analysis = Analysis { counts: vec![0; signature.patterns.len()], needs: Needs::default() };
    analysis.note(&signature.condition, signature.patterns.len())?;
    // Backwards, because a probe makes use of patterns before it.
    for (index, pattern) in signature.patterns.iter().enumerate().rev() {
        match pattern {
            _ if analysis.counts[index] == 0 => {}
            Pattern::Probe { trigger, probe } => {
                analysis.note(trigger, index)?;
                if let Some(read) = probe.reads_positions_of() {
                    analysis.require(read, u64::MAX, index)?;
                }
                analysis.needs.head = u64::MAX;
                analysis.needs.layout |= probe.needs_layout();
            }
            Pattern::Bytes(pattern) => match pattern.anchor.map(|anchor| (anchor.base, anchor.offset)) {
                None | Some((Base::Start, _)) => {}
                Some((Base::End, offset)) => {
                    analysis.needs.tail =
                        analysis.needs.tail.max(offset.unsigned_abs() + Look::MAX_BYTES as u64);
                }
                Some(_) => analysis.needs.layout = true,
            },
        }
    }
    Ok(analysis)
}

impl Analysis {
    fn require(&mut self, pattern: usize, count: u64, limit: usize) -> Result<(), Rejected> {
        let slot = self.counts[..limit].get_mut(pattern);
        let slot = slot.ok_or_else(|| {
            Rejected(format!("a condition refers to pattern {pattern}, which is not defined before it"))
        })?;
        *slot = (*slot).max(count.max(1));
        Ok(())
    }

    fn note(&mut self, condition: &Condition, limit: usize) -> Result<(), Rejected> {
        match condition {
            Condition::AtLeast(_, parts) => return parts.iter().try_for_each(|part| self.note(part, limit)),
            Condition::Not(part) => return self.note(part, limit),
            Condition::Count { patterns, min } => {
                return patterns.iter().try_for_each(|&pattern| self.require(pattern, *min, limit));
            }
            Condition::Bytes(offset, bytes) => {
                let end = offset.saturating_add(bytes.len() as u64);
                self.needs.head = self.needs.head.max(if end > KEPT_HEAD as u64 { end } else { 0 });
            }
            Condition::Object(test) => self.needs.layout |= test.needs_layout(),
            Condition::Expr(expr) => {
                let demands = expr.demands();
                let (head, tail, path, clock) = (demands.head, demands.tail, demands.path, demands.clock);
                self.needs.include(Needs { head, tail, path, clock, ..Needs::default() });
                for (pattern, detail) in demands.patterns {
                    self.require(pattern, if detail == Detail::Presence { 1 } else { u64::MAX }, limit)?;
                }
            }
            Condition::Constant(_) | Condition::Size(..) => {}
        }
        Ok(())
    }
}

/// The classes of object that a signature can match, a bit each.
pub fn classes(signature: &Signature) -> u8 {
    let possible = |class: &Class| {
        class.overlaps(signature.target) && may_hold(&signature.condition, &|leaf| allows(*class, leaf))
    };
    Class::ALL.into_iter().filter(possible).fold(0, |bits, class| bits | class.bit())
}

/// Whether a condition can be true of an object that is larger than `size`.
pub fn may_hold_past(condition: &Condition, size: u64) -> bool {
    may_hold(condition, &|leaf| !matches!(leaf, Condition::Size(_, max) if *max <= size))
}

/// Whether a condition can be true before the object has ended.
pub fn may_be_early(condition: &Condition) -> bool {
    may_hold(condition, &|leaf| match leaf {
        Condition::Size(_, max) => *max == u64::MAX,
        Condition::Object(test) => !test.needs_layout(),
        Condition::Not(_) | Condition::Expr(_) => false,
        _ => true,
    })
}

fn may_hold(condition: &Condition, leaf_may_hold: &dyn Fn(&Condition) -> bool) -> bool {
    match condition {
        Condition::AtLeast(count, parts) => {
            parts.iter().filter(|part| may_hold(part, leaf_may_hold)).count() >= *count
        }
        Condition::Constant(value) => *value,
        leaf => leaf_may_hold(leaf),
    }
}

/// Whether a leaf of a condition can hold for an object of this class.
pub fn allows(class: Class, leaf: &Condition) -> bool {
    let Condition::Bytes(0, bytes) = leaf else { return true };
    match class {
        Class::Other => !bytes.starts_with(PE_MAGIC) && !bytes.starts_with(ELF_MAGIC),
        // Typing decides these classes, so only the other format's magic is surely absent.
        Class::Pe => !bytes.starts_with(&ELF_MAGIC[..2]),
        Class::Elf => !bytes.starts_with(PE_MAGIC),
        _ => true,
    }
}
