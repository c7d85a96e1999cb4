//! The bytes of a stream that can be read at one moment: the new ones and a short history.

/// How far before the newest byte a match may be picked up without an automaton already on it.
pub const NEAR: u64 = 1024;
/// The bytes kept between chunks: [`NEAR`], and room for looking behind and for the filter's grams.
const HISTORY: usize = NEAR as usize + 64;
/// How far before a step's new bytes a match can be picked up, when small chunks have piled up.
pub const MAX_BEHIND: u64 = 5 * HISTORY as u64;
/// The most new bytes matched in one step, which bounds the scratch space that a step needs.
const BLOCK: usize = 64 * 1024;

/// Consecutive bytes, addressed by their offset in the stream.
#[derive(Clone, Copy, Debug)]
pub struct Window<'a> {
    pub base: u64,
    pub bytes: &'a [u8],
}

impl<'a> Window<'a> {
    #[inline]
    pub fn end(&self) -> u64 {
        self.base + self.bytes.len() as u64
    }

    #[inline]
    pub fn byte(&self, position: u64) -> Option<u8> {
        self.bytes.get(usize::try_from(position.wrapping_sub(self.base)).ok()?).copied()
    }

    /// Where the run of the byte at `from` ends.
    pub fn run_end(&self, from: u64) -> u64 {
        let bytes = self.slice(from, u64::MAX);
        let Some(&byte) = bytes.first() else { return from };
        let blocks = bytes.as_chunks::<32>().0.iter().take_while(|block| **block == [byte; 32]).count();
        from + (32 * blocks + bytes[32 * blocks..].iter().take_while(|&&other| other == byte).count()) as u64
    }

    /// The part before `end`.
    pub fn until(self, end: u64) -> Self {
        Self { bytes: self.slice(self.base, end), ..self }
    }

    /// The bytes from `from` to `to` or the window's end; none if `from` is outside the window.
    #[inline]
    pub fn slice(&self, from: u64, to: u64) -> &'a [u8] {
        let index = |position: u64| usize::try_from(position.wrapping_sub(self.base)).unwrap_or(usize::MAX);
        if from >= to {
            &[]
        } else {
            self.bytes.get(index(from)..index(to.min(self.end()))).unwrap_or_default()
        }
    }
}

/// One step of a pass.
#[derive(Clone, Copy, Debug)]
pub struct Step<'a> {
    pub window: Window<'a>,
    /// Where the bytes that no earlier step had begin.
    pub fresh: u64,
    /// Whether later steps may look no further back than [`NEAR`] from this one's end.
    pub forgets: bool,
    /// Whether the object ends here.
    pub last: bool,
}

/// Turns chunks of any size into steps, copying only what must outlive a chunk.
#[derive(Clone, Debug, Default)]
pub struct History {
    base: u64,
    bytes: Vec<u8>,
}

impl History {
    pub fn starting_at(base: u64) -> Self {
        Self { base, bytes: Vec::new() }
    }

    pub fn position(&self) -> u64 {
        self.window().end()
    }

    fn window(&self) -> Window<'_> {
        Window { base: self.base, bytes: &self.bytes }
    }

    pub fn feed(&mut self, chunk: &[u8], mut take: impl FnMut(Step<'_>)) {
        let start = self.position();
        if chunk.len() <= 2 * HISTORY {
            return self.append(chunk, false, &mut take);
        }
        // Once the seam is crossed, the chunk is its own history.
        let mut done = 0;
        if !self.bytes.is_empty() {
            done = HISTORY;
            self.append(&chunk[..done], true, &mut take);
        }
        while done < chunk.len() {
            let end = chunk.len().min(done + BLOCK);
            let window = Window { base: start, bytes: &chunk[..end] };
            take(Step { window, fresh: start + done as u64, forgets: true, last: false });
            done = end;
        }
        self.base = start + (chunk.len() - HISTORY) as u64;
        self.bytes.clear();
        self.bytes.extend_from_slice(&chunk[chunk.len() - HISTORY..]);
    }

    fn append(&mut self, bytes: &[u8], forget: bool, take: &mut impl FnMut(Step<'_>)) {
        let fresh = self.position();
        self.bytes.extend_from_slice(bytes);
        let forgets = forget || self.bytes.len() > 4 * HISTORY;
        take(Step { window: self.window(), fresh, forgets, last: false });
        if forgets {
            let dropped = self.bytes.len() - HISTORY;
            self.bytes.drain(..dropped);
            self.base += dropped as u64;
        }
    }

    /// The step that ends the object.
    pub fn last_step(&self) -> Step<'_> {
        Step { window: self.window(), fresh: self.position(), forgets: false, last: true }
    }
}
