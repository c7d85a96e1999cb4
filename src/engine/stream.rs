//! The matching state of one object, from its first byte to its last.

use rustc_hash::FxHashSet;

use super::algorithms::window::History;
use super::image::database::Database;
use super::image::pattern_set::{Class, SIZE_STEPS};
use super::pass::digests::{Digests, WholeMd5};
use super::pass::{Pass, Purpose};
use super::rules::decide::conclude;
use super::rules::evaluate::{Effort, Observed, RuleEvaluator, Truth};
use super::rules::match_state::MatchState;
use super::rules::subject::Subject;
use super::{Match, Outcome, Plan};
use crate::object::read_through;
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
    state: MatchState,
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
    /// Whether a pattern has matched since they were last evaluated.
    stale: bool,
    revisit_at: u64,
    certain: Vec<Match>,
}

impl Stream {
    pub(super) fn new(database: Database, object: Object, head: &[u8], plan: Plan) -> Self {
        let class = Class::of(&object, head);
        let expected_size = object.expected_size.filter(|_| plan == Plan::TwoPass);
        let size_step = expected_size.and_then(|size| database.pattern_sets(class).size_step(size));
        Self {
            state: MatchState { class, plan, size_step, pass: Pass::default(), reread: Default::default() },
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
        let Self { database, state, early, .. } = self;
        let shapes = database.pattern_sets(state.class);
        let ([near, middle, far], cold_head) = (&shapes.heads, &shapes.cold_head);
        let pattern_sets = [
            (shapes.hot_at(state.size_step), u64::MAX),
            (near, near.reach),
            (middle, middle.reach),
            (far, far.reach),
            (cold_head, cold_head.reach),
            (&shapes.cold, u64::MAX),
        ];
        let pattern_sets = database.locate(pattern_sets);
        let pattern_sets = &pattern_sets[..if state.plan == Plan::OnePass { 6 } else { 4 }];
        self.history.feed(bytes, |step| {
            state.pass.advance(database, pattern_sets, Purpose::Arriving(state.plan), step);
            early.stale |= !state.pass.grown.is_empty();
            state.pass.grown.clear();
        });
        self.head.extend(&bytes[..bytes.len().min(KEPT_HEAD - self.head.len())]);
        self.digests.update(bytes, self.history.position());
    }

    /// Has the MD5 come from elsewhere than the bytes that are fed.
    pub fn set_md5(&mut self, md5: WholeMd5) {
        self.digests.set_md5(md5);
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
            self.queue_triggered_rules();
            self.decide_early();
        }
        &self.early.certain
    }

    fn queue_triggered_rules(&mut self) {
        let Self { database, state, early, .. } = self;
        let untriggered = &database.pattern_sets(state.class).untriggered[..];
        let untriggered = if std::mem::replace(&mut early.started, true) { &[] } else { untriggered };
        let matched = state.pass.tracks.iter().filter(|(_, track)| track.tally.count > 0).map(|(&id, _)| id);
        let triggered =
            matched.filter(|&id| early.triggers_seen.insert(id)).flat_map(|id| database.triggered_by(id));
        let applies = database.applicability(&self.object, state.class, true);
        early
            .undecided
            .extend(triggered.chain(untriggered).filter(|&&id| applies(id) && early.rules_seen.insert(id)));
    }

    fn decide_early(&mut self) {
        let Self { database, state, early, object, head, .. } = self;
        let observed =
            Observed { object, head, size: self.history.position(), catalog: database.catalog(), state };
        let (mut proven, mut revisit_at) = (Vec::new(), u64::MAX);
        early.undecided.retain(|&id| {
            let Some(rule) = database.rule(id) else { return false };
            let mut evaluator = RuleEvaluator::new(observed, &rule, None);
            let truth = evaluator.verdict(Effort::Recall);
            revisit_at = revisit_at.min(evaluator.revisit_at);
            match truth {
                Truth::True(proof) if proof.certain_at <= observed.size => {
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
        if self.state.size_step.is_some_and(|step| source.size() <= SIZE_STEPS[step]) {
            // It is shorter than expected, so signatures that were left out may apply.
            return self.database.match_source(self.object, source, layout);
        }
        let (database, subject) = (&self.database, Subject { object: &self.object, source, layout });
        let hashes = self.digests.finish(database, subject);
        if hashes.allowed {
            return Outcome { allowed: true, ..Outcome::default() };
        }
        self.state.pass.advance(database, &[], Purpose::Arriving(self.state.plan), self.history.last_step());
        let mut outcome = conclude(database, subject, &self.head, self.state);
        outcome.matches.extend(
            hashes.infos.iter().filter_map(|&blob| Some(Match { info: database.info(blob)?, offset: None })),
        );
        outcome.unexamined.extend(hashes.unexamined);
        outcome
    }
}

impl Database {
    /// Starts an object. `head` is as many of its first bytes as are known, and is to be fed too.
    pub(crate) fn stream(&self, object: Object, head: &[u8], plan: Plan) -> Stream {
        Stream::new(self.clone(), object, head, plan)
    }

    /// Matches an object that can be read at will, by the fastest route.
    pub(crate) fn match_source(
        &self,
        object: Object,
        source: &dyn Source,
        layout: Option<&Layout>,
    ) -> Outcome {
        let head = crate::object::read_range(source, 0, 4).unwrap_or_default();
        let mut stream =
            self.stream(Object { expected_size: Some(source.size()), ..object }, &head, Plan::TwoPass);
        let read = read_through(source, 0..source.size(), &mut |bytes| {
            stream.feed(bytes);
            true
        });
        match read {
            Ok(()) => stream.finish(source, layout),
            Err(why) => {
                Outcome { matches: stream.certain().to_vec(), unexamined: vec![why], ..Outcome::default() }
            }
        }
    }
}
