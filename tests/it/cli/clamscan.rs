//! `sigsieve clamscan`. The lines here are those that clamscan 1.4 prints.

use std::fs;
use std::os::unix::fs::symlink;

use crate::containers::build::gzip;
use crate::daemon::samples::{cld, encrypted_zip};
use crate::support::{MARK, Ran, Sandbox};

const NDB: &str = "Test.Marker:0:*:53494556452d4d41524b\n";
const FOUND: &str = "Test.Marker.UNOFFICIAL FOUND";

fn tree() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("db/m.ndb", NDB);
    sandbox.write("db/old/broken.ndb", "not:a signature");
    for (name, content) in [("t/bad", MARK), ("t/good", b"hello"), ("t/empty", b""), ("t/sub/bad.php", MARK)]
    {
        sandbox.write(name, content);
    }
    symlink("bad", sandbox.path("t/link")).unwrap();
    fs::create_dir(sandbox.path("jail")).unwrap();
    sandbox
}

fn clamscan(sandbox: &Sandbox, line: &str) -> Ran {
    sandbox.run(&format!("clamscan -d db --no-summary {line}").split(' ').collect::<Vec<_>>())
}

fn sorted(ran: &Ran) -> String {
    let mut lines: Vec<_> = ran.stdout.lines().map(|line| line.replace(FOUND, "FOUND")).collect();
    lines.sort();
    lines.join(", ")
}

#[test]
fn files_are_chosen_and_reported_as_clamscan_does() {
    let sandbox = tree();
    let cases = [
        ("t/", 1, "t/bad: FOUND, t/empty: Empty file, t/good: OK, t/link: Symbolic link"),
        ("-ri t", 1, "t/bad: FOUND, t/sub/bad.php: FOUND"),
        (r"-ri --include=\.php$ t", 1, "t/sub/bad.php: FOUND"),
        ("-ri --exclude-dir=^t/sub --follow-file-symlinks=2 t", 1, "t/bad: FOUND, t/link: FOUND"),
        ("-ri --max-dir-recursion=1 t", 1, "t/bad: FOUND"),
        ("--exclude=/bad$ t/link", 0, "t/link: Excluded"),
        ("--follow-file-symlinks=0 t/link", 0, "t/link: Symbolic link"),
        ("-o t/good t/empty", 0, "t/empty: Empty file"),
        ("-v t/good", 0, "Scanning t/good, t/good: OK"),
        ("--quiet t/bad missing", 1, ""),
        ("--stdout t/good missing", 2, "WARNING: missing: Can't access file, t/good: OK"),
        ("/dev/null", 2, ""),
        ("-f missing", 54, ""),
        ("--official-db-only t/bad", 2, ""),
    ];
    for (line, code, lines) in cases {
        let ran = clamscan(&sandbox, line);
        assert_eq!((ran.code, sorted(&ran).as_str()), (code, lines), "{line}: {ran:?}");
    }
}

#[test]
fn results_keep_the_order_of_the_list() {
    let sandbox = tree();
    let names: Vec<_> = (0..300).map(|number| format!("many/{number}")).collect();
    for (number, name) in names.iter().enumerate() {
        sandbox.write(name, vec![b'x'; if number % 50 == 0 { 100_000 } else { 9 }]);
    }
    sandbox.write("list", names.join("\r\n"));
    assert_eq!(clamscan(&sandbox, "-f list").stdout, names.join(": OK\n") + ": OK\n");
}

#[test]
fn what_was_not_examined_gets_clamscans_answer_and_a_warning() {
    let sandbox = tree();
    sandbox.write("locked", encrypted_zip());
    sandbox.write("deep", gzip(&gzip(&MARK.repeat(9))));
    let cases = [
        ("locked", "--alert-encrypted", "Encrypted.Zip"),
        ("--alert-encrypted-doc locked", "--alert-encrypted-archive", "Encrypted.Zip"),
        ("--max-recursion=2 deep", "--alert-exceeds-max", "Limits.Exceeded.MaxRecursion"),
        ("--max-filesize=9 t/bad", "--alert-exceeds-max", "Limits.Exceeded.MaxFileSize"),
    ];
    for (line, alert, name) in cases {
        let ran = clamscan(&sandbox, &format!("--stdout {line}"));
        assert!(ran.code == 0 && ran.stdout.ends_with(": OK\n"), "{ran:?}");
        assert!(ran.stderr.contains("not wholly examined"), "{ran:?}");
        let ran = clamscan(&sandbox, &format!("{alert} {line}"));
        assert!(ran.code == 1 && ran.stdout.ends_with(&format!(": Heuristics.{name} FOUND\n")), "{ran:?}");
    }
    assert_eq!(clamscan(&sandbox, "--max-recursion=3 deep").code, 1);
}

