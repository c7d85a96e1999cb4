//! Cases that random inputs seldom reach: vector edges, floods, limits, hashes and damage.

use crate::engine::image::pattern_set::Class;
use crate::engine::limits::{
    MAX_OPEN_GAPS, MAX_PATTERN_DEPTH, MAX_PATTERN_STATES, MAX_SECTION_OVERLAP, MAX_SEGMENTS,
    MAX_SHARED_STARTS,
};
use crate::engine::{Builder, Database, Outcome, Plan, advise};
use crate::object::{Kind, KindSet, Layout, Object, Section};
use crate::signature::{
    Allow, Anchor, Base, BytePattern, ByteSet, Condition, Counting, Digest, Entry, HashScope, HashSignature,
    Info, Node, Origin, Pattern, Signature, Target,
};

use super::{compile, image, run, signature};

fn text(bytes: &[u8]) -> Node {
    Node::Literal(bytes.to_vec())
}

fn simple(name: &str, node: Node) -> Signature {
    signature(name, vec![node.into()], Condition::matched(0))
}

fn gapped(first: &[u8], min: u64, max: Option<u64>, second: &[u8]) -> Node {
    Node::Concat(vec![text(first), Node::gap(min, max), text(second)])
}

fn found(outcome: &Outcome) -> Vec<(&str, Option<u64>)> {
    outcome.matches.iter().map(|found| (found.info.name.as_str(), found.offset)).collect()
}

/// The outcome, which must be the same under both plans and at several chunk sizes.
fn everywhere(database: &Database, input: &[u8]) -> Outcome {
    let whole = run(database, input, Plan::TwoPass, || usize::MAX);
    for (plan, size) in [(Plan::OnePass, usize::MAX), (Plan::OnePass, 61), (Plan::TwoPass, 4099)] {
        assert_eq!(run(database, input, plan, || size), whole, "{plan:?} in chunks of {size}");
    }
    whole
}

#[test]
fn literals_of_every_tier_are_found_across_every_vector_edge() {
    for length in 1..=20 {
        let literal = &b"Qz9#kW7@xJ5%vB3&mH1!"[..length];
        let database = compile(&[simple("literal", text(literal))]);
        for (padding, after) in (0..=260).flat_map(|padding| [(padding, 0), (padding, 200)]) {
            let input = [&vec![b'.'; padding], literal, &vec![b'.'; after]].concat();
            for database in [&database, &database.without_avx512(), &database.portable()] {
                let outcome = run(database, &input, Plan::TwoPass, || usize::MAX);
                assert_eq!(found(&outcome), [("literal", Some(padding as u64))], "length {length}");
            }
        }
    }
}

#[test]
fn a_flood_of_first_parts_loses_no_match_and_invents_none() {
    let database = compile(&[simple("gap", gapped(b"AAAA", 5000, Some(150_000), b"tail"))]);
    let input = |distance| [vec![b'A'; 300_000], vec![b'.'; distance], b"tail".to_vec()].concat();
    assert_eq!(found(&everywhere(&database, &input(150_000))), [("gap", Some(299_996))]);
    assert_eq!(everywhere(&database, &input(20_000)).matches.len(), 1);
    assert_eq!(everywhere(&database, &input(150_001)), Outcome::default());
}

#[test]
fn an_approach_longer_than_many_blocks_keeps_its_start() {
    let letters = Node::Class(ByteSet::from_fn(|byte| byte.is_ascii_lowercase())).repeated(1, None);
    let far = Node::Concat(vec![text(b"<"), letters, text(b"RARE-ENDING")]);
    let chained = Node::Concat(vec![text(b"OPENING"), Node::gap(0, Some(300)), far.clone()]);
    let database = compile(&[simple("far", far), simple("chained", chained)]);
    let input = [b"OPENING..<", &vec![b'q'; 400_000][..], b"RARE-ENDING"].concat();
    assert_eq!(found(&everywhere(&database, &input)), [("far", Some(9)), ("chained", Some(0))]);
}

#[test]
fn a_match_begun_in_range_is_finished_when_its_needle_comes_after_the_range() {
    let node = Node::Concat(vec![
        text(b"<"),
        Node::gap(0, Some(20)),
        text(b"NEEDLE"),
        Node::gap(5, Some(6)),
        text(b">"),
    ]);
    let anchor = Some(Anchor { base: Base::Start, offset: 0, span: 30 });
    let pattern = Pattern::Bytes(BytePattern { node, anchor, counting: Counting::Starts });
    let database = compile(&[signature("late", vec![pattern], Condition::matched(0))]);
    let input = [&b"<NEEDLE"[..], &[b'.'; 13], b"<.......<", &[b'.'; 20], b"NEEDLE.....>"].concat();
    assert_eq!(found(&run(&database, &input, Plan::OnePass, || 1)), [("late", Some(28))]);
}

