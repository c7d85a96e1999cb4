//! The normalised renderings of one object, each on a track of its own from its first byte.

use std::sync::Arc;

use super::spool::Store;
use super::track::{Route, Track};
use super::{ScanOptions, Scanner};
use crate::formats::content::{Normaliser, Rendering};
use crate::object::{Object, View};

#[derive(Clone)]
pub(super) struct Views {
    normaliser: Normaliser,
    tracks: Tracks,
}

#[derive(Clone)]
struct Tracks {
    store: Arc<Store>,
    object: Object,
    route: Route,
    by_rendering: [Vec<Track>; Rendering::ALL.len()],
}

impl Views {
    /// The views of an object that starts with `head`, if it has any that a signature is about.
    pub fn new(
        scanner: &Scanner,
        store: &Arc<Store>,
        object: &Object,
        head: &[u8],
        route: Route,
    ) -> Option<Self> {
        let is_wanted =
            [View::Text, View::Html].into_iter().any(|view| scanner.database().wants(object.kind, view));
        let normaliser = is_wanted.then(|| Normaliser::new(object.kind, head))??;
        let object = Object { expected_size: None, ..object.clone() };
        let tracks = Tracks { store: store.clone(), object, route, by_rendering: Default::default() };
        Some(Self { normaliser, tracks })
    }

    pub fn feed(&mut self, scanner: &Scanner, bytes: &[u8]) {
        for piece in bytes.chunks(ScanOptions::DEFAULT_CHUNK_SIZE) {
            self.normaliser.feed(piece, |rendering, rendered| self.tracks.feed(scanner, rendering, rendered));
        }
    }

    pub fn tracks(&mut self) -> impl Iterator<Item = &mut Track> {
        self.tracks.by_rendering.iter_mut().flatten()
    }

    /// Feeds the tracks what was held back, and gives them.
    pub fn finish(mut self, scanner: &Scanner) -> impl Iterator<Item = Track> + use<> {
        self.normaliser.finish(|rendering, rendered| self.tracks.feed(scanner, rendering, rendered));
        self.tracks.by_rendering.into_iter().flatten()
    }
}

impl Tracks {
    fn feed(&mut self, scanner: &Scanner, rendering: Rendering, bytes: &[u8]) {
        let tracks = &mut self.by_rendering[rendering as usize];
        if tracks.is_empty() {
            let views =
                rendering.views().iter().filter(|&&view| scanner.database().wants(self.object.kind, view));
            let objects = views.map(|&view| Object { view, ..self.object.clone() });
            tracks.extend(
                objects.map(|object| Track::new(scanner, &self.store, object, &[], self.route, false)),
            );
        }
        tracks.iter_mut().for_each(|track| track.feed(scanner, bytes));
    }
}
