//! The automata that confirm what the filter suspects, and carry partial matches across chunks.

mod gap;
mod program;
mod runner;
mod shift_and;
mod starts;
mod threads;

pub use gap::{Gap, Length};
pub use program::{Program, alphabet, check_shape, single_class};
pub use runner::{Automaton, Context, Runner};
pub use shift_and::ShiftAnd;
pub use starts::Starts;
