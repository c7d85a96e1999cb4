//! Runs a PCRE in bounded memory, and backtracks only where a linear search cannot decide.

use std::ops::Range;
use std::sync::OnceLock;

use fancy_regex::{BytesMode, RegexInput};
use regex_automata::{Anchored, Input, meta, nfa};

use super::Found;
use super::long_search::first_loose_end;
use super::regex_settings::{MAX_AUTOMATON_BYTES, byte_syntax, too_large};
use crate::engine::limits::{MAX_BACKTRACKS, MAX_PCRE_BYTES};
use crate::engine::rules::subject::Subject;
use crate::object::{Source, Unexamined, read_range};
use crate::signature::probe::{Pcre, Reach};

/// After so many regexes have run out of budget on one object, no other backtracks there.
const MAX_EXHAUSTED: u32 = 4;
/// How many of the loose regex's matches are tried one by one before the exact one searches alone.
const GUIDED_TRIES: usize = 64;

/// What the PCREs of one object share.
#[derive(Default)]
pub struct Scratch {
    window: (Range<u64>, Vec<u8>),
    exhausted: u32,
}

pub struct Compiled {
    pcre: Pcre,
    /// The exact regex if it needs no backtracking, otherwise the loose one.
    linear: meta::Regex,
    backtracking: OnceLock<Option<fancy_regex::Regex>>,
}

fn window<'a>(
    source: &'a dyn Source,
    held: &'a mut (Range<u64>, Vec<u8>),
    range: Range<u64>,
) -> Result<&'a [u8], Unexamined> {
    if let Some(bytes) = source.as_slice().and_then(|all| all.get(range.start as usize..range.end as usize)) {
        return Ok(bytes);
    }
    if range.start < held.0.start || range.end > held.0.end {
        *held = Default::default();
        let bytes = read_range(source, range.start, (range.end - range.start) as usize)?;
        *held = (range.clone(), bytes);
    }
    let bytes = held.1.get((range.start - held.0.start) as usize..(range.end - held.0.start) as usize);
    bytes.ok_or_else(|| Unexamined("it shrank while it was scanned".into()))
}

impl Compiled {
    pub fn new(pcre: &Pcre) -> Result<Self, Unexamined> {
        let config = meta::Config::new()
            .utf8_empty(false)
            .dfa(false)
            .which_captures(nfa::thompson::WhichCaptures::Implicit)
            .nfa_size_limit(Some(MAX_AUTOMATON_BYTES));
        let text = if pcre.backtracks { &pcre.loose } else { &pcre.exact };
        let linear = meta::Regex::builder()
            .syntax(byte_syntax())
            .configure(config)
            .build(text)
            .map_err(|_| too_large())?;
        Ok(Self { pcre: pcre.clone(), linear, backtracking: OnceLock::new() })
    }

    pub fn run(&self, subject: Subject<'_>, scratch: &mut Scratch, enough: u64) -> Result<Found, Unexamined> {
        let size = subject.source.size();
        let starts = self
            .pcre
            .anchor
            .map_or(Some((0, size)), |anchor| anchor.resolve(size, subject.layout).first().copied());
        let Some((first, last)) = starts.filter(|(first, _)| *first < size) else {
            return Ok(Found::default());
        };
        let end = if self.pcre.reach == Reach::Confined { last.min(size) } else { size };
        let last_start = if self.pcre.reach == Reach::StartsWithin { last } else { u64::MAX };
        let enough = if self.pcre.global { enough } else { 1 };
        let range = if end - first <= MAX_PCRE_BYTES {
            first..end
        } else {
            let Some(hint) = first_loose_end(&self.pcre, subject.source, first..end)? else {
                return Ok(Found::default());
            };
            let from = if self.pcre.reach == Reach::Anywhere {
                hint.saturating_sub(MAX_PCRE_BYTES / 2).max(first)
            } else {
                first
            };
            from..end.min(from + MAX_PCRE_BYTES)
        };
        let bytes = window(subject.source, &mut scratch.window, range.clone())?;
        // A match that touches the edge of a window may rest on the cut.
        let (mut found, mut at) = (Found::default(), usize::from(range.start > first));
        while found.count < enough && at <= bytes.len() {
            let Some(span) = self.find(bytes, at, &mut scratch.exhausted)? else { break };
            if range.start + span.start as u64 > last_start || range.end < end && span.end + 1 >= bytes.len()
            {
                break;
            }
            found = Found {
                count: found.count + 1,
                first: found.first.or(Some(range.start + span.start as u64)),
            };
            at = span.end.max(at + 1);
        }
        if found.count < enough && range != (first..end) {
            return Err(Unexamined(format!(
                "its regex needs more than {} MiB at once",
                MAX_PCRE_BYTES >> 20
            )));
        }
        Ok(found)
    }

    fn find(
        &self,
        bytes: &[u8],
        mut at: usize,
        exhausted: &mut u32,
    ) -> Result<Option<Range<usize>>, Unexamined> {
        let anchored = self.pcre.reach == Reach::Anchored;
        for tries in 1.. {
            let input =
                Input::new(bytes).range(at..).anchored(if anchored { Anchored::Yes } else { Anchored::No });
            let Some(candidate) = self.linear.find(input) else { break };
            if !self.pcre.backtracks {
                return Ok(Some(candidate.range()));
            }
            let guided = tries < GUIDED_TRIES;
            let found = self
                .backtrack(RegexInput::new(bytes).from_pos(candidate.start()).anchored(guided), exhausted)?;
            at = candidate.start() + 1;
            if found.is_some() || anchored || !guided || at > bytes.len() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    fn backtrack(
        &self,
        input: RegexInput<'_, [u8]>,
        exhausted: &mut u32,
    ) -> Result<Option<Range<usize>>, Unexamined> {
        let build = || {
            let mut builder = fancy_regex::RegexBuilder::new(&self.pcre.exact);
            builder
                .bytes_mode(BytesMode::Ascii)
                .backtrack_limit(MAX_BACKTRACKS)
                .delegate_size_limit(MAX_AUTOMATON_BYTES);
            builder.build().ok()
        };
        let regex = self.backtracking.get_or_init(build).as_ref().ok_or_else(too_large)?;
        match (*exhausted < MAX_EXHAUSTED).then(|| regex.find_input(input)) {
            Some(Ok(found)) => Ok(found.map(|found| found.range())),
            _ => {
                *exhausted += 1;
                Err(Unexamined(format!("its regex passed the budget of {MAX_BACKTRACKS} backtracks")))
            }
        }
    }
}
