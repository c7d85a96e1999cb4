//! Folders of signatures as people have them, and signatures from memory.

use sigsieve::{ScanOptions, Scanner};

use crate::daemon::Daemon;
use crate::support::{MARK, Sandbox, names};

const RULE: &str = "rule ok { strings: $a = \"SIEVE-MARK\" condition: $a }";
const SNORT: &str = "alert tcp any any -> any any (content:\"BBBBBBBBBBBBBBBBBBBBBBBBBBBBBBBB\"; sid:1;)\n";

fn found(sandbox: &Sandbox, source: &str) -> (Vec<String>, String) {
    let ran = sandbox.pipe(&["scan", "--json", "--all-matches", "-s", source, "-"], MARK);
    let detections = ran.records()[0]["detections"].as_array().unwrap().clone();
    let mut names: Vec<_> =
        detections.iter().map(|found| found["name"].as_str().unwrap().to_owned()).collect();
    names.sort();
    (names, ran.stderr)
}

#[test]
fn a_faulty_file_in_a_folder_is_one_warning() {
    let faulty = [
        ("blank.yara", "\n", true),
        ("blank.ndb", "", true),
        ("blank.toml", "", true),
        ("broken.yar", "rule a { condition: $x }\nrule b { condition: ", true),
        ("ids.txt", SNORT, true),
        ("damaged.txt", "0123456789abcdef0123456789abcde\n", true),
        ("ids.rules", "alert tcp any any -> any any (sid:1;)", false),
        ("apt.ioc", "<?xml version=\"1.0\"?>\n<ioc id=\"1\">\n</ioc>", false),
        ("notes.txt", "Remember to update these.", false),
    ];
    for (name, content, fails_check) in faulty {
        let sandbox = Sandbox::new();
        sandbox.write("s/ok.yar", RULE);
        sandbox.write("s/LICENSE.txt", "Use it freely.");
        sandbox.write(format!("s/{name}"), content);
        // The second load comes from the cache.
        for _ in 0..2 {
            let (names, warnings) = found(&sandbox, "s");
            assert_eq!(
                (names, warnings.matches("warning").count()),
                (vec!["ok".to_owned()], 1),
                "{warnings}"
            );
            assert!(warnings.contains(name), "{warnings}");
        }
        assert_eq!(sandbox.pipe(&["scan", "--strict", "-s", "s", "-"], MARK).code, 2, "{name}");
        assert_eq!(sandbox.run(&["check", "s"]).code != 0, fails_check, "{name}");
        assert_ne!(sandbox.run(&["check", "--strict", "s"]).code, 0, "{name}");
    }
}

#[test]
fn named_files_broken_toml_and_damaged_containers_are_errors() {
    let cases = [
        ("broken.yar", "rule b { condition: ", "s/broken.yar"),
        ("blank.yar", "", "s/blank.yar"),
        ("broken.toml", "[[signature]\n", "s"),
        ("daily.cvd", "ClamAV-VDB:", "s"),
        ("daily.cvd", "", "s"),
    ];
    for (name, content, source) in cases {
        let sandbox = Sandbox::new();
        sandbox.write("s/ok.yar", RULE);
        sandbox.write(format!("s/{name}"), content);
        let ran = sandbox.pipe(&["scan", "-s", "s/ok.yar", "-s", source, "-"], MARK);
        assert!(ran.code == 2 && ran.stderr.contains(name), "{ran:?}");
    }
}

#[test]
fn files_that_indexes_include_are_compiled_once() {
    let sandbox = Sandbox::new();
    sandbox.write("s/parts/a.yar", "private rule small { condition: filesize < 100 }");
    sandbox.write("s/parts/b.yar", "rule uses { condition: small }");
    sandbox.write("s/index.yar", "include \"parts/a.yar\"\ninclude \"parts/b.yar\"");
    sandbox.write("s/other/index.yar", "include \"../parts/a.yar\"\ninclude \"../parts/b.yar\"");
    assert_eq!(found(&sandbox, "s"), (vec!["uses".to_owned()], String::new()));
    let checked = sandbox.run(&["check", "s"]).stdout;
    assert!(checked.contains("Loaded 1 signature ") && checked.contains("Subfolders"), "{checked}");
}

#[test]
fn a_broken_index_loses_no_sound_rule() {
    let sandbox = Sandbox::new();
    sandbox.write("s/index.yar", "include \"gone.yar\"\ninclude \"a.yar\"\ninclude \"b.yar\"");
    sandbox.write("s/a.yar", "rule twice { condition: filesize == 1 }");
    sandbox.write("s/b.yar", "rule twice { condition: filesize > 1 }");
    sandbox.write("s/c.yar", "include \"d.yar\" rule c { condition: filesize > 1 }");
    sandbox.write("s/d.yar", "include \"c.yar\" rule d { condition: filesize > 1 }");
    assert_eq!(found(&sandbox, "s").0, ["c", "d", "twice"]);
}

#[test]
fn a_reload_keeps_a_source_that_has_broken() {
    let sandbox = Sandbox::new();
    sandbox.write("s/ok.yar", RULE);
    sandbox.write("s/other.yar", "rule other { condition: filesize == 1 }");
    sandbox.write("s/blank.yar", "");
    let daemon = Daemon::start(&sandbox, &["-s", "s"], "");
    let reload = || sandbox.run(&["reload", "--socket", "sock"]).code;
    for broken in ["", &RULE[..RULE.len() - 3]] {
        sandbox.write("s/ok.yar", broken);
        assert!(reload() != 0 && daemon.upload(MARK).contains("FOUND"));
    }
    sandbox.write("s/ok.yar", RULE);
    sandbox.write("s/new.yar", "rule {");
    assert_eq!(reload(), 0);
    std::fs::remove_file(sandbox.path("s/ok.yar")).unwrap();
    assert!(reload() == 0 && !daemon.upload(MARK).contains("FOUND"));
}

#[test]
fn signatures_compile_from_memory() {
    let databases = [sigsieve::compile_yara(RULE), sigsieve::compile_clamav("x.ndb", "ok:0:*:53494556")];
    for database in databases {
        assert_eq!(names(&Scanner::new(database.unwrap(), ScanOptions::default()).scan_bytes(MARK)), ["ok"]);
    }
    let refused = [
        (sigsieve::compile_yara("rule a { condition: true }\nrule b { condition: $x }"), "<text>:2"),
        (sigsieve::compile_yara("include \"other.yar\""), "cannot include"),
        (sigsieve::compile_yara("import \"cuckoo\" rule a { condition: cuckoo.x }"), "cuckoo"),
        (sigsieve::compile_yara(""), "no signatures"),
        (sigsieve::compile_clamav("ndb", "ok:0:*:5349455"), "<text>.ndb:1"),
        (sigsieve::compile_clamav("txt", "ok:0:*:53494556"), "kind of ClamAV database"),
    ];
    for (result, expected) in refused {
        let message = result.err().unwrap().to_string();
        assert!(message.contains(expected), "{message}");
    }
}
