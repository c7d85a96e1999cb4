//! `scan --state-dir`, `--trust-for` and `--quarantine`.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::process::Stdio;
use std::time::Duration;

use crate::support::{MARK, MARK_TOML, Sandbox};

/// As long as the mark.
const HARMLESS: &[u8] = b"sieve-none";

/// A sandbox with the mark's signature, and these clean files under `t`.
fn with_files(names: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("s/mark.toml", MARK_TOML);
    for name in names {
        sandbox.write(format!("t/{name}"), HARMLESS);
    }
    sandbox
}

fn arguments<'a>(flags: &[&'a str]) -> Vec<&'a str> {
    [&["scan", "-s", "s", "--state-dir", "state", "--json", "t"], flags].concat()
}

/// Each file's name and its verdict, or `cached`.
fn scan(sandbox: &Sandbox, flags: &[&str]) -> Vec<String> {
    let ran = sandbox.run(&arguments(flags));
    assert_eq!(ran.stderr, "");
    let describe = |record: &serde_json::Value| {
        let answer = if record["cached"] == true { "cached" } else { record["verdict"].as_str().unwrap() };
        format!("{} {answer}", &record["path"].as_str().unwrap()[2..])
    };
    let mut lines: Vec<_> = ran.records().iter().map(describe).collect();
    lines.sort();
    lines
}

/// Scans until every clean file is remembered, which one that has just been written is not.
fn remember(sandbox: &Sandbox) {
    let is_remembered = |_| {
        std::thread::sleep(Duration::from_millis(25));
        !scan(sandbox, &[]).iter().any(|line| line.ends_with(" clean"))
    };
    assert!((0..100).any(is_remembered));
}

#[test]
fn only_clean_files_are_answered_from_the_state() {
    let sandbox = with_files(&["good"]);
    sandbox.write("t/bad", MARK);
    sandbox.write("t/cut.gz", &crate::containers::build::gzip(&[7; 900])[..15]);
    remember(&sandbox);
    for flags in [&["-j1"][..], &["-j3"], &["--all-matches", "--chunk-size=5"]] {
        assert_eq!(scan(&sandbox, flags), ["bad infected", "cut.gz incomplete", "good cached"]);
    }
    let ran = sandbox.run(&["scan", "-s", "s", "--state-dir", "state", "-v", "t/good"]);
    assert!(ran.stdout.starts_with("t/good: OK\nScanned 1 file (10 B)"), "{ran:?}");
    assert!(ran.stdout.ends_with("1 clean (1 cached)\n"), "{ran:?}");
}

#[test]
fn an_edit_with_its_size_and_time_restored_is_found() {
    let sandbox = with_files(&["edited", "other"]);
    remember(&sandbox);
    let file = File::options().write(true).open(sandbox.path("t/edited")).unwrap();
    let modified = file.metadata().unwrap().modified().unwrap();
    file.write_all_at(MARK, 0).and_then(|()| file.set_modified(modified)).unwrap();
    assert_eq!(scan(&sandbox, &["--trust-for=7d"]), ["edited infected", "other cached"]);
}

#[test]
fn a_new_file_in_the_place_of_an_old_one_is_found() {
    let sandbox = with_files(&["file"]);
    remember(&sandbox);
    let (path, old) = (sandbox.path("t/file"), sandbox.path("t/file").metadata().unwrap());
    fs::remove_file(&path).unwrap();
    // ext4 and XFS give a freed inode out again. Other filesystems end with a new one.
    let spares = (0..50).map(|number| sandbox.write(format!("t/spare-{number}"), MARK));
    let spares: Vec<_> = spares.collect();
    let reused = spares.iter().find(|spare| spare.metadata().unwrap().ino() == old.ino());
    fs::rename(reused.unwrap_or(&spares[0]), &path).unwrap();
    File::open(&path).unwrap().set_modified(old.modified().unwrap()).unwrap();
    assert_eq!(scan(&sandbox, &[])[0], "file infected");
}

