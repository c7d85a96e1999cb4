//! Numbers read from the object, without a system call for each.

use std::cell::RefCell;

use super::Result;
use super::budget::Budget;
use super::value::Value;
use crate::object::{Source, read_range};
use crate::signature::expr::Number;

const BLOCK: u64 = 4096;
const KEPT_BLOCKS: usize = 4;
/// What reading a block counts as.
const STEPS_PER_BLOCK: u64 = 64;
const WIDEST: usize = 8;

pub struct Content<'a> {
    pub source: &'a dyn Source,
    /// By offset, the last used first. Each reaches into the next, so that no number is split.
    blocks: RefCell<Vec<(u64, Vec<u8>)>>,
}

impl<'a> Content<'a> {
    pub fn new(source: &'a dyn Source) -> Self {
        Self { source, blocks: RefCell::default() }
    }

    /// The number at `offset`; undefined unless all of it is inside the object.
    pub fn number(&self, number: Number, offset: i64, budget: &Budget) -> Result<Value<'static>> {
        let width = number.width();
        let Some(offset) = u64::try_from(offset).ok().filter(|at| at + width as u64 <= self.source.size())
        else {
            return Ok(Value::Undefined);
        };
        let mut bytes = [0; WIDEST];
        self.fill(offset, &mut bytes[..width], budget)?;
        let (Number::Integer { big_endian, .. } | Number::Float { big_endian, .. }) = number;
        if big_endian {
            bytes[..width].reverse();
        }
        let (bits, unused) = (u64::from_le_bytes(bytes), 8 * (WIDEST - width));
        Ok(match number {
            Number::Integer { signed: true, .. } => Value::Integer((bits << unused).cast_signed() >> unused),
            Number::Integer { width: 8, .. } => Value::Unsigned(bits),
            Number::Integer { .. } => Value::Integer(bits.cast_signed()),
            Number::Float { double: true, .. } => Value::Float(f64::from_bits(bits)),
            Number::Float { .. } => Value::Float(f32::from_bits(bits as u32).into()),
        })
    }

    fn fill(&self, offset: u64, buffer: &mut [u8], budget: &Budget) -> Result<()> {
        let (start, mut blocks) = (offset - offset % BLOCK, self.blocks.borrow_mut());
        if let Some(index) = blocks.iter().position(|(known, _)| *known == start) {
            blocks.swap(0, index);
        } else if self.source.as_slice().is_none() {
            budget.spend_steps(STEPS_PER_BLOCK)?;
            // A stream may have kept the number but not the block around it.
            let block = read_range(self.source, start, BLOCK as usize + WIDEST).unwrap_or_default();
            blocks.truncate(KEPT_BLOCKS - 1);
            blocks.insert(0, (start, block));
        }
        let within = (offset - start) as usize;
        match blocks.first().and_then(|(_, block)| block.get(within..within + buffer.len())) {
            Some(bytes) => buffer.copy_from_slice(bytes),
            None => read_exactly(self.source, offset, buffer)?,
        }
        Ok(())
    }
}

/// Reads bytes that lie inside the object.
fn read_exactly(source: &dyn Source, offset: u64, buffer: &mut [u8]) -> Result<()> {
    if source.read_at(offset, buffer)? < buffer.len() {
        return Err(std::io::Error::from(std::io::ErrorKind::UnexpectedEof).into());
    }
    Ok(())
}
