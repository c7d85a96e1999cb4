//! Runs the search over bytes that arrive in pieces of any size.

use super::around::Around;
use super::candidates::{Confirmer, PREFILTER};
use super::{HEADER_BYTES, Site};
use crate::object::Kind;

/// How many bytes before an anchor help to judge it.
pub const BEHIND: usize = 1024;
/// How many bytes from an anchor on help to judge it.
pub const AHEAD: usize = HEADER_BYTES;
/// How many bytes are carried from one piece to the next.
const CARRY: usize = BEHIND + AHEAD;
/// How many bytes are searched at a time, which bounds the list of sites.
const STEP: usize = 128 << 10;

/// A stretch of the host, and the sites that were found with it.
///
/// Windows overlap. Each has the [`BEHIND`] and [`AHEAD`] bytes around the anchors of its sites.
pub struct Window<'a> {
    pub start: u64,
    pub bytes: &'a [u8],
    pub sites: &'a [Site],
}

/// Whether there is a site anywhere in these bytes.
pub fn has_site(bytes: &[u8]) -> bool {
    let (mut search, mut has_site) = (Search::new(Kind::Data), false);
    let mut take = |window: Window<'_>| {
        has_site |= !window.sites.is_empty();
        !has_site
    };
    search.feed(bytes, &mut take);
    search.finish(&mut take);
    has_site
}

/// The search of one host.
#[derive(Clone)]
pub struct Search {
    confirmer: Confirmer,
    /// The last bytes so far, and where they start in the host.
    carry: Vec<u8>,
    carry_start: u64,
    next: u64,
    is_stopped: bool,
}

impl Search {
    pub fn new(host: Kind) -> Self {
        Self {
            confirmer: Confirmer::new(host),
            carry: Vec::new(),
            carry_start: 0,
            next: 0,
            is_stopped: false,
        }
    }

    /// Passes over the anchors before `anchor`. The search is then to be fed from [`Self::position`].
    pub fn skip_to(&mut self, anchor: u64) {
        self.carry.clear();
        (self.carry_start, self.next) = (anchor.saturating_sub(BEHIND as u64), anchor);
    }

    /// The first position that has not been judged.
    pub fn next_anchor(&self) -> u64 {
        self.next
    }

    /// Where the next byte to be fed lies in the host.
    pub fn position(&self) -> u64 {
        self.carry_start + self.carry.len() as u64
    }

    /// Takes the next bytes. Once `take` has returned `false`, later windows have no sites.
    pub fn feed(&mut self, bytes: &[u8], take: &mut dyn FnMut(Window<'_>) -> bool) {
        for piece in bytes.chunks(STEP) {
            let start = self.position();
            if piece.len() < 2 * CARRY {
                self.carry.extend_from_slice(piece);
                if self.carry.len() >= 3 * CARRY {
                    self.search_carry(AHEAD, take);
                    let dropped = self.carry.drain(..self.carry.len() - CARRY).len();
                    self.carry_start += dropped as u64;
                }
                continue;
            }
            // Only the seam is copied. The rest is searched where it lies.
            if !self.carry.is_empty() {
                self.carry.extend_from_slice(&piece[..CARRY]);
                self.search_carry(AHEAD, take);
            }
            self.search(start, piece, AHEAD, take);
            self.carry.clear();
            self.carry.extend_from_slice(&piece[piece.len() - CARRY..]);
            self.carry_start = start + (piece.len() - CARRY) as u64;
        }
    }

    /// Ends the host.
    pub fn finish(&mut self, take: &mut dyn FnMut(Window<'_>) -> bool) {
        self.search_carry(0, take);
    }

    fn search_carry(&mut self, unjudged: usize, take: &mut dyn FnMut(Window<'_>) -> bool) {
        let carry = std::mem::take(&mut self.carry);
        self.search(self.carry_start, &carry, unjudged, take);
        self.carry = carry;
    }

    /// Judges the new positions in `bytes`, apart from the last `unjudged`.
    fn search(
        &mut self,
        start: u64,
        bytes: &[u8],
        unjudged: usize,
        take: &mut dyn FnMut(Window<'_>) -> bool,
    ) {
        let (from, to) = ((self.next - start) as usize, bytes.len() - unjudged);
        let mut sites = Vec::new();
        if from < to && !self.is_stopped {
            PREFILTER.search(bytes, from, to, &mut |candidate| {
                let first = candidate.at.saturating_sub(BEHIND);
                let around = Around {
                    anchor: start + candidate.at as u64,
                    bytes: &bytes[first..bytes.len().min(candidate.at + AHEAD)],
                    at: candidate.at - first,
                };
                sites.extend(self.confirmer.site(candidate, &around));
            });
        }
        if unjudged == 0 && !self.is_stopped {
            sites.extend(self.confirmer.site_at_end(start, bytes));
        }
        self.next = self.next.max(start + to as u64);
        self.is_stopped |= !take(Window { start, bytes, sites: &sites });
    }
}
