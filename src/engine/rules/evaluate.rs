//! Evaluates conditions in three-valued logic, spending no more than each stage allows.

use std::cell::Cell;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::expr::ExprEvaluator;
use super::match_state::{MatchState, PatternStatus, RuleMatches, overflow};
use super::probe::{Found, Prepared, Prober, passes};
use super::subject::{Matches, Subject};
use crate::engine::image::catalog::Catalog;
use crate::engine::image::formula::{Expression, Formula, Operand, Term, TermId, TriggeredProbe};
use crate::object::{Object, Unexamined, read_range};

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

/// What is remembered of a term, since a condition is asked again with each greater effort.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Memo {
    NotAsked,
    False,
    /// This much effort did not decide it.
    Unknown(Effort),
    /// The index of its proof.
    True(u32),
}

/// The buffers of an evaluation, which each thread keeps for its next.
#[derive(Default)]
struct Scratch {
    /// By term.
    memos: Vec<Memo>,
    proofs: Vec<Proof>,
    /// The proofs of the parts of the `AtLeast` terms that are being evaluated.
    stack: Vec<Proof>,
}

thread_local! {
    static SCRATCH: Cell<Scratch> = Cell::default();
}

/// Evaluates one rule.
pub struct RuleEvaluator<'a, 'e> {
    observed: Observed<'a>,
    rule: &'a Formula,
    ended: Option<&'a mut Ended<'e>>,
    matches: RuleMatches<'a>,
    scratch: Scratch,
    probed: FxHashMap<usize, Option<Found>>,
    /// The first thing that could not be examined.
    pub obstacle: Option<Unexamined>,
    /// The size at which the answer may change though no pattern has matched.
    pub revisit_at: u64,
}

impl Drop for RuleEvaluator<'_, '_> {
    fn drop(&mut self) {
        SCRATCH.set(std::mem::take(&mut self.scratch));
    }
}

impl<'a, 'e> RuleEvaluator<'a, 'e> {
    pub fn new(observed: Observed<'a>, rule: &'a Formula, ended: Option<&'a mut Ended<'e>>) -> Self {
        let mut scratch = SCRATCH.take();
        scratch.memos.clear();
        scratch.memos.resize(rule.terms.len(), Memo::NotAsked);
        scratch.proofs.clear();
        let matches = RuleMatches::new(observed.state, observed.catalog, rule);
        Self {
            observed,
            rule,
            ended,
            matches,
            scratch,
            probed: FxHashMap::default(),
            obstacle: None,
            revisit_at: u64::MAX,
        }
    }

    pub fn verdict(&mut self, effort: Effort) -> Truth {
        self.evaluate(Formula::ROOT, effort)
    }

    /// Lists the open patterns that could still bear on the verdict or its proof.
    pub fn open_patterns(&mut self, term: TermId, open: &mut Vec<u32>) {
        let truth = self.evaluate(term, Effort::Recall);
        match &self.rule.terms[term] {
            _ if truth == Truth::False => {}
            Term::Not(part) if self.evaluate(*part, Effort::Recall) == Truth::Unknown => {
                self.open_patterns(*part, open)
            }
            Term::AtLeast(_, parts) => parts.clone().for_each(|part| self.open_patterns(part, open)),
            Term::Count { patterns, .. } => patterns.iter().for_each(|&index| self.note_open(index, open)),
            Term::Expr(expression) => {
                expression.patterns.iter().for_each(|&index| self.note_open(index, open))
            }
            _ => {}
        }
    }

    fn note_open(&mut self, index: usize, open: &mut Vec<u32>) {
        match self.rule.operands.get(index) {
            Some(Operand::Pattern(id)) if matches!(self.matches.status(index), PatternStatus::Open) => {
                open.push(*id)
            }
            Some(Operand::Probe(slot)) if self.evaluate(slot.trigger, Effort::Recall) != Truth::False => {
                self.open_patterns(slot.trigger, open);
                slot.probe.reads_positions_of().into_iter().for_each(|read| self.note_open(read, open));
            }
            _ => {}
        }
    }