#[test]
fn a_million_hits_are_counted_and_hide_nothing() {
    let exactly =
        signature("count", vec![text(b"AA").into()], Condition::count_between(vec![0], 999_999, 999_999));
    let database = compile(&[exactly, simple("marker", text(b"MARKER"))]);
    let input = [vec![b'A'; 1_000_000], b"-MARKER".to_vec()].concat();
    assert_eq!(found(&everywhere(&database, &input)), [("marker", Some(1_000_001)), ("count", Some(0))]);
}

#[test]
fn passing_a_limit_on_partial_matches_is_never_clean() {
    let exact = 2 * MAX_OPEN_GAPS as u64;
    let crowded = simple("crowded", gapped(b"AAAA", exact, Some(exact), b"tail"));
    let many = Condition::Count { patterns: vec![0], min: 1_000_000 };
    let shared = signature("shared", vec![gapped(b"AAAA", 0, None, b"tail").into()], many);
    let input = [vec![b'A'; MAX_OPEN_GAPS + MAX_SHARED_STARTS], b"tail".to_vec()].concat();
    for signature in [crowded, shared] {
        let outcome = everywhere(&compile(std::slice::from_ref(&signature)), &input);
        assert_eq!(found(&outcome), []);
        assert!(outcome.unexamined[0].0.starts_with(&signature.info.name), "{outcome:?}");
    }
}

#[test]
fn patterns_past_a_limit_are_rejected_with_the_cause() {
    let nested = (0..=MAX_PATTERN_DEPTH).fold(text(b"ab"), |node, _| Node::Concat(vec![node]));
    let forms =
        Node::Alternation((0..=MAX_SEGMENTS).map(|index| text(&(index as u16).to_le_bytes())).collect());
    for (node, cause) in [
        (text(b"a").repeated(0, Some(3)), "empty string"),
        (text(b"a").repeated(3, Some(2)), "above its maximum"),
        (text(b"ab").repeated(MAX_PATTERN_STATES, None), "automaton states"),
        (nested, "nests deeper"),
        (forms, "encodings and parts"),
    ] {
        let rejected = Builder::default().add(Entry::Signature(simple("bad", node))).unwrap_err();
        assert!(rejected.0.contains(cause), "{rejected}");
    }
}

#[test]
fn a_detection_is_certain_with_its_last_byte() {
    let both = Condition::all(vec![
        Condition::matched(0),
        Condition::matched(1),
        Condition::Bytes(0, b"#!".to_vec()),
    ]);
    let small = Condition::all(vec![Condition::matched(0), Condition::Size(0, 100)]);
    let database = compile(&[
        signature("both", vec![text(b"first").into(), text(b"second").into()], both),
        signature("small", vec![text(b"first").into()], small),
    ]);
    let mut stream = database.stream(Object::default(), b"", Plan::OnePass);
    stream.feed(b"#! first secon");
    assert_eq!(stream.certain(), []);
    stream.feed(b"d");
    assert_eq!(
        stream.certain().iter().map(|found| (&*found.info.name, found.offset)).collect::<Vec<_>>(),
        [("both", Some(3))]
    );
}

fn executable(entries: Vec<Entry>, input: &[u8], layout: &Layout) -> Outcome {
    let database = Database::from_image(image(entries)).unwrap();
    let object = Object { kind: Kind::Pe, ..Object::default() };
    let mut stream = database.stream(object.clone(), input, Plan::OnePass);
    stream.feed(input);
    let outcome = database.match_source(object, &input, Some(layout));
    assert_eq!(stream.finish(&input, Some(layout)), outcome);
    outcome
}

#[test]
fn anchors_follow_the_layout() {
    let sections = vec![Section { offset: 100, size: 50 }, Section { offset: 9000, size: 1000 }];
    let layout = Layout { entry_point: Some(120), sections, version_info: vec![7, 9500] };
    for (base, offset, hit, miss) in [
        (Base::EntryPoint, -3, 117, 118),
        (Base::EntryPoint, 8000, 8120, 120),
        (Base::Section(0), 2, 102, 9002),
        (Base::LastSection, 2, 9002, 102),
        (Base::WithinSection(1), 0, 9990, 8999),
        (Base::VersionInfo, 0, 9500, 9499),
    ] {
        let anchor = Some(Anchor { base, offset, span: 0 });
        let pattern = Pattern::Bytes(BytePattern { node: text(b"HERE"), anchor, counting: Counting::Ends });
        let mut anchored = signature("anchored", vec![pattern], Condition::matched(0));
        anchored.target = Target::raw(KindSet::of(&[Kind::Pe]));
        for (at, expected) in [(hit, vec![("anchored", Some(hit as u64))]), (miss, vec![])] {
            let mut input = vec![0; 10_000];
            input[at..at + 4].copy_from_slice(b"HERE");
            let outcome = executable(vec![Entry::Signature(anchored.clone())], &input, &layout);
            assert_eq!(found(&outcome), expected, "{base:?} at {at}");
        }
    }
}

const MD5_OF_ABC: &[u8] = b"900150983cd24fb0d6963f7d28e17f72";
const SHA1_OF_ABC: &[u8] = b"a9993e364706816aba3e25717850c26c9cd0d89d";

