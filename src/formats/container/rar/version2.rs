//! The compression of RAR 2: LZ77 with Huffman codes, and blocks of sound.

use super::audio::Channel;
use super::codes::{Recent, distance_slot, length_bonus, match_length, short_distance, split};
use crate::formats::container::codec::{Bits, Corrupt, Huffman, Window};

const SIZES: [usize; 3] = [298, 48, 28];
const NEW_CODES: usize = 269;
/// The symbols of a channel of sound, of which the last announces new codes.
const AUDIO_SYMBOLS: usize = 257;

#[derive(Default)]
pub struct Version2 {
    /// Main symbols, distances and lengths.
    codes: [Huffman; 3],
    /// A code for each channel, in a block of sound.
    audio_codes: Vec<Huffman>,
    /// New code lengths are written as changes to these.
    lengths: Vec<u8>,
    recent: Recent,
    channels: [Channel; 4],
    channel: usize,
    last_delta: i32,
}

impl Version2 {
    pub fn decode(&mut self, bits: &mut Bits<'_>, window: &mut Window, end: u64) -> Result<(), Corrupt> {
        if self.lengths.is_empty() {
            self.read_codes(bits)?;
        }
        while window.written() < end && !bits.is_past_end() {
            if !self.audio_codes.is_empty() {
                self.sample(bits, window)?;
                continue;
            }
            match self.codes[0].decode(bits)? {
                byte @ ..256 => window.push(byte as u8),
                NEW_CODES => self.read_codes(bits)?,
                symbol => {
                    let (distance, length) = self.read_match(bits, symbol)?;
                    self.recent.push(distance, length);
                    window.copy(distance, length)?;
                }
            }
        }
        Ok(())
    }

    /// A file of a solid archive may end with the codes for the next one.
    pub fn end_file(&mut self, bits: &mut Bits<'_>) -> Result<(), Corrupt> {
        let (code, announcement) = match self.audio_codes.get(self.channel) {
            Some(code) => (code, AUDIO_SYMBOLS - 1),
            None => (&self.codes[0], NEW_CODES),
        };
        if bits.has(32) && code.decode(bits) == Ok(announcement) { self.read_codes(bits) } else { Ok(()) }
    }

    fn read_match(&self, bits: &mut Bits<'_>, symbol: usize) -> Result<(usize, usize), Corrupt> {
        let [_, distances, lengths] = &self.codes;
        Ok(match symbol {
            256 => (self.recent.distances[0], self.recent.length),
            257..261 => {
                let (distance, slot) = (self.recent.distances[symbol - 257], lengths.decode(bits)?);
                (distance, match_length(bits, slot) + usize::from(distance > 0x100) + length_bonus(distance))
            }
            261..NEW_CODES => (short_distance(bits, symbol - 261), 2),
            _ => {
                let length = match_length(bits, symbol - 270) + 1;
                let (least, width) = distance_slot(distances.decode(bits)?);
                let distance = least + bits.read(width);
                (distance, length + length_bonus(distance))
            }
        })
    }

    fn sample(&mut self, bits: &mut Bits<'_>, window: &mut Window) -> Result<(), Corrupt> {
        let Ok(residual) = u8::try_from(self.audio_codes[self.channel].decode(bits)?) else {
            return self.read_codes(bits);
        };
        let channel = &mut self.channels[self.channel];
        window.push(channel.sample_v2(residual, self.last_delta));
        self.last_delta = channel.last_delta;
        self.channel = (self.channel + 1) % self.audio_codes.len();
        Ok(())
    }

    fn read_codes(&mut self, bits: &mut Bits<'_>) -> Result<(), Corrupt> {
        let (is_audio, keeps_lengths) = (bits.flag(), bits.flag());
        if !keeps_lengths {
            self.lengths.clear();
        }
        self.lengths.resize(4 * AUDIO_SYMBOLS, 0);
        self.audio_codes.clear();
        if !is_audio {
            self.codes = split(self.read_lengths(bits, SIZES.iter().sum())?, SIZES)?;
            return Ok(());
        }
        let channels = bits.read(2) + 1;
        if self.channel >= channels {
            self.channel = 0;
        }
        let lengths = self.read_lengths(bits, channels * AUDIO_SYMBOLS)?;
        self.audio_codes = lengths.chunks(AUDIO_SYMBOLS).map(Huffman::new).collect::<Result<_, _>>()?;
        Ok(())
    }

    fn read_lengths(&mut self, bits: &mut Bits<'_>, count: usize) -> Result<&[u8], Corrupt> {
        let code = Huffman::new(&[(); 19].map(|()| bits.read(4) as u8))?;
        let mut at = 0;
        while at < count {
            let (length, times) = match code.decode(bits)? {
                16 => (*self.lengths[..at].last().ok_or(Corrupt)?, 3 + bits.read(2)),
                17 => (0, 3 + bits.read(3)),
                18 => (0, 11 + bits.read(7)),
                change => ((change as u8 + self.lengths[at]) % 16, 1),
            };
            self.lengths[at..count.min(at + times)].fill(length);
            at += times;
        }
        Ok(&self.lengths[..count])
    }
}
