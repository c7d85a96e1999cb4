//! The matching state of one object, from its first byte to its last.

use rustc_hash::FxHashSet;

use super::conclusion::conclude;
use super::database::Database;
use super::digests::Digests;
use super::evidence::Subject;
use super::judge::{Effort, Facts, Judge, Truth};
use super::knowledge::Knowledge;
use super::lane::Class;
use super::pass::{Pass, Purpose};
use super::window::History;
use super::{Match, Outcome, Plan};
use crate::object::{Layout, Object, Source};

/// How many of an object's first bytes a stream keeps, so that header tests need no spool.
pub const KEPT_HEAD: usize = 1024;

/// The matching state of one object.
#[derive(Clone)]
pub struct Stream {
    database: Database,
    object: Object,
    head: Vec<u8>,
    history: History,
    knowledge: Knowledge,
    digests: Digests,
    early: Early,
}

/// The rules that may match before the object ends.
#[derive(Clone, Default)]
struct Early {
    started: bool,
    triggers_seen: FxHashSet<u32>,
    rules_seen: FxHashSet<u32>,
    undecided: Vec<u32>,
    /// Whether a pattern has matched since they were last judged.
    stale: bool,
    revisit_at: u64,
    certain: Vec<Match>,
}

impl Stream {
    pub(super) fn new(database: Database, object: Object, head: &[u8], plan: Plan) -> Self {
        let class = Class::of(&object, head);
        Self {
            knowledge: Knowledge { class, plan, pass: Pass::default(), reread: Default::default() },
            digests: Digests::new(&database, &object, plan),
            head: Vec::new(),
            history: History::default(),
            early: Early::default(),
            database,
            object,
        }
    }

    /// Matches the next bytes.
    pub fn feed(&mut self, bytes: &[u8]) {
        let Self { database, knowledge, early, .. } = self;
        let shapes = database.lanes(knowledge.class);
        let lanes = [(&shapes.hot, u64::MAX), (&shapes.head, shapes.head.reach), (&shapes.cold, u64::MAX)];
        let lanes = lanes.map(|(shape, end)| database.lane(shape, end));
        let lanes = &lanes[..if knowledge.plan == Plan::OnePass { 3 } else { 2 }];
        self.history.feed(bytes, |step| {
            knowledge.pass.advance(database, lanes, Purpose::Arriving(knowledge.plan), step);
            early.stale |= !knowledge.pass.grown.is_empty();
            knowledge.pass.grown.clear();
        });
        self.head.extend(&bytes[..bytes.len().min(KEPT_HEAD - self.head.len())]);
        self.digests.update(bytes, self.history.position());
    }

    /// How many bytes were fed.
    pub fn position(&self) -> u64 {
        self.history.position()
    }

    /// The matches that no further bytes can undo. Under [`Plan::OnePass`] they are the first of
    /// those that [`Stream::finish`] will give. It is cheap when nothing new has matched.
    pub fn certain(&mut self) -> &[Match] {
        let size = self.position();
        let may_be_allowed = self.database.largest_allowed_file().is_some_and(|largest| size <= largest);
        if !may_be_allowed && (self.early.stale || size >= self.early.revisit_at) {
            self.enlist();
            self.judge_early();
        }
        &self.early.certain
    }

    fn enlist(&mut self) {
        let Self { database, knowledge, early, .. } = self;
        let untriggered = &database.lanes(knowledge.class).untriggered[..];
        let untriggered = if std::mem::replace(&mut early.started, true) { &[] } else { untriggered };
        let matched =
            knowledge.pass.tracks.iter().filter(|(_, track)| track.tally.count > 0).map(|(&id, _)| id);
        let triggered =
            matched.filter(|&id| early.triggers_seen.insert(id)).flat_map(|id| database.triggered_by(id));
        let applies = database.applicability(&self.object, knowledge.class, true);
        early
            .undecided
            .extend(triggered.chain(untriggered).filter(|&&id| applies(id) && early.rules_seen.insert(id)));
    }

    fn judge_early(&mut self) {
        let Self { database, knowledge, early, object, head, .. } = self;
        let facts =
            Facts { object, head, size: self.history.position(), catalog: database.catalog(), knowledge };
        let (mut proven, mut revisit_at) = (Vec::new(), u64::MAX);
        early.undecided.retain(|&id| {
            let Some(rule) = database.rule(id) else { return false };
            let mut judge = Judge::new(facts, &rule, None);
            let truth = judge.verdict(Effort::Recall);
            revisit_at = revisit_at.min(judge.revisit_at);
            match truth {
                Truth::True(proof) if proof.certain_at <= facts.size => {
                    proven.push((proof.certain_at, id, proof.offset))
                }
                truth => return truth != Truth::False,
            }
            false
        });
        (early.stale, early.revisit_at) = (false, revisit_at);
        proven.sort_unstable();
        early.certain.extend(
            proven
                .into_iter()
                .filter_map(|(_, id, offset)| Some(Match { info: database.rule_info(id)?, offset })),
        );
    }

    /// Ends the object. `source.size()` must be the number of bytes fed.
    pub fn finish(mut self, source: &dyn Source, layout: Option<&Layout>) -> Outcome {
        let (database, subject) = (&self.database, Subject { object: &self.object, source, layout });
        let hashes = self.digests.finish(database, subject);
        if hashes.allowed {
            return Outcome { allowed: true, ..Outcome::default() };
        }
        self.knowledge.pass.advance(
            database,
            &[],
            Purpose::Arriving(self.knowledge.plan),
            self.history.last_step(),
        );
        let mut outcome = conclude(database, subject, &self.head, self.knowledge);
        outcome.matches.extend(
            hashes.infos.iter().filter_map(|&blob| Some(Match { info: database.info(blob)?, offset: None })),
        );
        outcome.unexamined.extend(hashes.unexamined);
        outcome
    }
}
