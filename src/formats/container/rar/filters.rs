//! The transforms that RAR 3 and 5 apply to stretches of a file so that they compress better.

use std::collections::VecDeque;

use super::audio::Channel;
use crate::formats::container::codec::{Corrupt, Window};

/// The longest stretch, and the most that may be announced ahead. RAR's own limits are these.
pub const MAX_BLOCK: usize = 4 << 20;
const MAX_PENDING: usize = 8192;
/// How many transforms one stretch may have.
const MAX_CHAIN: usize = 4;
/// Addresses in x86 code are made absolute within this much.
const ADDRESS_SPACE: u32 = 1 << 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transform {
    /// The operands of `call`, and perhaps of `jmp`. RAR 5 `wraps` the position.
    X86 {
        jumps: bool,
        wraps: bool,
    },
    Arm,
    Itanium,
    Delta {
        channels: usize,
    },
    Audio {
        channels: usize,
    },
    Rgb {
        stride: usize,
        red: usize,
    },
}

pub struct Filter {
    /// In the window's count of bytes.
    pub start: u64,
    pub length: usize,
    pub transform: Transform,
}

/// Holds a file's output back until its filters have run.
#[derive(Default)]
pub struct Filters {
    pending: VecDeque<Filter>,
    held: Vec<u8>,
    /// Where the file and the held bytes start, in the window's count.
    file_start: u64,
    held_start: u64,
}

impl Filters {
    pub fn starting_at(position: u64) -> Self {
        Self { file_start: position, held_start: position, ..Self::default() }
    }

    pub fn push(&mut self, filter: Filter) -> Result<(), Corrupt> {
        if filter.length > MAX_BLOCK || self.pending.len() == MAX_PENDING {
            return Err(Corrupt);
        }
        if filter.length > 0 {
            self.pending.push_back(filter);
        }
        Ok(())
    }

    /// Whether a decoder should pause, so that filters can run before more are announced.
    pub fn is_crowded(&self) -> bool {
        self.pending.len() >= MAX_PENDING / 2
    }

    /// Appends the window's new output, as far as no filter waits for more.
    pub fn release(&mut self, window: &mut Window, output: &mut Vec<u8>) -> Result<(), Corrupt> {
        if self.pending.is_empty() && self.held.is_empty() {
            window.take(output);
            self.held_start = window.written();
            return Ok(());
        }
        window.take(&mut self.held);
        let (mut done, mut last, mut chain) = (0, None, 0);
        while let Some(filter) =
            self.pending.pop_front_if(|next| next.start + next.length as u64 <= window.written())
        {
            let start = filter.start.checked_sub(self.held_start).ok_or(Corrupt)? as usize;
            let stretch = start..start + filter.length;
            chain = if last.as_ref() == Some(&stretch) { chain + 1 } else { 0 };
            if chain == MAX_CHAIN || chain == 0 && start < done {
                return Err(Corrupt);
            }
            filter
                .transform
                .undo(&mut self.held[stretch.clone()], (filter.start - self.file_start) as u32)?;
            (done, last) = (stretch.end, Some(stretch));
        }
        let ready = self.pending.front().map_or(u64::MAX, |next| next.start).min(window.written());
        let count = ready.checked_sub(self.held_start).ok_or(Corrupt)? as usize;
        output.extend_from_slice(&self.held[..count]);
        self.held.drain(..count);
        self.held_start = ready;
        Ok(())
    }

    /// Appends what is still held, as it is.
    pub fn flush(&mut self, output: &mut Vec<u8>) {
        output.append(&mut self.held);
    }
}

impl Transform {
    /// `position` is where `data` lies in its file.
    fn undo(self, data: &mut [u8], position: u32) -> Result<(), Corrupt> {
        match self {
            Self::X86 { jumps, wraps } => x86(data, position, jumps, wraps),
            Self::Arm => arm(data, position),
            Self::Itanium => itanium(data, position),
            Self::Delta { channels: channels @ 1..=1024 } => {
                interleave(data, channels, |last: &mut u8, residual| {
                    *last = last.wrapping_sub(residual);
                    *last
                })
            }
            Self::Audio { channels: channels @ 1..=128 } => interleave(data, channels, Channel::sample_v3),
            Self::Rgb { stride: stride @ 3.., red: red @ ..3 } => rgb(data, stride, red),
            _ => return Err(Corrupt),
        }
        Ok(())
    }
}

fn x86(data: &mut [u8], position: u32, jumps: bool, wraps: bool) {
    let (other, mut at) = (if jumps { 0xe9 } else { 0xe8 }, 0);
    while let Some(found) = memchr::memchr2(0xe8, other, &data[at..]) {
        at += found + 1;
        let Some(operand) = data[at..].first_chunk_mut() else { return };
        let next = position.wrapping_add(at as u32);
        let (next, address) = (if wraps { next % ADDRESS_SPACE } else { next }, u32::from_le_bytes(*operand));
        if address < ADDRESS_SPACE {
            *operand = address.wrapping_sub(next).to_le_bytes();
        } else if address.cast_signed() < 0 && address.wrapping_add(next).cast_signed() >= 0 {
            *operand = address.wrapping_add(ADDRESS_SPACE).to_le_bytes();
        }
        at += 4;
    }
}

