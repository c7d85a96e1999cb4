//! Everything that looks at an object's own bytes as they go by: the raw view scan, a view scan for each
//! normalised view, and the search for wrapped content.

use std::sync::Arc;

use super::md5s::{self, DeferredMd5s};
use super::normalised::NormalisedViews;
use super::partial_md5::PartialMd5;
use super::sites::{Kept, SiteSearch, Sites};
use super::spool::{IN_MEMORY, Spool, Store};
use super::view_scan::{Strategy, ViewScan};
use crate::engine::{Match, WholeMd5};
use crate::formats::container::{self, Format, Reader, executable, search};
use crate::formats::content;
use crate::object::{Kind, Object, Source};
use crate::scan::{Cause, Scanner};

#[derive(Clone)]
pub struct ObjectScan {
    format: Option<Format>,
    /// Whether it is a program that is opened after its pass.
    is_opened_program: bool,
    raw: ViewScan,
    views: Option<NormalisedViews>,
    search: Option<SiteSearch>,
    position: u64,
    /// Of the raw bytes, if spare threads have begun it.
    partial_md5: Option<PartialMd5>,
}

/// What the object's own bytes came to.
#[derive(Default)]
pub struct OwnFindings {
    pub matches: Vec<Match>,
    pub causes: Vec<Cause>,
    /// The types that signatures want it scanned as, too.
    pub retypes: Vec<Kind>,
    pub allowed: bool,
}

impl OwnFindings {
    pub fn is_empty(&self) -> bool {
        self.matches.is_empty() && self.causes.is_empty() && self.retypes.is_empty() && !self.allowed
    }
}

impl ObjectScan {
    /// Types the object from `head`, which is still to be fed.
    pub fn new(
        scanner: &Scanner,
        store: &Arc<Store>,
        mut object: Object,
        head: &[u8],
        strategy: Strategy,
    ) -> Self {
        let head = &head[..head.len().min(content::HEAD_BYTES)];
        let is_upload = object.containers.is_empty() && scanner.options().envelope.is_some();
        let kind = if is_upload { Kind::HttpBody } else { content::identify_member(object.kind, head) };
        object.kind = kind;
        let format = container::format(kind);
        let view_strategy = match strategy {
            Strategy::Live | Strategy::Resumable => Strategy::Live,
            Strategy::OnDemand => Strategy::OnDemand,
            Strategy::AtOnce | Strategy::Reread | Strategy::Deferred => Strategy::Deferred,
        };
        let views = NormalisedViews::new(scanner, store, &object, head, view_strategy);
        let is_opened_program = executable::may_hold_content(kind, head);
        let unpacked_later =
            is_opened_program || matches!(format, Some(Format { reader: Reader::Seeking(_), .. }));
        let kept =
            (strategy.spools() && !unpacked_later).then(|| Kept::new(store, strategy == Strategy::Deferred));
        Self {
            format,
            is_opened_program,
            raw: ViewScan::new(scanner, store, object, head, strategy, unpacked_later),
            views,
            search: search::is_host(kind).then(|| SiteSearch::new(kind, kept)),
            position: 0,
            partial_md5: None,
        }
    }

    pub fn object(&self) -> &Object {
        self.raw.object()
    }

    pub fn format(&self) -> Option<Format> {
        self.format
    }

