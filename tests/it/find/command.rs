use std::ffi::OsStr;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::ffi::OsStrExt;
use std::process::{Child, Stdio};

use crate::support::Sandbox;

const ALGORITHMS: [&str; 6] = ["auto", "naive", "kmp", "fsa", "boyer-moore", "rabin-karp"];

fn find(sandbox: &Sandbox, args: &[&str]) -> (i32, String) {
    let ran = sandbox.run(&[&["find"], args].concat());
    (ran.code, ran.stdout)
}

fn on_open_pipe(sandbox: &Sandbox, args: &[&str], input: &[u8]) -> Child {
    let mut command = sandbox.command(args);
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(input).unwrap();
    child
}

#[test]
fn answers_the_four_questions() {
    let sandbox = Sandbox::new();
    sandbox.write("f", "banana\n");
    assert_eq!(find(&sandbox, &["--text", "ana", "--quiet", "f"]), (0, String::new()));
    assert_eq!(find(&sandbox, &["--text", "ana", "--first", "f"]), (0, "1\n".into()));
    assert_eq!(find(&sandbox, &["--text", "ana", "--count", "f"]), (0, "2\n".into()));
    let each = "1: 62 [61 6e 61] 6e 61 0a  |banana.|\n3: 62 61 6e [61 6e 61] 0a  |banana.|\n";
    assert_eq!(find(&sandbox, &["--text", "ana", "f"]), (0, each.into()));

    assert_eq!(find(&sandbox, &["--text", "x", "--count", "f"]), (1, "0\n".into()));
    for question in ["--quiet", "--first", "--context=1"] {
        assert_eq!(find(&sandbox, &["--text", "x", question, "f"]), (1, String::new()));
    }
}

#[test]
fn output_is_the_same_for_every_algorithm_and_chunk_size() {
    let sandbox = Sandbox::new();
    let input = [&b"abab"[..], &[0; 50], b"\x1bababa ", &[0xff; 50], b"aba"].concat();
    let expected = "0: [61 62 61] 62 00  |abab.|\n\
                    55: 00 1b [61 62 61] 62 61  |..ababa|\n\
                    57: 61 62 [61 62 61] 20 ff  |ababa .|\n\
                    111: ff ff [61 62 61]  |..aba|\n";
    for algorithm in ALGORITHMS {
        for size in ["1", "2", "7", "4096"] {
            let args =
                ["find", "--text=aba", "--context=2", "--algorithm", algorithm, "--chunk-size", size, "-"];
            assert_eq!(sandbox.pipe(&args, &input).stdout, expected, "{args:?}");
        }
    }
}

#[test]
fn patterns_are_any_bytes() {
    let sandbox = Sandbox::new();
    sandbox.write("f", b"..-x\xff\x00\xab");
    for hex in ["ff00ab", "FF 00 Ab", " ff\n00\tab "] {
        assert_eq!(find(&sandbox, &["--hex", hex, "--first", "f"]), (0, "4\n".into()), "{hex:?}");
    }
    let mut command = sandbox.command(&["find", "--first", "f", "--text"]);
    assert_eq!(command.arg(OsStr::from_bytes(b"-x\xff")).output().unwrap().stdout, b"2\n");
}

#[test]
fn trees_name_each_file_and_no_match_spans_two() {
    let sandbox = Sandbox::new();
    sandbox.write("d/a", "abab a");
    sandbox.write("d/b\n: 9", "b a");
    sandbox.write("d/deep/c", "b ab");
    sandbox.write("d/left.out", "ab");
    let _socket = std::os::unix::net::UnixListener::bind(sandbox.path("d/socket")).unwrap();
    let (code, counts) = find(&sandbox, &["--text=ab", "--count", "--exclude=*.out", "d"]);
    let mut lines: Vec<_> = counts.lines().collect();
    lines.sort_unstable();
    assert_eq!((code, lines), (0, vec!["d/a:2", r"d/b\n: 9:0", "d/deep/c:1"]));
    assert_eq!(find(&sandbox, &["--text=ab", "--first", "d/a", "d/deep/c"]).1, "d/a:0\nd/deep/c:2\n");
    assert_eq!(find(&sandbox, &["--text=ab", "--first", "-H", "d/a"]).1, "d/a:0\n");
}

#[test]
fn an_unreadable_path_is_reported_and_the_rest_searched() {
    let sandbox = Sandbox::new();
    sandbox.write("f", "ab");
    let ran = sandbox.run(&["find", "--text=ab", "--count", "missing", "f"]);
    assert_eq!((ran.code, ran.stdout.as_str()), (2, "f:1\n"));
    assert!(ran.stderr.contains("missing: No such file"), "{ran:?}");
    assert_eq!(find(&sandbox, &["--text=ab", "--quiet", "missing", "f"]).0, 0);
    assert_eq!(find(&sandbox, &["--text=x", "--quiet", "missing", "f"]).0, 2);
}

#[test]
fn bad_arguments_say_what_is_wrong() {
    let sandbox = Sandbox::new();
    sandbox.write("f", "ab");
    let cases: [(&[&str], &str); 9] = [
        (&[], "--text"),
        (&["--text="], "empty"),
        (&["--hex=6"], "--hex"),
        (&["--hex=61 ??"], "plain bytes"),
        (&["--text=a", "--hex=61"], "cannot be used with"),
        (&["--text=a", "--count", "--first"], "cannot be used with"),
        (&["--text=a", "--algorithm=fast"], "boyer-moore"),
        (&["--text=a", "--chunk-size=0"], "--chunk-size"),
        (&["--text=a", "--context=4097"], "4096"),
    ];
    for (args, message) in cases {
        let ran = sandbox.run(&[&["find", "f"], args].concat());
        assert!(ran.code == 2 && ran.stderr.contains(message), "{args:?}: {ran:?}");
    }
}

#[test]
fn one_match_is_enough_to_leave_an_open_pipe() {
    let sandbox = Sandbox::new();
    for question in ["--quiet", "--first"] {
        let mut child = on_open_pipe(&sandbox, &["find", "--text=ab", question, "-"], b"xab");
        let _open = child.stdin.take();
        assert_eq!(child.wait().unwrap().code(), Some(0));
    }
}

#[test]
fn matches_appear_as_they_come_and_a_closed_output_ends_quietly() {
    let sandbox = Sandbox::new();
    let mut child = on_open_pipe(&sandbox, &["find", "--text=a", "--context=0", "-"], b"xa");
    let first = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    assert_eq!(first, "1: [61]  |a|");
    let mut input = child.stdin.take().unwrap();
    while input.write_all(b"a").is_ok() {}
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(141), vec![]));
}

#[test]
fn a_full_disk_is_an_error() {
    let sandbox = Sandbox::new();
    sandbox.write("f", "ab");
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    let output = sandbox.command(&["find", "--text=a", "f"]).stdout(full).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
}