    #[inline]
    fn evaluate(&mut self, term: TermId, effort: Effort) -> Truth {
        match self.scratch.memos[term] {
            Memo::False => return Truth::False,
            Memo::True(proof) => return Truth::True(self.scratch.proofs[proof as usize]),
            Memo::Unknown(spent) if spent >= effort => return Truth::Unknown,
            Memo::Unknown(_) | Memo::NotAsked => {}
        }
        let truth = self.work_out(term, effort);
        self.scratch.memos[term] = match truth {
            Truth::False => Memo::False,
            Truth::Unknown => Memo::Unknown(effort),
            Truth::True(proof) => {
                self.scratch.proofs.push(proof);
                Memo::True(self.scratch.proofs.len() as u32 - 1)
            }
        };
        truth
    }

    fn work_out(&mut self, term: TermId, effort: Effort) -> Truth {
        match &self.rule.terms[term] {
            Term::Constant(value) => Truth::of(*value, Proof::at(0)),
            Term::Count { patterns, min } => self.count(patterns, *min, effort),
            Term::AtLeast(count, parts) => {
                let base = self.scratch.stack.len();
                let truth = self.at_least(*count, parts.clone(), effort);
                self.scratch.stack.truncate(base);
                truth
            }
            Term::Not(part) => match self.evaluate(*part, effort) {
                Truth::True(_) => Truth::False,
                Truth::False if self.ended.is_some() => Truth::True(Proof::AT_END),
                _ => Truth::Unknown,
            },
            Term::Size(min, max) => self.size(*min, *max),
            Term::Bytes(offset, bytes) => self.bytes(*offset, bytes, effort),
            Term::Object(test) if !test.needs_layout() => {
                Truth::of(passes(test, self.observed.object, None), Proof::at(0))
            }
            Term::Object(test) => self.ended.as_ref().map_or(Truth::Unknown, |ended| {
                Truth::of(passes(test, self.observed.object, ended.subject.layout), Proof::AT_END)
            }),
            Term::Expr(expression) => self.expression(expression, effort),
        }
    }

    /// Tries every part with the least effort, and spends more only on those that can still decide.
    fn at_least(&mut self, count: usize, parts: Range<TermId>, effort: Effort) -> Truth {
        let Some(mut may_fail) = parts.len().checked_sub(count) else { return Truth::False };
        let base = self.scratch.stack.len();
        for stage in [Effort::Recall, Effort::Peek, Effort::Everything]
            .into_iter()
            .take_while(|&stage| stage <= effort)
        {
            for part in parts.clone() {
                if stage > Effort::Recall && self.scratch.stack.len() - base >= count {
                    break;
                }
                if stage > Effort::Recall && !matches!(self.scratch.memos[part], Memo::Unknown(_)) {
                    continue;
                }
                match self.evaluate(part, stage) {
                    Truth::False if may_fail == 0 => return Truth::False,
                    Truth::False => may_fail -= 1,
                    Truth::Unknown => {}
                    Truth::True(proof) => self.scratch.stack.push(proof),
                }
            }
            let proofs = &mut self.scratch.stack[base..];
            if proofs.len() >= count {
                proofs.sort_unstable();
                return Truth::True(proofs[..count].iter().fold(Proof::at(0), |all, proof| all.and(*proof)));
            }
        }
        Truth::Unknown
    }

    fn count(&mut self, patterns: &[usize], min: u64, effort: Effort) -> Truth {
        let (mut total, mut exact, mut offset) = (0u64, self.ended.is_some(), None::<u64>);
        let mut followed = Vec::new();
        for &index in patterns {
            let found = match (self.rule.operands.get(index), self.matches.status(index)) {
                (Some(Operand::Probe(_)), _) if total >= min => continue,
                (Some(Operand::Probe(slot)), _) => self.probe(index, slot, effort),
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

    fn probe(&mut self, index: usize, slot: &'a TriggeredProbe, effort: Effort) -> Option<Found> {
        if let Some(&known) = self.probed.get(&index) {
            return known;
        }
        let found = match self.evaluate(slot.trigger, effort) {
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

    fn expression(&mut self, expression: &Expression, effort: Effort) -> Truth {
        let Some(ended) = self.ended.as_mut().filter(|_| effort > Effort::Recall) else {
            return Truth::Unknown;
        };
        let patterns = || expression.patterns.iter().copied();
        if expression.is_costly && effort < Effort::Everything
            || patterns().any(|index| matches!(self.matches.status(index), PatternStatus::Open))
        {
            return Truth::Unknown;
        }
        match ended.evaluator.holds(&expression.expr, &self.matches) {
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
