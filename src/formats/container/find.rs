//! Searches a stream for the start of a structure.

use std::io::{self, BufRead};

use super::ahead::Ahead;

/// How much is searched at a time, at least.
const WINDOW: usize = 8 << 10;

/// Skips to the offset that `find` first gives, or to the end, and passes on what else it gives.
///
/// `find` must know a structure from `margin` of its bytes. It sees that many again with the next window.
pub(super) fn skip_until<T>(
    input: &mut Ahead<'_>,
    margin: usize,
    find: impl Fn(&[u8]) -> Option<(usize, T)>,
) -> io::Result<Option<T>> {
    let mut wanted = 2 * margin;
    loop {
        let bytes = input.peek(wanted)?;
        let (length, is_last) = (bytes.len(), bytes.len() < wanted);
        if let Some((start, found)) = find(bytes) {
            input.consume(start);
            return Ok(Some(found));
        }
        input.consume(if is_last { length } else { length - margin });
        if is_last {
            return Ok(None);
        }
        wanted = WINDOW.max(wanted);
    }
}
