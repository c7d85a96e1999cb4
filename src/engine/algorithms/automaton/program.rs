//! A pattern as a Thompson automaton, with repeats of one class as single states.

use super::Length;
use crate::engine::Rejected;
use crate::engine::limits::MAX_PATTERN_DEPTH;
use crate::signature::{ByteSet, Look, Node};

/// Repeats of one class up to this count are cheaper as plain states than as a gap.
const UNROLL_UP_TO: u64 = 3;

pub type StateId = u32;

#[derive(Debug)]
pub enum State {
    Byte {
        set: ByteSet,
        next: StateId,
    },
    Split(Vec<StateId>),
    Look {
        look: Look,
        next: StateId,
    },
    /// Enters the run with this index.
    Run(u32),
    Match,
}

/// A repeat of one class.
#[derive(Debug)]
pub struct Run {
    pub set: ByteSet,
    /// At least one byte: the way round an optional run is a split.
    pub length: Length,
    pub next: StateId,
    /// The bytes that can follow it.
    pub follow: ByteSet,
}

#[derive(Debug)]
pub struct Program {
    pub states: Vec<State>,
    pub runs: Vec<Run>,
    pub start: StateId,
    /// The bytes that a match can start with.
    pub first: ByteSet,
    /// The bytes that a match can contain.
    pub alphabet: ByteSet,
    pub min_length: u64,
    /// The bytes of which a run, with no other byte, may be a match.
    pub monotone: ByteSet,
}

impl Program {
    pub fn new(node: &Node) -> Self {
        let mut program = Self {
            states: vec![State::Match],
            runs: Vec::new(),
            start: 0,
            first: ByteSet::ANY,
            alphabet: alphabet(node),
            min_length: node.lengths().0,
            monotone: monotone(node),
        };
        program.start = program.compile(node, 0);
        program.first = program.first_bytes(program.start);
        for index in 0..program.runs.len() {
            program.runs[index].follow = program.first_bytes(program.runs[index].next);
        }
        program
    }

    /// How many states `node` takes, at most.
    pub fn size(node: &Node) -> u64 {
        match node {
            Node::Literal(bytes) => bytes.len() as u64,
            Node::Class(_) | Node::Look(_) => 1,
            Node::Concat(nodes) | Node::Alternation(nodes) => {
                nodes.iter().map(Self::size).fold(1, u64::saturating_add)
            }
            Node::Repeat { node, .. } if single_class(node).is_some() => 2 * UNROLL_UP_TO + 2,
            Node::Repeat { node, min, max } => {
                Self::size(node).saturating_add(1).saturating_mul(max.unwrap_or(min.saturating_add(1)))
            }
        }
    }

    fn push(&mut self, state: State) -> StateId {
        self.states.push(state);
        self.states.len() as StateId - 1
    }

    /// Compiles back to front, so that each state's successor already exists.
    fn compile(&mut self, node: &Node, next: StateId) -> StateId {
        match node {
            Node::Literal(bytes) => bytes
                .iter()
                .rfold(next, |next, &byte| self.push(State::Byte { set: ByteSet::single(byte), next })),
            Node::Class(set) => self.push(State::Byte { set: *set, next }),
            Node::Look(look) => self.push(State::Look { look: look.clone(), next }),
            Node::Concat(nodes) => nodes.iter().rfold(next, |next, node| self.compile(node, next)),
            Node::Alternation(nodes) => {
                let branches = nodes.iter().map(|node| self.compile(node, next)).collect();
                self.push(State::Split(branches))
            }
            Node::Repeat { node, min, max } => match single_class(node) {
                Some(set) if max.unwrap_or(*min) > UNROLL_UP_TO => self.compile_run(set, *min, *max, next),
                _ => self.unroll(node, *min, *max, next),
            },
        }
    }

    fn compile_run(&mut self, set: ByteSet, min: u64, max: Option<u64>, next: StateId) -> StateId {
        self.runs.push(Run { set, length: Length { min: min.max(1), max }, next, follow: ByteSet::ANY });
        let run = self.push(State::Run(self.runs.len() as u32 - 1));
        if min == 0 { self.push(State::Split(vec![run, next])) } else { run }
    }

