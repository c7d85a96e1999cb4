//! Digests and statistics of a range of the object, read as a stream so that no size is too large.

use std::cell::RefCell;
use std::f64::consts::PI;
use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use sha2::digest::DynDigest;

use super::Result;
use super::budget::Budget;
use super::value::Value;
use crate::object::Source;
use crate::object::read_through;

/// The most results of each kind that are kept for an object's other rules.
const MAX_KEPT: usize = 256;
/// What YARA gives as the correlation of bytes that are all the same.
const NO_CORRELATION: f64 = -100_000.0;

/// Bytes to measure: part of the object, or a string.
pub struct Sample<'a> {
    pub source: &'a dyn Source,
    pub range: Range<u64>,
    pub budget: &'a Budget,
}

impl Sample<'_> {
    pub fn read(&self, mut take: impl FnMut(&[u8])) -> Result<()> {
        // However short the range, it takes a system call.
        self.budget.spend_bytes(256 + self.range.end - self.range.start)?;
        read_through(self.source, self.range.clone(), &mut |bytes| {
            take(bytes);
            true
        })
    }

    /// How much each byte depends on the one before it, with the first following the last.
    pub fn serial_correlation(&self) -> Result<f64> {
        let (mut sum, mut squares, mut products) = (0u64, 0u64, 0u64);
        let (mut first, mut last) = (None, 0);
        self.read(|bytes| {
            for byte in bytes.iter().map(|&byte| u64::from(byte)) {
                first.get_or_insert(byte);
                (sum, squares, products, last) =
                    (sum + byte, squares + byte * byte, products + last * byte, byte);
            }
        })?;
        let (count, squared_sum) = ((self.range.end - self.range.start) as f64, sum as f64 * sum as f64);
        let products = (products + last * first.unwrap_or(0)) as f64;
        let correlation = (count * products - squared_sum) / (count * squares as f64 - squared_sum);
        Ok(if correlation.is_nan() { NO_CORRELATION } else { correlation })
    }

    /// How far from pi an estimate is that takes every six bytes for a point in a square.
    pub fn monte_carlo_error(&self) -> Result<Option<f64>> {
        const SIDE: u64 = (1 << 24) - 1;
        let (mut point, mut seen, mut inside) = (0u64, 0u64, 0u64);
        self.read(|bytes| {
            for &byte in bytes {
                (point, seen) = (point << 8 | u64::from(byte), seen + 1);
                inside += u64::from(
                    seen % 6 == 0 && (point >> 24 & SIDE).pow(2) + (point & SIDE).pow(2) < SIDE.pow(2),
                );
            }
        })?;
        Ok((seen >= 6).then(|| (4.0 * (inside as f64 / (seen / 6) as f64) - PI).abs() / PI))
    }
}

/// A function of the `hash` module that has to see the bytes in order.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Algorithm {
    Md5,
    Sha1,
    Sha256,
    Crc32,
}

/// How often each byte occurs.
pub struct Histogram([u64; 256]);

/// What has been measured of one object.
#[derive(Default)]
pub struct Measures {
    digests: RefCell<FxHashMap<(Algorithm, Range<u64>), Value<'static>>>,
    histograms: RefCell<FxHashMap<Range<u64>, Rc<Histogram>>>,
}

impl Measures {
    pub fn digest(&self, algorithm: Algorithm, sample: &Sample<'_>) -> Result<Value<'static>> {
        remembered(&self.digests, (algorithm, sample.range.clone()), || {
            let mut hasher: Box<dyn DynDigest> = match algorithm {
                Algorithm::Md5 => Box::new(md5::Md5::default()),
                Algorithm::Sha1 => Box::new(sha1::Sha1::default()),
                Algorithm::Sha256 => Box::new(sha2::Sha256::default()),
                Algorithm::Crc32 => {
                    let mut hasher = crc32fast::Hasher::new();
                    sample.read(|bytes| hasher.update(bytes))?;
                    return Ok(Value::Integer(hasher.finalize().into()));
                }
            };
            sample.read(|bytes| hasher.update(bytes))?;
            Ok(Value::Bytes(hex::encode(hasher.finalize()).into_bytes().into()))
        })
    }

    pub fn histogram(&self, sample: &Sample<'_>) -> Result<Rc<Histogram>> {
        sample.budget.spend_steps(64)?;
        remembered(&self.histograms, sample.range.clone(), || {
            // With one table, a run of one byte would wait for each increment in turn.
            let mut tables = [[0u64; 256]; 4];
            sample.read(|bytes| {
                let (groups, rest) = bytes.as_chunks::<4>();
                for group in groups {
                    tables.iter_mut().zip(group).for_each(|(table, &byte)| table[usize::from(byte)] += 1);
                }
                rest.iter().for_each(|&byte| tables[0][usize::from(byte)] += 1);
            })?;
            Ok(Rc::new(Histogram(std::array::from_fn(|byte| tables.iter().map(|table| table[byte]).sum()))))
        })
    }
}

fn remembered<K: Eq + std::hash::Hash, V: Clone>(
    known: &RefCell<FxHashMap<K, V>>,
    key: K,
    compute: impl FnOnce() -> Result<V>,
) -> Result<V> {
    let mut known = known.borrow_mut();
    if let Some(value) = known.get(&key) {
        return Ok(value.clone());
    }
    if known.len() == MAX_KEPT {
        known.clear();
    }
    Ok(known.entry(key).or_insert(compute()?).clone())
}

impl Histogram {
    pub fn count(&self, byte: i64) -> Option<u64> {
        self.0.get(usize::try_from(byte).ok()?).copied()
    }

    /// How many bytes there are, if any.
    pub fn total(&self) -> Option<f64> {
        Some(self.0.iter().sum::<u64>() as f64).filter(|&total| total > 0.0)
    }

    pub fn sum(&self) -> u64 {
        self.present().map(|(byte, count)| u64::from(byte) * count).sum()
    }

    pub fn mean(&self) -> Option<f64> {
        Some(self.sum() as f64 / self.total()?)
    }

    /// The mean distance from `mean`.
    pub fn deviation(&self, mean: f64) -> Option<f64> {
        let distances = self.present().map(|(byte, count)| (f64::from(byte) - mean).abs() * count as f64);
        Some(distances.sum::<f64>() / self.total()?)
    }

    /// In bits per byte.
    pub fn entropy(&self) -> f64 {
        let total = self.total().unwrap_or(1.0);
        self.present()
            .map(|(_, count)| count as f64 / total)
            .fold(0.0, |sum, share| sum - share * share.log2())
    }

    /// The lowest of the most frequent bytes.
    pub fn mode(&self) -> Option<u8> {
        self.present().min_by_key(|&(_, count)| std::cmp::Reverse(count)).map(|(byte, _)| byte)
    }

    fn present(&self) -> impl Iterator<Item = (u8, u64)> {
        (0..=u8::MAX).zip(self.0).filter(|&(_, count)| count > 0)
    }
}
