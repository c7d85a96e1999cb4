//! The modules that parse executables, on the files that `modules.txt` describes.

use std::path::Path;

use sigsieve::{ScanOptions, Scanner, Verdict};

use crate::support::{Sandbox, names, pe};

const IMPORTS: &str = r#"import "pe" import "dotnet" import "elf" import "macho" import "lnk""#;

#[derive(Default)]
struct Case {
    name: &'static str,
    bytes: Vec<u8>,
    checks: Vec<(&'static str, bool)>,
}

fn encoded(item: &str) -> Vec<u8> {
    let (kind, value) = item.split_once(':').unwrap();
    let number = |digits| {
        let width = kind.trim_start_matches('b').parse().unwrap();
        let mut bytes = u64::from_str_radix(digits, 16).unwrap().to_le_bytes()[..width].to_vec();
        if kind.starts_with('b') {
            bytes.reverse();
        }
        bytes
    };
    match kind {
        "t" => value.replace('^', "\0").into_bytes(),
        "u" => value.replace('^', "\0").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        "x" => hex::decode(value).unwrap(),
        _ => value.split(',').flat_map(number).collect(),
    }
}

fn cases() -> Vec<Case> {
    let mut cases: Vec<Case> = Vec::new();
    for (word, rest) in include_str!("modules.txt").lines().filter_map(|line| line.split_once(' ')) {
        match (word, cases.last_mut()) {
            ("file", _) => {
                let (name, origin) = rest.split_once(" from ").unwrap_or((rest, ""));
                let bytes = match cases.iter().find(|case| case.name == origin) {
                    Some(earlier) => earlier.bytes.clone(),
                    None if origin.is_empty() => Vec::new(),
                    None => std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(origin))
                        .unwrap(),
                };
                cases.push(Case { name, bytes, ..Case::default() });
            }
            ("yes" | "libyara" | "no", Some(case)) => case.checks.push((rest, word != "no")),
            (_, Some(case)) if word.starts_with('@') => {
                let at = usize::from_str_radix(&word[1..], 16).unwrap();
                put(&mut case.bytes, at, &rest.split(' ').flat_map(encoded).collect::<Vec<_>>());
            }
            _ => {}
        }
    }
    cases
}

fn put(file: &mut Vec<u8>, at: usize, content: &[u8]) {
    file.resize(file.len().max(at + content.len()), 0);
    file[at..at + content.len()].copy_from_slice(content);
}

/// A scanner with one rule for each condition: `r0`, `r1` and so on.
fn scanner<'a>(conditions: impl IntoIterator<Item = &'a str>) -> Scanner {
    let rule = |(number, condition)| format!("\nrule r{number} {{ condition: {condition} }}");
    let rules: String = conditions.into_iter().enumerate().map(rule).collect();
    let mut options = ScanOptions::default();
    options.all_matches = true;
    Scanner::new(
        sigsieve::compile_yara(&format!("{IMPORTS}{rules}")).unwrap_or_else(|error| panic!("{error}")),
        options,
    )
}

#[test]
fn fields_have_the_values_of_yara_x() {
    let (sandbox, mut wrong, mut count) = (Sandbox::new(), Vec::new(), 0);
    for Case { name, bytes, checks } in cases() {
        let scanner = scanner(checks.iter().map(|(condition, _)| *condition));
        for report in [scanner.scan_bytes(&bytes), scanner.scan_path(&sandbox.write(name, &bytes))] {
            let own: Vec<_> = report.detections.iter().filter(|found| found.member.is_empty()).collect();
            for (number, (condition, expected)) in checks.iter().enumerate() {
                count += 1;
                if own.iter().any(|found| found.info.name == format!("r{number}")) != *expected {
                    wrong.push(format!("{name}: {condition}"));
                }
            }
        }
    }
    assert!(count > 100 && wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn damaged_files_never_fail_and_give_one_answer() {
    let cases = cases();
    let scanner = scanner(cases.iter().flat_map(|case| &case.checks).flat_map(|(condition, _)| {
        // Each part by itself, so that one that is false does not spare the others.
        let splits = !condition.contains(" : (");
        condition.splitn(if splits { usize::MAX } else { 1 }, " and ")
    }));
    let (sandbox, mut random) = (Sandbox::new(), fastrand::Rng::with_seed(13));
    for Case { name, bytes, .. } in &cases {
        let used: Vec<_> = (4..bytes.len()).filter(|&at| bytes[at - 3..=at] != [0; 4]).collect();
        for round in 0..60 {
            let mut damaged = bytes.clone();
            for _ in 0..random.usize(1..5) {
                damaged[used[random.usize(..used.len())]] = [0, 0xff, 0x80, random.u8(..)][random.usize(..4)];
            }
            damaged.truncate(if round % 8 == 0 { random.usize(..bytes.len()) } else { bytes.len() });
            let (from_memory, from_file) =
                (scanner.scan_bytes(&damaged), scanner.scan_path(&sandbox.write(name, &damaged)));
            assert_ne!(from_memory.verdict, Verdict::Error, "{name}, round {round}: {from_memory:?}");
            assert_eq!(names(&from_memory), names(&from_file), "{name}, round {round}");
        }
    }
}

#[test]
fn tables_that_multiply_their_names_end_as_incomplete() {
    // Every one of 16,384 libraries has the same 16,384 imports, none of which is sound.
    let descriptors = [0x6_1000u32, 0, 0, 0x6_0ff0, 0x6_1000].map(u32::to_le_bytes).concat().repeat(16_384);
    let mut content = descriptors;
    put(&mut content, 0x5_fff0, b"a.dll");
    put(&mut content, 0x6_0000, &[0xff; 4 * 16_384]);
    let mut file = pe(&content);
    put(&mut file, 0xc0, &0x1000u32.to_le_bytes());
    let report = scanner(["pe.number_of_imports == 0"]).scan_bytes(&file);
    assert_eq!(report.verdict, Verdict::Incomplete, "{report:?}");
}
