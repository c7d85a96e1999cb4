//! Passes a worker's panics, and what YARA rules log, to the supervisor's log.

use std::fmt::Debug;
use std::sync::Arc;

use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

use super::channel::Channel;
use crate::worker::protocol::Reply;

pub fn forward(channel: &Arc<Channel>, console: bool) {
    let for_panics = channel.clone();
    std::panic::set_hook(Box::new(move |panic| drop(for_panics.send(&Reply::Panic(panic.to_string())))));
    if console {
        // Nothing else in this process sets one.
        let _ = tracing::subscriber::set_global_default(Console(channel.clone()));
    }
}

/// The only events that a scan raises are those of YARA's `console` module. It opens no spans.
struct Console(Arc<Channel>);

impl Subscriber for Console {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && metadata.target().starts_with("sigsieve::engine")
    }

    fn event(&self, event: &Event<'_>) {
        event.record(&mut |field: &Field, value: &dyn Debug| {
            if field.name() == "message" {
                let _ = self.0.send(&Reply::Console(format!("{value:?}")));
            }
        });
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}
