//! Normalised JavaScript: no comments or spacing, strings decoded and joined, code that was hidden
//! in literals put back, and declared names numbered in order.

mod escapes;
mod fold;
mod scopes;
mod tokens;
mod write;

/// A longer script is rendered in pieces of this size. A token may be cut between two, and each
/// numbers its names afresh.
const MAX_PIECE: usize = 1 << 20;
const END_TAG: &[u8] = b"</script>";

/// The scripts of one page.
#[derive(Clone, Default)]
pub(super) struct Scripts {
    is_open: bool,
    /// The current script, with its end tag, which ClamAV reads as part of it.
    source: Vec<u8>,
    start_tag_written: bool,
    any_written: bool,
}

impl Scripts {
    pub fn open(&mut self) {
        (self.is_open, self.start_tag_written) = (true, false);
    }

    pub fn is_open(&self) -> bool {
        self.is_open
    }

    /// Takes the next bytes of the current script.
    pub fn push(&mut self, mut bytes: &[u8], output: &mut Vec<u8>) {
        while self.source.len() + bytes.len() > MAX_PIECE {
            let (fitting, rest) = bytes.split_at(MAX_PIECE - self.source.len());
            self.source.extend_from_slice(fitting);
            // This ends the last token, which would otherwise be dropped.
            self.source.push(b' ');
            self.render(output);
            bytes = rest;
        }
        self.source.extend_from_slice(bytes);
    }

    /// Ends the current script, if there is one.
    pub fn close(&mut self, output: &mut Vec<u8>) {
        if std::mem::take(&mut self.is_open) {
            let start = output.len();
            self.render(output);
            if !output[start..].ends_with(END_TAG) {
                output.extend_from_slice(END_TAG);
            }
        }
    }

    fn render(&mut self, output: &mut Vec<u8>) {
        if !std::mem::replace(&mut self.start_tag_written, true) {
            if std::mem::replace(&mut self.any_written, true) {
                output.push(b'\n');
            }
            output.extend_from_slice(b"<script>");
        }
        write::write(&fold::Script::new(&self.source), output);
        self.source.clear();
    }
}
