//! What signatures mean, worked out naively on a whole buffer. It shares no code with the engine.

use crate::signature::{Base, BytePattern, Condition, Counting, Node, Pattern, Signature};

/// Which way a pattern is read.
#[derive(Clone, Copy, PartialEq)]
enum Way {
    Forward,
    Backward,
}

/// The `length` bytes on one side of `at`, and their far end.
fn beside(input: &[u8], at: usize, length: usize, way: Way) -> Option<(&[u8], usize)> {
    let other = if way == Way::Forward { at + length } else { at.checked_sub(length)? };
    Some((input.get(at.min(other)..at.max(other))?, other))
}

/// Every position that reading `node` from one of `from` can lead to, in ascending order.
fn read(node: &Node, input: &[u8], from: Vec<usize>, way: Way) -> Vec<usize> {
    let consume = |length: usize, accepts: &dyn Fn(&[u8]) -> bool| {
        let sides = from.iter().filter_map(|&at| beside(input, at, length, way));
        sides.filter(|side| accepts(side.0)).map(|side| side.1).collect()
    };
    match node {
        Node::Literal(literal) => consume(literal.len(), &|bytes| bytes == literal),
        Node::Class(set) => consume(1, &|bytes| set.contains(bytes[0])),
        Node::Concat(nodes) if way == Way::Forward => {
            nodes.iter().fold(from, |from, node| read(node, input, from, way))
        }
        Node::Concat(nodes) => nodes.iter().rfold(from, |from, node| read(node, input, from, way)),
        Node::Alternation(nodes) => {
            sorted(nodes.iter().flat_map(|node| read(node, input, from.clone(), way)).collect())
        }
        Node::Look(look) => {
            let there = |at: usize| {
                let side = beside(
                    input,
                    at,
                    look.bytes.len(),
                    if look.ahead { Way::Forward } else { Way::Backward },
                );
                side.is_some_and(|(bytes, _)| {
                    bytes.iter().zip(&look.bytes).all(|(&byte, set)| set.contains(byte))
                })
            };
            from.into_iter().filter(|&at| there(at) != look.negated).collect()
        }
        Node::Repeat { node, min, max } => {
            let mut newest = (0..*min).fold(from, |from, _| read(node, input, from, way));
            let mut reached = vec![false; input.len() + 1];
            for _ in *min..=max.unwrap_or(u64::MAX) {
                newest.retain(|&at| !std::mem::replace(&mut reached[at], true));
                if newest.is_empty() {
                    break;
                }
                newest = read(node, input, newest, way);
            }
            (0..reached.len()).filter(|&at| reached[at]).collect()
        }
    }
}

fn sorted(mut positions: Vec<usize>) -> Vec<usize> {
    positions.sort();
    positions.dedup();
    positions
}

/// Where matches start.
pub fn starts(pattern: &BytePattern, input: &[u8]) -> Vec<usize> {
    let allowed = |&start: &usize| {
        pattern.anchor.is_none_or(|anchor| {
            let first = anchor.offset + if anchor.base == Base::End { input.len() as i64 } else { 0 };
            (first..=first + anchor.span as i64).contains(&(start as i64))
        })
    };
    read(&pattern.node, input, (0..=input.len()).collect(), Way::Backward)
        .into_iter()
        .filter(allowed)
        .collect()
}

/// Where the matches with these starts end.
pub fn ends(pattern: &BytePattern, input: &[u8], starts: &[usize]) -> Vec<usize> {
    read(&pattern.node, input, starts.to_vec(), Way::Forward)
}

pub fn count(pattern: &BytePattern, input: &[u8]) -> usize {
    let starts = starts(pattern, input);
    if pattern.counting == Counting::Starts { starts.len() } else { ends(pattern, input, &starts).len() }
}

pub fn byte_patterns(signature: &Signature) -> impl Iterator<Item = &BytePattern> {
    signature.patterns.iter().map(|pattern| match pattern {
        Pattern::Bytes(pattern) => pattern,
        Pattern::Probe { .. } => panic!("the oracle has no probes"),
    })
}

pub fn holds(condition: &Condition, counts: &[usize], input: &[u8]) -> bool {
    match condition {
        Condition::Constant(value) => *value,
        Condition::Count { patterns, min } => {
            patterns.iter().map(|&index| counts[index] as u64).sum::<u64>() >= *min
        }
        Condition::AtLeast(count, parts) => {
            parts.iter().filter(|part| holds(part, counts, input)).count() >= *count
        }
        Condition::Not(part) => !holds(part, counts, input),
        Condition::Size(min, max) => (*min..=*max).contains(&(input.len() as u64)),
        Condition::Bytes(offset, bytes) => {
            input.get(*offset as usize..).is_some_and(|rest| rest.starts_with(bytes))
        }
        other => panic!("the oracle cannot evaluate {other:?}"),
    }
}
