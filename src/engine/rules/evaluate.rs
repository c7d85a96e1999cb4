//! Evaluates conditions in three-valued logic, spending no more than each stage allows.

use rustc_hash::FxHashMap;

use super::expr::ExprEvaluator;
use super::match_state::{MatchState, PatternStatus, RuleMatches, overflow};
use super::probe::{Found, Prepared, Prober, passes};
use super::subject::{Matches, Subject};
use crate::engine::image::catalog::Catalog;
use crate::engine::image::rule::{ProbeSlot, Rule, Slot};
use crate::object::{Object, Unexamined, read_range};
use crate::signature::Condition;
use crate::signature::expr::Expr;

/// Why a condition holds. It depends only on the object, so it orders detections at any chunking.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Proof {
    /// How many bytes it takes to be certain; `u64::MAX` for all of them.
    pub certain_at: u64,
    /// The earliest start among the matches that it rests on.
    pub offset: Option<u64>,
}

impl Proof {
    const AT_END: Self = Self { certain_at: u64::MAX, offset: None };

    fn at(certain_at: u64) -> Self {
        Self { certain_at, offset: None }
    }

    fn and(self, other: Self) -> Self {
        let offset = self.offset.into_iter().chain(other.offset).min();
        Self { certain_at: self.certain_at.max(other.certain_at), offset }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Truth {
    False,
    Unknown,
    True(Proof),
}

impl Truth {
    fn of(holds: bool, proof: Proof) -> Self {
        if holds { Self::True(proof) } else { Self::False }
    }
}

/// How much an evaluation may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effort {
    /// Use what is known.
    Recall,
    /// Also read a few bytes.
    Peek,
    /// Also run probes and modules.
    Everything,
}

/// What only an object that has ended can offer.
pub struct Ended<'a> {
    subject: Subject<'a>,
    evaluator: ExprEvaluator<'a>,
    prober: Prober<'a>,
}

impl<'a> Ended<'a> {
    pub fn new(subject: Subject<'a>) -> Self {
        Self { subject, evaluator: ExprEvaluator::new(subject), prober: Prober::new(subject) }
    }
}

/// The object's side of an evaluation.
#[derive(Clone, Copy)]
pub struct Observed<'a> {
    pub object: &'a Object,
    /// Its first bytes.
    pub head: &'a [u8],
    /// Its size so far.
    pub size: u64,
    pub catalog: Catalog<'a>,
    pub state: &'a MatchState,
}

/// Evaluates one rule.
pub struct RuleEvaluator<'a, 'e> {
    observed: Observed<'a>,
    rule: &'a Rule,
    ended: Option<&'a mut Ended<'e>>,
    matches: RuleMatches<'a>,
    probed: FxHashMap<usize, Option<Found>>,
    /// The first thing that could not be examined.
    pub obstacle: Option<Unexamined>,
    /// The size at which the answer may change though no pattern has matched.
    pub revisit_at: u64,
}

impl<'a, 'e> RuleEvaluator<'a, 'e> {
    pub fn new(observed: Observed<'a>, rule: &'a Rule, ended: Option<&'a mut Ended<'e>>) -> Self {
        let matches = RuleMatches::new(observed.state, observed.catalog, rule);
        Self {
            observed,
            rule,
            ended,
            matches,
            probed: FxHashMap::default(),
            obstacle: None,
            revisit_at: u64::MAX,
        }
    }

    pub fn verdict(&mut self, effort: Effort) -> Truth {
        self.evaluate(&self.rule.condition, effort)
    }

    /// Lists the open patterns that could still bear on the verdict or its proof.
    pub fn open_patterns(&mut self, condition: &'a Condition, open: &mut Vec<u32>) {
        match condition {
            Condition::Not(part) if self.evaluate(part, Effort::Recall) == Truth::Unknown => {
                self.open_patterns(part, open)
            }
            _ if self.evaluate(condition, Effort::Recall) == Truth::False => {}
            Condition::AtLeast(_, parts) => parts.iter().for_each(|part| self.open_patterns(part, open)),
            Condition::Count { patterns, .. } => {
                patterns.iter().for_each(|&index| self.note_open(index, open))
            }
            Condition::Expr(expr) => {
                expr.demands().patterns.iter().for_each(|&(index, _)| self.note_open(index, open))
            }
            _ => {}
        }
    }

