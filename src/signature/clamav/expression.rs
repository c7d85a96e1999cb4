//! The logical expressions of `.ldb` lines.
//!
//! `&` and `|` have equal precedence and group to the right, except that inside parentheses the
//! last one is applied last: `(0&1|2&3)` is `(0&(1|2))&3`. A block's count is the sum of the
//! counts of those of its parts that hold.

use std::collections::VecDeque;

use super::fault::{Fault, Parsed, malformed};
use super::fields::decimal;
use crate::signature::Condition;

const MAX_NESTING: usize = 128;
/// A count over parts with conditions of their own is spelled out for each choice of them.
const MAX_GUARDED_PARTS: usize = 8;
/// Nested counts repeat their parts, so the spelled-out condition is bounded.
const MAX_LEAVES: usize = 100_000;
const REMEDY: &str = "write subsignature numbers joined by `&` and `|`, such as `0&(1|2>3)`";

enum Term {
    Subsignature(usize),
    All(VecDeque<Term>),
    Any(VecDeque<Term>),
    Counted { term: Box<Term>, min: u64, max: u64, distinct: usize },
}

/// The condition, and how many subsignatures it takes to have every number in it.
pub fn parse(text: &[u8]) -> Parsed<'_, (Condition, usize)> {
    let mut parser = Parser { rest: text, needed: 0 };
    let term = parser.chain(0, false)?;
    if !parser.rest.is_empty() {
        return Err(malformed(&parser.rest[..1], "the expression should end here", REMEDY));
    }
    let condition =
        Lowering { leaves: 0 }.condition(&term).ok_or(Fault::Unsupported("too intricate counts"))?;
    Ok((condition, parser.needed))
}

struct Parser<'a> {
    rest: &'a [u8],
    needed: usize,
}

impl<'a> Parser<'a> {
    fn take(&mut self, wanted: &[u8]) -> Option<u8> {
        self.rest = self.rest.trim_ascii_start();
        let (&first, rest) = self.rest.split_first().filter(|(first, _)| wanted.contains(first))?;
        self.rest = rest.trim_ascii_start();
        Some(first)
    }

    fn number(&mut self) -> Parsed<'a, u32> {
        let (digits, rest) = self.rest.split_at(self.rest.iter().take_while(|b| b.is_ascii_digit()).count());
        let at = &self.rest[..digits.len().max(1).min(self.rest.len())];
        self.rest = rest;
        let number = decimal(digits).and_then(|number| number.try_into().ok());
        number.ok_or_else(|| malformed(at, "a number is needed here", REMEDY))
    }

    fn chain(&mut self, mut depth: usize, is_block: bool) -> Parsed<'a, Term> {
        let (mut earlier, mut last) = (Vec::<(Term, u8)>::new(), self.operand(depth)?);
        while let Some(operator) = self.take(b"&|") {
            depth += usize::from(earlier.last().is_some_and(|(_, before)| *before != operator));
            earlier.push((std::mem::replace(&mut last, self.operand(depth)?), operator));
        }
        let rightwards = |terms: Vec<(Term, u8)>, last| {
            terms.into_iter().rfold(last, |right, (left, operator)| joined(left, operator, right))
        };
        Ok(match earlier.pop_if(|_| is_block) {
            Some((left, operator)) => joined(rightwards(earlier, left), operator, last),
            None => rightwards(earlier, last),
        })
    }

    fn operand(&mut self, depth: usize) -> Parsed<'a, Term> {
        let start = &self.rest[..self.rest.len().min(1)];
        if depth > MAX_NESTING {
            return Err(malformed(
                start,
                format!("the expression nests deeper than {MAX_NESTING}"),
                "flatten it",
            ));
        }
        let is_block = self.take(b"(").is_some();
        let term = if is_block {
            let term = self.chain(depth + 1, true)?;
            self.take(b")").ok_or_else(|| malformed(start, "this `(` is never closed", REMEDY))?;
            term
        } else {
            let index = self.number()? as usize;
            self.needed = self.needed.max(index + 1);
            Term::Subsignature(index)
        };
        if !is_block {
            // ClamAV passes over whatever follows a number, and published signatures rely on it.
            let junk = self.rest.iter().take_while(|byte| !b"&|()=<>".contains(byte)).count();
            self.rest = &self.rest[junk..];
        }
        // Of `>=` and `==`, ClamAV reads only the last sign.
        let Some(sign) = std::iter::from_fn(|| self.take(b"=<>")).last() else { return Ok(term) };
        let count = u64::from(self.number()?);
        let distinct = self.take(b",").and_then(|_| self.number().ok()).unwrap_or(0) as usize;
        let (min, max) = match sign {
            b'=' => (count, count),
            b'>' => (count + 1, u64::MAX),
            _ => count.checked_sub(1).map_or((1, 0), |max| (0, max)),
        };
        Ok(Term::Counted { term: Box::new(term), min, max, distinct: if is_block { distinct } else { 0 } })
    }
}

