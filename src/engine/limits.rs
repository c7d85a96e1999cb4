//! The engine's limits. Passing one rejects a signature or leaves an object unexamined.

/// The most automaton states that one pattern may take.
pub const MAX_PATTERN_STATES: u64 = 200_000;
/// The most encodings and gap-separated parts that one pattern may have, together.
pub const MAX_SEGMENTS: usize = u16::MAX as usize;
/// How deeply a pattern's groups may nest.
pub const MAX_PATTERN_DEPTH: usize = 256;
/// The most partial matches, none redundant, that may wait in one gap.
pub const MAX_OPEN_GAPS: usize = 1 << 18;
/// The most match positions kept for one pattern.
pub const MAX_POSITIONS: usize = 1 << 16;
/// The most counted matches of one pattern that may be under way together and end together.
pub const MAX_SHARED_STARTS: usize = 4096;
/// How many times over an executable's bytes may be hashed as sections, which can overlap.
pub const MAX_SECTION_OVERLAP: u64 = 16;
/// The most of an object that a PCRE is run on at once.
pub const MAX_PCRE_BYTES: u64 = 32 << 20;
/// The most backtracks in one search of a PCRE with back-references or look-around.
pub const MAX_BACKTRACKS: usize = 20_000_000;
/// The most operators and operands that one condition may evaluate on one object.
pub const MAX_CONDITION_STEPS: u64 = 50_000_000;
/// How many times over one condition may digest or measure an object.
pub const MAX_CONDITION_READS: u64 = 16;
/// How many bytes it may digest or measure besides.
pub const MAX_CONDITION_BYTES: u64 = 256 << 20;
/// How many conditions may use up those limits on one object before the others get a thousandth.
pub const MAX_RUNAWAY_CONDITIONS: u64 = 4;
/// The longest match of a regex whose length a condition can ask for.
pub const MAX_MATCH_BYTES: u64 = 256 << 20;
