//! A rule unpacked for evaluation: its condition as numbered terms, so that each term's truth can be remembered.

use std::ops::Range;
use std::sync::OnceLock;

use super::rule::{Rule, Slot};
use crate::engine::rules::probe::Prepared;
use crate::object::Unexamined;
use crate::signature::expr::Expr;
use crate::signature::probe::{ObjectTest, Probe};
use crate::signature::{Condition, Retype};

/// An index into [`Formula::terms`].
pub type TermId = usize;

pub struct Formula {
    pub terms: Vec<Term>,
    /// By the indices that the terms use.
    pub operands: Vec<Operand>,
    pub retype: Option<Retype>,
}

/// A [`Condition`], with the ids of its parts in their place.
pub enum Term {
    Constant(bool),
    Count { patterns: Vec<usize>, min: u64 },
    AtLeast(usize, Range<TermId>),
    Not(TermId),
    Size(u64, u64),
    Bytes(u64, Vec<u8>),
    Object(Box<ObjectTest>),
    Expr(Box<Expression>),
}

pub struct Expression {
    pub expr: Expr,
    /// The patterns that it reads.
    pub patterns: Vec<usize>,
    /// Whether it parses or digests the object, so that everything else is tried first.
    pub is_costly: bool,
}

pub enum Operand {
    Unused,
    Pattern(u32),
    Probe(Box<TriggeredProbe>),
}

pub struct TriggeredProbe {
    pub trigger: TermId,
    pub probe: Probe,
    /// The count past which the signature does not care.
    pub need: u64,
    pub prepared: OnceLock<Result<Prepared, Unexamined>>,
}

impl Formula {
    /// The whole condition.
    pub const ROOT: TermId = 0;

    pub fn new(rule: Rule) -> Self {
        let mut formula =
            Self { terms: Vec::new(), operands: Vec::with_capacity(rule.slots.len()), retype: rule.retype };
        formula.add(vec![rule.condition]);
        for slot in rule.slots {
            let operand = match slot {
                Slot::Unused => Operand::Unused,
                Slot::Pattern(id) => Operand::Pattern(id),
                Slot::Probe(slot) => {
                    let trigger = formula.add(vec![slot.trigger]).start;
                    Operand::Probe(Box::new(TriggeredProbe {
                        trigger,
                        probe: slot.probe,
                        need: slot.need,
                        prepared: OnceLock::new(),
                    }))
                }
            };
            formula.operands.push(operand);
        }
        formula
    }

    /// Gives `conditions` consecutive ids.
    fn add(&mut self, conditions: Vec<Condition>) -> Range<TermId> {
        let ids = self.terms.len()..self.terms.len() + conditions.len();
        self.terms.resize_with(ids.end, || Term::Constant(false));
        for (id, condition) in ids.clone().zip(conditions) {
            self.terms[id] = match condition {
                Condition::Constant(value) => Term::Constant(value),
                Condition::Count { patterns, min } => Term::Count { patterns, min },
                Condition::AtLeast(count, parts) => Term::AtLeast(count, self.add(parts)),
                Condition::Not(part) => Term::Not(self.add(vec![*part]).start),
                Condition::Size(min, max) => Term::Size(min, max),
                Condition::Bytes(offset, bytes) => Term::Bytes(offset, bytes),
                Condition::Object(test) => Term::Object(Box::new(test)),
                Condition::Expr(expr) => {
                    let demands = expr.demands();
                    let patterns = demands.patterns.iter().map(|&(index, _)| index).collect();
                    Term::Expr(Box::new(Expression { expr: *expr, patterns, is_costly: demands.costly }))
                }
            };
        }
        ids
    }
}
