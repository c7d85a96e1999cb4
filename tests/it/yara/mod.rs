//! YARA rules.

mod modules;
mod syntax;

use sigsieve::{MetaValue, ScanOptions, Scanner, Verdict};

use crate::support::{MARK, Sandbox, as_people_save, names, pe, scan_every_way, scanner_of};

fn unescape(text: &str) -> Vec<u8> {
    let text = text.replace("\\n", "\\x0a");
    let mut parts = text.split("\\x");
    let first = parts.next().unwrap().bytes();
    let rest = parts
        .flat_map(|part| [u8::from_str_radix(&part[..2], 16).unwrap()].into_iter().chain(part[2..].bytes()));
    first.chain(rest).collect()
}

#[test]
fn conditions_have_the_answers_of_yara_x() {
    let modules = ["pe", "elf", "macho", "dotnet", "math", "hash", "string", "time", "console"];
    let imports: String = modules.map(|name| format!("import \"{name}\"\n")).concat();
    let (mut input, mut strings, mut wrong, mut count) = (Vec::new(), "", Vec::new(), 0);
    for line in include_str!("cases.txt").lines() {
        match line.split_once(' ').unwrap_or((line, "")) {
            ("input:", text) => (input, strings) = (unescape(text), ""),
            ("strings:", _) => strings = line,
            (answer @ ("yes" | "no"), condition) => {
                let uses_all = if strings.is_empty() { "" } else { "(any of them or true) and" };
                let rule = format!("{imports} rule r {{ {strings} condition: {uses_all} ({condition}) }}");
                let expected = if answer == "yes" { Verdict::Infected } else { Verdict::Clean };
                let scanner =
                    sigsieve::compile_yara(&rule).map(|rules| Scanner::new(rules, ScanOptions::default()));
                let verdict = scanner.map(|scanner| scan_every_way(&scanner, &input).verdict);
                if verdict.as_ref().ok() != Some(&expected) {
                    wrong.push(format!("{line}: {verdict:?}"));
                }
                count += 1;
            }
            _ => {}
        }
    }
    assert!(count > 100 && wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn private_and_global_rules_and_references_stay_in_their_file() {
    let sandbox = Sandbox::new();
    sandbox.write("rules/parts.inc", "private rule has_mark { strings: $a = \"SIEVE-MARK\" condition: $a }");
    sandbox.write("rules/a.yar", "include \"parts.inc\"\nglobal private rule small { condition: filesize < 20 }\nrule a { condition: has_mark }");
    sandbox.write("rules/b.yar", "rule has_mark { condition: filesize > 5 }");
    for (input, expected) in
        [(&b"SIEVE-MARK"[..], &["a", "has_mark"][..]), (b"SIEVE-MARK, and much more", &["has_mark"])]
    {
        let record =
            &sandbox.pipe(&["scan", "--json", "--all-matches", "-s", "rules", "-"], input).records()[0];
        let mut found: Vec<_> = record["detections"]
            .as_array()
            .unwrap()
            .iter()
            .map(|found| found["name"].as_str().unwrap())
            .collect();
        found.sort_unstable();
        assert_eq!(found, expected);
    }
}

#[test]
fn a_changed_include_is_not_served_from_the_cache() {
    let sandbox = Sandbox::new();
    sandbox.write("main.yar", "include \"part.inc\"");
    for (text, code) in [("other", 0), ("SIEVE", 1)] {
        sandbox.write("part.inc", format!("rule r {{ strings: $a = \"{text}\" condition: $a }}"));
        assert_eq!(sandbox.pipe(&["scan", "-s", "main.yar", "-"], MARK).code, code);
    }
}

#[test]
fn tags_and_metadata_are_reported() {
    let scanner = scanner_of(
        "r.yar",
        "rule r : web php { meta: author = \"Example\" score = 7 condition: filesize > 0 }",
    );
    let info = &scanner.scan_bytes(b"x").detections[0].info;
    assert_eq!(info.tags, ["web", "php"]);
    assert_eq!(
        info.metadata,
        [("author".into(), MetaValue::Text("Example".into())), ("score".into(), MetaValue::Integer(7))]
    );
}

#[test]
fn external_variables_describe_each_object() {
    let sandbox = Sandbox::new();
    sandbox.write("r.yar", r#"rule r { condition: filename == "a.exe" and extension == ".exe" and filepath endswith "/in" and filetype == "EXE" and level == 3 }"#);
    sandbox.write("in/a.exe", pe(b"x"));
    assert_eq!(sandbox.run(&["scan", "-s", "r.yar", "--define", "level=3", "in"]).code, 1);
    assert_eq!(sandbox.run(&["scan", "-s", "r.yar", "--define", "level=4", "in"]).code, 0);
}

#[test]
fn modules_read_a_stream() {
    let rule = "import \"pe\" rule r { strings: $a = \"SIEVE\" condition: $a at pe.entry_point and pe.number_of_sections == 1 }";
    let scanner = scanner_of("r.yar", rule);
    let file = |padding: usize| pe(&[&vec![b'.'; padding], MARK, &[0; 300_000]].concat());
    assert_eq!(names(&scan_every_way(&scanner, &file(16))), ["r"]);
    assert_eq!(scan_every_way(&scanner, &file(17)).verdict, Verdict::Clean);
}

#[test]
fn a_wrong_file_is_named_with_its_line() {
    let Err(error) =
        Sandbox::new().load(&[("bad.yar", b"rule a { condition: true }\nrule b {\n condition: $x }")])
    else {
        panic!()
    };
    assert!(error.to_string().contains("bad.yar:3"), "{error}");
}

#[test]
fn a_rule_that_needs_what_is_missing_is_left_out_and_counted() {
    let rules = b"import \"cuckoo\"\nrule a { condition: cuckoo.sync.mutex(/x/) }\nrule b { condition: not a }\nrule c { condition: filesize > 0 }";
    let loaded = Sandbox::new().load(&[("r.yar", rules)]).unwrap();
    assert_eq!((loaded.counts.total_loaded(), loaded.counts.total_unsupported()), (1, 2));
}

#[test]
fn an_endless_loop_is_incomplete() {
    let scanner =
        scanner_of("r.yar", "rule r { condition: for all i in (0..filesize * 0x7fffffffffff) : (i >= 0) }");
    assert_eq!(scanner.scan_bytes(b"x").verdict, Verdict::Incomplete);
}

#[test]
fn files_load_as_people_save_them() {
    let rule = "// caf\u{e9}\nrule r {\n strings: $a = \"SIEVE-MARK\"\n condition: $a\n}\n";
    let latin_1 = rule.chars().map(|letter| letter as u8).collect();
    for saved in as_people_save(rule).into_iter().chain([latin_1]) {
        assert_eq!(names(&scanner_of("r.yar", saved).scan_bytes(MARK)), ["r"]);
    }
}
