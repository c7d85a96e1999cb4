//! Undoes the prediction of TIFF and PNG, which stores each sample as its difference from a guess.

use std::io::{BufRead, Read};

use super::value::Value;
use crate::formats::container::Fault;
use crate::formats::container::pieces::pieces;

const TIFF: u64 = 2;
/// How much of one row is held.
const MAX_ROW: u64 = 16 << 20;
/// Short rows are gathered into pieces of this size.
const PIECE: usize = 16 << 10;

#[derive(Clone, Copy)]
pub(super) struct Predictor {
    is_tiff: bool,
    colors: usize,
    bits: usize,
    row_bits: u64,
}

impl Predictor {
    pub fn from_parameters(parameters: &Value) -> Result<Option<Self>, Fault> {
        let number = |key, default| parameters.get(key).natural().unwrap_or(default);
        let (method, colors, bits) =
            (number("Predictor", 1), number("Colors", 1), number("BitsPerComponent", 8));
        let row_bits = colors.saturating_mul(bits).saturating_mul(number("Columns", 1));
        match method {
            0 | 1 => Ok(None),
            3..10 => Err(Fault::Unsupported(format!("PDF predictor {method}"))),
            _ if row_bits == 0 || bits > 32 || colors > MAX_ROW => {
                Err(Fault::damaged("a predictor's rows are impossible"))
            }
            _ => Ok(Some(Self {
                is_tiff: method == TIFF,
                colors: colors as usize,
                bits: bits as usize,
                row_bits,
            })),
        }
    }

    pub fn undo<'a>(self, mut input: impl BufRead + 'a) -> impl BufRead + 'a {
        let length = self.row_bits.div_ceil(8) + u64::from(!self.is_tiff);
        let (mut row, mut above) = (Vec::new(), Vec::new());
        pieces(move |output| {
            while output.len() < PIECE {
                row.clear();
                let result = input.by_ref().take(length.min(MAX_ROW + 1)).read_to_end(&mut row);
                if row.len() as u64 > MAX_ROW {
                    return Err(
                        Fault::Unsupported(format!("a PDF row of more than {} MiB", MAX_ROW >> 20)).into()
                    );
                }
                if self.is_tiff {
                    self.undo_tiff(&mut row);
                    output.extend_from_slice(&row);
                } else if let Some((&mut rule, samples)) = row.split_first_mut() {
                    above.resize(samples.len() + 1, 0);
                    undo_png(rule, samples, &above[1..], (self.colors * self.bits).div_ceil(8));
                    output.extend_from_slice(samples);
                    std::mem::swap(&mut row, &mut above);
                }
                if result? == 0 {
                    return Ok(false);
                }
            }
            Ok(true)
        })
    }

    /// Each sample is added to the one of the same colour on its left.
    fn undo_tiff(self, row: &mut [u8]) {
        if self.bits == 8 {
            return add_left(row, self.colors);
        }
        let places = |sample: usize| sample * self.bits..(sample + 1) * self.bits;
        let read = |row: &[u8], sample| {
            places(sample).fold(0, |sum, at| sum << 1 | u64::from(row[at / 8] >> (7 - at % 8) & 1))
        };
        let count = self.row_bits.min(8 * row.len() as u64) as usize / self.bits;
        for sample in self.colors..count {
            let sum = read(row, sample) + read(row, sample - self.colors);
            for (shift, at) in places(sample).rev().enumerate() {
                let place = 7 - at % 8;
                row[at / 8] = row[at / 8] & !(1 << place) | ((sum >> shift & 1) as u8) << place;
            }
        }
    }
}

fn add_left(row: &mut [u8], step: usize) {
    for at in step..row.len() {
        row[at] = row[at].wrapping_add(row[at - step]);
    }
}

/// Viewers leave a row with an unknown rule as it is.
fn undo_png(rule: u8, row: &mut [u8], above: &[u8], step: usize) {
    match rule {
        1 => add_left(row, step),
        2 => row.iter_mut().zip(above).for_each(|(byte, up)| *byte = byte.wrapping_add(*up)),
        3 | 4 => {
            for at in 0..row.len() {
                let earlier = |bytes: &[u8]| at.checked_sub(step).map_or(0, |at| i16::from(bytes[at]));
                let (left, up) = (earlier(row), i16::from(above[at]));
                let guess = if rule == 3 { (left + up) / 2 } else { paeth(left, up, earlier(above)) };
                row[at] = row[at].wrapping_add(guess as u8);
            }
        }
        _ => {}
    }
}

fn paeth(left: i16, up: i16, corner: i16) -> i16 {
    let distance = |near: i16| (left + up - corner - near).abs();
    let nearer = if distance(up) <= distance(corner) { up } else { corner };
    if distance(left) <= distance(nearer) { left } else { nearer }
}
