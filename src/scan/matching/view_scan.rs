//! One rendering of an object on its way through the engine, by the cheapest plan that its
//! input allows.

use std::sync::Arc;

use super::spool::{IN_MEMORY, Keep, Spool, Store};
use crate::engine::{Match, Needs, Outcome, Plan, Stream, WholeMd5};
use crate::formats::content;
use crate::object::{Object, Recycled, Source, Unexamined, read_through};
use crate::scan::{Cause, Scanner};

/// How many first bytes the engine is shown before the pass.
const HINT_BYTES: usize = 64;

/// How much of a stream that may never end is kept only for the sake of the fast pass.
const KEPT_ON_DEMAND: u64 = 4 << 20;

/// How a view scan is matched.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Strategy {
    /// The caller has all of it in memory: one call at the end.
    AtOnce,
    /// The caller can read it again: the fast pass, now.
    Reread,
    /// The caller can read it again, but the state must hold every partial match.
    Resumable,
    /// It passes only once: kept for the fast pass at the end, for as long as it can be kept.
    Deferred,
    /// The same, but [`ViewScan::go_live`] may ask for the matches so far.
    OnDemand,
    /// It passes only once, and matches are wanted as they happen.
    Live,
}

impl Strategy {
    pub fn spools(self) -> bool {
        matches!(self, Self::Deferred | Self::OnDemand | Self::Live)
    }
}

#[derive(Clone)]
pub struct ViewScan {
    object: Object,
    needs: Needs,
    /// Absent while matching is put off to the end.
    stream: Option<(Box<Stream>, Plan)>,
    spool: Option<Spool>,
    lost: Option<Unexamined>,
    md5: WholeMd5,
}

impl ViewScan {
    /// `unpacked_later` says that all the bytes are needed whatever the signatures are.
    pub fn new(
        scanner: &Scanner,
        store: &Arc<Store>,
        object: Object,
        head: &[u8],
        strategy: Strategy,
        unpacked_later: bool,
    ) -> Self {
        let database = scanner.database();
        let needs = database.needs(object.kind, object.view);
        let plan = match strategy {
            Strategy::AtOnce | Strategy::Deferred | Strategy::OnDemand => None,
            Strategy::Reread => Some(Plan::TwoPass),
            Strategy::Resumable | Strategy::Live => Some(Plan::OnePass),
        };
        let hint = &head[..head.len().min(HINT_BYTES)];
        let stream = plan.map(|plan| (Box::new(database.stream(object.clone(), hint, plan)), plan));
        let keep = Keep {
            head: if unpacked_later || needs.layout { u64::MAX } else { needs.head },
            if_cheap: match strategy {
                Strategy::Deferred => IN_MEMORY,
                Strategy::OnDemand => KEPT_ON_DEMAND,
                _ => 0,
            },
            tail: needs.tail,
            partial_head: unpacked_later,
        };
        let spool = strategy.spools().then(|| Spool::new(store, keep));
        Self { object, needs, stream, spool, lost: None, md5: WholeMd5::Streamed }
    }

    /// Says, before any are fed, about how many bytes there will be.
    pub fn expecting(mut self, size: Option<u64>) -> Self {
        self.spool.iter_mut().zip(size).for_each(|(spool, size)| spool.expect(size));
        self
    }

    pub fn object(&self) -> &Object {
        &self.object
    }

    pub fn spool(&self) -> Option<&Spool> {
        self.spool.as_ref()
    }

    pub fn feed(&mut self, scanner: &Scanner, mut bytes: &[u8]) {
        if let Some(spool) = self.spool.as_mut().filter(|_| self.stream.is_none()) {
            bytes = &bytes[spool.extend_head(bytes)..];
            if bytes.is_empty() {
                return;
            }
            self.go_live(scanner);
        }
        if let Some(spool) = &mut self.spool {
            spool.push(bytes);
        }
        if let Some((stream, _)) = &mut self.stream {
            stream.feed(bytes);
        }
    }

    /// Matches what was put off, with every pattern at once, and from now on each byte as it comes.
    pub fn go_live(&mut self, scanner: &Scanner) {
        if let Some(spool) = self.spool.as_ref().filter(|_| self.stream.is_none()) {
            let hint = crate::object::read_range(spool, 0, HINT_BYTES).unwrap_or_default();
            let mut stream = scanner.database().stream(self.object.clone(), &hint, Plan::OnePass);
            self.lost = replay(scanner, spool, &mut stream).err();
            self.stream = Some((Box::new(stream), Plan::OnePass));
        }
    }

