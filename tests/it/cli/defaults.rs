//! What `scan` takes from the config, and its excludes.

use crate::support::{MARK, MARK_TOML, Sandbox};

#[test]
fn the_starter_set_says_that_it_is_one() {
    let sandbox = Sandbox::new();
    sandbox.write("file", MARK);
    let alone = sandbox.run(&["scan", "file"]);
    assert!(alone.code == 0 && alone.stderr.lines().count() == 1, "{alone:?}");
    assert!(alone.stderr.contains("starter set") && alone.stderr.contains("sigsieve update"));
    assert_eq!(sandbox.run(&["scan", "-s", "builtin:", "file"]).stderr, "");
}

#[test]
fn the_configs_signatures_join_the_built_in_set() {
    let sandbox = Sandbox::new();
    sandbox.write("file", MARK);
    sandbox.write("etc/m.toml", MARK_TOML);
    let with_config = |config: &str| {
        let path = sandbox.write("etc/sigsieve.toml", config);
        let output = sandbox.command(&["scan", "file"]).env("SIGSIEVE_CONFIG", path).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
    };
    let (code, stdout, stderr) = with_config("signatures = ['m.toml']");
    assert!(code == 1 && stderr.is_empty() && !stdout.contains("with 1 signature"), "{stdout}{stderr}");
    let (code, _, stderr) = with_config("signatures = ['m.toml', 'later']");
    assert!(code == 1 && stderr.contains("later is not used"), "{stderr}");
    let (code, _, stderr) = with_config("signatures = [");
    assert!(code == 0 && stderr.contains("sigsieve.toml:1") && stderr.contains("starter set"), "{stderr}");
    assert_eq!(sandbox.run(&["scan", "-c", "etc/sigsieve.toml", "file"]).code, 2);
}

#[test]
fn an_excluded_directory_covers_the_listed_files_in_it() {
    let sandbox = Sandbox::new();
    sandbox.write("m.toml", MARK_TOML);
    let absolute = sandbox.write("t/cache/deep/a", MARK);
    sandbox.write("t/b", MARK);
    sandbox.write("list", format!("t/cache/deep/a\n{}\nt/b\n", absolute.display()));
    for pattern in ["cache", "t/cache/", &sandbox.path("t/cache").display().to_string()] {
        let ran =
            sandbox.run(&["scan", "-s", "m.toml", "--json", "--exclude", pattern, "--files-from", "list"]);
        let verdicts: Vec<_> = ran.records().iter().map(|record| record["verdict"].clone()).collect();
        assert_eq!(verdicts, ["skipped", "skipped", "infected"], "{pattern}");
    }
}

#[test]
fn an_exclude_that_looks_like_a_regex_warns() {
    let sandbox = Sandbox::new();
    sandbox.write("a.zip", "x");
    let warns =
        |pattern| sandbox.run(&["scan", "--exclude", pattern, "a.zip"]).stderr.contains("read as a glob");
    assert!([r"\.zip$", "^/proc", ".*.zip", "a|b"].into_iter().all(warns));
    assert!(!["*.zip", ".*", ".git", "$RECYCLE.BIN"].into_iter().any(warns));
}