#[test]
fn infected_files_are_copied_moved_and_removed() {
    let sandbox = tree();
    let jail = sandbox.path("jail").canonicalize().unwrap();
    assert!(
        clamscan(&sandbox, "--copy=jail t/bad")
            .stdout
            .ends_with(&format!("copied to '{}/bad'\n", jail.display()))
    );
    assert!(
        clamscan(&sandbox, "--move jail t")
            .stdout
            .contains(&format!("moved to '{}/bad.001'\n", jail.display()))
    );
    assert!(clamscan(&sandbox, "--remove -r t").stdout.contains(": Removed.\n"));
    assert!(["bad", "bad.001"].iter().all(|name| fs::read(jail.join(name)).unwrap() == MARK));
    assert_eq!(
        ["t/bad", "t/sub/bad.php", "t/good"].map(|name| sandbox.path(name).exists()),
        [false, false, true]
    );
    assert_eq!(clamscan(&sandbox, "--move=nowhere t").code, 2);
}

#[test]
fn the_log_gets_all_but_ok_lines_and_the_summary_counts() {
    let sandbox = tree();
    let ran = sandbox.run(&["clamscan", "-d", "db", "-r", "--quiet", "-l", "log", "t"]);
    let log = fs::read_to_string(sandbox.path("log")).unwrap();
    assert!(
        ran.stdout.is_empty() && log.contains(&format!("t/bad: {FOUND}\n")) && !log.contains(": OK"),
        "{log}"
    );
    let counts = "Known viruses: 1\nEngine version: 1.4.6\nScanned directories: 2\nScanned files: 3\nInfected files: 2\n";
    assert!(log.contains(counts), "{log}");
}

#[test]
fn standard_input_is_read_to_its_end() {
    let sandbox = tree();
    let mut command = sandbox.command(&["clamscan", "-d", "db", "--no-summary", "-"]);
    let piped = std::process::Stdio::piped;
    let mut child = command.stdin(piped()).stdout(piped()).spawn().unwrap();
    std::io::Write::write_all(&mut child.stdin.take().unwrap(), &[MARK, &[0; 1 << 20]].concat()).unwrap();
    assert_eq!(child.wait_with_output().unwrap().stdout, format!("stdin: {FOUND}\n").as_bytes());
}

#[test]
fn it_answers_under_the_name_clamscan() {
    let sandbox = tree();
    sandbox.write("db/daily.cld", cld("daily", 1_420_070_400, NDB));
    let run = |arguments: &[&str]| {
        let mut command = sandbox.command(arguments);
        std::os::unix::process::CommandExt::arg0(&mut command, "/usr/local/bin/clamscan");
        String::from_utf8(command.env("TZ", "UTC0").output().unwrap().stdout).unwrap()
    };
    assert_eq!(run(&["-d", "db", "-V"]), "ClamAV 1.4.6/7/Thu Jan  1 00:00:00 2015\n");
    assert_eq!(
        run(&["-d", "db", "--official-db-only", "--no-summary", "t/bad"]),
        "t/bad: Test.Marker FOUND\n"
    );
    assert_eq!(run(&["-d", "db", "--fail-if-cvd-older-than=9", "--no-summary", "t/bad"]), "");
    assert!(run(&["--help"]).contains("--exclude-dir"));
}

#[test]
fn a_flag_is_refused_by_name_or_noted_and_scan_points_here() {
    let sandbox = tree();
    let refused = clamscan(&sandbox, "--alert-macros --remove t/bad");
    assert!(refused.code == 2 && refused.stderr.contains("--alert-macros") && sandbox.path("t/bad").exists());
    let noted = clamscan(&sandbox, "--bytecode-timeout=5 --exclude=*.log t/bad");
    assert!(noted.code == 1 && noted.stderr.contains("--bytecode-timeout has no effect"), "{noted:?}");
    assert!(noted.stderr.contains("--exclude matches nothing"));
    for flag in ["--move=jail", "-d", "--quiet", "--exclude-dir=x"] {
        let ran = sandbox.run(&["scan", flag, "t"]);
        assert!(ran.code == 2 && ran.stderr.contains("`sigsieve clamscan`"), "{ran:?}");
    }
}