    fn note_open(&mut self, index: usize, open: &mut Vec<u32>) {
        match self.rule.slots.get(index) {
            Some(Slot::Pattern(id)) if matches!(self.matches.status(index), PatternStatus::Open) => {
                open.push(*id)
            }
            Some(Slot::Probe(slot)) if self.evaluate(&slot.trigger, Effort::Recall) != Truth::False => {
                self.open_patterns(&slot.trigger, open);
                slot.probe.reads_positions_of().into_iter().for_each(|read| self.note_open(read, open));
            }
            _ => {}
        }
    }

    fn evaluate(&mut self, condition: &'a Condition, effort: Effort) -> Truth {
        match condition {
            Condition::Constant(value) => Truth::of(*value, Proof::at(0)),
            Condition::Count { patterns, min } => self.count(patterns, *min, effort),
            Condition::AtLeast(count, parts) => self.at_least(*count, parts, effort),
            Condition::Not(part) => match self.evaluate(part, effort) {
                Truth::True(_) => Truth::False,
                Truth::False if self.ended.is_some() => Truth::True(Proof::AT_END),
                _ => Truth::Unknown,
            },
            Condition::Size(min, max) => self.size(*min, *max),
            Condition::Bytes(offset, bytes) => self.bytes(*offset, bytes, effort),
            Condition::Object(test) if !test.needs_layout() => {
                Truth::of(passes(test, self.observed.object, None), Proof::at(0))
            }
            Condition::Object(test) => self.ended.as_ref().map_or(Truth::Unknown, |ended| {
                Truth::of(passes(test, self.observed.object, ended.subject.layout), Proof::AT_END)
            }),
            Condition::Expr(expr) => self.expression(expr, effort),
        }
    }

    /// Tries every part with the least effort, and spends more only on those that can still decide.
    fn at_least(&mut self, count: usize, parts: &'a [Condition], effort: Effort) -> Truth {
        let Some(mut may_fail) = parts.len().checked_sub(count) else { return Truth::False };
        let (mut proofs, mut unknown) = (Vec::new(), Vec::new());
        let mut stage = Effort::Recall;
        let mut trying: &mut dyn Iterator<Item = &'a Condition> = &mut parts.iter();
        let mut retrying;
        loop {
            for part in trying {
                match self.evaluate(part, stage) {
                    Truth::False if may_fail == 0 => return Truth::False,
                    Truth::False => may_fail -= 1,
                    Truth::Unknown if stage < effort => unknown.push(part),
                    Truth::Unknown => {}
                    Truth::True(proof) => proofs.push(proof),
                }
                if stage > Effort::Recall && proofs.len() >= count {
                    break;
                }
            }
            if proofs.len() >= count {
                proofs.sort_unstable();
                return Truth::True(proofs[..count].iter().fold(Proof::at(0), |all, proof| all.and(*proof)));
            }
            if stage == effort {
                return Truth::Unknown;
            }
            stage = if stage == Effort::Recall { Effort::Peek } else { Effort::Everything };
            retrying = std::mem::take(&mut unknown).into_iter();
            trying = &mut retrying;
        }
    }

