use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::entry::{Entry, Key};
use super::store::{Bounds, Changes, Store};
use super::{CleanFiles, State};
use crate::load::Digest;
use crate::os::stamp::{Stamp, settle};
use crate::os::thread::lock;
use crate::scan::{Cause, Report, ScanOptions};

const SIGNATURES: Digest = Digest { image: 1, reads_path: false, reads_clock: false };
const WEEK: Duration = Duration::from_secs(7 * 86_400);

struct Fixture {
    folder: tempfile::TempDir,
    state: State,
    warnings: Arc<Mutex<Vec<String>>>,
}

impl Fixture {
    fn new() -> Self {
        Self::in_folder(tempfile::tempdir().unwrap())
    }

    fn in_folder(folder: tempfile::TempDir) -> Self {
        let warnings = Arc::<Mutex<Vec<String>>>::default();
        let heard = warnings.clone();
        let state =
            State::open(&folder.path().join("state"), move |warning| lock(&heard).push(warning.into()));
        Self { folder, state, warnings }
    }

    /// Closes the state, lets `meanwhile` at its file, and opens it again.
    fn reopened(self, meanwhile: impl FnOnce(&Path)) -> Self {
        self.state.close();
        meanwhile(&Store::path_in(&self.folder.path().join("state")));
        Self::in_folder(self.folder)
    }

    /// A file that can be remembered. A child that another test is starting may hold it open for a moment.
    fn file(&self, name: &str) -> PathBuf {
        let path = self.folder.path().join(name);
        fs::write(&path, "harmless").unwrap();
        while crate::os::lease::has_writer(&File::open(&path).unwrap()) == Some(true) {
            std::thread::sleep(Duration::from_millis(5));
        }
        settle(Stamp::of_path(&path));
        path
    }

    fn with(&self, signatures: Digest, trust_for: Duration) -> CleanFiles {
        CleanFiles::new(&self.state, signatures, &ScanOptions::default(), trust_for)
    }

    fn plain(&self) -> CleanFiles {
        self.with(SIGNATURES, Duration::ZERO)
    }
}

fn clean() -> Report {
    Report::new(8, Vec::new(), Vec::new())
}

fn scan(clean_files: &CleanFiles, path: &Path, report: &Report, meanwhile: impl FnOnce()) {
    let file = File::open(path).unwrap();
    let candidate = clean_files.begin(&file, &file.metadata().unwrap(), path);
    meanwhile();
    candidate.into_iter().for_each(|candidate| clean_files.finish(candidate, &file, report));
}

fn is_known(clean_files: &CleanFiles, path: &Path) -> bool {
    let file = File::open(path).unwrap();
    clean_files.recall(&file, &file.metadata().unwrap(), path).is_some()
}

#[test]
fn an_entry_is_there_at_once_and_after_a_restart_and_is_private() {
    let fixture = Fixture::new();
    let path = fixture.file("a");
    assert!(!is_known(&fixture.plain(), &path));
    scan(&fixture.plain(), &path, &clean(), || {});
    assert!(is_known(&fixture.plain(), &path));
    let fixture = fixture.reopened(|store| {
        let modes = [store, store.parent().unwrap()].map(|path| path.metadata().unwrap().mode() & 0o777);
        assert_eq!(modes, [0o600, 0o700]);
    });
    assert!(is_known(&fixture.plain(), &path));
    assert!(lock(&fixture.warnings).is_empty());
}

#[test]
fn only_a_clean_file_that_held_still_is_remembered() {
    let fixture = Fixture::new();
    let (files, path) = (fixture.plain(), fixture.file("a"));
    for cause in [Cause::Encrypted, Cause::Cancelled, Cause::Excluded] {
        scan(&files, &path, &Report::unscanned(cause), || {});
        assert!(!is_known(&files, &path));
    }
    let writer = File::options().write(true).open(&path).unwrap();
    scan(&files, &path, &clean(), || {});
    assert!(!is_known(&files, &path), "it was open for writing");
    drop(writer);
    scan(&files, &path, &clean(), || fs::write(&path, "HARMLESS").unwrap());
    assert!(!is_known(&files, &path));
    scan(&files, Path::new("/proc/self/status"), &clean(), || {});
    assert!(!is_known(&files, Path::new("/proc/self/status")));
}

#[test]
fn a_file_changed_within_the_tick_is_not_remembered() {
    let fixture = Fixture::new();
    let (files, path) = (fixture.plain(), fixture.file("a"));
    // On a busy machine the tick may have passed before the scan began.
    let began_in_the_tick = || {
        fs::write(&path, "harmless").unwrap();
        scan(&files, &path, &clean(), || {});
        !Stamp::of_path(&path).unwrap().is_settled()
    };
    while !began_in_the_tick() {}
    assert!(!is_known(&files, &path));
}

#[test]
fn an_entry_holds_for_its_options_and_for_its_path_if_a_rule_reads_that() {
    let fixture = Fixture::new();
    let (path, alias) = (fixture.file("a"), fixture.folder.path().join("alias"));
    std::os::unix::fs::symlink(&path, &alias).unwrap();
    let by_name = fixture.with(Digest { reads_path: true, ..SIGNATURES }, WEEK);
    scan(&fixture.plain(), &path, &clean(), || {});
    scan(&by_name, &path, &clean(), || {});
    assert!(is_known(&fixture.plain(), &alias) && is_known(&by_name, &path) && !is_known(&by_name, &alias));

    let under =
        |options: &ScanOptions| is_known(&CleanFiles::new(&fixture.state, SIGNATURES, options, WEEK), &path);
    let mut options =
        ScanOptions { all_matches: true, sha256: true, chunk_size: 7, ..ScanOptions::default() };
    assert!(under(&options));
    options.limits.max_depth += 1;
    assert!(!under(&options));
}

