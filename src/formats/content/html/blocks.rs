//! Where ClamAV's reading blocks begin. White space at the start of one is lost, which joins two
//! words every few kilobytes, and hashes of a normalised page depend on that.

use crate::formats::content::text::is_space;

/// A block holds this many bytes, not counting NULs. If a word would be cut, it starts the next block.
const BLOCK_BYTES: usize = 8191;

#[derive(Clone, Default)]
pub struct Blocks {
    filled: usize,
    /// The bytes since the block's last white space, if it has any.
    last_word: Option<usize>,
    /// Whether more than white space has come in this block.
    has_begun: bool,
}

impl Blocks {
    /// Splits off the next bytes of `input`: the white space that is lost, and then those to render.
    pub fn next<'a>(&mut self, input: &mut &'a [u8]) -> (&'a [u8], &'a [u8]) {
        let Some(&first) = input.first() else { return (&[], &[]) };
        if self.filled == BLOCK_BYTES {
            let carried = self.last_word.filter(|_| !is_space(first)).unwrap_or(0);
            *self = Self { filled: carried, last_word: None, has_begun: carried > 0 };
        }
        let (piece, rest) = input.split_at(input.len().min(BLOCK_BYTES - self.filled));
        *input = rest;
        let counted = |bytes: &[u8]| bytes.len() - memchr::memchr_iter(0, bytes).count();
        self.filled += counted(piece);
        self.last_word = match piece.iter().rposition(|&byte| is_space(byte)) {
            Some(at) => Some(counted(&piece[at + 1..])),
            None => self.last_word.map(|length| length + counted(piece)),
        };
        if self.has_begun {
            return (&[], piece);
        }
        let lost = piece.iter().take_while(|&&byte| byte == 0 || is_space(byte)).count();
        self.has_begun = lost < piece.len();
        piece.split_at(lost)
    }
}