    /// The matches that no further bytes can undo, where the plan can tell.
    pub fn certain(&mut self) -> &[Match] {
        match &mut self.stream {
            Some((stream, Plan::OnePass)) if self.lost.is_none() => stream.certain(),
            _ => &[],
        }
    }

    pub fn set_md5(&mut self, md5: WholeMd5) {
        self.md5 = md5;
        if let Some((stream, _)) = &mut self.stream {
            stream.set_md5(md5);
        }
    }

    pub fn md5(&self) -> WholeMd5 {
        self.md5
    }

    /// All its bytes, if their MD5 is needed and has not been begun.
    pub fn unhashed<'a>(&'a self, scanner: &Scanner, backing: &'a dyn Source) -> Option<&'a dyn Source> {
        let source = self.spool.as_ref().map_or(backing, |spool| spool);
        let is_put_off = self.stream.is_none() && source.as_slice().is_some() || self.md5 == WholeMd5::AtEnd;
        let is_needed = || scanner.database().needs_md5(self.object.kind, self.object.view, source.size());
        (is_put_off && self.md5 != WholeMd5::Deferred && is_needed()).then_some(source)
    }

    /// Leaves the MD5 to the caller, if it is needed for this size and nothing else has been arranged.
    pub fn give_up_md5(&mut self, scanner: &Scanner, size: u64) -> bool {
        let is_given = self.md5 == WholeMd5::Streamed
            && scanner.database().needs_md5(self.object.kind, self.object.view, size);
        if is_given {
            self.set_md5(WholeMd5::Deferred);
        }
        is_given
    }

    /// Its spool, if that has all the bytes on disk and their matching has been put off.
    pub fn spool_on_disk(&self) -> Option<&Spool> {
        let is_whole_on_disk = |spool: &&Spool| spool.kept() == spool.size() && spool.as_slice().is_none();
        self.spool.as_ref().filter(is_whole_on_disk).filter(|_| self.stream.is_none())
    }

    /// Gives up the bytes that its spool has in memory.
    pub fn take_bytes(&mut self) -> Recycled {
        self.spool.take().map(Spool::into_buffer).unwrap_or_default()
    }

    /// Ends the view scan, and gives what it came to and why any of it is undecided. `backing` is
    /// the caller's copy of the bytes, on the strategies that have no spool.
    pub fn finish(&mut self, scanner: &Scanner, backing: &dyn Source) -> (Outcome, Vec<Cause>) {
        let source = self.spool.as_ref().map_or(backing, |spool| spool);
        let stream = self.stream.take().map(|(stream, _)| *stream);
        let result = self.lost.take().map_or_else(|| self.run(scanner, stream, source), Err);
        let mut outcome =
            result.unwrap_or_else(|why| Outcome { unexamined: vec![why], ..Outcome::default() });
        let mut causes: Vec<_> = outcome.unexamined.drain(..).map(|why| Cause::Undecided(why.0)).collect();
        if let Some(shortfall) = self.spool.as_ref().and_then(Spool::shortfall).filter(|_| !causes.is_empty())
        {
            causes.insert(0, shortfall.clone());
        }
        (outcome, causes)
    }

    fn run(
        &self,
        scanner: &Scanner,
        stream: Option<Stream>,
        source: &dyn Source,
    ) -> Result<Outcome, Unexamined> {
        let database = scanner.database();
        let (layout, no_layout) = match self.needs.layout {
            true => match content::layout(self.object.kind, source) {
                Ok(layout) => (layout, None),
                Err(error) => (None, Some(Unexamined::from(error))),
            },
            false => (None, None),
        };
        let stream = match stream {
            Some(stream) => stream,
            None => {
                let mut hint = [0; HINT_BYTES];
                let count = source.read_at(0, &mut hint)?;
                let sized = Object { expected_size: Some(source.size()), ..self.object.clone() };
                let mut stream = database.stream(sized, &hint[..count], Plan::TwoPass);
                stream.set_md5(self.md5);
                replay(scanner, source, &mut stream)?;
                stream
            }
        };
        let mut outcome = stream.finish(source, layout.as_ref());
        outcome.unexamined.extend(no_layout.filter(|_| !outcome.allowed));
        Ok(outcome)
    }
}

fn replay(scanner: &Scanner, source: &dyn Source, stream: &mut Stream) -> Result<(), Unexamined> {
    read_through(source, 0..source.size(), &mut |bytes| {
        stream.feed(bytes);
        !scanner.is_cancelled()
    })?;
    if stream.position() < source.size() { Err(super::source::stopped().into()) } else { Ok(()) }
}
