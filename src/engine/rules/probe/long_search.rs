//! Finds where a PCRE may match in a range that is too long to hold.

use std::ops::Range;

use regex_automata::hybrid::dfa::{Cache, Config, DFA};
use regex_automata::nfa::thompson;
use regex_automata::util::prefilter::Prefilter;
use regex_automata::util::{start, syntax};
use regex_automata::{Anchored, MatchKind, Span};

use super::regex_settings::{MAX_AUTOMATON_BYTES, byte_syntax, too_large};
use crate::object::{Source, Unexamined, read_range};
use crate::signature::probe::{Pcre, Reach};

const CHUNK_BYTES: usize = 256 << 10;

/// Where the first match of the loose regex ends.
pub fn first_loose_end(
    pcre: &Pcre,
    source: &dyn Source,
    range: Range<u64>,
) -> Result<Option<u64>, Unexamined> {
    let anchored = if pcre.reach == Reach::Anchored { Anchored::Yes } else { Anchored::No };
    first_end(&pcre.loose, anchored, source, range, CHUNK_BYTES)
}

fn first_end(
    regex: &str,
    anchored: Anchored,
    source: &dyn Source,
    range: Range<u64>,
    chunk_bytes: usize,
) -> Result<Option<u64>, Unexamined> {
    let hir = syntax::parse_with(regex, &byte_syntax()).map_err(|_| too_large())?;
    let prefixes = Prefilter::from_hir_prefix(MatchKind::All, &hir).filter(|_| anchored == Anchored::No);
    let dfa = DFA::builder()
        .syntax(byte_syntax())
        .thompson(thompson::Config::new().utf8(false).nfa_size_limit(Some(MAX_AUTOMATON_BYTES)))
        .configure(Config::new().skip_cache_capacity_check(true).specialize_start_states(true))
        .build(regex)
        .map_err(|_| too_large())?;
    let start_after = |cache: &mut Cache, byte| {
        dfa.start_state(cache, &start::Config::new().anchored(anchored).look_behind(byte))
            .map_err(|_| too_large())
    };
    let mut cache = dfa.create_cache();
    let mut state = start_after(&mut cache, None)?;
    for start in range.clone().step_by(chunk_bytes) {
        let (chunk, mut at) =
            (read_range(source, start, (range.end - start).min(chunk_bytes as u64) as usize)?, 0);
        while at < chunk.len() {
            // With no match under way, nothing happens before a prefix.
            let next =
                prefixes.as_ref().filter(|_| state.is_start()).map_or(at, |all| next_start(all, &chunk, at));
            if next > at {
                (at, state) = (next, start_after(&mut cache, Some(chunk[next - 1]))?);
            }
            state = dfa.next_state(&mut cache, state, chunk[at]).map_err(|_| too_large())?;
            if state.is_match() || state.is_dead() {
                return Ok(state.is_match().then_some(start + at as u64));
            }
            at += 1;
        }
    }
    Ok(dfa.next_eoi_state(&mut cache, state).map_err(|_| too_large())?.is_match().then_some(range.end))
}

/// The first place from `at` on where a prefix is, or may be and go on in the next chunk.
fn next_start(prefixes: &Prefilter, chunk: &[u8], at: usize) -> usize {
    let last_whole = chunk.len().saturating_sub(prefixes.max_needle_len().max(1));
    if at >= last_whole {
        return at;
    }
    prefixes
        .find(chunk, Span { start: at, end: chunk.len() })
        .map_or(last_whole, |found| found.start.min(last_whole))
}

#[cfg(test)]
mod tests {
    use regex_automata::Input;

    use super::*;

    #[test]
    fn skipping_to_prefixes_finds_the_end_that_a_whole_search_does() {
        let mut random = fastrand::Rng::with_seed(8);
        for regex in [
            "abca",
            "a*bc",
            r"\bab\b",
            r"\Bcab",
            "(?m)^ba.c$",
            "^ab",
            "abcab|ca ",
            "(?i)AB[^a]{3}c",
            "[ab]+ c$",
        ] {
            let whole = DFA::builder()
                .syntax(byte_syntax())
                .thompson(thompson::Config::new().utf8(false))
                .build(regex);
            let (whole, mut found) = (whole.unwrap(), 0);
            for _ in 0..150 {
                let text: Vec<_> =
                    (0..random.usize(..300)).map(|_| b"aabbcc  \nx"[random.usize(..10)]).collect();
                let text = [&text[..], if random.bool() { b"\nbaxc\nab c" } else { b"" }].concat();
                let text = [if random.bool() { &b"ab"[..] } else { b"" }, &text].concat();
                let expected =
                    whole.try_search_fwd(&mut whole.create_cache(), &Input::new(&text).earliest(true));
                let end =
                    first_end(regex, Anchored::No, &&text[..], 0..text.len() as u64, random.usize(1..40));
                assert_eq!(
                    end,
                    Ok(expected.unwrap().map(|end| end.offset() as u64)),
                    "{regex} in {}",
                    text.escape_ascii()
                );
                found += usize::from(end != Ok(None));
            }
            assert!((1..150).contains(&found), "{regex} matched {found} times");
        }
    }
}