fn joined(left: Term, operator: u8, right: Term) -> Term {
    let parts = |term| match (term, operator) {
        (Term::All(parts), b'&') | (Term::Any(parts), b'|') => parts,
        (other, _) => VecDeque::from([other]),
    };
    // The shorter side moves, so that a long chain is not copied for each link.
    let (mut left, mut right) = (parts(left), parts(right));
    if left.len() < right.len() {
        left.drain(..).rev().for_each(|term| right.push_front(term));
        left = right;
    } else {
        left.append(&mut right);
    }
    if operator == b'&' { Term::All(left) } else { Term::Any(left) }
}

/// Subsignatures whose matches count towards a block while a condition holds.
struct Share {
    guard: Option<Condition>,
    patterns: Vec<usize>,
}

struct Lowering {
    leaves: usize,
}

impl Lowering {
    fn spend(&mut self, condition: Condition) -> Option<Condition> {
        condition.for_each_leaf(&mut |_| self.leaves += 1);
        (self.leaves <= MAX_LEAVES).then_some(condition)
    }

    fn condition(&mut self, term: &Term) -> Option<Condition> {
        let mut each =
            |terms: &VecDeque<Term>| terms.iter().map(|term| self.condition(term)).collect::<Option<_>>();
        match term {
            Term::Subsignature(index) => self.spend(Condition::matched(*index)),
            Term::All(terms) => each(terms).map(Condition::all),
            Term::Any(terms) => each(terms).map(Condition::any),
            &Term::Counted { ref term, min, max, distinct } => {
                let mut shares = Vec::new();
                self.shares(term, None, &mut shares)?;
                let mut parts = Vec::new();
                if min > distinct as u64 {
                    parts.push(self.total_reaches(&shares, min)?);
                }
                if distinct > 0 {
                    parts.push(self.spend(distinct_reach(&shares, distinct))?);
                }
                if max < u64::MAX {
                    parts.push(self.total_reaches(&shares, max + 1)?.negated());
                }
                Some(if parts.len() == 1 { parts.swap_remove(0) } else { Condition::all(parts) })
            }
        }
    }

    fn shares(&mut self, term: &Term, guard: Option<&Condition>, shares: &mut Vec<Share>) -> Option<()> {
        let parts = match term {
            Term::Subsignature(index) => {
                match shares.iter_mut().find(|share| share.guard.as_ref() == guard) {
                    Some(share) => share.patterns.push(*index),
                    None => shares.push(Share { guard: guard.cloned(), patterns: vec![*index] }),
                }
                return Some(());
            }
            Term::Any(terms) => return terms.iter().try_for_each(|term| self.shares(term, guard, shares)),
            Term::All(terms) => terms.iter().collect(),
            Term::Counted { term, .. } => vec![&**term],
        };
        let own = self.condition(term)?;
        let guard = self.spend(Condition::all(guard.cloned().into_iter().chain([own]).collect()))?;
        parts.iter().try_for_each(|part| self.shares(part, Some(&guard), shares))
    }

    fn total_reaches(&mut self, shares: &[Share], min: u64) -> Option<Condition> {
        let (guarded, free): (Vec<_>, Vec<_>) = shares.iter().partition(|share| share.guard.is_some());
        if min == 1 && !guarded.is_empty() {
            return self.spend(distinct_reach(shares, 1));
        }
        (guarded.len() <= MAX_GUARDED_PARTS).then_some(())?;
        let mut choices = Vec::new();
        for choice in usize::from(free.is_empty())..1 << guarded.len() {
            let chosen = guarded.iter().enumerate().filter(|(bit, _)| choice >> bit & 1 == 1);
            let counted: Vec<_> = free.iter().chain(chosen.map(|(_, share)| share)).collect();
            let patterns = counted.iter().flat_map(|share| share.patterns.iter().copied()).collect();
            let mut parts: Vec<_> = counted.iter().filter_map(|share| share.guard.clone()).collect();
            parts.push(Condition::Count { patterns, min });
            choices.push(self.spend(if parts.len() == 1 {
                parts.swap_remove(0)
            } else {
                Condition::all(parts)
            })?);
        }
        Some(if choices.len() == 1 { choices.swap_remove(0) } else { Condition::any(choices) })
    }
}

/// At least `distinct` different subsignatures add to the count.
fn distinct_reach(shares: &[Share], distinct: usize) -> Condition {
    let mut patterns: Vec<_> = shares.iter().flat_map(|share| share.patterns.iter().copied()).collect();
    patterns.sort_unstable();
    patterns.dedup();
    let adds = |pattern: usize| {
        let guards =
            shares.iter().filter(|share| share.patterns.contains(&pattern)).map(|share| share.guard.clone());
        match guards.collect::<Option<Vec<_>>>() {
            Some(guards) => Condition::all(vec![Condition::matched(pattern), Condition::any(guards)]),
            None => Condition::matched(pattern),
        }
    };
    Condition::AtLeast(distinct, patterns.into_iter().map(adds).collect())
}
