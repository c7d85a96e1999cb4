//! The history of an LZ77 decoder: a ring that takes memory only as output fills it.

use super::Corrupt;

/// Matches are copied this many bytes at a time, and may write that far past their end.
const CHUNK: usize = 16;
/// No format's match is longer.
const LONGEST_MATCH: usize = 8 << 10;

#[derive(Default)]
pub struct Window {
    ring: Vec<u8>,
    /// How far back a match may reach.
    dictionary: usize,
    at: usize,
    written: u64,
    /// How much of what was written has been taken.
    taken: u64,
}

impl Window {
    /// The most that is decoded between [`Self::begin_step`] and [`Self::take`], but for the last match.
    pub const STEP: u64 = 64 << 10;

    /// Forgets the history and keeps the memory.
    pub fn reset(&mut self) {
        (self.dictionary, self.at, self.written, self.taken) = (0, 0, 0, 0);
    }

    /// Lets matches reach this far back. A ring that has wrapped stays as it is.
    pub fn allow(&mut self, dictionary: usize) {
        if self.written == self.at as u64 {
            self.dictionary = self.dictionary.max(dictionary).max(2 * Self::STEP as usize);
        }
    }

    /// The memory that it holds, or may come to.
    pub fn memory(&self) -> u64 {
        self.ring.len().max(self.dictionary) as u64
    }

    #[inline(always)]
    pub fn written(&self) -> u64 {
        self.written
    }

    /// Makes room for a step that ends no later than `end`, and gives where the step ends.
    pub fn begin_step(&mut self, end: u64) -> u64 {
        let step = end.saturating_sub(self.written).min(Self::STEP);
        let wanted = (self.at + step as usize + LONGEST_MATCH).min(self.dictionary) + 2 * CHUNK;
        if wanted > self.ring.len() {
            self.ring.resize(wanted, 0);
        }
        self.written + step
    }

    #[inline(always)]
    pub fn push(&mut self, byte: u8) {
        self.ring[self.at] = byte;
        self.written += 1;
        self.at = if self.at + 1 == self.ring.len() { 0 } else { self.at + 1 };
    }

    /// Repeats `length` bytes from `distance` back.
    #[inline(always)]
    pub fn copy(&mut self, distance: usize, length: usize) -> Result<(), Corrupt> {
        if distance < CHUNK || distance > self.at || self.at + length + CHUNK >= self.ring.len() {
            return self.copy_with_care(distance, length);
        }
        for to in (self.at..self.at + length).step_by(CHUNK) {
            self.ring.copy_within(to - distance..to - distance + CHUNK, to);
        }
        self.at += length;
        self.written += length as u64;
        Ok(())
    }

    /// For a match that overlaps itself or the ring's end, or starts behind that end.
    fn copy_with_care(&mut self, distance: usize, mut length: usize) -> Result<(), Corrupt> {
        if distance == 0 {
            return Err(Corrupt);
        }
        // RAR extracts such a file, with zeros for what is out of reach. Its checksum tells if that was meant.
        if distance > self.dictionary || distance as u64 > self.written {
            (0..length).for_each(|_| self.push(0));
            return Ok(());
        }
        let size = self.ring.len();
        if distance <= self.at && self.at + length < size {
            let from = self.at - distance;
            self.written += length as u64;
            // Each copy doubles the stretch that repeats.
            while length > 0 {
                let count = length.min(self.at - from);
                self.ring.copy_within(from..from + count, self.at);
                self.at += count;
                length -= count;
            }
            return Ok(());
        }
        let mut from = if distance <= self.at { self.at - distance } else { self.at + size - distance };
        for _ in 0..length {
            self.push(self.ring[from]);
            from = if from + 1 == size { 0 } else { from + 1 };
        }
        Ok(())
    }

    /// Appends what has been written since the last call.
    pub fn take(&mut self, output: &mut Vec<u8>) {
        let count = (self.written - std::mem::replace(&mut self.taken, self.written)) as usize;
        output.extend_from_slice(&self.ring[self.ring.len() - count.saturating_sub(self.at)..]);
        output.extend_from_slice(&self.ring[self.at.saturating_sub(count)..self.at]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_an_unbounded_history() {
        let (mut random, dictionary) = (fastrand::Rng::with_seed(2), 150_000);
        let (mut window, mut expected, mut output) = (Window::default(), Vec::new(), Vec::new());
        window.allow(dictionary);
        for _ in 0..8 {
            let end = window.begin_step(u64::MAX);
            while window.written() < end {
                expected.push(random.u8(..));
                window.push(expected[expected.len() - 1]);
                let reach = [20, dictionary][random.usize(..2)].min(expected.len());
                let (distance, length) = (random.usize(reach / 2 + 1..=reach), random.usize(..300));
                window.copy(distance, length).unwrap();
                (0..length).for_each(|_| expected.push(expected[expected.len() - distance]));
            }
            window.take(&mut output);
        }
        assert!(output == expected);
        assert_eq!(window.copy(0, 1), Err(Corrupt));
        window.reset();
        window.allow(dictionary);
        window.copy(1, 2).unwrap();
        window.take(&mut output);
        assert_eq!(output[expected.len()..], [0, 0]);
    }
}