    fn unroll(&mut self, node: &Node, min: u64, max: Option<u64>, next: StateId) -> StateId {
        let optional = match max {
            Some(max) => (min..max).fold(next, |rest, _| {
                let once = self.compile(node, rest);
                self.push(State::Split(vec![once, next]))
            }),
            None => {
                let again = self.push(State::Match);
                let once = self.compile(node, again);
                self.states[again as usize] = State::Split(vec![once, next]);
                again
            }
        };
        (0..min).fold(optional, |rest, _| self.compile(node, rest))
    }

    /// The bytes that can be consumed next from `state`; any, if a match can end there.
    fn first_bytes(&self, state: StateId) -> ByteSet {
        let (mut bytes, mut seen, mut stack) =
            (ByteSet::EMPTY, rustc_hash::FxHashSet::default(), vec![state]);
        while let Some(state) = stack.pop() {
            match &self.states[state as usize] {
                _ if !seen.insert(state) => {}
                State::Byte { set, .. } => bytes = bytes.union(*set),
                State::Run(run) => bytes = bytes.union(self.runs[*run as usize].set),
                State::Split(branches) => stack.extend(branches),
                State::Look { next, .. } => stack.push(*next),
                State::Match => return ByteSet::ANY,
            }
        }
        bytes
    }
}

/// Refuses what no automaton can be built from. `depth` is that of `node` in its pattern.
pub fn check_shape(node: &Node, depth: usize) -> Result<(), Rejected> {
    match node {
        _ if depth > MAX_PATTERN_DEPTH => {
            Err(Rejected(format!("the pattern nests deeper than {MAX_PATTERN_DEPTH}")))
        }
        Node::Concat(nodes) | Node::Alternation(nodes) => {
            nodes.iter().try_for_each(|node| check_shape(node, depth + 1))
        }
        Node::Repeat { min, max: Some(max), .. } if min > max => {
            Err(Rejected(format!("a repeat's minimum ({min}) is above its maximum ({max})")))
        }
        Node::Repeat { node, .. } => check_shape(node, depth + 1),
        Node::Look(look) if look.bytes.len() > Look::MAX_BYTES => {
            Err(Rejected(format!("a look-around reads more than {} bytes", Look::MAX_BYTES)))
        }
        _ => Ok(()),
    }
}

fn monotone(node: &Node) -> ByteSet {
    let common = |one: ByteSet, other: ByteSet| one.complement().union(other.complement()).complement();
    match node {
        Node::Literal(bytes) => bytes.iter().map(|&byte| ByteSet::single(byte)).fold(ByteSet::ANY, common),
        Node::Class(set) => *set,
        Node::Look(_) | Node::Repeat { min: 0, .. } => ByteSet::ANY,
        Node::Concat(nodes) => nodes.iter().map(monotone).fold(ByteSet::ANY, common),
        Node::Alternation(nodes) => nodes.iter().map(monotone).fold(ByteSet::EMPTY, ByteSet::union),
        Node::Repeat { node, .. } => monotone(node),
    }
}

/// The class that `node` is, if it always matches exactly one byte and tests nothing else.
pub fn single_class(node: &Node) -> Option<ByteSet> {
    match node {
        Node::Class(set) => Some(*set),
        Node::Literal(bytes) if bytes.len() == 1 => Some(ByteSet::single(bytes[0])),
        Node::Concat(nodes) if nodes.len() == 1 => single_class(&nodes[0]),
        Node::Alternation(nodes) => {
            nodes.iter().try_fold(ByteSet::EMPTY, |set, node| Some(set.union(single_class(node)?)))
        }
        _ => None,
    }
}

/// The bytes that a match of `node` can contain.
pub fn alphabet(node: &Node) -> ByteSet {
    match node {
        Node::Literal(bytes) => bytes.iter().copied().collect(),
        Node::Class(set) => *set,
        Node::Look(_) => ByteSet::EMPTY,
        Node::Concat(nodes) | Node::Alternation(nodes) => {
            nodes.iter().map(alphabet).fold(ByteSet::EMPTY, ByteSet::union)
        }
        Node::Repeat { node, .. } => alphabet(node),
    }
}
