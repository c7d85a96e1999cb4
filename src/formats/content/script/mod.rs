//! Normalised JavaScript: no comments or spacing, strings decoded and joined, `eval` and
//! `unescape` of a literal carried out, and declared names numbered in order.

mod fold;
mod rename;
mod tokens;

use rename::Writer;

/// A longer script is rendered in pieces of this size, and a token may be cut between two.
const MAX_PIECE: usize = 1 << 20;

/// The scripts of one page.
#[derive(Clone, Default)]
pub(super) struct Scripts {
    source: Vec<u8>,
    /// Present once the current script's start tag is written.
    writer: Option<Writer>,
    any_written: bool,
}

impl Scripts {
    /// Takes the next byte of the current script.
    pub fn push(&mut self, byte: u8, output: &mut Vec<u8>) {
        if self.source.len() == MAX_PIECE {
            self.render(output);
        }
        self.source.push(byte);
    }

    /// Ends the current script, whose last `end_tag` bytes were not part of it.
    pub fn end(&mut self, end_tag: usize, output: &mut Vec<u8>) {
        self.source.truncate(self.source.len().saturating_sub(end_tag));
        self.render(output);
        output.extend_from_slice(b"</script>");
        self.writer = None;
    }

    fn render(&mut self, output: &mut Vec<u8>) {
        let writer = self.writer.get_or_insert_with(|| {
            output.extend(std::mem::replace(&mut self.any_written, true).then_some(b'\n'));
            output.extend_from_slice(b"<script>");
            Writer::default()
        });
        fold::fold(&self.source, &mut |token| writer.write(token, output));
        self.source.clear();
    }
}
