//! Regexes that can match no bytes at all.
//!
//! libyara counts such a match at every offset before the end where the regex fits. The engine needs a match
//! to take a byte, so an empty match is made to take the byte at its offset.

use crate::signature::{ByteSet, Node};

/// A pattern that starts wherever `node` does, short of the end, and never matches nothing.
pub fn taking_a_byte(node: &Node) -> Node {
    let any = Node::Class(ByteSet::ANY);
    if is_always_empty(node) {
        return any;
    }
    let branches = empty(node).map(|looks| Node::Concat(vec![looks, any])).into_iter().chain(non_empty(node));
    Node::Alternation(branches.collect())
}

/// Whether it can match nothing without passing any test.
fn is_always_empty(node: &Node) -> bool {
    match node {
        Node::Literal(bytes) => bytes.is_empty(),
        Node::Class(_) | Node::Look(_) => false,
        Node::Concat(nodes) => nodes.iter().all(is_always_empty),
        Node::Alternation(nodes) => nodes.iter().any(is_always_empty),
        Node::Repeat { node, min, .. } => *min == 0 || is_always_empty(node),
    }
}

/// The tests under which it matches nothing, if it can.
fn empty(node: &Node) -> Option<Node> {
    match node {
        _ if is_always_empty(node) => Some(Node::Concat(Vec::new())),
        Node::Literal(_) | Node::Class(_) => None,
        Node::Look(_) => Some(node.clone()),
        Node::Concat(nodes) => nodes.iter().map(empty).collect::<Option<_>>().map(Node::Concat),
        Node::Alternation(nodes) => any_of(nodes.iter().filter_map(empty).collect()),
        Node::Repeat { node, .. } => empty(node),
    }
}

/// Its matches that take a byte, if it has any.
fn non_empty(node: &Node) -> Option<Node> {
    match node {
        _ if node.lengths().0 > 0 => Some(node.clone()),
        Node::Literal(_) | Node::Class(_) | Node::Look(_) | Node::Repeat { max: Some(0), .. } => None,
        Node::Alternation(nodes) => any_of(nodes.iter().filter_map(non_empty).collect()),
        Node::Concat(nodes) => {
            let first_taking = |index: usize| {
                let before = nodes[..index].iter().map(empty);
                let after = nodes[index + 1..].iter().cloned().map(Some);
                before.chain([non_empty(&nodes[index])]).chain(after).collect::<Option<_>>().map(Node::Concat)
            };
            any_of((0..nodes.len()).filter_map(first_taking).collect())
        }
        Node::Repeat { node, max, .. } => Some(Node::Concat(vec![
            non_empty(node)?,
            node.as_ref().clone().repeated(0, max.map(|max| max - 1)),
        ])),
    }
}

fn any_of(branches: Vec<Node>) -> Option<Node> {
    (!branches.is_empty()).then_some(Node::Alternation(branches))
}