#[test]
fn older_signatures_are_trusted_only_when_asked_and_never_over_a_detection() {
    let fixture = Fixture::new();
    let (path, newer) = (fixture.file("a"), Digest { image: 2, ..SIGNATURES });
    scan(&fixture.plain(), &path, &clean(), || {});
    let fixture = fixture.reopened(|_| {});
    assert!(
        is_known(&fixture.with(newer, WEEK), &path) && !is_known(&fixture.with(newer, Duration::ZERO), &path)
    );
    let database = crate::load::compile_toml("[[signature]]\nname = 'Test.A'\ntext = 'harmless'").unwrap();
    let infected = crate::scan::Scanner::new(database, ScanOptions::default()).scan_path(&path);
    scan(&fixture.with(Digest { reads_path: true, ..newer }, Duration::ZERO), &path, &infected, || {});
    assert!(!is_known(&fixture.with(newer, WEEK), &path));
    assert!(!is_known(&fixture.reopened(|_| {}).with(newer, WEEK), &path));
}

#[test]
fn a_damaged_or_shared_store_is_replaced() {
    let damages: [fn(&Path); 3] = [
        |store| fs::write(store, "not a store").unwrap(),
        |store| File::options().write(true).open(store).unwrap().set_len(5000).unwrap(),
        |store| fs::set_permissions(store, fs::Permissions::from_mode(0o666)).unwrap(),
    ];
    let mut fixture = Fixture::new();
    let path = fixture.file("a");
    scan(&fixture.plain(), &path, &clean(), || {});
    for damage in damages {
        fixture = fixture.reopened(damage);
        assert!(!is_known(&fixture.plain(), &path));
        assert!(lock(&fixture.warnings)[0].contains("it is damaged"), "{:?}", fixture.warnings);
        scan(&fixture.plain(), &path, &clean(), || {});
        fixture = fixture.reopened(|_| {});
        assert!(is_known(&fixture.plain(), &path));
    }
}

#[test]
fn scribbles_on_the_store_never_make_a_changed_file_known() {
    let (mut fixture, mut random) = (Fixture::new(), fastrand::Rng::with_seed(16));
    let (kept, changed) = (fixture.file("kept"), fixture.file("changed"));
    scan(&fixture.plain(), &changed, &clean(), || {});
    fs::write(&changed, "HARMLESS").unwrap();
    for _ in 0..12 {
        scan(&fixture.plain(), &kept, &clean(), || {});
        fixture = fixture.reopened(|store| {
            let (file, bytes) = (File::options().write(true).open(store).unwrap(), fs::read(store).unwrap());
            let used: Vec<_> = (0..bytes.len() as u64).filter(|&at| bytes[at as usize] != 0).collect();
            file.write_all_at(&random.u32(..).to_le_bytes(), *random.choice(&used).unwrap()).unwrap();
        });
        assert!(!is_known(&fixture.plain(), &changed));
    }
    scan(&fixture.plain(), &kept, &clean(), || {});
    assert!(is_known(&fixture.reopened(|_| {}).plain(), &kept));
}

#[test]
fn a_deleted_directory_is_made_again_and_an_unusable_one_is_a_warning() {
    let fixture = Fixture::new();
    let (path, directory) = (fixture.file("a"), fixture.folder.path().join("state"));
    fs::remove_dir_all(&directory).unwrap();
    scan(&fixture.plain(), &path, &clean(), || {});
    let fixture = fixture.reopened(|_| {});
    assert!(is_known(&fixture.plain(), &path));
    let fixture = fixture
        .reopened(|_| fs::remove_dir_all(&directory).and_then(|()| fs::write(&directory, "")).unwrap());
    assert!(!is_known(&fixture.plain(), &path));
    assert_eq!(lock(&fixture.warnings).len(), 1);
}

#[test]
fn the_store_keeps_to_its_bounds_and_drops_the_oldest() {
    let folder = tempfile::tempdir().unwrap();
    let (store, bounds) = (Store::open(folder.path()).unwrap(), Bounds { max_entries: 300, max_age: 1000 });
    let key = |number: u64| Key(u128::from(number.wrapping_mul(0x9e37_79b9_7f4a_7c15)) << 32 | 1);
    let write = |round: u64, now| {
        let entries =
            (round * 100..(round + 1) * 100).map(|number| (key(number), Some(Entry::new((), now, 0))));
        store.apply(&Changes::from_iter(entries), bounds, now).unwrap();
    };
    let kept = |numbers: std::ops::Range<u64>| {
        store.get(&numbers.map(key).collect::<Vec<_>>()).unwrap().into_iter().flatten().count()
    };
    (0..8).for_each(|round| write(round, round));
    assert_eq!((kept(0..800), kept(700..800)), (300, 100));
    (0..4).for_each(|_| write(8, 5000));
    assert_eq!((kept(0..800), kept(800..900)), (0, 100));
}

#[test]
fn a_store_that_was_written_to_is_left_with_under_150_bytes_an_entry() {
    const ENTRIES: u64 = 5000;
    let mut fixture = Fixture::new();
    for signatures in 0..3 {
        for inode in 0..u128::from(ENTRIES) {
            fixture.state.insert(Key(inode << 32 | 1), Entry::new((), super::entry::now(), signatures));
        }
        fixture = fixture.reopened(|store| assert!(store.metadata().unwrap().len() <= 150 * ENTRIES));
        assert_eq!(fixture.state.get(&[Key(1)])[0].map(|entry| entry.signatures), Some(signatures));
    }
}