fn arm(data: &mut [u8], position: u32) {
    for (index, instruction) in (0u32..).zip(data.as_chunks_mut::<4>().0).filter(|(_, word)| word[3] == 0xeb)
    {
        let target = u32::from_le_bytes(*instruction).wrapping_sub(position.wrapping_add(4 * index) / 4);
        instruction[..3].copy_from_slice(&target.to_le_bytes()[..3]);
    }
}

fn itanium(data: &mut [u8], position: u32) {
    /// For each template from 16, which of a bundle's three slots hold branches.
    const BRANCH_SLOTS: [u8; 16] = [4, 4, 6, 6, 0, 0, 7, 7, 4, 4, 0, 0, 4, 4, 0, 0];
    const TARGET: u128 = 0xf_ffff;
    let count = data.len().saturating_sub(21).div_ceil(16);
    for (number, bytes) in (position / 16..).zip(data.as_chunks_mut::<16>().0).take(count) {
        let Some(template) = (bytes[0] & 0x1f).checked_sub(16) else { continue };
        let mut bundle = u128::from_le_bytes(*bytes);
        for slot in (0..3).filter(|slot| BRANCH_SLOTS[usize::from(template)] >> slot & 1 == 1) {
            let at = 41 * slot + 18;
            if bundle >> (at + 24) & 15 == 5 {
                let target = (bundle >> at).wrapping_sub(u128::from(number)) & TARGET;
                bundle = bundle & !(TARGET << at) | target << at;
            }
        }
        *bytes = bundle.to_le_bytes();
    }
}

/// The residuals come one channel after another, and the samples in turns.
fn interleave<S: Default>(data: &mut [u8], channels: usize, sample: impl Fn(&mut S, u8) -> u8) {
    let residuals = data.to_vec();
    let mut residuals = residuals.iter();
    for channel in 0..channels.min(data.len()) {
        let mut state = S::default();
        for (byte, &residual) in data[channel..].iter_mut().step_by(channels).zip(&mut residuals) {
            *byte = sample(&mut state, residual);
        }
    }
}

fn rgb(data: &mut [u8], stride: usize, red: usize) {
    let (residuals, size) = (data.to_vec(), data.len());
    for (at, residual) in (0..3).flat_map(|channel| (channel..size).step_by(3)).zip(residuals) {
        let left = if at < 3 { 0 } else { data[at - 3] };
        let predicted =
            if at < stride { left } else { paeth(left, data[at - stride + 3], data[at - stride]) };
        data[at] = predicted.wrapping_sub(residual);
    }
    for [red, green, blue] in data[red.min(size)..].as_chunks_mut().0 {
        (*red, *blue) = (red.wrapping_add(*green), blue.wrapping_add(*green));
    }
}

/// The neighbour that is nearest to what the three suggest together.
fn paeth(left: u8, above: u8, corner: u8) -> u8 {
    let estimate = i32::from(left) + i32::from(above) - i32::from(corner);
    [left, above, corner].into_iter().min_by_key(|&value| estimate.abs_diff(i32::from(value))).unwrap_or(left)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::container::samples::noise;

    /// The checksums are of what The Unarchiver makes of the same bytes.
    #[test]
    fn transforms_agree_with_another_reader() {
        let cases = [
            (Transform::Itanium, 0xd8d4_9b00),
            (Transform::Delta { channels: 3 }, 0x1030_59f4),
            (Transform::Rgb { stride: 33, red: 1 }, 0x310d_b9f2),
            (Transform::Audio { channels: 2 }, 0xef71_6be0),
            (Transform::Arm, 0x811b_5794),
        ];
        for (transform, crc32) in cases {
            let mut data = noise();
            transform.undo(&mut data, 0).unwrap();
            assert_eq!(crc32fast::hash(&data), crc32, "{transform:?}");
        }
        assert_eq!(Transform::Delta { channels: 0 }.undo(&mut [0], 0), Err(Corrupt));
    }

    #[test]
    fn x86_addresses_become_relative() {
        let mut code = *b"\xe8\x00\x02\0\0\xe9\xff\xff\xff\xff\xe8\0\0\0\x7f\xe8\0";
        Transform::X86 { jumps: true, wraps: true }.undo(&mut code, ADDRESS_SPACE + 0xff).unwrap();
        assert_eq!(&code, b"\xe8\x00\x01\0\0\xe9\xff\xff\xff\0\xe8\0\0\0\x7f\xe8\0");
    }

    #[test]
    fn output_waits_for_its_filter() {
        let (mut window, mut filters, mut output) = (Window::default(), Filters::default(), Vec::new());
        window.allow(0);
        filters.push(Filter { start: 2, length: 3, transform: Transform::Delta { channels: 1 } }).unwrap();
        for expected in [&[1, 1][..], &[1, 1, 255, 254, 253, 1]] {
            window.begin_step(u64::MAX);
            (0..3).for_each(|_| window.push(1));
            filters.release(&mut window, &mut output).unwrap();
            assert_eq!(output, expected);
        }
    }
}
