//! The engine agrees with the oracle, and with itself at every chunking, plan and instruction set.

use std::ops::Range;
use std::sync::LazyLock;

use crate::engine::{Outcome, Plan};
use crate::signature::{BytePattern, Condition, Counting, Node, Pattern, Signature};

use super::generate::Generator;
use super::{compile, oracle, run, signature};

/// `SIGSIEVE_TEST_ROUNDS=50` tries fifty times as many seeds.
fn seeds(count: u64) -> Range<u64> {
    0..count * std::env::var("SIGSIEVE_TEST_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap())
}

fn check_against_oracle(seed: u64, signature: &Signature, input: &[u8], outcome: &Outcome) -> bool {
    let patterns: Vec<_> = oracle::byte_patterns(signature).collect();
    let counts: Vec<_> = patterns.iter().map(|pattern| oracle::count(pattern, input)).collect();
    let found = outcome.matches.iter().find(|found| found.info.name == signature.info.name);
    let context = || format!("seed {seed}: {signature:?} on {}", input.escape_ascii());
    assert_eq!(found.is_some(), oracle::holds(&signature.condition, &counts, input), "{}", context());
    let offset = found.and_then(|found| found.offset).map(|offset| offset as usize);
    if let Some(offset) = offset {
        let starts_there = |pattern: &&BytePattern| oracle::starts(pattern, input).contains(&offset);
        assert!(patterns.iter().any(starts_there), "no match at {offset}; {}", context());
    }
    if found.is_some() && signature.condition == Condition::matched(0) {
        let first_end = |starts: &[usize]| oracle::ends(patterns[0], input, starts)[0];
        let earliest = first_end(&oracle::starts(patterns[0], input));
        assert_eq!(first_end(&[offset.unwrap()]), earliest, "{offset:?} is not the first; {}", context());
    }
    found.is_some()
}

/// For some seeds, so many signatures of every length that the filter uses its tiers and not only screens.
fn ballast(seed: u64) -> &'static [Signature] {
    /// Lengths and counts. The second set is small enough for Bloom filters, and the first mostly is not.
    const SETS: [[(usize, usize); 5]; 2] = [
        [(2, 1000), (3, 1000), (5, 500), (8, 500), (15, 70)],
        [(2, 600), (3, 600), (5, 70), (8, 250), (15, 70)],
    ];
    static BALLAST: LazyLock<[Vec<Signature>; 2]> = LazyLock::new(|| {
        let mut random = fastrand::Rng::with_seed(0);
        SETS.map(|set| {
            let lengths = set.into_iter().flat_map(|(length, count)| vec![length; count]);
            let literal = |length| Node::Literal((0..length).map(|_| random.u8(0x90..0xe0)).collect());
            let literals = lengths.map(literal);
            literals.map(|node| signature("ballast", vec![node.into()], Condition::matched(0))).collect()
        })
    });
    BALLAST.get(seed as usize % 5).map_or(&[], Vec::as_slice)
}

fn agree(seeds: Range<u64>, long: bool) {
    let (mut detected, mut total) = (0, 0);
    for seed in seeds {
        let mut generator = Generator::new(seed, long);
        let signatures: Vec<_> = (0..4).map(|index| generator.signature(&format!("s{index}"))).collect();
        let nodes: Vec<_> =
            signatures.iter().flat_map(oracle::byte_patterns).map(|pattern| &pattern.node).collect();
        let database = compile(&[&signatures[..], ballast(seed)].concat());
        let input = generator.input(&nodes, if long { 12_000 } else { 400 });
        let whole = run(&database, &input, Plan::TwoPass, || usize::MAX);
        assert_eq!(whole.unexamined, [], "seed {seed}");
        detected += signatures
            .iter()
            .filter(|signature| check_against_oracle(seed, signature, &input, &whole))
            .count();
        total += signatures.len();
        for plan in [Plan::TwoPass, Plan::OnePass] {
            for (database, most) in [
                (&database, 1),
                (&database.portable(), 9),
                (&database, 300),
                (&database.without_avx512(), 700),
                (&database, 5000),
            ] {
                let split = run(database, &input, plan, || generator.rng.usize(1..=most));
                assert_eq!(split, whole, "seed {seed}: {plan:?} in chunks of up to {most}");
            }
        }
        assert_eq!(run(&database.portable(), &input, Plan::OnePass, || usize::MAX), whole, "seed {seed}");
    }
    assert!(
        (total / 5..total * 4 / 5).contains(&detected),
        "{detected} of {total} is too one-sided to show much"
    );
}

#[test]
fn short_patterns_agree_with_the_oracle() {
    agree(seeds(500), false);
}

#[test]
fn patterns_longer_than_the_history_agree_with_the_oracle() {
    agree(seeds(30), true);
}

#[test]
fn counts_are_exact() {
    for seed in seeds(400) {
        let mut generator = Generator::new(seed, false);
        let pattern = oracle::byte_patterns(&generator.signature("")).next().unwrap().clone();
        let input = generator.input(&[&pattern.node], 300);
        let count = oracle::count(&pattern, &input) as u64;
        let exactly = Condition::count_between(vec![0], count, count);
        let database = compile(&[signature("exact", vec![Pattern::Bytes(pattern.clone())], exactly)]);
        for (plan, size) in [(Plan::TwoPass, usize::MAX), (Plan::OnePass, 1), (Plan::OnePass, 7)] {
            let found = run(&database, &input, plan, || size).matches.len();
            assert_eq!(found, 1, "seed {seed}: not {count} of {pattern:?} in {}", input.escape_ascii());
        }
    }
}

#[test]
fn counts_are_exact_in_floods_and_runs() {
    let mut decided = 0;
    for seed in seeds(150) {
        let mut generator = Generator::new(seed, false);
        let pattern = oracle::byte_patterns(&generator.signature("")).next().unwrap().clone();
        let mut input = Vec::new();
        for longest in [1, 6, 1] {
            let unit = generator.input(&[&pattern.node], longest);
            input.extend(unit.repeat(generator.rng.usize(600..2500)));
            input.extend(generator.input(&[&pattern.node], 60));
        }
        let count = oracle::count(&pattern, &input) as u64;
        // Telling thousands of starts apart in one state is slow, and has a test of its own.
        if count > 40
            && pattern.counting == Counting::Starts
            && pattern.node.lengths().1.is_none_or(|most| most > 40)
        {
            continue;
        }
        let exactly = signature(
            "exact",
            vec![Pattern::Bytes(pattern.clone())],
            Condition::count_between(vec![0], count, count),
        );
        let database = compile(&[&[exactly][..], ballast(seed)].concat());
        for (plan, size) in [(Plan::TwoPass, usize::MAX), (Plan::OnePass, usize::MAX), (Plan::OnePass, 4999)]
        {
            assert_eq!(
                run(&database, &input, plan, || size).matches.len(),
                1,
                "seed {seed}: not {count} of {pattern:?}"
            );
        }
        decided += 1;
    }
    assert!(decided > 75);
}
