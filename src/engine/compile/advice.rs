//! Tells a signature's author which patterns will be slow or match too much.

use super::rarity::prior_bits;
use super::split::{NeedleUses, SplitSegment, split};
use crate::signature::{Condition, Pattern, Signature};

/// Below this, a pattern turns up by chance in ordinary files.
const COMMON_BITS: f32 = 28.0;
/// Below this, its needles turn up in nearly every file.
const FREQUENT_BITS: f32 = 14.0;
/// A match of fewer bytes than this is no rarer than its needles.
const SHORT: u64 = 9;

/// Sentences about patterns that will be slow or match too much, each with the pattern's index.
pub fn advise(signature: &Signature) -> Vec<(usize, String)> {
    let advice = |(index, pattern): (usize, &Pattern)| {
        let Pattern::Bytes(pattern) = pattern else { return None };
        let segments =
            split(pattern.node.clone(), &NeedleUses::default()).ok().filter(|_| pattern.anchor.is_none())?;
        let weakest = |part: &SplitSegment| {
            part.needles.iter().try_fold(f32::MAX, |least, needle| Some(prior_bits(needle)?.min(least)))
        };
        let forms = segments.split_inclusive(|part| part.segment.gap.is_none());
        let least_bits =
            forms.map(|form| form.iter().filter_map(weakest).sum::<f32>()).fold(f32::MAX, f32::min);
        let is_open_ended = |part: &SplitSegment| {
            part.segment
                .body
                .as_ref()
                .is_some_and(|body| body.approach.is_far() && body.approach.alphabet.len() > 200)
        };
        let sentence = if segments.iter().any(|part| weakest(part).is_none()) {
            "has a part with no two fixed bytes in a row, so an automaton must read every byte; add a literal"
        } else if segments.iter().any(is_open_ended) {
            "starts with a long repeat of nearly any byte, which keeps its automaton running; bound or drop the repeat"
        } else if least_bits >= COMMON_BITS || !suffices(&signature.condition, index) {
            // Beside a rarer pattern, a common one is looked for only once that has matched.
            return None;
        } else if pattern.node.lengths().0 < SHORT {
            "is short or ordinary enough to match clean files by itself; lengthen it, anchor it or require another pattern"
        } else if least_bits < FREQUENT_BITS {
            "has only short or ordinary fixed bytes, so it will hit often and slow scans; lengthen or anchor it"
        } else {
            return None;
        };
        Some((index, format!("the pattern {sentence}")))
    };
    signature.patterns.iter().enumerate().filter_map(advice).collect()
}

/// Whether one match of the pattern makes the condition true.
fn suffices(condition: &Condition, pattern: usize) -> bool {
    match condition {
        Condition::Count { patterns, min } => *min <= 1 && patterns.contains(&pattern),
        Condition::AtLeast(count, parts) => {
            parts.iter().filter(|part| suffices(part, pattern)).count() >= *count
        }
        _ => false,
    }
}
