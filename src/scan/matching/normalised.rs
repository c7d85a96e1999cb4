//! The normalised renderings of one object, each on a view scan of its own from its first byte.

use std::sync::Arc;

use super::spool::Store;
use super::view_scan::{Strategy, ViewScan};
use crate::formats::content::{Normaliser, Rendering};
use crate::object::{Object, View};
use crate::scan::{ScanOptions, Scanner};

#[derive(Clone)]
pub struct NormalisedViews {
    normaliser: Normaliser,
    view_scans: ViewScans,
}

#[derive(Clone)]
struct ViewScans {
    store: Arc<Store>,
    object: Object,
    /// The size of the object, which few views exceed.
    raw_size: Option<u64>,
    strategy: Strategy,
    by_rendering: [Vec<ViewScan>; Rendering::ALL.len()],
}

impl NormalisedViews {
    /// The views of an object that starts with `head`, if it has any that a signature is about.
    pub fn new(
        scanner: &Scanner,
        store: &Arc<Store>,
        object: &Object,
        head: &[u8],
        strategy: Strategy,
    ) -> Option<Self> {
        let is_wanted =
            [View::Text, View::Html].into_iter().any(|view| scanner.database().wants(object.kind, view));
        let normaliser = is_wanted.then(|| Normaliser::new(object.kind, head))??;
        let (raw_size, object) = (object.expected_size, Object { expected_size: None, ..object.clone() });
        let view_scans =
            ViewScans { store: store.clone(), object, raw_size, strategy, by_rendering: Default::default() };
        Some(Self { normaliser, view_scans })
    }

    pub fn feed(&mut self, scanner: &Scanner, bytes: &[u8]) {
        for piece in bytes.chunks(ScanOptions::DEFAULT_CHUNK_SIZE) {
            self.normaliser
                .feed(piece, |rendering, rendered| self.view_scans.feed(scanner, rendering, rendered));
        }
    }

    pub fn go_live(&mut self, scanner: &Scanner) {
        self.view_scans.strategy = Strategy::Live;
        self.view_scans().for_each(|view_scan| view_scan.go_live(scanner));
    }

    pub fn view_scans(&mut self) -> impl Iterator<Item = &mut ViewScan> {
        self.view_scans.by_rendering.iter_mut().flatten()
    }

    /// Feeds the view scans what was held back, and gives them.
    pub fn finish(mut self, scanner: &Scanner) -> impl Iterator<Item = ViewScan> + use<> {
        self.normaliser.finish(|rendering, rendered| self.view_scans.feed(scanner, rendering, rendered));
        self.view_scans.by_rendering.into_iter().flatten()
    }
}

impl ViewScans {
    fn feed(&mut self, scanner: &Scanner, rendering: Rendering, bytes: &[u8]) {
        let view_scans = &mut self.by_rendering[rendering as usize];
        if view_scans.is_empty() {
            let views =
                rendering.views().iter().filter(|&&view| scanner.database().wants(self.object.kind, view));
            // Scripts and words are mostly a small part of a page.
            let expected = self.raw_size.filter(|_| matches!(rendering, Rendering::Text | Rendering::Markup));
            let objects = views.map(|&view| Object { view, ..self.object.clone() });
            view_scans.extend(objects.map(|object| {
                ViewScan::new(scanner, &self.store, object, &[], self.strategy, false).expecting(expected)
            }));
        }
        view_scans.iter_mut().for_each(|view_scan| view_scan.feed(scanner, bytes));
    }
}
