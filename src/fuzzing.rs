//! What the targets in `fuzz/` do with an input. Besides not panicking, each has a property to keep.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::Duration;

use crate::engine::{Builder, Database, Outcome, Plan};
use crate::formats::container::Envelope;
use crate::load::{LoadOptions, audit};
use crate::object::Object;
use crate::scan::{Report, ScanOptions, Scanner, Verdict};
use crate::signature::{Password, toml};

const MARK: &[u8] = b"SIEVE-MARK";
/// In an input for a signature reader, this divides the signatures from a sample to scan with them.
const DIVIDER: &[u8] = b"\n====\n";
const CLAMAV_ENDINGS: [&str; 13] =
    ["ndb", "ldb", "db", "hdb", "hsb", "mdb", "msb", "imp", "fp", "ign", "ign2", "cvd", "cld"];
const MARK_TOML: &str = "[[signature]]\nname = 'Mark'\ntext = 'SIEVE-MARK'\n";
/// Signatures that ask for every view and for the layout of every executable format.
const CONTENT_SIGNATURES: [(&str, &str); 4] = [
    ("mark.toml", MARK_TOML),
    (
        "views.ndb",
        "Html:3:*:3c7363726970743e6d61726b\nText:7:*:6d61726b206d61726b\nPe:1:EP+0,9:6d61726b\n\
         Last:1:SL+0:6d61726b\nElf:6:EP+0:6d61726b\nMachO:9:S0+0:6d61726b\n",
    ),
    ("section.mdb", "512:0123456789abcdef0123456789abcdef:Section\n"),
    ("imports.imp", "0123456789abcdef0123456789abcdef:*:Imports\n"),
];

/// TOML signatures.
pub fn toml(input: &[u8]) {
    signatures("toml", input);
}

/// A list of hashes.
pub fn hash_list(input: &[u8]) {
    signatures("hashes", input);
}

/// A ClamAV database, whose kind the first byte chooses.
pub fn clamav(input: &[u8]) {
    if let Some((&kind, rest)) = input.split_first() {
        signatures(CLAMAV_ENDINGS[usize::from(kind) % CLAMAV_ENDINGS.len()], rest);
    }
}

/// YARA rules. Those that could include a file outside the scratch folder are left out.
pub fn yara(input: &[u8]) {
    let has = |word: &[u8]| memchr::memmem::find(input, word).is_some();
    if !(has(b"include") && (has(b"/") || has(b"\\"))) {
        signatures("yar", input);
    }
}

/// What a clamd client sends. The answer to a whole `INSTREAM` must be the scanner's.
pub fn protocol(input: &[u8]) {
    static SERVER: LazyLock<crate::daemon::fuzzing::Server> = LazyLock::new(|| {
        crate::daemon::fuzzing::Server::new(scratch_file("mark.toml", MARK_TOML.as_bytes()))
    });
    let reply = SERVER.converse(input);
    if let Some(upload) = input.strip_prefix(b"zINSTREAM\0").and_then(unchunked) {
        let ending: &[u8] = match MARK_SCANNER.scan_bytes(&upload).verdict {
            Verdict::Clean => b": OK\0",
            Verdict::Infected => b" FOUND\0",
            _ => b" ERROR\0",
        };
        assert!(reply.ends_with(ending), "{}", reply.escape_ascii());
    }
}

/// Archives, compressed streams, mail and documents.
pub fn containers(input: &[u8]) {
    scan_both_ways(&MARK_SCANNER, input);
}

/// RAR, SquashFS and the rarer archives, with a password to try.
pub fn archives(input: &[u8]) {
    let mut options = MARK_SCANNER.options().clone();
    (options.passwords, options.limits.max_key_rounds) = (vec![Password::new("secret")], 300_000);
    scan_both_ways(&MARK_SCANNER.with_options(options), input);
}

/// Disc and disk images. They are mostly zeros, so an input is a list of sectors, each behind its number.
pub fn disks(input: &[u8]) {
    const SECTOR: usize = 512;
    let mut image = Vec::new();
    for [low, high, sector @ ..] in input.as_chunks::<{ 2 + SECTOR }>().0 {
        let start = SECTOR * usize::from(u16::from_le_bytes([*low, *high]));
        image.resize(image.len().max(start + SECTOR), 0);
        image[start..][..SECTOR].copy_from_slice(sector);
    }
    MARK_SCANNER.scan_bytes(&image);
}

