//! Fixed runs of a pattern, as values and masks.

use crate::signature::Node;

/// Bytes of which only the bits in the masks count.
#[derive(Clone, Debug, Default)]
pub struct Masked {
    pub values: Vec<u8>,
    pub masks: Vec<u8>,
}

impl Masked {
    /// Appends a literal or class, and says whether masks describe it exactly.
    pub fn extend(&mut self, node: &Node) -> Option<bool> {
        match node {
            Node::Literal(bytes) => {
                self.values.extend(bytes);
                self.masks.resize(self.values.len(), 0xff);
                Some(true)
            }
            Node::Class(set) => {
                let (value, mask) = set.common_bits();
                self.values.push(value);
                self.masks.push(mask);
                Some(set.len() == 1 << mask.count_zeros())
            }
            _ => None,
        }
    }
}
