//! `sigsieve scan` on files, trees and pipes.

mod md5s;

use std::ffi::OsStr;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, symlink};
use std::path::Path;
use std::process::Stdio;

use rustix::fs::{CWD, Mode, mkfifoat};
use serde_json::json;
use sigsieve::{Cancel, Verdict};

use crate::containers::build::zip;
use crate::support::{MARK, MARK_TOML, Sandbox, names, scanner_of};

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("m.toml", MARK_TOML);
    sandbox
}

#[test]
fn the_worst_verdict_gives_the_exit_code() {
    let sandbox = sandbox();
    sandbox.write("clean", "x");
    sandbox.write("infected", MARK);
    sandbox.write("incomplete", b"Rar!\x1a\x07\0");
    let cases: [(&[&str], i32); 4] = [
        (&["clean"], 0),
        (&["clean", "incomplete"], 3),
        (&["missing", "incomplete"], 2),
        (&["missing", "incomplete", "infected"], 1),
    ];
    for (paths, code) in cases {
        let ran = sandbox.run(&[&["scan", "--json", "-s", "m.toml"], paths].concat());
        assert_eq!((ran.code, ran.records().len()), (code, paths.len()), "{ran:?}");
    }
}

#[test]
fn a_record_has_the_documented_fields() {
    let sandbox = sandbox();
    let size =
        sandbox.write("a.zip", zip(&[("x.php", &[MARK, MARK].join(&b' ')[1..])])).metadata().unwrap().len();
    let found = json!({"name": "Test.Marker", "member": ["x.php"], "offset": 10, "severity": "high"});
    let expected =
        json!({"path": "a.zip", "verdict": "infected", "bytes": size, "detections": [found], "reasons": []});
    assert_eq!(sandbox.run(&["scan", "--json", "-s", "m.toml", "a.zip"]).records(), [expected]);
}

#[test]
fn what_is_left_out_is_skipped_and_never_clean() {
    let sandbox = sandbox();
    sandbox.write("tree/big.iso", MARK);
    symlink(sandbox.write("outside", MARK), sandbox.path("tree/link")).unwrap();
    mkfifoat(CWD, sandbox.path("tree/fifo"), Mode::RWXU).unwrap();
    let ran = sandbox.run(&["scan", "--json", "-s", "m.toml", "--exclude", "*.iso", "tree"]);
    assert_eq!(
        (ran.code, ran.records().iter().filter(|record| record["verdict"] == "skipped").count()),
        (0, 3)
    );
    assert_eq!(
        sandbox.run(&["scan", "-s", "m.toml", "--exclude", "*.iso", "--follow-links", "tree"]).code,
        1
    );
}

#[test]
fn odd_names_stay_on_one_line() {
    let sandbox = sandbox();
    sandbox.write(OsStr::from_bytes(b"tree/a: OK\nb\r\x1b[2J\xff"), zip(&[("c\nd: OK", MARK)]));
    let text = sandbox.run(&["scan", "-v", "--no-summary", "-s", "m.toml", "tree"]).stdout;
    assert!(text.ends_with(" FOUND\n") && text.matches(char::is_control).count() == 1, "{text:?}");
    assert!(sandbox.run(&["scan", "--json", "-s", "m.toml", "tree"]).records()[0]["path_base64"].is_string());
}

#[test]
fn offsets_pass_four_gibibytes() {
    let sandbox = Sandbox::new();
    let (file, places) = (
        std::fs::File::create(sandbox.path("sparse")).unwrap(),
        [(1 << 31) - 3, (1 << 32) - 3, (5 << 30) - 12],
    );
    let mut signatures = "[[signature]]\nname = 'Gap'\nhex = '30 30 53 49 * 32 32 53 49'\n".to_owned();
    for (number, place) in places.iter().enumerate() {
        file.write_all_at(format!("{number}{number}SIEVE-MARK").as_bytes(), *place).unwrap();
        signatures += &format!("[[signature]]\nname = 'M{number}'\ntext = '{number}{number}SIEVE-MARK'\n");
    }
    let report = scanner_of("s.toml", signatures).scan_path(&sandbox.path("sparse"));
    let offsets: Vec<_> = report.detections.iter().map(|found| found.offset.unwrap()).collect();
    assert_eq!((report.bytes, offsets), (5 << 30, vec![places[0], places[1], places[0], places[2]]));
}

