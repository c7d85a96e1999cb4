use std::fs;
use std::ops::ControlFlow;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::pool::share_entries;
use super::queue::Queue;
use crate::engine::Database;
use crate::os::thread::lock;
use crate::scan::{
    Entry, EntryKind, Excludes, Report, Reuse, ScanOptions, Scanner, Verdict, WalkOptions, walk, walk_all,
};

fn database() -> Database {
    crate::load::compile_toml("[[signature]]\nname = 'Test.Mark'\ntext = 'TREE-MARK'").unwrap()
}

fn tree(files: &[(&str, &str)]) -> tempfile::TempDir {
    let top = tempfile::tempdir().unwrap();
    for (name, content) in files {
        let path = top.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    top
}

/// Each entry but the root, as its name and what it is.
fn listed(root: &Path, options: &WalkOptions) -> Vec<String> {
    let describe = |entry: Entry| {
        let what = match entry.kind {
            EntryKind::Skipped(cause) => cause.to_string(),
            other => format!("{other:?}"),
        };
        format!("{}: {what}", entry.path.strip_prefix(root).unwrap().display())
    };
    let mut lines: Vec<_> = walk(root, options).skip(1).map(describe).collect();
    lines.sort();
    lines
}

#[test]
fn what_is_left_out_is_listed_with_its_cause() {
    let top = tree(&[("a/b/file", ""), ("a/skip/file", "")]);
    let links =
        [("a/up", ".."), ("broken", "nowhere"), ("kernel", "/proc/self"), ("map", "/proc/self/status")];
    for (link, target) in links {
        symlink(target, top.path().join(link)).unwrap();
    }
    let excludes = Excludes::new(&["skip".to_owned()]).unwrap();
    let options = WalkOptions { excludes, follow_links: true, same_filesystem: false };
    let expected = [
        "a/b/file: File",
        "a/b: Directory",
        "a/skip: excluded",
        "a/up: not a regular file: a link to a directory above it",
        "a: Directory",
        "broken: not a regular file: a link to nothing",
        "kernel: on a kernel filesystem",
        "map: on a kernel filesystem",
    ];
    assert_eq!(listed(top.path(), &options), expected);
    let staying = listed(top.path(), &WalkOptions { same_filesystem: true, ..options });
    assert_eq!(staying[6..], ["kernel: on another filesystem", "map: on another filesystem"]);
    assert!(
        listed(top.path(), &WalkOptions::default())
            .contains(&"map: not a regular file: a symbolic link".into())
    );
}

#[test]
fn a_kernel_filesystem_is_entered_only_below_its_top() {
    let options = WalkOptions::default();
    let whole: Vec<_> = walk(Path::new("/proc"), &options).collect();
    assert!(matches!(whole[..], [Entry { kind: EntryKind::Skipped(_), .. }]), "{whole:?}");
    assert!(listed(Path::new("/proc/sys/kernel"), &options).contains(&"ostype: File".into()));
}

#[test]
fn a_directory_of_many_buffers_is_listed_whole() {
    let names: Vec<_> = (0..3000).map(|number| format!("{number:0>200}")).collect();
    let top = tree(&names.iter().map(|name| (name.as_str(), "")).collect::<Vec<_>>());
    let expected: Vec<_> = names.iter().map(|name| format!("{name}: File")).collect();
    assert!(listed(top.path(), &WalkOptions::default()) == expected);
}

#[test]
fn the_largest_file_goes_first_wherever_it_is_listed() {
    let names: Vec<_> = (0..2000).map(|number| format!("small-{number}")).collect();
    let top = tree(&names.iter().map(|name| (name.as_str(), "x")).collect::<Vec<_>>());
    fs::create_dir_all(top.path().join("a/b")).unwrap();
    for (name, size) in [("a/large", 1 << 20), ("a/b/largest", 2 << 20)] {
        fs::File::create(top.path().join(name)).unwrap().set_len(size).unwrap();
    }
    let (roots, options, queue) = ([top.path().to_owned()], WalkOptions::default(), Queue::new(1 << 12));
    let files = || walk_all(&roots, &options, &database()).filter(|entry| entry.listing.is_some());
    assert!(queue.add(files()));
    queue.close();
    let mut expected: Vec<_> = files().map(|entry| entry.path).collect();
    expected.rotate_right(2);
    expected.swap(0, 1);
    assert!(expected[0].ends_with("largest"));
    assert!(std::iter::from_fn(|| queue.take()).map(|entry| entry.path).eq(expected));
}

#[test]
fn a_full_queue_loses_nothing() {
    let queue = Queue::new(32);
    let entry = |number: usize| Entry::new(number.to_string().into(), EntryKind::File, false);
    let taken = std::thread::scope(|scope| {
        let takers = [(); 3].map(|()| scope.spawn(|| std::iter::from_fn(|| queue.take()).count()));
        assert!((0..1000).all(|_| queue.add((0..7).map(entry))));
        queue.close();
        takers.map(|taker| taker.join().unwrap())
    });
    assert_eq!(taken.iter().sum::<usize>(), 7000);
}

/// Scans with `before` run ahead of each read. Gives how many files were read, and the sorted verdicts.
fn scan(
    top: &Path,
    threads: usize,
    reuse: Reuse,
    before: impl Fn(&Path) + Sync,
) -> (usize, Vec<&'static str>) {
    let (roots, options) = ([top.to_owned()], WalkOptions::default());
    let scanner = Scanner::new(database(), ScanOptions::default());
    let (read, mut verdicts) = (Mutex::new(0), Vec::new());
    let entries = walk_all(&roots, &options, scanner.database()).map(|mut entry| {
        entry.listing.iter_mut().for_each(|listing| listing.reuse = listing.reuse.and(Some(reuse)));
        entry
    });
    let on_report = |_: &Path, report: Report| {
        verdicts.push(report.verdict.as_str());
        ControlFlow::Continue(())
    };
    share_entries(entries, threads, on_report, |next, deliver, _| {
        // All are taken before the first is scanned, as a batch for a worker process is.
        for entry in Vec::from_iter(std::iter::from_fn(next)) {
            if matches!(entry.kind, EntryKind::File) {
                before(&entry.path);
                *lock(&read) += 1;
            }
            let _ = deliver(&entry.path, scanner.scan_entry(&entry, &options));
        }
    });
    verdicts.sort_unstable();
    (read.into_inner().unwrap(), verdicts)
}

fn linked_twice(files: &[(&str, &str)]) -> tempfile::TempDir {
    let top = tree(files);
    for ((name, _), copy) in files.iter().flat_map(|file| [(file, 1), (file, 2)]) {
        fs::hard_link(top.path().join(name), top.path().join(format!("{name}-{copy}"))).unwrap();
    }
    top
}

#[test]
fn hard_links_are_read_once_and_reported_under_every_name() {
    let top = linked_twice(&[("good", "text"), ("bad", "TREE-MARK")]);
    let verdicts = [["clean"; 3], ["infected"; 3]].concat();
    for threads in [1, 3] {
        assert_eq!(scan(top.path(), threads, Reuse::Always, |_| {}), (2, verdicts.clone()));
        assert_eq!(scan(top.path(), threads, Reuse::UnlessInfected, |_| {}), (4, verdicts.clone()));
    }
}

#[test]
fn a_name_that_is_given_to_another_file_does_not_clear_the_rest() {
    let (top, once) = (linked_twice(&[("bad", "TREE-MARK")]), std::sync::Once::new());
    let replace = |path: &Path| {
        once.call_once(|| fs::remove_file(path).and_then(|()| fs::write(path, "text")).unwrap())
    };
    assert_eq!(scan(top.path(), 1, Reuse::Always, replace), (3, vec!["clean", "infected", "infected"]));
}

#[test]
fn reading_leaves_access_times_alone() {
    let top = tree(&[("file", "text")]);
    let (paths, long_ago) = ([top.path().to_owned(), top.path().join("file")], std::time::UNIX_EPOCH);
    for path in &paths {
        fs::File::open(path).unwrap().set_times(fs::FileTimes::new().set_accessed(long_ago)).unwrap();
    }
    let mut verdicts = Vec::new();
    Scanner::new(database(), ScanOptions::default()).scan_paths(
        &paths[..1],
        &WalkOptions::default(),
        1,
        |_, report| {
            verdicts.push(report.verdict);
            ControlFlow::Continue(())
        },
    );
    assert_eq!(verdicts, [Verdict::Clean]);
    assert_eq!(paths.map(|path: PathBuf| path.metadata().unwrap().accessed().unwrap()), [long_ago; 2]);
}