/// The search for wrapped content. Filler keeps the input from being typed, and puts it across the seam
/// of two chunks.
pub fn search(input: &[u8]) {
    let host = [&[1; 16_000][input.len() % 997..], input].concat();
    let whole = MARK_SCANNER.scan_bytes(&host);
    for size in [1 + input.len() % 97, 15_500] {
        let mut options = MARK_SCANNER.options().clone();
        options.chunk_size = size;
        let streamed = MARK_SCANNER.with_options(options).scan_reader(&host[..], Path::new(""));
        assert_eq!((streamed.verdict, &streamed.detections), (whole.verdict, &whole.detections), "{size}");
    }
}

/// Lines: a `Content-Type`, a `Content-Encoding`, and then the body of a request.
pub fn upload(input: &[u8]) {
    let lines: Vec<_> = input.splitn(3, |&byte| byte == b'\n').collect();
    let &[content_type, encoding, body] = &lines[..] else { return };
    if let Ok(envelope) = Envelope::from_headers(Some(content_type), [encoding].into_iter()) {
        let options = ScanOptions { envelope, ..MARK_SCANNER.options().clone() };
        scan_both_ways(&MARK_SCANNER.with_options(options), body);
    }
}

/// File typing, executable layout and the normalised views.
pub fn content(input: &[u8]) {
    static SCANNER: LazyLock<Scanner> = LazyLock::new(|| scanner_of(&CONTENT_SIGNATURES));
    scan_both_ways(&SCANNER, input);
}

/// Executables and shortcuts, under rules that read every field and call every function of YARA's modules.
pub fn modules(input: &[u8]) {
    static SCANNER: LazyLock<Scanner> = LazyLock::new(|| {
        scanner(crate::compile_yara(include_str!("../fuzz/modules.yar")).expect("fuzz/modules.yar"))
    });
    compare_routes(&SCANNER, input);
}

/// A compiled image with bytes overwritten: each three bytes of input are a place and a value.
pub fn image(input: &[u8]) {
    const SOURCE: &str = include_str!("../fuzz/image.toml");
    static IMAGE: LazyLock<Vec<u8>> = LazyLock::new(|| compile(SOURCE).expect("fuzz/image.toml"));
    // Most of an image is empty filter, where damage shows nothing new.
    static PLACES: LazyLock<Vec<usize>> = LazyLock::new(|| {
        let near_content = |&at: &usize| IMAGE[at & !15..].iter().take(16).any(|&byte| byte != 0);
        (0..IMAGE.len()).filter(near_content).collect()
    });
    let mut image = IMAGE.clone();
    for &[low, high, value] in input.as_chunks().0 {
        image[PLACES[usize::from(u16::from_le_bytes([low, high])) % PLACES.len()]] = value;
    }
    if let Ok(database) = Database::from_image(image) {
        for plan in [Plan::TwoPass, Plan::OnePass] {
            matched(&database, SOURCE.as_bytes(), plan, 61);
        }
    }
}

/// Lines: a chunk size, a regex, a hex pattern, a condition, and then bytes to match. Every chunking, plan and
/// instruction set must give one answer.
pub fn split(input: &[u8]) {
    let lines: Vec<_> = input.splitn(5, |&byte| byte == b'\n').collect();
    let &[&[size], regex, hex, condition, packed] = &lines[..] else { return };
    let [regex, hex, condition] = [regex, hex, condition].map(String::from_utf8_lossy);
    let source = format!(
        "[[signature]]\nname = 'Regex'\nregex = '{regex}'\n[[signature]]\nname = 'Hex'\nhex = '{hex}'\n\
         [[signature]]\nname = 'Both'\ncondition = '{condition}'\n\
         patterns = {{ r = {{ regex = '{regex}' }}, h = {{ hex = '{hex}' }} }}\n"
    );
    let Some(database) = compile(&source).map(|image| Database::from_image(image).unwrap()) else { return };
    let bytes = with_runs(packed);
    let whole = matched(&database, &bytes, Plan::TwoPass, usize::MAX);
    for plan in [Plan::TwoPass, Plan::OnePass] {
        let longer = usize::from(size) + 2;
        for (database, size) in
            [(&database, 1), (&database.without_avx512(), longer), (&database.portable(), longer)]
        {
            let split = matched(database, &bytes, plan, size);
            if whole.unexamined.is_empty() && split.unexamined.is_empty() {
                assert_eq!(split, whole, "{plan:?} in chunks of {size}");
            }
        }
    }
}

static MARK_SCANNER: LazyLock<Scanner> = LazyLock::new(|| scanner_of(&[("mark.toml", MARK_TOML)]));

