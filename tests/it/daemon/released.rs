//! What release 0.1.0 read and wrote still works. `tests/data/release-0.1.0/make` has it write the entry.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::Daemon;
use crate::support::Sandbox;

fn copy_of_release() -> Sandbox {
    let (sandbox, data) =
        (Sandbox::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/release-0.1.0"));
    for entry in
        walkdir::WalkDir::new(&data).into_iter().map(Result::unwrap).filter(|entry| entry.path().is_file())
    {
        sandbox.write(entry.path().strip_prefix(&data).unwrap(), fs::read(entry.path()).unwrap());
    }
    sandbox
}

#[test]
fn its_quarantine_entry_lists_as_it_was_written_and_restores_whole() {
    let sandbox = copy_of_release();
    let listing = sandbox.run(&["quarantine", "list", "--json", "-c", "sigsieve.toml"]);
    let id = listing.records()[0]["id"].as_str().unwrap().to_owned();
    assert_eq!(listing.stdout, fs::read_to_string(sandbox.path(format!("quarantine/{id}.json"))).unwrap());
    assert_eq!(sandbox.run(&["quarantine", "restore", &id, "--to", "back", "-c", "sigsieve.toml"]).code, 0);
    let (back, mut origin) = (sandbox.path("back"), [0; 6]);
    assert_eq!(fs::read(&back).unwrap(), b"Some text, a zero \0, and the SIEVE-MARK.\n");
    let metadata = back.metadata().unwrap();
    assert_eq!((metadata.mtime(), metadata.mtime_nsec()), (1_706_933_106, 789_000_000));
    // Only root can give it back to its group, and no other group may gain by that.
    assert_eq!(metadata.mode() & 0o777, if metadata.gid() == 0 { 0o640 } else { 0o600 });
    match rustix::fs::getxattr(&back, "user.origin", &mut origin) {
        Err(rustix::io::Errno::NOTSUP) => {}
        length => assert_eq!((length, &origin), (Ok(6), b"upload")),
    }
}

#[test]
fn its_config_and_signatures_run_a_daemon() {
    let sandbox = copy_of_release();
    assert_eq!(sandbox.run(&["check", "signatures.toml"]).code, 0);
    sandbox.write("m.toml", fs::read(sandbox.path("signatures.toml")).unwrap());
    sandbox.write("uploads/new", "HEAD..x and id-1234, SILENCED-MARK");
    let config = fs::read_to_string(sandbox.path("sigsieve.toml")).unwrap();
    let daemon = Daemon::start(&sandbox, &[], &config.replace("signatures = [\"signatures.toml\"]", ""));
    assert_eq!(daemon.alert("uploads/new")["action"], "quarantined");
    assert!(daemon.upload(b"abc").contains("Test.Hash"));
    assert_eq!(daemon.upload(b"SILENCED-MARK"), "stream: OK");
    assert_eq!(sandbox.run(&["quarantine", "list", "--json", "-c", "sigsieve.toml"]).records().len(), 2);
}

#[test]
fn toml_conditions_with_constants_that_yara_refuses_keep_their_meaning() {
    let conditions = [
        ("101% of them", false),
        ("9223372036854775807 + 1 < 0 and $pattern", true),
        ("1 << -1 == 0 or $pattern", true),
        ("$pattern in (5..0)", false),
        ("$pattern and for any i in (-2..1) : (i == -1)", true),
    ];
    for (condition, matches) in conditions {
        let source = format!("[[signature]]\nname = 'T'\ntext = 'MARK'\ncondition = '{condition}'");
        let scanner = sigsieve::Scanner::new(sigsieve::compile_toml(&source).unwrap(), Default::default());
        assert_eq!(!scanner.scan_bytes(b"a MARK").detections.is_empty(), matches, "{condition}");
    }
}
