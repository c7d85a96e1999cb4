use std::path::Path;

use crate::support::Sandbox;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn signatures() -> Vec<toml::Value> {
    let files = std::fs::read_dir(Path::new(ROOT).join("signatures")).unwrap();
    let tables = files.map(|file| toml::from_str(&std::fs::read_to_string(file.unwrap().path()).unwrap()));
    tables
        .map(Result::<toml::Table, _>::unwrap)
        .flat_map(|t| t["signature"].as_array().unwrap().clone())
        .collect()
}

fn sample_bytes(sample: &toml::Value) -> Vec<u8> {
    match (sample, sample.get("hex")) {
        (toml::Value::String(text), _) => text.clone().into(),
        (toml::Value::Array(pieces), _) => pieces.iter().flat_map(sample_bytes).collect(),
        (_, Some(digits)) => hex::decode(digits.as_str().unwrap().replace(' ', "")).unwrap(),
        _ => sample_bytes(&sample["text"]).repeat(sample["repeat"].as_integer().unwrap() as usize),
    }
}

#[test]
fn every_signature_has_a_description_and_both_kinds_of_sample() {
    let signatures = signatures();
    assert!(signatures.len() >= 40);
    for signature in signatures {
        let has_samples =
            |key| signature.get(key).and_then(|list| list.as_array()).is_some_and(|l| !l.is_empty());
        let complete =
            signature.get("description").is_some() && has_samples("match") && has_samples("no_match");
        assert!(complete, "{}", signature["name"]);
    }
}

#[test]
fn check_passes_without_a_warning() {
    let ran = Sandbox::new().run(&["check", &format!("{ROOT}/signatures")]);
    assert!(ran.code == 0 && !(ran.stdout.clone() + &ran.stderr).contains("warning:"), "{ran:?}");
}

#[test]
fn the_embedded_set_judges_every_sample_at_any_chunk_size() {
    let sandbox = Sandbox::new();
    let mut samples = 0;
    for signature in signatures() {
        for key in ["match", "no_match"] {
            for sample in signature[key].as_array().unwrap() {
                sandbox.write(
                    format!("{key}/{}/{samples}", signature["name"].as_str().unwrap()),
                    sample_bytes(sample),
                );
                samples += 1;
            }
        }
    }
    for size in ["1", "65536"] {
        let records = sandbox
            .run(&["scan", "--json", "--all-matches", "--chunk-size", size, "match", "no_match"])
            .records();
        assert_eq!(records.len(), samples);
        for record in records {
            let path: Vec<_> = record["path"].as_str().unwrap().split('/').collect();
            let found = record["detections"].as_array().unwrap().iter().any(|found| found["name"] == path[1]);
            assert!(if path[0] == "match" { found } else { record["verdict"] == "clean" }, "{record}");
        }
    }
}

#[test]
fn sigsieve_does_not_detect_itself() {
    let sources = ["signatures", "docs", "src"].map(|folder| format!("{ROOT}/{folder}"));
    let mut args = vec!["scan", env!("CARGO_BIN_EXE_sigsieve")];
    args.extend(sources.iter().map(String::as_str));
    let ran = Sandbox::new().run(&args);
    assert_eq!(ran.code, 0, "{ran:?}");
    // Some samples are encrypted on purpose, which makes them incomplete.
    let ran = Sandbox::new().run(&["scan", &format!("{ROOT}/tests")]);
    assert_eq!(ran.code, 3, "{ran:?}");
}
