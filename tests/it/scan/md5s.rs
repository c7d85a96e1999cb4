//! An MD5 that states no size is found however its work is shared: with views, in batches, and among threads.

use md5::{Digest, Md5};

use crate::containers::build::{tar, zip};
use crate::support::{MARK, MARK_TOML, Sandbox};

fn hex(bytes: &[u8]) -> String {
    Md5::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

fn listing(name: &str, bytes: &[u8]) -> String {
    format!("{}:*:{name}:73\n", hex(bytes))
}

fn binary(seed: u64, length: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    std::iter::repeat_with(|| random.u8(..8)).take(length).collect()
}

/// The path and the first detection of each file that is not clean.
fn findings(sandbox: &Sandbox, threads: &str, path: &str, files: usize) -> Vec<(String, String)> {
    let records = sandbox.run(&["scan", "--json", "-j", threads, "-s", "signatures", path]).records();
    assert_eq!(records.len(), files);
    let text = |value: &serde_json::Value| value.as_str().unwrap_or("no detection").to_owned();
    let unclean = records.iter().filter(|record| record["verdict"] != "clean");
    let mut found: Vec<_> =
        unclean.map(|record| (text(&record["path"]), text(&record["detections"][0]["name"]))).collect();
    found.sort();
    found
}

#[test]
fn each_file_of_a_batch_gets_the_verdict_that_it_has_alone() {
    let sandbox = Sandbox::new();
    let (small, large, member) = (binary(1, 900), binary(2, 700_001), binary(3, 5000));
    let allowed = [&binary(4, 300_000)[..], MARK].concat();
    let listed = [
        ("Large", &large[..], large.clone()),
        ("LargeView", &b"some words ".repeat(30_000), b"Some  WORDS\n".repeat(30_000)),
        ("Member", &member, zip(&[("other", b"other"), ("member", &member)])),
        ("Small", &small, small.clone()),
        ("View", b"a listed text", b"A  listed\tText".to_vec()),
    ];
    sandbox.write("signatures/m.toml", MARK_TOML);
    sandbox.write("signatures/a.fp", format!("{}:{}:Allowed\n", hex(&allowed), allowed.len()));
    sandbox
        .write("signatures/a.hdb", listed.each_ref().map(|(name, bytes, _)| listing(name, bytes)).concat());
    let mut expected = Vec::new();
    // Folders are taken one after another, so some copies lie in large batches.
    for folder in 0..6 {
        for (name, _, content) in &listed {
            sandbox.write(format!("tree/{folder}/{name}"), content);
            sandbox.write(format!("tree/{folder}/{name}-other"), &content[1..]);
            expected.push((format!("tree/{folder}/{name}"), name.to_string()));
        }
        sandbox.write(format!("tree/{folder}/Member-other"), zip(&[("member", &member[1..])]));
        sandbox.write(format!("tree/{folder}/allowed"), &allowed);
        sandbox.write(format!("tree/{folder}/empty"), "");
    }
    for threads in ["1", "3"] {
        assert_eq!(findings(&sandbox, threads, "tree", 6 * 12), expected);
    }
    assert_eq!(findings(&sandbox, "1", "tree/0/LargeView", 1), expected[1..2]);
}

#[test]
fn spare_threads_find_the_md5_of_a_file_and_of_a_member_on_disk() {
    let sandbox = Sandbox::new();
    let (file, member) = (binary(5, 2 << 20), zip(&[("zeros", &vec![0; 23 << 20])]));
    let allowed = [&file[..], MARK].concat();
    sandbox.write("signatures/m.toml", MARK_TOML);
    sandbox.write("signatures/a.fp", format!("{}:{}:Allowed\n", hex(&allowed), allowed.len()));
    sandbox.write("signatures/a.hdb", listing("File", &file) + &listing("Member", &member));
    let cases = [
        ("file", file.clone(), Some("File")),
        ("long", member.clone(), Some("Member")),
        ("shorter", file[1..].to_vec(), None),
        ("allowed", allowed, None),
        ("marked", [MARK, &file].concat(), Some("Test.Marker")),
        ("archive", tar(&[("member", &member)]), Some("Member")),
    ];
    for (path, content, name) in cases {
        sandbox.write(path, content);
        let expected = Vec::from_iter(name.map(|name| (path.to_owned(), name.to_owned())));
        assert_eq!(findings(&sandbox, "2", path, 1), expected);
    }
}