#[test]
fn a_rule_on_names_sees_a_renamed_file_a_renamed_directory_and_each_link() {
    let sandbox = with_files(&["a", "b", "folder/c", "kept"]);
    sandbox
        .write("s/name.yar", r#"rule Named { condition: extension == ".exe" or filepath endswith "/drop" }"#);
    fs::hard_link(sandbox.path("t/b"), sandbox.path("t/b.exe")).unwrap();
    assert_eq!(scan(&sandbox, &["-j1"])[1..3], ["b clean", "b.exe infected"]);
    fs::remove_file(sandbox.path("t/b.exe")).unwrap();
    remember(&sandbox);
    fs::rename(sandbox.path("t/a"), sandbox.path("t/a.exe")).unwrap();
    fs::rename(sandbox.path("t/folder"), sandbox.path("t/drop")).unwrap();
    assert_eq!(scan(&sandbox, &[]), ["a.exe infected", "b cached", "drop/c infected", "kept cached"]);
}

#[test]
fn a_new_signature_is_found_unless_older_verdicts_are_trusted() {
    let sandbox = with_files(&["file"]);
    remember(&sandbox);
    sandbox.write("s/mark.toml", MARK_TOML);
    assert_eq!(scan(&sandbox, &[]), ["file cached"], "the same signatures were written again");
    sandbox.write("s/new.toml", "[[signature]]\nname = 'Test.New'\ntext = 'sieve-none'");
    assert_eq!(scan(&sandbox, &["--trust-for=7d"]), ["file cached"]);
    assert_eq!(scan(&sandbox, &["--trust-for=1ms"]), ["file infected"]);
    assert_eq!(scan(&sandbox, &[]), ["file infected"]);
    assert_eq!(scan(&sandbox, &["--trust-for=7d"]), ["file infected"]);
    assert_eq!(sandbox.run(&["scan", "--trust-for=7d", "t"]).code, 2);
}

#[test]
fn other_limits_and_passwords_have_entries_of_their_own() {
    let sandbox = with_files(&["file"]);
    sandbox.write("passwords", "secret\n");
    remember(&sandbox);
    for flag in ["--max-depth=3", "--password-file=passwords"] {
        assert_eq!(scan(&sandbox, &[flag, "--trust-for=7d"]), ["file clean"], "{flag}");
    }
    sandbox.write("passwords", "other\n");
    assert_eq!(scan(&sandbox, &["--password-file=passwords"]), ["file clean"]);
    assert_eq!(scan(&sandbox, &[]), ["file cached"]);
}

#[test]
fn a_killed_scan_goes_on_where_it_stopped() {
    let sandbox = with_files(&["first"]);
    fs::create_dir(sandbox.path("t/last")).unwrap();
    File::create(sandbox.path("t/last/endless")).unwrap().set_len(1 << 40).unwrap();
    std::thread::sleep(Duration::from_millis(25));
    let mut child = sandbox.command(&arguments(&["-j2"])).stdout(Stdio::piped()).spawn().unwrap();
    let first = BufReader::new(child.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
    // A scan would write the entry itself, so it is given a copy.
    let store = fs::read_dir(sandbox.path("state")).unwrap().next().unwrap().unwrap().path();
    let is_committed = |_| {
        std::thread::sleep(Duration::from_millis(25));
        sandbox.write(format!("copy/{}", store.file_name().unwrap().display()), fs::read(&store).unwrap());
        let ran = sandbox.run(&["scan", "-s", "s", "--state-dir", "copy", "--json", "t/first"]);
        ran.records()[0]["cached"] == true
    };
    let committed = (0..500).any(is_committed);
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(first.contains("t/first") && committed, "{first}");
    assert_eq!(scan(&sandbox, &["--exclude=endless"]), ["first cached", "last/endless skipped"]);
}

#[test]
fn several_scans_share_a_new_state() {
    let names: Vec<_> = (0..4).map(|number| format!("{number}/file")).collect();
    let sandbox = with_files(&names.iter().map(String::as_str).collect::<Vec<_>>());
    std::thread::sleep(Duration::from_millis(25));
    std::thread::scope(|scope| {
        for name in &names {
            let sandbox = &sandbox;
            scope.spawn(move || {
                let ran = sandbox.run(&["scan", "-s", "s", "--state-dir", "state", &format!("t/{name}")]);
                assert_eq!((ran.code, ran.stderr.as_str()), (0, ""));
            });
        }
    });
    assert_eq!(scan(&sandbox, &[]), names.iter().map(|name| format!("{name} cached")).collect::<Vec<_>>());
}

#[test]
fn quarantine_takes_every_name_of_an_infected_file_but_not_the_signatures() {
    let sandbox = with_files(&["good"]);
    fs::hard_link(sandbox.write("t/bad", MARK), sandbox.path("t/link")).unwrap();
    let quarantine = |flag| sandbox.run(&["scan", "-s", "s/mark.toml", "--quarantine", "q", flag, "t", "s"]);
    let ran = quarantine("--json");
    let record = |path: &str| ran.records().into_iter().find(|record| record["path"] == path).unwrap();
    let actions = ["t/bad", "t/link", "s/mark.toml", "t/good"].map(|path| record(path)["action"].to_string());
    assert_eq!(actions, ["\"quarantined\"", "\"quarantined\"", "\"quarantine_failed\"", "null"]);
    assert_eq!((ran.code, fs::read_dir(sandbox.path("t")).unwrap().count()), (1, 1));

    let id = record("t/bad")["quarantine_id"].as_str().unwrap().to_owned();
    assert_eq!(sandbox.run(&["quarantine", "restore", &id, "--quarantine", "q"]).code, 0);
    let text = quarantine("--no-summary").stdout;
    assert!(text.contains("t/bad: Test.Marker FOUND\nt/bad: not quarantined: it was restored"), "{text}");
    assert_eq!(fs::read(sandbox.path("t/bad")).unwrap(), MARK);
}

#[test]
fn kernel_filesystems_are_skipped_and_their_endless_files_bounded() {
    let sandbox = with_files(&[]);
    let ran = sandbox.run(&["scan", "-s", "s", "-v", "--no-summary", "/proc"]);
    assert_eq!((ran.code, ran.stdout.as_str()), (0, "/proc: on a kernel filesystem SKIPPED\n"));
    let pagemap = format!("/proc/{}/pagemap", std::process::id());
    let ran = sandbox.run(&["scan", "-s", "s", "--json", &pagemap]);
    assert_eq!((ran.code, ran.records()[0]["bytes"].as_u64()), (3, Some(32 << 20)), "{ran:?}");
}