    fn count(&mut self, patterns: &[usize], min: u64, effort: Effort) -> Truth {
        let (mut total, mut exact, mut offset) = (0u64, self.ended.is_some(), None::<u64>);
        let mut followed = Vec::new();
        for &index in patterns {
            let found = match (self.rule.slots.get(index), self.matches.status(index)) {
                (Some(Slot::Probe(_)), _) if total >= min => continue,
                (Some(Slot::Probe(slot)), _) => self.probe(index, slot, effort),
                (_, PatternStatus::Absent) => continue,
                (_, PatternStatus::Open) => None,
                (_, PatternStatus::Failed(why)) => self.blocked(why.clone()),
                (_, PatternStatus::Followed(track)) => {
                    if track.tally.count < min && track.overflowed() {
                        self.obstacle.get_or_insert_with(overflow);
                        exact = false;
                    }
                    if track.tally.count > 0 {
                        followed.push(track);
                    }
                    total = total.saturating_add(track.tally.count);
                    continue;
                }
            };
            exact &= found.is_some();
            total = total.saturating_add(found.map_or(0, |found| found.count));
            offset = offset.into_iter().chain(found.and_then(|found| found.first)).min();
        }
        if total < min {
            return if exact { Truth::False } else { Truth::Unknown };
        }
        Truth::True(crate::engine::pass::first_matches(&followed, min).map_or_else(
            || {
                let starts = followed.iter().filter_map(|track| Some(track.tally.spans.first()?.start));
                Proof { offset: starts.chain(offset).min(), ..Proof::AT_END }
            },
            |(certain_at, offset)| Proof { certain_at, offset },
        ))
    }

    fn probe(&mut self, index: usize, slot: &'a ProbeSlot, effort: Effort) -> Option<Found> {
        if let Some(&known) = self.probed.get(&index) {
            return known;
        }
        let found = match self.evaluate(&slot.trigger, effort) {
            Truth::False => Some(Found::default()),
            Truth::True(_) if effort == Effort::Everything => {
                let prober = &mut self.ended.as_mut()?.prober;
                let prepared =
                    slot.prepared.get_or_init(|| Prepared::new(&slot.probe)).as_ref().map_err(Clone::clone);
                let result = prepared.and_then(|prepared| prober.run(prepared, &self.matches, slot.need));
                result.map_or_else(|why| self.blocked(why), Some)
            }
            _ => return None,
        };
        self.probed.insert(index, found);
        found
    }

    fn size(&mut self, min: u64, max: u64) -> Truth {
        let size = self.observed.size;
        if size >= min && max == u64::MAX {
            return Truth::True(Proof::at(min));
        }
        if size > max || self.ended.is_some() {
            return Truth::of((min..=max).contains(&size), Proof::AT_END);
        }
        self.revisit_at = self.revisit_at.min(if size < min { min } else { u64::MAX });
        Truth::Unknown
    }

    fn bytes(&mut self, offset: u64, wanted: &[u8], effort: Effort) -> Truth {
        let end = offset.saturating_add(wanted.len() as u64);
        if end <= self.observed.head.len() as u64 {
            return Truth::of(self.observed.head[offset as usize..end as usize] == *wanted, Proof::at(end));
        }
        match &self.ended {
            Some(_) if end > self.observed.size => Truth::False,
            Some(ended) if effort >= Effort::Peek => {
                match read_range(ended.subject.source, offset, wanted.len()) {
                    Ok(bytes) => Truth::of(bytes == wanted, Proof::AT_END),
                    Err(error) => self.blocked(error.into()).unwrap_or(Truth::Unknown),
                }
            }
            _ => {
                self.revisit_at = self.revisit_at.min(if end > self.observed.size { end } else { u64::MAX });
                Truth::Unknown
            }
        }
    }

    fn expression(&mut self, expr: &Expr, effort: Effort) -> Truth {
        let Some(ended) = self.ended.as_mut().filter(|_| effort > Effort::Recall) else {
            return Truth::Unknown;
        };
        let demands = expr.demands();
        let patterns = || demands.patterns.iter().map(|&(index, _)| index);
        if demands.costly && effort < Effort::Everything
            || patterns().any(|index| matches!(self.matches.status(index), PatternStatus::Open))
        {
            return Truth::Unknown;
        }
        match ended.evaluator.holds(expr, &self.matches) {
            Ok(false) => Truth::False,
            Ok(true) => {
                let offset =
                    patterns().filter_map(|index| Some(self.matches.spans(index).0.first()?.start)).min();
                Truth::True(Proof { offset, ..Proof::AT_END })
            }
            Err(why) => self.blocked(why).unwrap_or(Truth::Unknown),
        }
    }

    fn blocked<T>(&mut self, why: Unexamined) -> Option<T> {
        self.obstacle.get_or_insert(why);
        None
    }
}
