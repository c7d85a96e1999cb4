//! The recent bytes of a stream, for the matchers that lay the whole pattern over the input.

/// The stream from the place where the pattern now lies.
#[derive(Default)]
pub(super) struct Window {
    bytes: Vec<u8>,
    start: usize,
}

impl Window {
    pub(super) fn push(&mut self, chunk: &[u8]) {
        // Moving the rest down after every chunk would cost a pattern's length for each single byte fed.
        if self.start >= self.bytes.len() - self.start {
            self.bytes.drain(..self.start);
            self.start = 0;
        }
        self.bytes.extend_from_slice(chunk);
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes[self.start..]
    }

    /// Gives up the first `count` bytes.
    pub(super) fn advance(&mut self, count: usize) {
        self.start += count;
    }

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.start = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_given_up_are_freed() {
        let mut window = Window::default();
        window.push(b"0123456789");
        for _ in 0..1000 {
            window.push(b"x");
            window.advance(1);
        }
        assert_eq!(window.bytes(), b"xxxxxxxxxx");
        assert!(window.bytes.len() <= 21);
    }
}