    pub fn is_opened_program(&self) -> bool {
        self.is_opened_program
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    /// What was kept of the raw bytes, if the object passes only once.
    pub fn spool(&self) -> Option<&Spool> {
        self.raw.spool()
    }

    /// Ends the search for wrapped content.
    pub fn take_sites(&mut self) -> Sites {
        self.search.take().map(SiteSearch::finish).unwrap_or_default()
    }

    pub fn forget_sites_before(&mut self, anchor: u64) {
        if let Some(search) = &mut self.search {
            search.forget_before(anchor);
        }
    }

    /// Leaves the MD5 to the end, if other inputs will then share its vectors: the object's views, or what
    /// `has_company` says. The strategy must be [`Strategy::Reread`].
    pub fn put_off_md5(&mut self, has_company: bool) {
        let has_views =
            self.views.is_some() && self.object().expected_size.is_some_and(|size| size <= IN_MEMORY);
        if has_company || has_views {
            self.raw.set_md5(WholeMd5::AtEnd);
        }
    }

    /// Leaves the MD5 of the raw bytes to the caller, if it is likely to be needed.
    pub fn give_up_md5(&mut self, scanner: &Scanner) -> bool {
        self.object().expected_size.is_some_and(|size| self.raw.give_up_md5(scanner, size))
    }

    /// The same for an object that has ended and is on disk. Gives what [`Self::spool_to_hash`] does.
    pub fn give_up_md5_of_spool(&mut self, scanner: &Scanner) -> Option<(Spool, PartialMd5)> {
        let size = self.raw.spool_on_disk()?.size();
        self.raw.give_up_md5(scanner, size).then(|| self.spool_to_hash())?
    }

    /// The bytes so far and their MD5 so far, if they are on disk and will be matched at their end.
    pub fn spool_to_hash(&mut self) -> Option<(Spool, PartialMd5)> {
        Some((self.raw.spool_on_disk()?.clone(), self.partial_md5.get_or_insert_default().clone()))
    }

    /// Calls the search off, for bytes that another object's search has seen.
    pub fn without_search(self) -> Self {
        Self { search: None, ..self }
    }

    pub fn feed(&mut self, scanner: &Scanner, bytes: &[u8]) {
        for chunk in bytes.chunks(scanner.options().chunk_size.max(1)) {
            self.raw.feed(scanner, chunk);
            if let Some(views) = &mut self.views {
                views.feed(scanner, chunk);
            }
            if let Some(search) = &mut self.search {
                search.feed(chunk);
            }
            self.position += chunk.len() as u64;
        }
    }

    /// Catches up with the bytes so far, so that [`Self::certain`] knows their matches.
    pub fn go_live(&mut self, scanner: &Scanner) {
        self.raw.go_live(scanner);
        if let Some(views) = &mut self.views {
            views.go_live(scanner);
        }
    }

    /// Gives what [`Self::finish`] needs, for another thread. This one keeps what opening the object needs.
    pub fn split_off_matching(&mut self) -> Self {
        Self { raw: self.raw.clone(), views: self.views.take(), search: None, partial_md5: None, ..*self }
    }

    /// Whether the detection that would be reported first is known already. One in a member or,
    /// failing that, in the raw bytes goes before any other.
    pub fn is_settled(&mut self) -> bool {
        let has_members = self.format.is_some_and(|format| format.reader.opens());
        !has_members && !self.raw.certain().is_empty()
    }

    /// How many matches no further bytes can undo. Cheap enough to ask after every chunk.
    pub fn certain_count(&mut self) -> usize {
        self.raw.certain().len()
            + self
                .views
                .iter_mut()
                .flat_map(NormalisedViews::view_scans)
                .map(|view| view.certain().len())
                .sum::<usize>()
    }

    /// The matches that no further bytes can undo.
    pub fn certain(&mut self) -> Vec<Match> {
        let mut matches = self.raw.certain().to_vec();
        for view in self.views.iter_mut().flat_map(NormalisedViews::view_scans) {
            add_from_view(&mut matches, view.certain().to_vec());
        }
        matches
    }

    /// Ends the pass. `backing` is the caller's copy of the bytes, if the strategy has no spool.
    pub fn finish(
        &mut self,
        scanner: &Scanner,
        backing: &dyn Source,
        deferred: Option<&DeferredMd5s>,
    ) -> OwnFindings {
        let mut views: Vec<_> =
            self.views.take().into_iter().flat_map(|views| views.finish(scanner)).collect();
        if !deferred.is_some_and(|deferred| deferred.takes(&mut self.raw, &mut views, backing)) {
            md5s::compute_together(scanner, &mut self.raw, &mut views, backing);
        }
        let (outcome, causes) = self.raw.finish(scanner, backing);
        let mut own = OwnFindings {
            matches: outcome.matches,
            causes,
            retypes: outcome.retypes,
            allowed: outcome.allowed,
        };
        let is_enough =
            |own: &OwnFindings| own.allowed || !own.matches.is_empty() && !scanner.options().all_matches;
        for mut view_scan in views {
            if is_enough(&own) {
                break;
            }
            let (outcome, causes) = view_scan.finish(scanner, backing);
            add_from_view(&mut own.matches, outcome.matches);
            own.causes.extend(causes);
            own.retypes.extend(outcome.retypes);
            deferred.inspect(|deferred| deferred.add_view(view_scan));
        }
        deferred.inspect(|deferred| deferred.advance());
        own
    }
}

/// An offset in a view is no place in the object, and a name is reported once.
fn add_from_view(matches: &mut Vec<Match>, found: Vec<Match>) {
    for found in found {
        if !matches.iter().any(|earlier| earlier.info.name == found.info.name) {
            matches.push(Match { offset: None, ..found });
        }
    }
}
