//! Random signatures and inputs over a small alphabet, so that near misses are the rule.

use crate::signature::{Anchor, Base, BytePattern, ByteSet, Condition, Counting, Node, Pattern, Signature};
use fastrand::Rng;

const ALPHABET: &[u8] = b"abA \0";

pub struct Generator {
    pub rng: Rng,
    /// How many letters of the alphabet are in use.
    letters: usize,
    /// Whether repeats may be longer than the engine's history.
    long: bool,
}

impl Generator {
    pub fn new(seed: u64, long: bool) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self { letters: rng.usize(2..=ALPHABET.len()), rng, long }
    }

    fn byte(&mut self) -> u8 {
        ALPHABET[self.rng.usize(..self.letters)]
    }

    fn literal(&mut self) -> Node {
        let longest = if self.long { [8, 12, 24, 24, 400] } else { [1, 3, 4, 9, 20] }[self.rng.usize(..5)];
        let shortest = if self.long { 6 } else { 1 };
        Node::Literal((0..self.rng.usize(shortest..=longest)).map(|_| self.byte()).collect())
    }

    fn class(&mut self) -> Node {
        let set: ByteSet = [self.byte(), self.byte()].into_iter().collect();
        Node::Class([set, set.complement(), ByteSet::ANY, ByteSet::masked(b'a', 0xf0)][self.rng.usize(..4)])
    }

    fn repeat(&mut self, node: Node, most: u64) -> Node {
        let min = self.rng.u64(..=most) * self.rng.u64(..2);
        let max = [None, Some(min), Some(min + self.rng.u64(..=most)), Some(min + 2)][self.rng.usize(..4)];
        node.repeated(min, max)
    }

    fn item(&mut self, depth: u32) -> Node {
        let most = if self.long { 1500 } else { 8 };
        match self.rng.u32(..if depth == 0 { 9 } else { 12 }) {
            0..=3 => self.literal(),
            4 => self.class(),
            5 => self.repeat(Node::Class(ByteSet::ANY), most),
            6 => Node::gap(self.rng.u64(..4), Some(self.rng.u64(257..300))),
            7 => {
                let class = self.class();
                self.repeat(class, most)
            }
            8 => {
                [Node::word_boundary(self.rng.bool()), Node::word_boundary(false), Node::start(), Node::end()]
                    [self.rng.usize(..4)]
                .clone()
            }
            9 | 10 => {
                Node::Alternation((0..self.rng.usize(2..4)).map(|_| self.sequence(depth - 1, 2)).collect())
            }
            _ => {
                let inner = self.sequence(depth - 1, 2);
                self.repeat(inner, 2)
            }
        }
    }

    fn sequence(&mut self, depth: u32, most: usize) -> Node {
        Node::Concat((0..self.rng.usize(1..=most)).map(|_| self.item(depth)).collect())
    }

    fn node(&mut self) -> Node {
        let mut node = self.sequence(if self.long { 1 } else { 2 }, 4);
        if node.lengths().0 == 0 || self.long {
            let mut parts = vec![self.literal(), node];
            parts.rotate_left(self.rng.usize(..2));
            node = Node::Concat(parts);
        }
        match self.rng.u32(..10) {
            0 => node.ignoring_case(),
            1 => node.fullword(),
            2 if !self.long => Node::Alternation(vec![node.clone(), node.widened()]),
            _ => node,
        }
    }

    fn pattern(&mut self) -> Pattern {
        let reach = if self.long { 6000 } else { 30 };
        let span = [0, 5, reach as u64][self.rng.usize(..3)];
        let anchor = match self.rng.u32(..10) {
            0 => Some(Anchor { base: Base::Start, offset: self.rng.i64(0..reach), span }),
            1 => Some(Anchor { base: Base::End, offset: -self.rng.i64(1..reach), span }),
            _ => None,
        };
        let counting = if self.rng.u32(..4) == 0 { Counting::Ends } else { Counting::Starts };
        Pattern::Bytes(BytePattern { node: self.node(), anchor, counting })
    }

    fn condition(&mut self, patterns: usize, depth: u32) -> Condition {
        match self.rng.u32(..if depth == 0 { 7 } else { 14 }) {
            0..=2 => Condition::matched(self.rng.usize(..patterns)),
            3 | 4 => Condition::Count {
                patterns: (self.rng.usize(..patterns)..patterns).collect(),
                min: self.rng.u64(..12),
            },
            5 => Condition::Size(self.rng.u64(..100), [150, u64::MAX][self.rng.usize(..2)]),
            6 => Condition::Bytes(self.rng.u64(..3) * self.rng.u64(..1000), vec![self.byte()]),
            7 => self.condition(patterns, depth - 1).negated(),
            _ => {
                let parts: Vec<_> =
                    (0..self.rng.usize(1..5)).map(|_| self.condition(patterns, depth - 1)).collect();
                Condition::AtLeast(self.rng.usize(1..=parts.len()), parts)
            }
        }
    }

    pub fn signature(&mut self, name: &str) -> Signature {
        if self.rng.bool() {
            return super::signature(name, vec![self.pattern()], Condition::matched(0));
        }
        let patterns: Vec<_> = (0..self.rng.usize(1..4)).map(|_| self.pattern()).collect();
        let condition = self.condition(patterns.len(), 2);
        super::signature(name, patterns, condition)
    }

    /// Something that `node` matches, but for its look-arounds.
    fn sample(&mut self, node: &Node, into: &mut Vec<u8>) {
        match node {
            Node::Literal(bytes) => into.extend(bytes),
            Node::Class(set) => into
                .extend([self.byte(), self.byte()].into_iter().chain(set.iter()).find(|&b| set.contains(b))),
            Node::Concat(nodes) => nodes.iter().for_each(|node| self.sample(node, into)),
            Node::Alternation(nodes) => {
                let branch = self.rng.usize(..nodes.len());
                self.sample(&nodes[branch], into);
            }
            Node::Repeat { node, min, max } => {
                let open_ended = if self.long && matches!(**node, Node::Class(_)) { 3000 } else { 3 };
                let max = max.unwrap_or(min + open_ended);
                let times = [*min, max, max + 1, self.rng.u64(*min..=max)][self.rng.usize(..4)];
                (0..times).for_each(|_| self.sample(node, into));
            }
            Node::Look(_) => {}
        }
    }

    /// Noise, runs, and samples of the patterns, some of them spoiled.
    pub fn input(&mut self, nodes: &[&Node], most: usize) -> Vec<u8> {
        let (mut input, length) = (Vec::new(), self.rng.usize(..=most));
        while input.len() < length {
            match self.rng.u32(..5) {
                0 => (0..self.rng.usize(..=most / 10)).for_each(|_| input.push(self.byte())),
                1 => input.extend(vec![self.byte(); self.rng.usize(..=most / 10)]),
                kind => {
                    let node = nodes[self.rng.usize(..nodes.len())];
                    self.sample(node, &mut input);
                    if kind == 2 && !input.is_empty() {
                        let at = input.len() - 1 - self.rng.usize(..input.len().min(8));
                        input[at] = self.byte();
                    }
                }
            }
        }
        input.truncate(most);
        input
    }
}
