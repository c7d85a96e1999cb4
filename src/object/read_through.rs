//! Reads a range of a source in chunks, through one buffer for each thread.

use std::cell::Cell;
use std::ops::Range;

use super::{ReadBuffer, Source, Unexamined};

const READ_SIZE: usize = 128 * 1024;

thread_local! {
    static BUFFER: Cell<ReadBuffer> = Cell::default();
}

/// Gives `take` the bytes of `range` in turn, for as long as it wants more.
pub fn read_through(
    source: &dyn Source,
    range: Range<u64>,
    take: &mut dyn FnMut(&[u8]) -> bool,
) -> Result<(), Unexamined> {
    if let Some(bytes) = source.as_slice().and_then(|all| all.get(range.start as usize..range.end as usize)) {
        bytes.chunks(READ_SIZE).all(take);
        return Ok(());
    }
    let mut buffer = BUFFER.take().with_length(READ_SIZE);
    for offset in range.clone().step_by(READ_SIZE) {
        let chunk = &mut buffer[..(range.end - offset).min(READ_SIZE as u64) as usize];
        if source.read_at(offset, chunk)? < chunk.len() {
            return Err(Unexamined("it became shorter while it was being scanned".into()));
        }
        if !take(chunk) {
            break;
        }
    }
    BUFFER.set(buffer);
    Ok(())
}
