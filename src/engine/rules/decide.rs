//! Settles every rule that an object's pass has left open, cheapest question first.

use std::ops::Range;

use super::evaluate::{Effort, Ended, Observed, RuleEvaluator, Truth};
use super::match_state::MatchState;
use super::second_pass::{SecondPass, extent};
use super::subject::Subject;
use crate::engine::algorithms::filter::TIERS;
use crate::engine::image::database::Database;
use crate::engine::image::formula::Formula;
use crate::engine::{Match, Outcome};
use crate::object::Unexamined;

/// An anchored pattern with fewer bytes than this to cover gets a pass of its own.
const NARROW: u64 = 16 * 1024;
/// The most undecided signatures that are named for one object.
const MAX_NAMED: usize = 8;

/// What looking for a pattern costs. After each kind, rules are evaluated again before the next.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cost {
    Narrow,
    Filtered,
    Unfiltered,
}

struct Decision<'a> {
    database: &'a Database,
    subject: Subject<'a>,
    head: &'a [u8],
    state: MatchState,
    ended: Ended<'a>,
    outcome: Outcome,
}

pub fn conclude(database: &Database, subject: Subject<'_>, head: &[u8], state: MatchState) -> Outcome {
    let mut decision =
        Decision { database, subject, head, state, ended: Ended::new(subject), outcome: Outcome::default() };
    decision.scan_zones();
    let applies = database.applicability(subject.object, decision.state.class, false);
    let triggered: Option<Vec<_>> = decision
        .triggered()
        .into_iter()
        .filter(|&id| applies(id))
        .map(|id| Some((id, database.rule(id)?)))
        .collect();
    let untriggered = database.untriggered(decision.state.class);
    decision.state.pass.damaged |= triggered.is_none() || untriggered.is_none();
    let untriggered =
        untriggered.into_iter().flatten().filter(|(id, _)| applies(*id)).map(|(id, rule)| (*id, rule));
    let mut rules: Vec<_> =
        triggered.iter().flatten().map(|(id, rule)| (*id, &**rule)).chain(untriggered).collect();
    decision.look_for_open_patterns(&mut rules);
    decision.decide(&rules);
    if decision.state.pass.damaged {
        decision.outcome.unexamined.push(Unexamined("the compiled database is damaged".into()));
    }
    decision.outcome
}

impl<'a> Decision<'a> {
    /// Looks for the triggers that are anchored near the object's end or its entry point.
    fn scan_zones(&mut self) {
        let (pattern_sets, size) = (self.database.pattern_sets(self.state.class), self.subject.source.size());
        let entry_point = self.subject.layout.and_then(|layout| layout.entry_point);
        for (shape, landmark) in [(&pattern_sets.tail, Some(size)), (&pattern_sets.entry, entry_point)] {
            let Some(landmark) = landmark.filter(|_| shape.reach > 0) else { continue };
            // The pattern set serves a whole class, so it can reach further than this kind's spool keeps.
            let needs = self.database.needs(self.subject.object.kind, self.subject.object.view);
            let reach = if std::ptr::eq(shape, &pattern_sets.tail) {
                shape.reach.min(needs.tail.saturating_sub(4))
            } else {
                shape.reach
            };
            let range = landmark.saturating_sub(reach)..landmark.saturating_add(reach);
            if range.is_empty() {
                continue;
            }
            match SecondPass::new(self.database, self.subject, range).run_pattern_set(shape) {
                Ok(pass) => self.state.absorb(pass),
                Err(why) => self.outcome.unexamined.push(why),
            }
        }
    }

    fn triggered(&self) -> Vec<u32> {
        let hit =
            self.state.pass.tracks.iter().filter(|(_, track)| track.tally.count > 0 || track.overflowed());
        let mut rules: Vec<_> =
            hit.flat_map(|(&pattern, _)| self.database.triggered_by(pattern)).copied().collect();
        rules.sort_unstable();
        rules.dedup();
        // A rule may have triggers in other classes and none in this one.
        rules
            .retain(|id| self.database.pattern_sets(self.state.class).untriggered.binary_search(id).is_err());
        rules
    }

