//! The reference: compare at every position. O(n × m) at worst.

use std::ops::ControlFlow;

use super::window::Window;
use super::{Matcher, OnMatch};

pub(super) struct Naive {
    pattern: Box<[u8]>,
    window: Window,
}

impl Naive {
    pub(super) fn new(pattern: &[u8]) -> Self {
        Self { pattern: pattern.into(), window: Window::default() }
    }
}

impl Matcher for Naive {
    fn feed(&mut self, chunk: &[u8], on_match: OnMatch<'_>) -> ControlFlow<()> {
        let carried = self.window.bytes().len();
        self.window.push(chunk);
        let places = self.window.bytes().windows(self.pattern.len());
        let tried = places.len();
        for (start, place) in places.enumerate() {
            if place.iter().eq(&self.pattern) {
                on_match(start + place.len() - carried)?;
            }
        }
        self.window.advance(tried);
        ControlFlow::Continue(())
    }

    fn reset(&mut self) {
        self.window.clear();
    }
}
