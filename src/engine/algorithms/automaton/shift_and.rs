//! The bit-parallel automaton for fixed-length patterns with wildcards, where KMP does not apply.

/// Bit `i` of a state says that the last `i + 1` bytes match the pattern's first `i + 1`.
#[derive(Debug)]
pub struct ShiftAnd {
    /// For each byte value, the positions that accept it.
    accepts: Vec<u64>,
    words: usize,
    last_bit: u64,
}

impl ShiftAnd {
    /// `values` and `masks` are equally long, and not empty.
    pub fn new(values: &[u8], masks: &[u8]) -> Self {
        let words = values.len().div_ceil(64).max(1);
        let mut accepts = vec![0; 256 * words];
        for (index, (&value, &mask)) in values.iter().zip(masks).enumerate() {
            // Walks the subsets of the free bits.
            let mut free = !mask;
            loop {
                accepts[usize::from(value & mask | free) * words + index / 64] |= 1 << (index % 64);
                if free == 0 {
                    break;
                }
                free = (free - 1) & !mask;
            }
        }
        Self { accepts, words, last_bit: 1 << (values.len().wrapping_sub(1) % 64) }
    }

    pub fn initial(&self) -> Vec<u64> {
        vec![0; self.words]
    }

    /// Consumes a byte, and says whether a match ends with it.
    #[inline]
    pub fn step(&self, state: &mut [u64], byte: u8) -> bool {
        let accepts = &self.accepts[usize::from(byte) * self.words..][..self.words];
        let (mut carry, mut last) = (1, 0);
        for (word, accepted) in state.iter_mut().zip(accepts) {
            last = (*word << 1 | carry) & accepted;
            carry = *word >> 63;
            *word = last;
        }
        last & self.last_bit != 0
    }
}
