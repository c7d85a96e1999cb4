//! Takes the kernel's events. One thread does, so that a writer's close is seen before the next open.

use std::fs::File;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::notices::Notice;
use super::opener::Opener;
use super::shared::{Job, Request, Shared};
use super::table::{Admission, Subject};
use crate::os::fanotify::{Event, Group, HeldOpen};
use crate::os::stamp::Stamp;
use crate::os::thread::lock;
use crate::worker::LARGE_BYTES;

/// A longer deadline means the same, and might not fit the clock.
const LONGEST_DEADLINE: Duration = Duration::from_secs(365 * 86_400);
/// Opens that follow one another within this time are a burst. Sleeping between them would cost each a wake-up.
const BURST_GAP: Duration = Duration::from_micros(100);

pub fn listen(shared: &Shared, group: &'static Group) {
    let (mut events, own_pid) = (Vec::new(), std::process::id());
    let mut is_in_burst = false;
    loop {
        let idle_since = Instant::now();
        while is_in_burst && !group.has_events() && idle_since.elapsed() < BURST_GAP {
            std::thread::yield_now();
        }
        match group.read(&mut events) {
            Err(error) if error.kind() != io::ErrorKind::Interrupted => {
                shared.notices.add(Notice::Failed(error))
            }
            _ => {}
        }
        is_in_burst = idle_since.elapsed() < BURST_GAP;
        for event in events.drain(..) {
            // A panic allows that one open. The end of this thread would hold all of them.
            let _ = catch_unwind(AssertUnwindSafe(|| match event {
                Event::Open(open) if open.pid == own_pid => open.allow(),
                Event::Open(open) => judge(shared, open),
                Event::ClosedAfterWrite(file) => forget(shared, &file),
            }));
        }
    }
}

/// The cheapest questions come first, since most opens end at one of them.
fn judge(shared: &Shared, open: HeldOpen) {
    let metadata = match open.file.metadata() {
        Ok(metadata) if !metadata.is_file() || metadata.len() == 0 => return open.allow(),
        metadata => metadata,
    };
    let (generation, reads_path) = signatures(shared);
    let subject = metadata.map(|metadata| Subject { stamp: Stamp::of(&metadata), generation, path: None });
    if !reads_path && subject.as_ref().is_ok_and(|subject| lock(&shared.table).is_clean(subject)) {
        return open.allow();
    }
    let Some(path) = shared.scope.locate(&open.file) else { return open.allow() };
    let subject =
        subject.map(|subject| Subject { path: reads_path.then(|| path.as_path().into()), ..subject });
    if reads_path && subject.as_ref().is_ok_and(|subject| lock(&shared.table).is_clean(subject)) {
        return open.allow();
    }
    let opener = Opener::of(open.pid);
    if opener.is_exempt(&shared.service.config.on_access.exclude_users) {
        return open.allow();
    }
    match subject {
        Ok(subject) => admit(shared, subject, Request { open, opener, path }),
        Err(error) => shared.answer_unexamined(Request { open, opener, path }, error.to_string()),
    }
}

fn admit(shared: &Shared, subject: Subject, request: Request) {
    let (file, path) = (request.open.file.clone(), request.path.clone());
    let queue = if subject.stamp.size < LARGE_BYTES { &shared.small_files } else { &shared.large_files };
    let deadline = Instant::now() + shared.service.config.on_access.deadline.min(LONGEST_DEADLINE);
    let admission = {
        let mut table = lock(&shared.table);
        if table.next_deadline().is_none() {
            shared.first_waiter.notify_one();
        }
        table.admit(subject, request, deadline)
    };
    match admission {
        Admission::Known(request, report) => shared.answer(request, &report),
        Admission::Full(request) => {
            shared.answer_unexamined(request, "too many opens wait for a scan".into())
        }
        Admission::Joined => {}
        // `shared` holds the other end, so this cannot fail.
        Admission::NewScan(id) => drop(queue.0.send(Job { id, file, path })),
    }
}

/// The generation of the signatures, and whether they read paths.
fn signatures(shared: &Shared) -> (u64, bool) {
    let set = shared.service.signatures.current();
    let facts = (set.generation, set.digest.reads_path);
    // Freeing a replaced set may wait for its workers, and they for this thread.
    if let Some(replaced) = Arc::into_inner(set) {
        shared.notices.add(Notice::Replaced(Box::new(replaced)));
    }
    facts
}

/// A write through a mapping need not change the stamp, so the writer's close ends every verdict.
fn forget(shared: &Shared, file: &File) {
    let Ok(metadata) = file.metadata() else { return };
    let (stamp, mut table) = (Stamp::of(&metadata), lock(&shared.table));
    table.forget(stamp.inode);
    // The state has no entry for a stamp that is only a moment old.
    if let Some(state) = shared.service.state.as_ref().filter(|_| stamp.is_settled()) {
        state.forget(file, &metadata);
    }
}