fn hash(name: &str, scope: HashScope, digits: &[u8], size: Option<u64>) -> Entry {
    let (info, digest) = (Info::new(name, Origin::Native), Digest::from_hex(digits).unwrap());
    Entry::Hash(HashSignature { info, target: Target::ANY, scope, digest, size })
}

#[test]
fn hashes_match_by_digest_and_size_and_obey_allow_lists() {
    let mut entries = vec![
        hash("sized", HashScope::File, MD5_OF_ABC, Some(3)),
        hash("other size", HashScope::File, MD5_OF_ABC, Some(4)),
        hash("unsized", HashScope::File, SHA1_OF_ABC, None),
        hash("silenced", HashScope::File, SHA1_OF_ABC, None),
        Entry::Allow(Allow::Glob("sil*".into())),
    ];
    let database = Database::from_image(image(entries.clone())).unwrap();
    assert_eq!(found(&everywhere(&database, b"abc")), [("sized", None), ("unsized", None)]);
    assert_eq!(everywhere(&database, b"abd"), Outcome::default());
    entries.push(Entry::Signature(simple("text", text(b"ab"))));
    entries.push(Entry::Allow(Allow::File(Digest::from_hex(MD5_OF_ABC).unwrap(), Some(3))));
    let outcome = everywhere(&Database::from_image(image(entries)).unwrap(), b"abc");
    assert_eq!(outcome, Outcome { allowed: true, ..Outcome::default() });
}

#[test]
fn sections_are_hashed_up_to_the_overlap_limit() {
    let entries = || vec![hash("section", HashScope::PeSection, MD5_OF_ABC, Some(3))];
    let layout =
        |count| Layout { sections: vec![Section { offset: 1, size: 3 }; count], ..Layout::default() };
    assert_eq!(found(&executable(entries(), b".abc", &layout(1))), [("section", None)]);
    let crowded = executable(entries(), b".abd", &layout(2 * MAX_SECTION_OVERLAP as usize));
    assert!(crowded.unexamined[0].0.contains("overlap"), "{crowded:?}");
}

#[test]
fn a_damaged_image_is_refused_or_used_without_a_panic() {
    let word = simple("word", text(b"whole").fullword());
    let short = simple("short gap", gapped(b"head", 1, Some(9), b"tail"));
    let entries = [simple("gap", gapped(b"head", 0, None, b"tail")), short, word].map(Entry::Signature);
    let intact = image(entries.into_iter().chain([hash("hash", HashScope::File, MD5_OF_ABC, None)]));
    assert!(Database::from_image(intact[..intact.len() - 1].to_vec()).is_err());
    let (mut rng, mut opened) = (fastrand::Rng::with_seed(1), 0);
    let used: Vec<_> =
        (0..intact.len()).filter(|&at| intact[at..].iter().take(4).any(|&byte| byte != 0)).collect();
    for _ in 0..5000 {
        let mut damaged = intact.clone();
        damaged[used[rng.usize(..used.len())]] = rng.u8(..);
        let Ok(database) = Database::from_image(damaged) else { continue };
        database.match_source(Object::default(), &&b"a whole head and tail"[..], None);
        opened += 1;
    }
    assert!(opened > 1000, "only {opened} were opened");
}

#[test]
fn advice_names_slow_and_common_patterns() {
    let digits = Node::Class(ByteSet::from_fn(|byte| byte.is_ascii_digit())).repeated(32, Some(32));
    let advice = |node| advise(&simple("advised", node)).pop().map(|(_, sentence)| sentence);
    assert!(advice(digits).unwrap().contains("every byte"));
    assert!(advice(text(b"the")).unwrap().contains("clean files"));
    assert_eq!(advice(text(b"SIEVE-MARK")), None);
}

#[test]
fn rules_for_small_files_apply_whatever_size_was_expected() {
    let up_to = |name: &str, size| {
        let condition = Condition::all(vec![Condition::matched(0), Condition::Size(0, size)]);
        signature(name, vec![text(name.as_bytes()).into()], condition)
    };
    let database =
        compile(&[up_to("1st-limit", 1 << 20), up_to("2nd-limit", 8 << 20), up_to("unlimited", u64::MAX)]);
    assert!(database.pattern_sets(Class::Other).hot_past.iter().all(Option::is_some));
    for (size, matches) in [(99, 3), (1 << 20, 3), ((1 << 20) + 1, 2), (8 << 20, 2), ((8 << 20) + 1, 1)] {
        let mut input = b"1st-limit 2nd-limit unlimited".to_vec();
        input.resize(size, 0);
        for expected_size in [0, size as u64, 1 << 30] {
            let object = Object { expected_size: Some(expected_size), ..Object::default() };
            let mut stream = database.stream(object, &input[..4], Plan::TwoPass);
            stream.feed(&input);
            let outcome = stream.finish(&&input[..], None);
            assert_eq!(
                (outcome.matches.len(), outcome.unexamined.len()),
                (matches, 0),
                "{size} for {expected_size}"
            );
        }
    }
}
