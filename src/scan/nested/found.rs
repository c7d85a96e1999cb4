//! Opens the sites that the search found in an object, after the object's own reader has run.

use std::cell::Cell;
use std::ops::Range;

use super::context::{Checkpoint, Context};
use super::coverage::Coverage;
use super::descent::Nesting;
use super::guess::{Guess, Tries};
use super::host::HostRange;
use super::members::Members;
use crate::formats::container::search::{self, AHEAD, Content, Evidence, Search, Site, programs};
use crate::formats::container::{Fault, Member, Visitor};
use crate::object::{Kind, Object, Source};
use crate::scan::Cause;
use crate::scan::matching::sites::Sites;

/// Sites may overlap. Together they may use the object's bytes this many times, and so many more.
const MAX_PASSES: u64 = 4;
const SPARE_BYTES: u64 = 16 << 20;
/// The most that is taken for the overlay of a program inside another file.
const MAX_OVERLAY: u64 = 256 << 20;
/// How much is read at a time in search of the sites that were not listed.
const BLOCK: usize = 32 << 10;

/// An object in which sites were found.
pub struct Host<'a, 'c> {
    pub nesting: Nesting<'a>,
    pub object: &'a Object,
    /// All its bytes, unless `sites` has kept those that matter.
    pub bytes: HostRange<'a, 'c>,
    /// Why `bytes` ends early, if it does.
    pub shortfall: Option<&'a Cause>,
    pub sites: &'a Sites,
    pub coverage: &'a Coverage,
    /// What had been found before the object.
    pub start: Checkpoint,
}

/// Gives the first anchor whose site could turn out otherwise if the object grew.
pub fn open_sites(host: Host<'_, '_>) -> u64 {
    let context = host.bytes.context;
    let size = host.object.expected_size.unwrap_or(0);
    let own_reach = host.coverage.take_reach_and_use().0;
    let mut opener = Opener {
        context,
        own_end: context.checkpoint(),
        tries: Tries::for_size(size),
        bytes_left: Some(size.saturating_mul(MAX_PASSES).saturating_add(SPARE_BYTES)),
        reaches: vec![(Content::Container(host.object.kind), own_reach)],
        last_program: None,
        unsettled_from: size.saturating_sub(AHEAD as u64),
        host,
    };
    let Host { nesting, sites, .. } = opener.host;
    let searched = sites.listed.iter().try_for_each(|site| opener.open(site));
    let searched =
        searched.and_then(|()| sites.unlisted_from.map_or(Ok(()), |anchor| opener.search_on(anchor)));
    match searched.map(|()| opener.open_last_program()) {
        _ if opener.tries.ran_out() || opener.bytes_left.is_none() => {
            context.note(
                nesting.member_path,
                Cause::Undecided("too many embedded headers to try them all".into()),
            );
        }
        Ok(()) | Err(Fault::Stop) => {}
        Err(_) if opener.must_stop() => {}
        Err(fault) => context.note(nesting.member_path, Cause::Undecided(fault.to_string())),
    }
    opener.unsettled_from
}

struct Opener<'a, 'c> {
    context: &'a Context<'c>,
    host: Host<'a, 'c>,
    /// What had been found after the object's own bytes, its members and its MIME parts.
    own_end: Checkpoint,
    tries: Tries,
    bytes_left: Option<u64>,
    /// How far the last reader of each format got. A header of that format before there is its own.
    reaches: Vec<(Content, u64)>,
    /// The last program that is not inside another, with the size that it claims.
    last_program: Option<Range<u64>>,
    unsettled_from: u64,
}

impl<'a, 'c> Opener<'a, 'c> {
    fn must_stop(&self) -> bool {
        self.context.has_enough()
            || self.context.meter.halted().is_some()
            || self.context.scanner.is_cancelled()
    }

    /// The bytes from `start`, as far as they are at hand.
    fn bytes_from(&self, start: u64) -> HostRange<'a, 'c> {
        let bytes = HostRange { start, ..self.host.bytes };
        match &self.host.sites.kept {
            Some(kept) => HostRange { source: kept, end: kept.end_from(start), ..bytes },
            None => bytes,
        }
    }

    /// Reports that too little of a stream was kept, if a reader has needed more.
    fn note_shortfall(&self, bytes: &HostRange<'_, '_>) {
        let shortfall = self.host.sites.kept.as_ref().map_or(self.host.shortfall, |kept| kept.shortfall());
        if let Some(cause) = shortfall.filter(|_| bytes.met_end.take() || bytes.size() == 0) {
            self.context.note(self.host.nesting.member_path, cause.clone());
        }
    }

