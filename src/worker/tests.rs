//! The supervisor with workers that are threads, since a test binary cannot serve as a process.
//! What needs real processes is in the integration tests.

use std::fs::File;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;
use std::time::Duration;

use super::budget::Class;
use super::*;
use crate::load::{LoadOptions, compile_toml, load};
use crate::scan::{Cancel, Cause, Limit, Report, ScanOptions, Verdict, WalkOptions, walk_all};

const SIGNATURE: &str = "[[signature]]\nname = 'Mark'\ntext = 'SIEVE-MARK'\n";
const MB: usize = 1 << 20;

fn supervisor_with(settings: BudgetSettings, options: ScanOptions) -> Supervisor {
    let pool = Pool::new(Budget::new(1, &options, settings));
    let reload = Box::new(|| unreachable!("a sealed image cannot change"));
    Supervisor::new(pool, compile_toml(SIGNATURE).unwrap(), reload, options)
}

fn supervisor() -> Supervisor {
    supervisor_with(BudgetSettings::default(), ScanOptions::default())
}

fn file_of(bytes: &[u8]) -> File {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes).unwrap();
    file
}

fn offset(report: &Report) -> Option<u64> {
    assert!(report.reasons.is_empty(), "{report:?}");
    report.detections.first().and_then(|found| found.offset)
}

/// An upload of `size` bytes so far, which ends in the first half of the mark.
fn begin_upload(supervisor: &Supervisor, size: usize) -> Upload {
    let mut upload = supervisor.upload(Path::new("stream"));
    [vec![0; size - 5], b"SIEVE".to_vec()].concat().chunks(50_001).for_each(|chunk| upload.feed(chunk));
    upload
}

fn end_upload(mut upload: Upload) -> Option<u64> {
    upload.feed(b"-MARK");
    offset(&upload.finish())
}

#[test]
fn a_program_that_is_not_sigsieve_starts_no_process_and_says_so() {
    let supervisor = supervisor();
    assert!(!supervisor.pool().confinement().has(Mechanism::Seccomp));
    assert!(supervisor.pool().confinement().warning().unwrap().contains("without containment"));
    assert_eq!(offset(&supervisor.scan_file(&file_of(b"a SIEVE-MARK"), Path::new("f"))), Some(2));
}

#[test]
fn an_upload_of_any_size_has_the_same_answer_and_gives_everything_back() {
    let supervisor = supervisor();
    assert_eq!(supervisor.upload(Path::new("")).finish().verdict, Verdict::Clean);
    for size in [5, 64 << 10, MB - 5, MB, 8 * MB - 5, 8 * MB, 9 * MB] {
        let upload = begin_upload(&supervisor, size);
        let usage = supervisor.pool().usage();
        assert_eq!((usage.busy, usage.spool), (usize::from(size > 8 * MB), 0), "{size}");
        assert_eq!(end_upload(upload), Some(size as u64 - 5));
        let usage = supervisor.pool().usage();
        assert_eq!((usage.busy, usage.memory, usage.workers), (0, 0, 1), "{size}");
    }
}

#[test]
fn uploads_past_the_memory_and_the_streams_go_to_disk() {
    let settings = BudgetSettings { memory: Some(16 << 20), ..Default::default() };
    let supervisor = supervisor_with(settings, ScanOptions::default());
    let sizes = [9 * MB, 3 * MB, 3 * MB, 9 * MB, 200_000];
    let uploads = sizes.map(|size| begin_upload(&supervisor, size));
    let usage = supervisor.pool().usage();
    assert!(usage.busy == 1 && usage.memory <= 4 << 20 && usage.spool > 11 << 20, "{usage:?}");
    assert_eq!(uploads.map(end_upload), sizes.map(|size| Some(size as u64 - 5)));
    assert_eq!(supervisor.pool().usage().spool, 0);
}

#[test]
fn an_upload_that_can_be_kept_nowhere_streams() {
    let settings = BudgetSettings { memory: Some(3 << 20), ..Default::default() };
    let nowhere = ScanOptions { spool_dir: Some("/nonexistent".into()), ..ScanOptions::default() };
    let supervisor = supervisor_with(settings, nowhere);
    let upload = begin_upload(&supervisor, 2 * MB);
    assert_eq!(supervisor.pool().usage().busy, 1);
    assert_eq!(end_upload(begin_upload(&supervisor, 200_000)), Some(199_995));
    assert_eq!(end_upload(upload), Some(2 * MB as u64 - 5));
    drop(begin_upload(&supervisor, 2 * MB));
    assert_eq!(supervisor.pool().usage().busy, 0);
}

