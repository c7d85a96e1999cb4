//! The searches that the engine is built from: a prefilter, and automata that confirm its candidates.

pub mod automaton;
pub mod filter;
pub mod masked;
pub mod md5;
pub mod rarity;
pub mod required;
pub mod window;
