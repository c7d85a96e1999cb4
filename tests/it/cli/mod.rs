//! Signature files, `check` and the compiled cache.

mod cache;
mod clamscan;
mod defaults;
mod state;

use sha2::{Digest, Sha256};
use sigsieve::Verdict;

use crate::support::{MARK, MARK_TOML, Sandbox, as_people_save, names, pe, scan_every_way, scanner_of};

#[test]
fn every_kind_of_toml_pattern_matches() {
    let digest = format!("sha256 = '{}'\nsize = 10", hex::encode_upper(Sha256::digest(MARK)));
    let cases: &[(&str, &[u8], &[u8])] = &[
        ("hex = '41 4? ?? {1-2} (43|4444) * 45'", b"AB..DD....E", b"AB....CE"),
        ("hex = '41[2]!(42|43)44'", b"A..XD", b"A..CD"),
        ("regex = 'x[0-9]{2,3}\\.sh'", b"x123.sh", b"x1.sh"),
        ("text = 'abc'\nnocase = true\nwide = true", b"A\0b\0C\0", b"abc"),
        ("text = 'abc'\nfullword = true", b"-abc-", b"abcd"),
        ("text = 'abc'\noffset = 1", b".abc", b"..abc"),
        ("text = 'abc'\noffset = 'EOF-4'", b"..abc.", b"..abc"),
        ("text = 'abc'\ntarget = 'pe'", &pe(b"abc"), b"abc"),
        (&digest, MARK, b"SIEVE-MARX"),
        ("patterns.a = { text = 'aa' }\npatterns.b = { text = 'bb' }", b"bb aa", b"aa"),
        (
            "condition = '#a > 1 and not $b and filesize < 9'\npatterns.a = { text = 'ax' }\npatterns.b = { text = 'bb' }",
            b"ax ax",
            b"ax ax bb",
        ),
    ];
    for &(keys, hit, miss) in cases {
        let scanner = scanner_of("s.toml", format!("[[signature]]\nname = 'T'\n{keys}"));
        assert_eq!(names(&scan_every_way(&scanner, hit)), ["T"], "{keys}");
        assert_eq!(scan_every_way(&scanner, miss).verdict, Verdict::Clean, "{keys}");
    }
}

#[test]
fn check_reports_every_mistake_with_its_line() {
    let sandbox = Sandbox::new();
    let signatures = ["name = 'A'\nhex = '4g'", "name = 'B'\ntxet = 'x'", "name = 'A'\nregex = '('"];
    sandbox.write("s.toml", signatures.map(|keys| format!("[[signature]]\n{keys}\n")).concat());
    let ran = sandbox.run(&["check", "s.toml"]);
    let told = ran.stdout + &ran.stderr;
    for expected in ["s.toml:3:", "s.toml:6:", "`text`", "s.toml:8:", "used twice", "s.toml:9:", "hex = '4g'"]
    {
        assert!(told.contains(expected), "{expected}: {told}");
    }
    assert_ne!(ran.code, 0);
    assert_eq!(sandbox.run(&["scan", "-s", "s.toml", "s.toml"]).code, 2);
}

#[test]
fn check_runs_samples_and_known_good_files() {
    let sandbox = Sandbox::new();
    sandbox.write("good/file", MARK);
    let check = |samples: &str, flags: &[&str]| {
        sandbox.write("s.toml", [MARK_TOML, samples].concat());
        sandbox.run(&[&["check", "s.toml"], flags].concat())
    };
    assert_eq!(check("match = ['a SIEVE-MARK']\nno_match = ['SIEVE']", &[]).code, 0);
    assert_ne!(check("match = ['SIEVE']", &[]).code, 0);
    assert_ne!(check("no_match = ['SIEVE-MARK']", &[]).code, 0);
    let against = check("", &["--against", "good"]);
    assert!(against.code != 0 && against.stdout.contains("Test.Marker"), "{against:?}");
}

#[test]
fn having_no_signatures_is_an_error() {
    let sandbox = Sandbox::new();
    sandbox.write("folder/README", "nothing");
    sandbox.write("empty.toml", "");
    sandbox.write("comment.ndb", "# nothing\n");
    for source in ["folder", "empty.toml", "comment.ndb", "missing"] {
        assert_eq!(sandbox.pipe(&["scan", "-s", source, "-"], b"x").code, 2, "{source}");
    }
}

#[test]
fn toml_loads_as_people_save_it() {
    for saved in as_people_save(MARK_TOML) {
        assert_eq!(names(&scanner_of("s.toml", saved).scan_bytes(MARK)), ["Test.Marker"]);
    }
}

#[test]
fn hash_lists_load_as_people_keep_them() {
    let digest = hex::encode(Sha256::digest(MARK));
    let lists = [
        ("SHA256SUMS", format!("{digest}  bad file\n")),
        ("a.txt", format!("# note\n\n{} bad file\n", digest.to_uppercase())),
        ("a.csv", format!("seen,SHA256,name\n2026,{digest},\"bad file\"\n,,\n")),
        ("a.tsv", format!("name\tsha256\nbad file\t{digest}\n")),
    ];
    for (name, list) in lists {
        for saved in as_people_save(&list) {
            assert_eq!(names(&scanner_of(name, saved).scan_bytes(MARK)), ["bad file"], "{name}");
        }
    }
    let sandbox = Sandbox::new();
    sandbox.write("a.txt", format!("{digest}\n{}\n", &digest[1..]));
    assert!(sandbox.pipe(&["scan", "-s", "a.txt", "-"], b"x").stderr.contains("a.txt:2"));
}

#[test]
fn an_allow_list_covers_every_format_and_no_other_hit() {
    let sandbox = Sandbox::new();
    sandbox.write("s/m.toml", [MARK_TOML, "[[allow]]\nname = 'Test*'\n"].concat());
    sandbox.write("s/m.ndb", "Test.Clam:0:*:4d41524b\nKept:0:*:53494556\n");
    sandbox.write("s/m.yar", "rule Test_Yara { condition: filesize > 0 }");
    let scan = || sandbox.pipe(&["scan", "--all-matches", "--no-summary", "-s", "s", "-"], MARK).stdout;
    assert_eq!(scan(), "stdin: Kept FOUND\n");
    sandbox.write("s/file.toml", format!("[[allow]]\nsha256 = '{}'", hex::encode(Sha256::digest(MARK))));
    assert_eq!(scan(), "");
}