#[test]
fn a_wait_for_a_worker_ends_with_a_turn_a_deadline_or_a_cancel() {
    let (supervisor, file, cancel) = (supervisor(), file_of(b"SIEVE-MARK"), Cancel::new());
    let scan = |supervisor: &Supervisor| supervisor.scan_file(&file, Path::new("f"));
    let taken = supervisor.pool().class(Class::Quick).try_take().unwrap();
    let late = scan(&supervisor.with_deadline(Duration::from_millis(20)));
    assert_eq!((late.verdict, &late.reasons[0].cause), (Verdict::Incomplete, &Cause::Limit(Limit::Time)));
    std::thread::scope(|scope| {
        let cancelled = scope.spawn(|| scan(&supervisor.with_cancel(cancel.clone())));
        let patient = scope.spawn(|| scan(&supervisor));
        while supervisor.pool().usage().waiting < 2 {
            std::thread::sleep(Duration::from_millis(1));
        }
        cancel.cancel();
        assert_eq!(cancelled.join().unwrap().reasons[0].cause, Cause::Cancelled);
        drop(taken);
        assert_eq!(offset(&patient.join().unwrap()), Some(0));
    });
}

/// Answers for a third of the files itself, and checks that the others come back with their own notes.
struct KnowsSome;

impl FileHooks for KnowsSome {
    type Note = u64;

    fn before(&self, file: OpenFile<'_>) -> ControlFlow<Report, u64> {
        let size = file.metadata.len();
        let is_known = file.path.file_name().unwrap().to_str().unwrap().parse::<u64>().unwrap() % 3 == 1;
        if is_known { ControlFlow::Break(Report::remembered(size)) } else { ControlFlow::Continue(size) }
    }

    fn after(&self, _: OpenFile<'_>, size: u64, report: &mut Report) {
        assert_eq!(report.bytes, size);
    }
}

#[test]
fn each_file_of_a_tree_gets_its_own_report() {
    let folder = tempfile::tempdir().unwrap();
    for number in 0..300 {
        let mark = if number % 3 == 0 { "SIEVE-MARK" } else { "" };
        std::fs::write(folder.path().join(number.to_string()), " ".repeat(number) + mark).unwrap();
    }
    for threads in [1, 3] {
        let (paths, mut seen) = ([folder.path().to_owned(), "/dev/null".into()], 0);
        let (supervisor, options) = (supervisor(), WalkOptions::default());
        let entries = walk_all(&paths, &options, supervisor.database());
        supervisor.scan_entries(entries, &options, threads, &KnowsSome, |path, report| {
            let number = path.file_name().unwrap().to_str().unwrap().parse::<u64>().ok();
            assert_eq!(offset(&report), number.filter(|number| number % 3 == 0));
            assert_eq!(report.cached, number.is_some_and(|number| number % 3 == 1));
            seen += 1;
            ControlFlow::Continue(())
        });
        assert_eq!(seen, 301);
    }
}

#[test]
fn a_pipe_reports_before_it_ends() {
    let supervisor = supervisor().with_options(ScanOptions { all_matches: true, ..ScanOptions::default() });
    let (reader, mut writer) = std::io::pipe().unwrap();
    writer.write_all(b"SIEVE-MARK").unwrap();
    let mut writer = Some(writer);
    assert_eq!(offset(&supervisor.scan_pipe(reader, Path::new("-"), |_| drop(writer.take()))), Some(0));
}

#[test]
fn a_growing_file_resumes_and_starts_over_when_its_worker_has_gone() {
    let (supervisor, mut resume) = (supervisor(), Resume::default());
    let mut file = file_of(&[vec![0; 100_000], b"SIEVE".to_vec()].concat());
    assert_eq!(offset(&supervisor.scan_appended(&mut resume, &file, Path::new("f"))), None);
    assert_eq!(resume.position(), 100_005);
    file.write_all(b"-MARK").unwrap();
    assert_eq!(offset(&supervisor.scan_appended(&mut resume, &file, Path::new("f"))), Some(100_000));
    supervisor.pool().tidy(u64::MAX);
    assert_eq!((resume.position(), supervisor.pool().usage().workers), (0, 0));
    assert_eq!(offset(&supervisor.scan_appended(&mut resume, &file, Path::new("f"))), Some(100_000));
}

#[test]
fn only_a_write_to_the_cache_file_causes_a_rebuild() {
    let folder = tempfile::tempdir().unwrap();
    let (source, cache) = (folder.path().join("m.toml"), folder.path().join("cache"));
    std::fs::write(&source, SIGNATURE).unwrap();
    let sources =
        LoadOptions { sources: vec![source], cache_dir: Some(cache.clone()), ..LoadOptions::default() };
    let (database, options) = (load(&sources).unwrap().database, ScanOptions::default());
    let reload = Box::new(move || load(&sources));
    let supervisor =
        Supervisor::new(Pool::for_command(&options, BudgetSettings::default()), database, reload, options);
    let files = std::fs::read_dir(cache).unwrap().map(|entry| entry.unwrap().path());
    let image = files.into_iter().find(|path| path.extension().unwrap() == "image").unwrap();
    let first = supervisor.images.current().id;
    File::options().write(true).open(&image).unwrap().set_len(0).unwrap();
    supervisor.maintain();
    let second = supervisor.images.current().id;
    assert!(second != first && image.metadata().unwrap().len() > 0);
    std::fs::remove_file(image).unwrap();
    assert_eq!(offset(&supervisor.scan_file(&file_of(b"SIEVE-MARK"), Path::new("f"))), Some(0));
    assert_eq!(supervisor.images.current().id, second);
}