#[test]
fn a_file_that_reports_no_size_is_read_to_its_end() {
    let scanner = scanner_of("s.toml", "[[signature]]\nname = 'T'\ntext = 'Threads:'");
    assert_eq!(names(&scanner.scan_path(Path::new("/proc/self/status"))), ["T"]);
    assert_eq!(sandbox().pipe(&["scan", "-s", "m.toml", "/dev/stdin"], MARK).code, 1);
}

#[test]
fn truncation_in_mid_scan_is_survived() {
    let sandbox = Sandbox::new();
    let file = std::fs::File::create(sandbox.path("file")).unwrap();
    file.set_len(1 << 40).unwrap();
    let (scanner, path) = (scanner_of("m.toml", MARK_TOML), sandbox.path("file"));
    let scan = std::thread::spawn(move || scanner.scan_path(&path));
    std::thread::sleep(std::time::Duration::from_millis(50));
    file.set_len(0).unwrap();
    assert!(scan.join().unwrap().bytes < 1 << 40);
}

#[test]
fn a_flood_hides_nothing_in_this_file_or_the_next() {
    let flood = "[[signature]]\nname = 'Flood'\ncondition = '#a > 9000000'\npatterns.a = { text = 'ab' }\n";
    let scanner = scanner_of("s.toml", [MARK_TOML, flood].concat());
    for _ in 0..2 {
        assert_eq!(names(&scanner.scan_bytes(&[&b"ab".repeat(1_100_000), MARK].concat())), ["Test.Marker"]);
    }
}

#[test]
fn an_endless_pipe_is_reported_at_once() {
    let sandbox = sandbox();
    for flags in [&[][..], &["--all-matches"]] {
        let mut command = sandbox.command(&[&["scan", "-s", "m.toml", "-"], flags].concat());
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        child.stdin.as_mut().unwrap().write_all(MARK).unwrap();
        let line = BufReader::new(child.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
        assert_eq!((line.as_str(), child.wait().unwrap().code()), ("stdin: Test.Marker FOUND", Some(1)));
    }
}

#[test]
fn a_closed_pipe_ends_the_scan_quietly() {
    let sandbox = sandbox();
    (0..3000).for_each(|number| _ = sandbox.write(format!("tree/{number}"), "x"));
    let mut command = sandbox.command(&["scan", "--json", "-s", "m.toml", "tree"]);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(141), &b""[..]));
}

#[test]
fn a_cancelled_scan_is_an_error() {
    let cancel = Cancel::new();
    let scanner = scanner_of("m.toml", MARK_TOML).with_cancel(cancel.clone());
    let scan = std::thread::spawn(move || scanner.scan_reader(std::io::repeat(0), Path::new("")));
    cancel.cancel();
    assert_eq!(scan.join().unwrap().verdict, Verdict::Error);
}

#[tokio::test]
async fn an_async_reader_is_scanned() {
    let archive = zip(&[("a", &[MARK; 9].concat())]);
    let report = sigsieve::scan_async(&scanner_of("m.toml", MARK_TOML), &archive[..], Path::new("")).await;
    assert_eq!(report.detections[0].member_names(), ["a"]);
}

#[test]
fn a_large_archive_gets_the_same_report_on_any_number_of_threads() {
    let mut random = fastrand::Rng::with_seed(1);
    let filler: Vec<u8> = std::iter::repeat_with(|| random.alphabetic() as u8).take(200_000).collect();
    let marked = [&filler[..], MARK].concat();
    let (sandbox, scanner) = (Sandbox::new(), scanner_of("mark.toml", MARK_TOML));
    for (infected, member) in [(&[][..], None), (&[7][..], Some("7")), (&[2, 3, 6][..], Some("2"))] {
        let names: Vec<_> = (0..8).map(|index| index.to_string()).collect();
        let content = |index| if infected.contains(&index) { &marked[..] } else { &filler[..] };
        let members: Vec<_> =
            names.iter().enumerate().map(|(index, name)| (&name[..], content(index))).collect();
        let paths = [sandbox.write("large.tar", crate::containers::build::tar(&members))];
        let mut reports = Vec::new();
        for threads in [1, 2, 4] {
            scanner.scan_paths(&paths, &sigsieve::WalkOptions::default(), threads, |_, report| {
                reports.push(report);
                std::ops::ControlFlow::Continue(())
            });
        }
        assert_eq!(
            reports[0].detections.first().map(|found| found.member_names().concat()).as_deref(),
            member
        );
        assert!(reports.len() == 3 && reports.iter().all(|report| *report == reports[0]), "{reports:?}");
    }
}