    fn evaluator<'j>(&'j mut self, rule: &'j Formula) -> RuleEvaluator<'j, 'a> {
        let observed = Observed {
            object: self.subject.object,
            head: self.head,
            size: self.subject.source.size(),
            catalog: self.database.catalog(),
            state: &self.state,
        };
        RuleEvaluator::new(observed, rule, Some(&mut self.ended))
    }

    /// Drops the rules that turn out false, until none of the rest has an open pattern.
    fn look_for_open_patterns(&mut self, rules: &mut Vec<(u32, &Formula)>) {
        let mut unsettled = std::mem::take(rules);
        loop {
            let mut open = Vec::new();
            unsettled.retain(|&(id, rule)| {
                let (mut evaluator, before) = (self.evaluator(rule), open.len());
                let mut alive = evaluator.verdict(Effort::Recall) != Truth::False;
                if alive {
                    evaluator.open_patterns(Formula::ROOT, &mut open);
                    alive = open.len() == before || evaluator.verdict(Effort::Peek) != Truth::False;
                }
                if !alive {
                    open.truncate(before);
                } else if open.len() == before {
                    rules.push((id, rule));
                }
                open.len() > before
            });
            open.sort_unstable();
            open.dedup();
            let mut priced: Vec<_> = open.into_iter().map(|pattern| (self.price(pattern), pattern)).collect();
            let Some(cheapest) = priced.iter().map(|((cost, _), _)| *cost).min() else { return };
            priced.retain(|((cost, _), _)| *cost == cheapest);
            for batch in priced.chunks(if cheapest == Cost::Narrow { 1 } else { usize::MAX }) {
                let ranges = batch.iter().map(|((_, range), _)| range.clone());
                let range = ranges.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or_default();
                self.look_for(&batch.iter().map(|(_, pattern)| *pattern).collect::<Vec<_>>(), range);
            }
        }
    }

    fn price(&self, pattern: u32) -> (Cost, Range<u64>) {
        let Some(matcher) = self.database.matcher(pattern) else {
            return (Cost::Filtered, 0..self.subject.source.size());
        };
        let range = extent(&matcher, self.subject);
        let has_atoms = self
            .database
            .catalog()
            .needles_of(pattern)
            .all(|(_, needle)| usize::from(needle.record.tier) < TIERS.len() - 1);
        let cost = match matcher.anchor {
            Some(_) if range.end.saturating_sub(range.start) < NARROW => Cost::Narrow,
            _ if has_atoms => Cost::Filtered,
            _ => Cost::Unfiltered,
        };
        (cost, range)
    }

    fn look_for(&mut self, patterns: &[u32], range: Range<u64>) {
        let result = if range.is_empty() {
            Ok(Default::default())
        } else {
            SecondPass::new(self.database, self.subject, range).run_patterns(patterns)
        };
        let failure = result.map(|pass| self.state.absorb(pass)).err();
        self.state.reread.extend(patterns.iter().map(|&pattern| (pattern, failure.clone())));
    }

    fn decide(&mut self, rules: &[(u32, &Formula)]) {
        let mut proven = Vec::new();
        for &(id, rule) in rules {
            let mut evaluator = self.evaluator(rule);
            let decided = (evaluator.verdict(Effort::Everything), evaluator.obstacle.take());
            drop(evaluator);
            match decided {
                (Truth::True(proof), _) => {
                    self.outcome.retypes.extend(rule.retype.map(|retype| retype.kind));
                    if rule.retype.is_none_or(|retype| retype.is_detection) {
                        proven.push((proof.certain_at, id, proof.offset));
                    }
                }
                (Truth::Unknown, obstacle) if self.outcome.unexamined.len() < MAX_NAMED => {
                    let why = obstacle.map_or_else(|| "a pattern was not looked for".into(), |why| why.0);
                    let named = self
                        .database
                        .rule_info(id)
                        .map(|info| format!("{} could not be decided: {why}", info.name));
                    self.outcome.unexamined.extend(named.map(Unexamined));
                }
                _ => {}
            }
        }
        proven.sort_unstable();
        let named = |(_, id, offset)| Some(Match { info: self.database.rule_info(id)?, offset });
        self.outcome.matches = proven.into_iter().filter_map(named).collect();
    }
}
