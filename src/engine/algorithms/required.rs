//! A quick refusal for a general segment: the fixed parts that every match has, each within reach.
//!
//! A needle is only one of them. Looking for the others costs far less than running the automaton.

use super::filter::FOLD;
use super::masked::Masked;
use super::rarity::prior;
use super::window::Window;
use crate::signature::Node;

/// How many bytes of a part are compared.
const WIDTH: usize = 8;
/// How many parts are kept, the rarest first.
const MOST: usize = 3;
/// A part whose place is less certain than this rules out too little.
const MAX_SLACK: u64 = 1024;

struct RequiredPart {
    value: u64,
    mask: u64,
    /// The places of its two rarest bytes.
    keys: [usize; 2],
    /// The least and the greatest distance from the start of a match.
    offsets: (u64, u64),
}

impl RequiredPart {
    /// The first place at which it starts in `bytes`.
    #[inline]
    fn find(&self, bytes: &[u8]) -> Option<usize> {
        /// How many places are ruled out at a time, by a loop that is vectorised.
        const BLOCK: usize = 16;
        let is_at = |at: &usize| {
            bytes[*at..].first_chunk().is_some_and(|word| u64::from_le_bytes(*word) & self.mask == self.value)
        };
        let (values, masks, mut from) = (self.value.to_le_bytes(), self.mask.to_le_bytes(), 0);
        let [one, other] = self.keys.map(|key| key % WIDTH);
        while let Some(block) = bytes[from..].first_chunk::<{ BLOCK + WIDTH - 1 }>() {
            let wrong = |key: usize, lane: usize| block[key + lane] & masks[key] ^ values[key];
            let may_be_there =
                (0..BLOCK).fold(false, |any, lane| any | (wrong(one, lane) | wrong(other, lane) == 0));
            if may_be_there && let Some(at) = (from..from + BLOCK).find(is_at) {
                return Some(at);
            }
            from += BLOCK;
        }
        (from..(bytes.len() + 1).saturating_sub(WIDTH)).find(is_at)
    }
}

#[derive(Default)]
pub struct RequiredParts(Vec<RequiredPart>);

/// For each required part, how far it has been looked for in vain, so that no byte is searched twice.
#[derive(Default)]
pub struct Searched([u64; MOST]);

impl RequiredParts {
    pub fn of(node: &Node) -> Self {
        let Node::Concat(items) = node else { return Self::default() };
        let (mut parts, mut offsets) = (vec![(Masked::default(), (0, 0))], (0u64, 0u64));
        for item in items {
            let (shortest, Some(longest)) = item.lengths() else { break };
            offsets = (offsets.0.saturating_add(shortest), offsets.1.saturating_add(longest));
            if offsets.1 - offsets.0 > MAX_SLACK {
                break;
            }
            let takes_no_bytes = matches!(item, Node::Look(_));
            if !takes_no_bytes && parts.last_mut().and_then(|(run, _)| run.extend(item)).is_none() {
                parts.push((Masked::default(), offsets));
            }
        }
        let mut rated: Vec<_> =
            parts.iter().filter_map(|(run, offsets)| rarest_window(run, *offsets)).collect();
        rated.sort_by(|one, other| other.0.total_cmp(&one.0));
        Self(rated.into_iter().take(MOST).map(|(_, part)| part).collect())
    }

    /// Whether no match can start from `first` to `last`. What has not arrived rules out nothing.
    /// `first` must not decrease from one call to the next.
    #[inline]
    pub fn rule_out(&self, window: Window<'_>, first: u64, last: u64, searched: &mut Searched) -> bool {
        self.0.iter().zip(&mut searched.0).any(|(part, searched)| {
            let from = first.saturating_add(part.offsets.0).max(*searched);
            let latest = last.saturating_add(part.offsets.1);
            if from < window.base || latest.saturating_add(WIDTH as u64) > window.end() {
                return false;
            }
            let found = part.find(window.slice(from, latest + WIDTH as u64));
            *searched = found.map_or(from.max(latest + 1), |at| from + at as u64);
            found.is_none()
        })
    }
}

/// The rarest few bytes of a run that starts `offsets` into a match, and their bits of surprise.
fn rarest_window(run: &Masked, offsets: (u64, u64)) -> Option<(f32, RequiredPart)> {
    let bits: Vec<_> = (0..run.values.len()).map(|at| prior(&run.values, &run.masks, at)).collect();
    let width = bits.len().clamp(1, WIDTH);
    let sums = bits.windows(width).map(|window| window.iter().sum::<f32>());
    let (at, sum) = sums.enumerate().max_by(|one, other| one.1.total_cmp(&other.1))?;
    let mut places: Vec<_> = (0..width).collect();
    places.sort_by(|one, other| bits[at + other].total_cmp(&bits[at + one]));
    let keys = [places[0], places[1.min(width - 1)]];
    if run.masks[at..at + width].iter().all(|mask| mask | FOLD != 0xff) {
        return None;
    }
    let word =
        |bytes: &[u8]| bytes[at..at + width].iter().rfold(0, |word, &byte| word << 8 | u64::from(byte));
    let offsets = (offsets.0 + at as u64, offsets.1 + at as u64);
    let vagueness = ((offsets.1 - offsets.0 + 1) as f32).log2();
    Some((sum - vagueness, RequiredPart { value: word(&run.values), mask: word(&run.masks), keys, offsets }))
}
