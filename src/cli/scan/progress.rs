//! The progress bar, which exists only where standard error is a terminal.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::time::Duration;

use indicatif::{DecimalBytes, ProgressBar, ProgressFinish, ProgressStyle};

use super::totals::Totals;
use crate::scan::walk;
use crate::scan::{EntryKind, WalkOptions};

const REDRAW_EVERY: Duration = Duration::from_millis(100);
const LOADING: &str = "{spinner} loading signatures";
const COUNTING: &str = "{spinner} {human_pos} files, {msg}";
const COUNTED: &str = "{spinner} [{bar:24}] {human_pos}/{human_len} files, {wide_msg}";

pub struct Progress(Option<ProgressBar>);

impl Progress {
    pub fn start(wanted: bool) -> Self {
        Self((wanted && io::stderr().is_terminal()).then(|| {
            let bar =
                ProgressBar::no_length().with_style(style(LOADING)).with_finish(ProgressFinish::AndClear);
            bar.enable_steady_tick(REDRAW_EVERY);
            bar
        }))
    }

    /// Finds out how many files there are, beside the scan so as not to delay it.
    pub fn count(&self, paths: &[PathBuf], options: &WalkOptions) {
        let Some(bar) = self.0.clone() else { return };
        bar.set_style(style(COUNTING));
        let (paths, options) = (paths.to_vec(), options.clone());
        let counter = move || {
            let entries =
                paths.iter().flat_map(|path| walk(path, &options)).take_while(|_| !bar.is_finished());
            bar.set_length(entries.filter(|entry| !matches!(entry.kind, EntryKind::Directory)).count() as u64);
            bar.set_style(style(COUNTED));
        };
        // Without the thread there is a count but no bar.
        crate::os::thread::named("count").spawn(counter).ok();
    }

    pub fn advance(&self, totals: &Totals) {
        if let Some(bar) = &self.0 {
            bar.inc(1);
            bar.set_message(format!("{}, {} infected", DecimalBytes(totals.bytes), totals.infected));
        }
    }

    /// Runs `print` with the bar out of the way.
    pub fn hiding<T>(&self, print: impl FnOnce() -> T) -> T {
        match &self.0 {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }

    pub fn end(&mut self) {
        if let Some(bar) = self.0.take() {
            bar.finish_and_clear();
        }
    }
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template)
        .unwrap_or_else(|_| ProgressStyle::default_bar())
        .progress_chars("=> ")
}
