//! Turns notify's events into jobs for the scanning threads and requests to the coordinator.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use notify::event::{CreateKind, EventKindMask, ModifyKind, RenameMode};
use notify::{Event, EventKind, INotifyWatcher, Watcher};

use super::queue::{Change, Job, Origin};
use super::shared::Shared;
use crate::os::thread::lock;

/// How long a file that is still open is left alone, so that many writes cost one scan.
const COALESCE: Duration = Duration::from_millis(200);

/// Opening and reading are left out, since every scan would raise them.
pub fn subscribe(shared: Arc<Shared>) -> notify::Result<INotifyWatcher> {
    let kinds = EventKindMask::CORE | EventKindMask::ACCESS_CLOSE;
    let config = notify::Config::default().with_event_kinds(kinds).with_follow_symlinks(false);
    let handler = move |event: notify::Result<Event>| match event {
        Ok(event) if !event.need_rescan() => {
            event.paths.iter().for_each(|path| handle(&shared, event.kind, path));
        }
        _ => shared.lose_events(),
    };
    INotifyWatcher::new(handler, config)
}

fn handle(shared: &Shared, kind: EventKind, path: &Path) {
    if shared.ignored.matches(path) {
        return;
    }
    let scan = |change, delay| {
        let job = Job { due: Instant::now() + delay, ..Job::new(path, Origin::Event, change) };
        if !shared.queue.add(job) {
            shared.lose_events();
        }
    };
    match kind {
        // Each half of a rename has an event of its own too.
        EventKind::Modify(ModifyKind::Name(RenameMode::Both)) => {}
        EventKind::Remove(_) | EventKind::Modify(ModifyKind::Name(RenameMode::From)) => {
            shared.ledger.forget(path);
            shared.growing.forget(path);
            if lock(&shared.directories).contains_key(path) {
                shared.requests.recheck(path);
            }
        }
        EventKind::Create(CreateKind::Folder) => shared.requests.recheck(path),
        EventKind::Modify(ModifyKind::Name(_)) if path.symlink_metadata().is_ok_and(|now| now.is_dir()) => {
            shared.requests.recheck(path);
        }
        EventKind::Modify(ModifyKind::Name(_)) | EventKind::Access(_) => scan(Change::Closed, Duration::ZERO),
        EventKind::Modify(ModifyKind::Data(_)) => scan(Change::Written, COALESCE),
        // A hard link raises nothing but its creation.
        _ => scan(Change::Possible, COALESCE),
    }
}
