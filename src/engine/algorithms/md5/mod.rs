//! MD5 of several inputs at once. One hash signature without a size makes every object and each of its
//! views need this digest, which alone takes longer than looking for 200,000 patterns.

mod simd;

use std::io;
use std::ops::Range;

use md5::block_api::compress;
use simd::{Block, MAX_LANES, Simd, State};

use crate::object::{ReadBuffer, Source};

const INITIAL: State = [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476];
const BLOCK_BYTES: usize = size_of::<Block>();
/// How much of an input that is not in memory is read at a time.
const READ_BYTES: usize = 32 << 10;

/// Inputs that wait for others to share a vector with. Each has a tag, which comes back with its digest.
pub struct Md5Queue<'a, T> {
    simd: Option<Simd>,
    waiting: Vec<(T, Input<'a>)>,
}

impl<T> Default for Md5Queue<'_, T> {
    fn default() -> Self {
        Self { simd: Simd::detect(), waiting: Vec::new() }
    }
}

impl<'a, T> Md5Queue<'a, T> {
    /// Whether inputs are hashed any quicker together on this processor.
    pub fn has_lanes(&self) -> bool {
        self.simd.is_some()
    }

    pub fn add(&mut self, tag: T, source: Box<dyn Source + 'a>) {
        let held = source.as_slice().map(<[u8]>::len);
        self.waiting.push((
            tag,
            Input { source, held, state: INITIAL, hashed: 0, buffer: None, buffered: 0..held.unwrap_or(0) },
        ));
    }

    /// Hashes for as long as every lane is busy, or the inputs that wait take more than `most_held` bytes.
    pub fn advance(&mut self, most_held: usize, mut done: impl FnMut(T, io::Result<[u8; 16]>)) {
        while self.waiting.len() >= self.lanes() || self.held_bytes() > most_held {
            self.step(&mut done);
        }
    }

    pub fn finish(mut self, mut done: impl FnMut(T, io::Result<[u8; 16]>)) {
        while !self.waiting.is_empty() {
            self.step(&mut done);
        }
    }

    fn lanes(&self) -> usize {
        self.simd.map_or(1, Simd::lanes)
    }

    fn held_bytes(&self) -> usize {
        self.waiting.iter().filter_map(|(_, input)| input.held).sum()
    }

    /// Ends an input that is at its last block, or else hashes until one needs more bytes.
    fn step(&mut self, done: &mut impl FnMut(T, io::Result<[u8; 16]>)) {
        let busy = self.waiting.len().min(self.lanes());
        for index in 0..busy {
            let input = &mut self.waiting[index].1;
            let filled = input.fill();
            if filled.is_err() || input.buffered.len() < BLOCK_BYTES {
                let digest = filled.map(|()| input.digest());
                return done(self.waiting.swap_remove(index).0, digest);
            }
        }
        let (mut states, mut blocks) = ([INITIAL; MAX_LANES], [&[][..]; MAX_LANES]);
        for (lane, (_, input)) in self.waiting[..busy].iter().enumerate() {
            (states[lane], blocks[lane]) = (input.state, input.unhashed().as_chunks().0);
        }
        let blocks = &mut blocks[..busy];
        let count = blocks.iter().map(|blocks| blocks.len()).min().unwrap_or(0);
        blocks.iter_mut().for_each(|blocks| *blocks = &blocks[..count]);
        match self.simd {
            // One input alone is no quicker on vectors.
            Some(simd) if busy > 1 => simd.compress(&mut states[..busy], blocks),
            _ => compress(&mut states[0], blocks[0]),
        }
        for ((_, input), state) in self.waiting[..busy].iter_mut().zip(states) {
            input.state = state;
            input.hashed += (count * BLOCK_BYTES) as u64;
            input.buffered.start += count * BLOCK_BYTES;
        }
    }
}

struct Input<'a> {
    source: Box<dyn Source + 'a>,
    /// Its length, if it is in memory.
    held: Option<usize>,
    state: State,
    hashed: u64,
    /// For a source that is not in memory.
    buffer: Option<ReadBuffer>,
    /// The part of that, or of the source, that is still to be hashed.
    buffered: Range<usize>,
}