    /// Searches on from `anchor`, passing over what has been handed over.
    fn search_on(&mut self, anchor: u64) -> Result<(), Fault> {
        let mut search = Search::new(self.host.object.kind);
        search.skip_to(anchor);
        let mut block = vec![0; BLOCK];
        loop {
            let bytes = self.bytes_from(search.position());
            let count = bytes.read_ahead(0, &mut block)?;
            self.note_shortfall(&bytes);
            let mut sites = Vec::new();
            let mut take = |window: search::Window<'_>| {
                sites.extend_from_slice(window.sites);
                true
            };
            search.feed(&block[..count], &mut take);
            if count < BLOCK {
                search.finish(&mut take);
                return sites.iter().try_for_each(|site| self.open(site));
            }
            sites.iter().try_for_each(|site| self.open(site))?;
            let covered_to = self.host.coverage.end_of(search.next_anchor());
            if let Some(end) = covered_to.filter(|&end| end > search.position() + AHEAD as u64) {
                search.skip_to(end);
            }
        }
    }

    fn open(&mut self, site: &Site) -> Result<(), Fault> {
        let is_reached = |&(content, reach): &(Content, u64)| match site.content {
            Content::SevenZipEnd => content == Content::Container(Kind::SevenZip),
            _ => content == site.content && site.start < reach,
        };
        if self.reaches.iter().any(is_reached) || self.host.coverage.end_of(site.start).is_some() {
            return Ok(());
        }
        if self.must_stop() || self.bytes_left.is_none() || !self.tries.take_one() {
            return Err(Fault::Stop);
        }
        match site.content {
            Content::Program(kind) => self.open_program(site.start, kind)?,
            _ => self.open_container(site),
        }
        // Only a block of text says for certain where it ends.
        let has_ended = self
            .host
            .coverage
            .end_of(site.start)
            .is_some_and(|end| end + AHEAD as u64 <= self.host.bytes.end);
        if site.content != Content::Base64 || !has_ended {
            self.unsettled_from = self.unsettled_from.min(site.anchor);
        }
        Ok(())
    }

    fn open_container(&mut self, site: &Site) {
        let kind = match site.content {
            Content::Container(kind) => kind,
            Content::Mime => Kind::Mail,
            Content::Uuencoded => Kind::Uuencoded,
            _ => self.host.object.kind,
        };
        let (object, bytes) = (Object { kind, ..self.host.object.clone() }, self.bytes_from(site.start));
        let guess = Guess { evidence: site.evidence, tries: &self.tries, has_failed: Cell::new(false) };
        let (checkpoint, mut taken) = (self.context.checkpoint(), 0);
        let members = Members::new(self.context, self.host.nesting, &object);
        // The mail reader takes lines ahead of the part that it is in.
        let is_mime = site.content == Content::Mime;
        members.guessed(&guess).covering((!is_mime).then_some(self.host.coverage)).run(|members| {
            let result;
            (taken, result) = search::open(site, &bytes, members);
            result
        });
        self.context.drop_repeats(self.host.start, self.own_end, checkpoint);
        if is_mime {
            self.own_end = self.context.checkpoint();
        }
        let has_failed = guess.has_failed.get();
        let members_end = self.account_for(&bytes);
        let reach = match site.content {
            // These readers go on to the end of the host by themselves.
            Content::Container(Kind::Zip) | Content::Mime | Content::DataUri => u64::MAX,
            // A decoder that fails may have run over the start of another stream.
            Content::Container(Kind::Tar | Kind::Cpio) => site.start + taken,
            Content::Container(Kind::Gzip | Kind::Bzip2 | Kind::Xz | Kind::Zstd) if !has_failed => {
                site.start + taken
            }
            _ => members_end,
        };
        self.reaches.retain(|&(content, _)| content != site.content);
        self.reaches.push((site.content, reach));
    }

    /// Counts what was used of `bytes`, and gives where the last member in them ends.
    fn account_for(&mut self, bytes: &HostRange<'_, '_>) -> u64 {
        self.note_shortfall(bytes);
        let (members_end, used) = self.host.coverage.take_reach_and_use();
        self.bytes_left = self.bytes_left.and_then(|left| left.checked_sub(used.min(bytes.size())));
        members_end
    }

    /// Scans a program at the size that its headers give. One that is cut short is scanned as far as
    /// the next, or by [`Self::open_last_program`].
    fn open_program(&mut self, start: u64, kind: Kind) -> Result<(), Fault> {
        let bytes = self.bytes_from(start);
        let program = start..start.saturating_add(programs::size(kind, &bytes)?);
        self.account_for(&bytes);
        if let Some(cut) = self.last_program.take_if(|last| last.end > bytes.end) {
            self.scan_program(cut.start..start, self.own_end);
        }
        if program.end <= bytes.end {
            self.scan_program(program.clone(), self.own_end);
        }
        if self.last_program.as_ref().is_none_or(|last| last.end <= start) {
            self.last_program = Some(program);
        }
        Ok(())
    }

    /// No header says how long an installer's overlay is, so the last program is also scanned with
    /// all that follows it.
    fn open_last_program(&mut self) {
        let Some(program) = self.last_program.take() else { return };
        let overlay = self.bytes_from(program.end);
        let end = self.bytes_from(program.start).end;
        if program.end > end {
            self.scan_program(program.start..end, self.own_end);
        } else if (1..=MAX_OVERLAY).contains(&overlay.size()) {
            self.scan_program(program.start..end, self.context.checkpoint());
        }
    }

    /// Detections that repeat one from before `known` are dropped.
    fn scan_program(&mut self, range: Range<u64>, known: Checkpoint) {
        let bytes = self.bytes_from(range.start);
        let member = Member::stored(format!("<executable at {}>", range.start), range.end - range.start);
        let guess = Guess { evidence: Evidence::Confirmed, tries: &self.tries, has_failed: Cell::new(false) };
        // The host's search has seen these bytes, and has the sites in them.
        let nesting = Nesting { searches_members: false, ..self.host.nesting };
        let checkpoint = self.context.checkpoint();
        Members::new(self.context, nesting, self.host.object)
            .guessed(&guess)
            .run(|members| members.member(&member, &mut HostRange { end: range.end, ..bytes }).map(drop));
        self.context.drop_repeats(self.host.start, known, checkpoint);
        self.account_for(&bytes);
    }
}
