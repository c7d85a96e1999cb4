//! What every automaton of a PCRE is built with.

use regex_automata::util::syntax;

use crate::object::Unexamined;

pub const MAX_AUTOMATON_BYTES: usize = 64 << 20;

pub fn byte_syntax() -> syntax::Config {
    syntax::Config::new().unicode(false).utf8(false)
}

pub fn too_large() -> Unexamined {
    Unexamined("its regex is too large to run".into())
}
