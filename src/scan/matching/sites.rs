//! The sites that the search finds during an object's pass, and the bytes needed to open them later.

use std::io;
use std::sync::Arc;

use super::spool::{IN_MEMORY, Keep, Spool, Store};
use crate::formats::container::search::{AHEAD, BEHIND, Content, Search, Site, Window, is_base64_text};
use crate::object::{Kind, Source};
use crate::scan::Cause;

/// After this many sites the search stops, so that memory stays flat. It goes on after the pass.
const MAX_LISTED: usize = 1024;

#[derive(Clone)]
pub struct SiteSearch {
    search: Search,
    sites: Sites,
}

/// What the search of one object came to.
#[derive(Clone, Default)]
pub struct Sites {
    pub listed: Vec<Site>,
    /// The anchor of the first site that is not listed.
    pub unlisted_from: Option<u64>,
    /// Present for an object that passes only once and is not kept whole anyway.
    pub kept: Option<Kept>,
}

impl SiteSearch {
    /// `kept` is given if the bytes will not be there to read again.
    pub fn new(host: Kind, kept: Option<Kept>) -> Self {
        Self { search: Search::new(host), sites: Sites { kept, ..Sites::default() } }
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        self.search.feed(bytes, &mut |window| self.sites.take(&window));
    }

    /// Drops the sites before `anchor`, which have been opened and need not be again.
    pub fn forget_before(&mut self, anchor: u64) {
        self.sites.listed.retain(|site| site.anchor >= anchor);
        self.sites.unlisted_from = self.sites.unlisted_from.map(|from| from.max(anchor));
    }

    pub fn finish(mut self) -> Sites {
        self.search.finish(&mut |window| self.sites.take(&window));
        self.sites
    }
}

impl Sites {
    pub fn is_empty(&self) -> bool {
        self.listed.is_empty() && self.unlisted_from.is_none()
    }

    /// Says whether there is room for more.
    fn take(&mut self, window: &Window<'_>) -> bool {
        for site in window.sites {
            if self.listed.len() < MAX_LISTED {
                self.listed.push(*site);
            } else {
                self.unlisted_from.get_or_insert(site.anchor);
            }
            if let Some(kept) = &mut self.kept {
                // Only base64 shows where it ends without being opened.
                kept.want(
                    window,
                    site.anchor,
                    site.content != Content::Base64 || self.unlisted_from.is_some(),
                );
            }
        }
        if let Some(kept) = &mut self.kept {
            kept.copy_from(window);
        }
        self.unlisted_from.is_none()
    }
}

/// The stretches of a stream that hold its sites, end to end in one spool.
#[derive(Clone)]
pub struct Kept {
    spool: Spool,
    /// Where each stretch starts in the stream and in the spool.
    stretches: Vec<(u64, u64)>,
    /// How far the last stretch has been copied, and how far it is wanted at least.
    copied: u64,
    wanted: u64,
}

impl Kept {
    /// A member that is held in memory for matching should not need the disk for its sites.
    pub fn new(store: &Arc<Store>, is_held: bool) -> Self {
        let keep = Keep {
            head: u64::MAX,
            if_cheap: if is_held { IN_MEMORY } else { 0 },
            partial_head: true,
            ..Keep::default()
        };
        Self { spool: Spool::new(store, keep), stretches: Vec::new(), copied: 0, wanted: 0 }
    }

    fn want(&mut self, window: &Window<'_>, anchor: u64, to_the_end: bool) {
        self.copy_from(window);
        let start = anchor.saturating_sub(BEHIND as u64);
        if self.stretches.is_empty() || start > self.copied {
            self.stretches.push((start, self.spool.size()));
            self.copied = start;
        }
        self.wanted = self.wanted.max(if to_the_end { u64::MAX } else { anchor + AHEAD as u64 });
    }

    /// Copies what is wanted, and whatever base64 goes on from there.
    fn copy_from(&mut self, window: &Window<'_>) {
        let from = self.copied.checked_sub(window.start).filter(|_| !self.stretches.is_empty());
        let Some(rest) = from.and_then(|from| window.bytes.get(from as usize..)) else { return };
        let least = self.wanted.saturating_sub(self.copied).min(rest.len() as u64) as usize;
        let count = least + rest[least..].iter().take_while(|&&byte| is_base64_text(byte)).count();
        self.spool.push(&rest[..count]);
        self.copied += count as u64;
    }

    /// Where `offset` is in the spool, and how many bytes of its stretch can be read from there.
    fn place_of(&self, offset: u64) -> (u64, u64) {
        let after = self.stretches.partition_point(|&(start, _)| start <= offset);
        let Some(&(start, in_spool)) = self.stretches[..after].last() else { return (0, 0) };
        let end = self.stretches.get(after).map_or(u64::MAX, |&(_, next)| next).min(self.spool.kept());
        let place = in_spool + (offset - start);
        (place, end.saturating_sub(place))
    }

    /// Where the kept bytes that start at `offset` end.
    pub fn end_from(&self, offset: u64) -> u64 {
        offset + self.place_of(offset).1
    }

    /// Why less was kept than was wanted.
    pub fn shortfall(&self) -> Option<&Cause> {
        self.spool.shortfall()
    }
}

/// Offsets are those of the stream. A read stops at the end of a stretch.
impl Source for Kept {
    fn size(&self) -> u64 {
        self.copied
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let (place, length) = self.place_of(offset);
        let count = length.min(buffer.len() as u64) as usize;
        self.spool.read_at(place, &mut buffer[..count])
    }
}
