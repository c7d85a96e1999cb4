//! Every public item of the first release, used as a program written against it would. A change that
//! breaks such a program breaks this file, so it is only ever added to.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::fs::File;
use std::hash::Hash;
use std::ops::{ControlFlow, Range};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, SystemTime};

use serde::Serialize;
use serde::de::DeserializeOwned;
use sigsieve::matcher::{Algorithm, BadPattern, MAX_PATTERN_BYTES, Matcher, OnMatch};
use sigsieve::{
    Cancel, Cause, Counts, Database, Detection, Excludes, Info, Level, Limit, Limits, LoadError, LoadOptions,
    Loaded, MetaValue, Origin, Problem, Reason, Record, Report, ScanOptions, ScanStream, Scanner, Severity,
    Verdict, WalkOptions,
};

const SIGNATURES: &str = "[[signature]]\nname = 'Test.Marker'\ntext = 'SIEVE-MARK'\n";
const MARKED: &[u8] = b"..SIEVE-MARK";

/// Compiles only if each type has the traits.
macro_rules! implement {
    ($($kind:ty),+ => $($bound:tt)+) => {{
        fn check<T: $($bound)+>() {}
        $(check::<$kind>();)+
    }};
}

const _: fn() = || {
    implement!(Database, Scanner, Loaded, Cancel, Excludes, WalkOptions, LoadError => Clone + Send + Sync + Unpin);
    implement!(Database, Cancel, Excludes, WalkOptions, LoadError, Record<'static> => Debug);
    implement!(Report, Detection, Info, MetaValue => Clone + Debug + PartialEq + Send + Sync + UnwindSafe + RefUnwindSafe);
    implement!(Cause, Counts, Level, Limits, LoadOptions, Problem, Reason, ScanOptions => Clone + Debug + Eq + Send + Sync + UnwindSafe + RefUnwindSafe);
    implement!(Algorithm, BadPattern, Limit, Origin, Severity, Verdict => Copy + Debug + Eq + Send + Sync);
    implement!(Algorithm, Cancel, Counts, Excludes, Info, Limits, LoadOptions, Origin, ScanOptions, Severity, WalkOptions => Default);
    implement!(Counts, Info, Level, MetaValue, Origin, Problem, Severity => Serialize + DeserializeOwned);
    implement!(Cause, Limit, Problem, Reason, Verdict => Display);
    implement!(BadPattern, LoadError => std::error::Error);
    implement!(Record<'static>, Verdict => Serialize);
    implement!(Limit, Verdict => Hash);
    implement!(Limits => DeserializeOwned);
    implement!(Severity => Ord);
    implement!(ScanStream => Send);
    implement!(Algorithm => clap::ValueEnum);

    let _: fn() -> ExitCode = sigsieve::run_command_line;
    let _: fn() -> Option<PathBuf> = sigsieve::default_cache_dir;
    let _ = [Limit::Depth, Limit::Members, Limit::Ratio, Limit::Expanded, Limit::Spool, Limit::DecoderMemory];
    let _ =
        [Cause::Encrypted, Cause::Cancelled, Cause::Excluded, Cause::OtherFilesystem, Cause::NotAFile("")];
    let _ = [Cause::Unsupported, Cause::Damaged, Cause::Undecided, Cause::Unreadable]
        .map(|cause| cause(String::new()));
    let _ = [Level::Error, Level::Warning, Level::Unsupported(String::new())];
    let _ = [MetaValue::Text(String::new()), MetaValue::Integer(0i64), MetaValue::Boolean(true)];
    let _ = [Origin::Native, Origin::ClamAv, Origin::ClamAvContainer, Origin::Yara];
    // These two are not marked as open to new variants, so programs match on them in full.
    let _ = |(Severity::Low | Severity::Medium | Severity::High | Severity::Critical): Severity| ();
    let _ = |(Verdict::Clean
             | Verdict::Infected
             | Verdict::Incomplete
             | Verdict::Error
             | Verdict::Skipped): Verdict| ();
};

fn scanner() -> Scanner {
    Scanner::new(sigsieve::compile_toml(SIGNATURES).unwrap(), ScanOptions::default())
}

#[test]
fn loading() {
    let folder = tempfile::tempdir().unwrap();
    let mut options = LoadOptions::default();
    options.sources = vec![folder.path().join("a.toml")];
    (options.cache_dir, options.detect_pua) = (Some(folder.path().join("cache")), true);
    options.defines = vec![("owner".to_owned(), "me".to_owned())];

    std::fs::write(&options.sources[0], SIGNATURES).unwrap();
    let Loaded { database, problems, counts, newest_source, from_cache, .. } =
        sigsieve::load(&options).unwrap();
    let _: (Vec<Problem>, Option<SystemTime>) = (problems, newest_source);
    let _: [&BTreeMap<String, u64>; 3] = [&counts.loaded, &counts.unsupported, &counts.unsupported_kinds];
    assert_eq!((database.signature_count(), from_cache), (1u64, false));
    assert_eq!(
        [counts.total_loaded(), counts.total_unsupported(), counts.allowed, counts.errors],
        [1u64, 0, 0, 0]
    );
    let _: (u64, Option<String>) = (counts.warnings, counts.unsupported_summary());

    let LoadError { problems, unlisted, .. } = sigsieve::compile_toml("[[signature]]\nname = 1").unwrap_err();
    let Problem { level, file, line, cause, remedy, excerpt, .. } = problems[0].clone();
    let _: (String, Option<String>) = (file, remedy);
    let _: Option<(String, Range<usize>)> = excerpt;
    assert_eq!((level, line > 0usize, unlisted), (Level::Error, true, 0u64));
    assert!(problems[0].one_line().contains(&cause));
}

#[test]
fn options() {
    let mut limits = Limits::default();
    (limits.max_depth, limits.max_members, limits.max_ratio) = (1usize, 2u64, 3u64);
    (limits.max_expanded, limits.max_spool, limits.max_decoder_memory) = (4u64, 5u64, 6u64);
    limits.max_time = Duration::from_secs(7);
    let mut options = ScanOptions::default();
    (options.all_matches, options.sha256, options.spool_dir) = (true, true, None::<PathBuf>);
    (options.chunk_size, options.limits) = (ScanOptions::DEFAULT_CHUNK_SIZE, limits);
    assert_eq!(scanner().with_options(options.clone()).options(), &options);
    assert_eq!(scanner().database().signature_count(), 1);
    assert!(Cause::Limit(Limit::Time).to_string().contains(Limit::Time.key()));

    let cancel = Cancel::new();
    cancel.cancel();
    assert!(cancel.is_cancelled());
    let Reason { member, cause, .. } = scanner().with_cancel(cancel).scan_bytes(b"x").reasons.remove(0);
    assert_eq!((member, cause), (Vec::<Vec<u8>>::new(), Cause::Cancelled));
}

#[test]
fn scanning() {
    let (scanner, folder) = (scanner(), tempfile::tempdir().unwrap());
    let (path, name) = (folder.path().join("marked"), Path::new("name"));
    std::fs::write(&path, MARKED).unwrap();
    let mut stream: ScanStream = scanner.stream(name);
    stream.feed(MARKED);
    let _: &[Detection] = stream.certain();
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let mut reports = vec![
        stream.finish(),
        scanner.scan_bytes(MARKED),
        scanner.scan_path(&path),
        scanner.scan_file(&File::open(&path).unwrap(), name),
        scanner.scan_reader(MARKED, name),
        scanner.scan_pipe(File::open(&path).unwrap(), name, |_: &Detection| {}),
        runtime.block_on(sigsieve::scan_async(&scanner, MARKED, name)),
    ];
    let mut walk = WalkOptions::default();
    walk.excludes = Excludes::new(&["*.skip".to_owned()]).unwrap();
    (walk.follow_links, walk.same_filesystem) = (false, true);
    assert!(walk.excludes.matches(Path::new("a.skip")));
    scanner.scan_paths(&[folder.path().to_owned()], &walk, 1, |_: &Path, report: Report| {
        reports.push(report);
        ControlFlow::Continue(())
    });

    assert_eq!(reports.len(), 8);
    for report in reports {
        let record: Record<'_> = report.record(name);
        assert_eq!(serde_json::json!(record)["verdict"], report.verdict.as_str());
        let Report { verdict, bytes, mut detections, sha256, .. } = report;
        assert_eq!((verdict, bytes, sha256), (Verdict::Infected, 12u64, None::<[u8; 32]>));
        assert_eq!(detections[0].member_names(), Vec::<String>::new());
        let Detection { info, member, offset, .. } = detections.remove(0);
        let Info { name, origin, severity, description, tags, metadata, .. } = info;
        let _: (Option<String>, Vec<String>, Vec<(String, MetaValue)>) = (description, tags, metadata);
        assert_eq!((&name[..], origin, severity), ("Test.Marker", Origin::Native, Severity::High));
        assert_eq!((member, offset), (Vec::<Vec<u8>>::new(), Some(2u64)));
    }
}

#[test]
fn matchers() {
    struct Never;
    impl Matcher for Never {
        fn feed(&mut self, _: &[u8], _: OnMatch<'_>) -> ControlFlow<()> {
            ControlFlow::Continue(())
        }

        fn reset(&mut self) {}
    }

    use Algorithm::*;
    let finds =
        |matcher: &mut dyn Matcher| matcher.feed(MARKED, &mut |_: usize| ControlFlow::Break(())).is_break();
    for algorithm in [Auto, Naive, Kmp, Fsa, BoyerMoore, RabinKarp] {
        assert!(finds(&mut *algorithm.matcher(b"MARK").unwrap()));
    }
    assert!(!finds(&mut Never));
    assert_eq!(Auto.matcher(b"").err(), Some(BadPattern::Empty));
    let too_long = vec![0; MAX_PATTERN_BYTES + 1];
    assert_eq!(Auto.matcher(&too_long).err(), Some(BadPattern::TooLong(too_long.len())));
}
