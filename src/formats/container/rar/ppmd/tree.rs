//! The tree of contexts, and how it learns from each symbol.
//!
//! A context takes one unit: how many symbols have followed it, the sum of their frequencies, their
//! states, and the context that is one symbol shorter. A state is a symbol, its frequency and its
//! successor. A context with one state holds it in place of the sum and the pointer.

use super::arena::{Arena, Pointer};

pub const STATE: usize = 6;
pub const MAX_FREQUENCY: usize = 124;
pub const MAX_ORDER: usize = 64;

macro_rules! fields {
    ($($get:ident, $set:ident: $width:literal at $offset:literal;)*) => {
        impl Arena {
            $(
                #[inline(always)]
                pub fn $get(&self, at: Pointer) -> usize {
                    self.get::<$width>(at + $offset)
                }

                #[inline(always)]
                pub fn $set(&mut self, at: Pointer, value: usize) {
                    self.set::<$width>(at + $offset, value)
                }
            )*
        }
    };
}

fields! {
    count, set_count: 2 at 0;
    sum, set_sum: 2 at 2;
    states, set_states: 4 at 4;
    suffix, set_suffix: 4 at 8;
    symbol, set_symbol: 1 at 0;
    frequency, set_frequency: 1 at 1;
    successor, set_successor: 4 at 2;
}

/// The state of a context that has one.
pub fn only_state(context: Pointer) -> Pointer {
    context + 2
}

impl Arena {
    /// Counts a state, of a context that has several, this many times more.
    #[inline(always)]
    pub fn reward(&mut self, context: Pointer, state: Pointer, amount: usize) {
        self.set_frequency(state, self.frequency(state) + amount);
        self.set_sum(context, self.sum(context) + amount);
    }

    /// Swaps a state with the one before it, and gives where it is now.
    #[inline(always)]
    pub fn promote(&mut self, state: Pointer) -> Pointer {
        self.rotate(state - STATE..state + STATE, STATE);
        state - STATE
    }

    /// A symbol's state in a context. Every suffix of a context that has a symbol has it too.
    #[inline(always)]
    fn find(&self, context: Pointer, symbol: usize) -> Pointer {
        if self.count(context) == 1 {
            return only_state(context);
        }
        let mut state = self.states(context);
        while self.symbol(state) != symbol {
            state += STATE;
        }
        state
    }
}

pub struct Tree {
    pub arena: Arena,
    max_order: usize,
    /// The context that the symbol is being looked for in, and the one where the search began.
    pub context: Pointer,
    longest: Pointer,
    /// The state of the last symbol.
    pub found: Pointer,
    /// How much shorter than `max_order` the context is.
    pub order_fall: usize,
    /// The escape frequency for a context that gets its second symbol.
    pub first_escape: usize,
}

impl Tree {
    pub fn new(arena: Arena, max_order: usize) -> Self {
        Self { arena, max_order, context: 0, longest: 0, found: 0, order_fall: 0, first_escape: 0 }
    }

    /// Leaves only the empty context, in which every byte has been seen once.
    pub fn restart(&mut self) -> Option<()> {
        let arena = &mut self.arena;
        arena.clear();
        let (root, states) = (arena.allocate_context()?, arena.allocate(128)?);
        arena.set_count(root, 256);
        arena.set_sum(root, 257);
        arena.set_states(root, states);
        arena.set_suffix(root, 0);
        for symbol in 0..256 {
            self.write_state(states + symbol * STATE, symbol, 1, 0);
        }
        (self.context, self.longest, self.found, self.order_fall) = (root, root, states, self.max_order);
        Some(())
    }

    fn write_state(&mut self, state: Pointer, symbol: usize, frequency: usize, successor: Pointer) {
        self.arena.set_symbol(state, symbol);
        self.arena.set_frequency(state, frequency);
        self.arena.set_successor(state, successor);
    }

    /// Moves to the context after the symbol that was found. Gives nothing if the arena is full.
    #[inline(always)]
    pub fn advance(&mut self) -> Option<()> {
        let successor = self.arena.successor(self.found);
        let next =
            if self.order_fall == 0 && successor > self.arena.text { successor } else { self.learn()? };
        (self.context, self.longest) = (next, next);
        Some(())
    }

    /// Adds the symbol to the contexts that escaped, and gives the next context.
    fn learn(&mut self) -> Option<Pointer> {
        let (symbol, mut next) = (self.arena.symbol(self.found), self.arena.successor(self.found));
        if self.arena.frequency(self.found) < MAX_FREQUENCY / 4 {
            self.reward_in_suffix(symbol);
        }
        if self.order_fall == 0 {
            let next = self.create_successors(false)?;
            self.arena.set_successor(self.found, next);
            return Some(next);
        }
        let mut successor = self.arena.push_text(symbol)?;
        if next == 0 {
            self.arena.set_successor(self.found, successor);
            next = self.context;
        } else {
            // A successor that points into the text stands for contexts that are not made yet.
            if next <= successor {
                next = self.create_successors(true)?;
            }
            self.order_fall -= 1;
            if self.order_fall == 0 {
                successor = next;
                self.arena.text -= usize::from(self.longest != self.context);
            }
        }
        let mut escaped = self.longest;
        while escaped != self.context {
            self.add_state(escaped, symbol, successor)?;
            escaped = self.arena.suffix(escaped);
        }
        Some(next)
    }