impl Input<'_> {
    /// Afterwards [`Self::unhashed`] has a whole block, or all that is left.
    fn fill(&mut self) -> io::Result<()> {
        if self.held.is_none() && self.buffered.is_empty() {
            let buffer = self.buffer.get_or_insert_with(|| ReadBuffer::new(READ_BYTES));
            self.buffered = 0..self.source.read_at(self.hashed, buffer)?;
        }
        Ok(())
    }

    fn unhashed(&self) -> &[u8] {
        &self.buffer.as_deref().or_else(|| self.source.as_slice()).unwrap_or_default()[self.buffered.clone()]
    }

    /// Takes the last bytes, which are less than a block, with their padding.
    fn digest(&self) -> [u8; 16] {
        let (mut state, rest) = (self.state, self.unhashed());
        let bits = (self.hashed + rest.len() as u64).wrapping_mul(8).to_le_bytes();
        let mut last: [Block; 2] = [[0; _]; 2];
        let last = &mut last[..(rest.len() + 1 + bits.len()).div_ceil(BLOCK_BYTES)];
        let bytes = last.as_flattened_mut();
        bytes[..rest.len()].copy_from_slice(rest);
        bytes[rest.len()] = 0x80;
        let end = bytes.len() - bits.len();
        bytes[end..].copy_from_slice(&bits);
        compress(&mut state, last);
        bytemuck::cast(state.map(u32::to_le))
    }
}

#[cfg(test)]
mod tests {
    use md5::Digest;

    use super::*;

    /// Bytes that have to be read, and cannot be from `readable` on.
    struct OnDisk<'a> {
        bytes: &'a [u8],
        readable: u64,
    }

    impl Source for OnDisk<'_> {
        fn size(&self) -> u64 {
            self.bytes.size()
        }

        fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
            if offset >= self.readable {
                Err(io::Error::other("lost"))
            } else {
                self.bytes.read_at(offset, buffer)
            }
        }
    }

    #[test]
    fn inputs_of_any_number_and_length_get_their_own_digests_on_every_instruction_set() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut bytes = vec![0; 3 * READ_BYTES];
        random.fill(&mut bytes);
        for length in (0..200).chain(READ_BYTES - 1..READ_BYTES + 2) {
            let mut inputs = vec![&bytes[..length]];
            for _ in 0..random.usize(..2 * MAX_LANES) {
                let most = if random.usize(..20) == 0 { bytes.len() } else { 700 };
                inputs.push(&bytes[bytes.len() - random.usize(..=most)..]);
            }
            let expected: Vec<[u8; 16]> = inputs.iter().map(|input| md5::Md5::digest(input).into()).collect();
            for simd in [None, Simd::detect().map(Simd::without_avx512), Simd::detect()] {
                let (mut queue, mut digests) =
                    (Md5Queue { simd, waiting: Vec::new() }, vec![[0; 16]; inputs.len()]);
                let mut done = |index: usize, digest: io::Result<_>| digests[index] = digest.unwrap();
                for (index, &bytes) in inputs.iter().enumerate() {
                    let on_disk = OnDisk { bytes, readable: u64::MAX };
                    queue.add(index, if random.bool() { Box::new(bytes) } else { Box::new(on_disk) });
                    queue.advance(2000, &mut done);
                    assert!(queue.held_bytes() <= 2000 && queue.waiting.len() < queue.lanes());
                }
                queue.finish(&mut done);
                assert_eq!(digests, expected);
            }
        }
    }

    #[test]
    fn an_input_that_cannot_be_read_gets_the_error_and_spoils_no_other() {
        let (bytes, mut queue, mut results) = (vec![7; 2 * READ_BYTES], Md5Queue::default(), Vec::new());
        queue.add("lost", Box::new(OnDisk { bytes: &bytes, readable: READ_BYTES as u64 }));
        queue.add("whole", Box::new(&bytes[..]));
        queue.finish(|tag, digest| results.push((tag, digest.ok())));
        assert_eq!(results, [("lost", None), ("whole", Some(md5::Md5::digest(&bytes).into()))]);
    }
}