fn signatures(ending: &str, input: &[u8]) {
    let (source, sample) = match memchr::memmem::find(input, DIVIDER) {
        Some(at) => (&input[..at], &input[at + DIVIDER.len()..]),
        None => (input, input),
    };
    let sources = vec![scratch_file(&format!("input.{ending}"), source)];
    let audit = audit(&LoadOptions { sources, ..LoadOptions::default() }, false);
    assert!(audit.database.is_some() || !audit.problems.is_empty(), "nothing loaded, and nothing said");
    for problem in &audit.problems {
        assert!(!problem.to_string().contains('\x1b'), "an escape code reached a message");
    }
    if let Some(database) = audit.database {
        compare_routes(&scanner(database), sample);
    }
}

fn scan_both_ways(scanner: &Scanner, input: &[u8]) {
    let report = compare_routes(scanner, input);
    let in_plain_sight = memchr::memmem::find(input, MARK).is_some();
    assert!(!in_plain_sight || report.verdict == Verdict::Infected, "{report:?}");
}

/// What is found in a whole object must not be called clean in a stream, nor the other way round.
fn compare_routes(scanner: &Scanner, input: &[u8]) -> Report {
    let whole = scanner.scan_bytes(input);
    let mut stream = scanner.stream(Path::new(""));
    input.chunks(1 + input.len() % 97).for_each(|chunk| stream.feed(chunk));
    let streamed = stream.finish();
    let verdicts = [whole.verdict, streamed.verdict];
    let contradict = verdicts.contains(&Verdict::Clean) && verdicts.contains(&Verdict::Infected);
    assert!(!contradict, "whole: {whole:?}\nstreamed: {streamed:?}");
    whole
}

fn scanner(database: Database) -> Scanner {
    let mut options = ScanOptions { all_matches: true, ..ScanOptions::default() };
    // Small limits keep bombs quick.
    (options.limits.max_expanded, options.limits.max_members) = (1 << 20, 200);
    (options.limits.max_depth, options.limits.max_time) = (8, Duration::from_secs(600));
    Scanner::new(database, options)
}

fn scanner_of(files: &[(&str, &str)]) -> Scanner {
    let sources = files.iter().map(|(name, text)| scratch_file(name, text.as_bytes())).collect();
    let audit = audit(&LoadOptions { sources, ..LoadOptions::default() }, false);
    assert!(audit.problems.is_empty(), "{:?}", audit.problems);
    scanner(audit.database.unwrap())
}

fn scratch_file(name: &str, content: &[u8]) -> PathBuf {
    static FOLDER: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().unwrap());
    let path = FOLDER.path().join(name);
    let file = std::fs::File::create(&path).unwrap();
    std::io::Write::write_all(&mut &file, content).unwrap();
    path
}

/// The image of those signatures that are sound, if any are.
fn compile(source: &str) -> Option<Vec<u8>> {
    let mut builder = Builder::default();
    let entries = toml::parse("input.toml", source.as_bytes()).signatures.into_iter();
    let added = entries.filter_map(|written| builder.add(written.entry).ok()).count();
    (added > 0).then(|| builder.into_image().unwrap().into_bytes().unwrap())
}

fn matched(database: &Database, bytes: &[u8], plan: Plan, chunk_size: usize) -> Outcome {
    let mut stream = database.stream(Object::default(), &bytes[..bytes.len().min(4)], plan);
    for chunk in bytes.chunks(chunk_size) {
        stream.feed(chunk);
        stream.certain();
    }
    stream.finish(&bytes, None)
}

/// `0xff` and a number repeat the last four bytes, so that a short input can outgrow a stream's history.
fn with_runs(packed: &[u8]) -> Vec<u8> {
    const MOST_BYTES: usize = 8192;
    let (mut bytes, mut packed) = (Vec::new(), packed.iter());
    while let Some(&byte) = packed.next().filter(|_| bytes.len() < MOST_BYTES) {
        if byte == 0xff {
            let unit = bytes[bytes.len().saturating_sub(4)..].to_vec();
            bytes.extend(unit.repeat(packed.next().map_or(0, |&times| times.into())));
        } else {
            bytes.push(byte);
        }
    }
    bytes
}

/// The bytes of an `INSTREAM`, if it is complete.
fn unchunked(mut chunks: &[u8]) -> Option<Vec<u8>> {
    let mut upload = Vec::new();
    loop {
        let (&length, rest) = chunks.split_first_chunk()?;
        let (chunk, rest) = rest.split_at_checked(u32::from_be_bytes(length) as usize)?;
        if chunk.is_empty() {
            return Some(upload);
        }
        upload.extend(chunk);
        chunks = rest;
    }
}