    fn reward_in_suffix(&mut self, symbol: usize) {
        let arena = &mut self.arena;
        let suffix @ 1.. = arena.suffix(self.context) else { return };
        let mut state = arena.find(suffix, symbol);
        if arena.count(suffix) == 1 {
            return arena
                .set_frequency(state, arena.frequency(state) + usize::from(arena.frequency(state) < 32));
        }
        if state != arena.states(suffix) && arena.frequency(state) >= arena.frequency(state - STATE) {
            state = arena.promote(state);
        }
        if arena.frequency(state) < MAX_FREQUENCY - 9 {
            arena.reward(suffix, state, 2);
        }
    }

    fn add_state(&mut self, context: Pointer, symbol: usize, successor: Pointer) -> Option<()> {
        let (count, known) = (self.arena.count(context), self.arena.count(self.context));
        let sum = self.make_room(context, known)?;
        let frequency = self.arena.frequency(self.found);
        // The new state inherits a share like the one that the symbol has in the shorter context.
        let share = 2 * frequency * (sum + 6);
        let whole = ((self.arena.sum(self.context) + 1 + sum) as u32).wrapping_sub((known + frequency) as u32)
            as usize;
        let (frequency, added) = if share < 6 * whole {
            (1 + usize::from(share > whole) + usize::from(share >= 4 * whole), 3)
        } else {
            let frequency = 4 + [9, 12, 15].iter().filter(|&&times| share >= times * whole).count();
            (frequency, frequency)
        };
        self.write_state(self.arena.states(context) + count * STATE, symbol, frequency, successor);
        self.arena.set_sum(context, sum + added);
        self.arena.set_count(context, count + 1);
        Some(())
    }

    /// Makes room for one more state, and gives the context's sum with its new escape frequency.
    fn make_room(&mut self, context: Pointer, known: usize) -> Option<usize> {
        let (count, arena) = (self.arena.count(context), &mut self.arena);
        if count == 1 {
            let states = arena.allocate(1)?;
            arena.copy(only_state(context), states, STATE);
            arena.set_states(context, states);
            let old = arena.frequency(states);
            let frequency = if old < MAX_FREQUENCY / 4 - 1 { 2 * old } else { MAX_FREQUENCY - 4 };
            arena.set_frequency(states, frequency);
            return Some(frequency + self.first_escape + usize::from(known > 3));
        }
        if count % 2 == 0 {
            let states = arena.grow(arena.states(context), count / 2)?;
            arena.set_states(context, states);
        }
        let sum = arena.sum(context);
        Some(sum + usize::from(2 * count < known) + 2 * usize::from(4 * count <= known && sum <= 8 * count))
    }

    /// Makes the contexts that the found state's pointer into the text stands for; gives the longest.
    fn create_successors(&mut self, with_found: bool) -> Option<Pointer> {
        let (symbol, text) = (self.arena.symbol(self.found), self.arena.successor(self.found));
        let (mut chain, mut length) = ([self.found as u32; MAX_ORDER + 1], usize::from(with_found));
        let mut context = self.context;
        while let suffix @ 1.. = self.arena.suffix(context) {
            let state = self.arena.find(suffix, symbol);
            if self.arena.successor(state) != text {
                context = self.arena.successor(state);
                break;
            }
            *chain.get_mut(length)? = state as u32;
            (context, length) = (suffix, length + 1);
        }
        if length == 0 {
            return Some(context);
        }
        let next_symbol = self.arena.get::<1>(text);
        let frequency = self.inherited_frequency(context, next_symbol);
        for &state in chain[..length].iter().rev() {
            let child = self.arena.allocate_context()?;
            self.arena.set_count(child, 1);
            self.write_state(only_state(child), next_symbol, frequency, text + 1);
            self.arena.set_suffix(child, context);
            self.arena.set_successor(state as Pointer, child);
            context = child;
        }
        Some(context)
    }

    fn inherited_frequency(&self, context: Pointer, symbol: usize) -> usize {
        let frequency = self.arena.frequency(self.arena.find(context, symbol));
        if self.arena.count(context) == 1 {
            return frequency;
        }
        let own = frequency - 1;
        let others = self.arena.sum(context).saturating_sub(self.arena.count(context) + own).max(1);
        1 + if 2 * own <= others {
            usize::from(5 * own > others)
        } else {
            (2 * own + 3 * others - 1) / (2 * others)
        }
    }

    /// Halves the context's frequencies, with the found state first, and drops those that reach zero.
    pub fn rescale(&mut self) {
        let (context, arena) = (self.context, &mut self.arena);
        let (states, count) = (arena.states(context), arena.count(context));
        arena.rotate(states..self.found + STATE, STATE);
        arena.reward(context, states, 4);
        let (mut escape, mut sum) = (arena.sum(context), 0);
        for state in (states..).step_by(STATE).take(count) {
            let frequency = (arena.frequency(state) + usize::from(self.order_fall != 0)) / 2;
            (escape, sum) = (escape - arena.frequency(state), sum + frequency);
            arena.set_frequency(state, frequency);
            let mut place = state;
            while place != states && frequency > arena.frequency(place - STATE) {
                place = arena.promote(place);
            }
        }
        let kept = (0..count).take_while(|index| arena.frequency(states + index * STATE) > 0).count();
        escape += count - kept;
        arena.set_count(context, kept);
        if kept == 1 {
            let mut frequency = arena.frequency(states).div_ceil(2);
            while escape >= 4 {
                (frequency, escape) = (frequency.div_ceil(2), escape / 2);
            }
            self.found = only_state(context);
            arena.copy(states, self.found, STATE);
            arena.set_frequency(self.found, frequency);
            return arena.release(states, count.div_ceil(2));
        }
        self.found = arena.shrink(states, count.div_ceil(2), kept.div_ceil(2));
        arena.set_states(context, self.found);
        arena.set_sum(context, sum + escape.div_ceil(2));
    }
}
