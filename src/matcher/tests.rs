//! One table of cases, run against every algorithm at every split.

use std::ops::ControlFlow;

use clap::ValueEnum;

use super::rabin_karp::RabinKarp;
use super::{Algorithm, BadPattern, MAX_PATTERN_BYTES, Matcher};

/// Pattern, input, and where the matches start.
const CASES: &[(&[u8], &[u8], &[usize])] = &[
    (b"a", b"", &[]),
    (b"a", b"a", &[0]),
    (b"a", b"banana", &[1, 3, 5]),
    (b"abc", b"ab", &[]),
    (b"abc", b"abc", &[0]),
    (b"abc", b"ABC", &[]),
    (b"abc", b"abcabc", &[0, 3]),
    (b"abc", b"xxababcxxab", &[4]),
    (b"aa", b"aaaaa", &[0, 1, 2, 3]),
    (b"ana", b"bananana", &[1, 3, 5]),
    (b"aaab", b"aaaaaaabaaab", &[4, 8]),
    (b"baaa", b"aaaaaaabaaab", &[7]),
    (b"abab", b"abababcabab", &[0, 2, 7]),
    (b"abcab", b"abcabcabxabcab", &[0, 3, 9]),
    (b"ababaca", b"abababacababaca", &[2, 8]),
    (b"ababaaaba", b"abababaaababaaaba", &[2, 8]),
    (b"aabaaabb", b"aabaaabaaabbaabaaab", &[4]),
    (b"abba", b"baababbabbaabab", &[4, 7]),
    (b"\0\0", b"\0", &[]),
    (b"\0\0a", b"a\0a\0\0\0a", &[4]),
    (b"\xff\x80\xff", b"\xff\x80\xff\x80\xff\x7f", &[0, 2]),
    (b"a\nb", b"a\r\nb a\nb", &[5]),
    (b"0123456789abcdefghijklmnopqrstuvwxyz0", b"00123456789abcdefghijklmnopqrstuvwxyz01", &[1]),
];

fn starts<'a>(
    matcher: &mut dyn Matcher,
    length: usize,
    chunks: impl IntoIterator<Item = &'a [u8]>,
) -> Vec<usize> {
    let (mut found, mut fed) = (Vec::new(), 0);
    matcher.reset();
    for chunk in chunks {
        let flow = matcher.feed(chunk, &mut |end| {
            assert!((1..=chunk.len()).contains(&end), "a match is reported with the chunk it ends in");
            found.push(fed + end - length);
            ControlFlow::Continue(())
        });
        assert!(flow.is_continue());
        fed += chunk.len();
    }
    found
}

fn for_each_algorithm(pattern: &[u8], mut test: impl FnMut(Algorithm, &mut dyn Matcher)) {
    for &algorithm in Algorithm::value_variants() {
        test(algorithm, &mut *algorithm.matcher(pattern).unwrap());
    }
}

#[test]
fn cases_hold_at_every_pair_of_splits_and_every_chunk_size() {
    for &(pattern, input, expected) in CASES {
        for_each_algorithm(pattern, |algorithm, matcher| {
            for second in 0..=input.len() {
                for first in 0..=second {
                    let chunks = [&input[..first], &input[first..second], &input[second..]];
                    assert_eq!(starts(matcher, pattern.len(), chunks), expected, "{algorithm:?} {chunks:?}");
                }
                let found = starts(matcher, pattern.len(), input.chunks(second + 1));
                assert_eq!(found, expected, "{algorithm:?} {input:?} in chunks of {}", second + 1);
            }
        });
    }
}

#[test]
fn cases_hold_across_vector_edges() {
    for &(pattern, input, expected) in CASES {
        for_each_algorithm(pattern, |algorithm, matcher| {
            for padding in 0..=260 {
                let padded = [&b"-".repeat(padding), input, &b"-".repeat(260 - padding)].concat();
                let expected: Vec<_> = expected.iter().map(|start| start + padding).collect();
                assert_eq!(
                    starts(matcher, pattern.len(), padded.chunks(130)),
                    expected,
                    "{algorithm:?} {input:?}"
                );
            }
        });
    }
}

#[test]
fn random_inputs_agree_with_the_definition() {
    let mut random = fastrand::Rng::with_seed(4);
    for _ in 0..2000 {
        let letters = random.u8(1..=3);
        let unit: Vec<u8> = (0..random.usize(1..8)).map(|_| random.u8(..letters)).collect();
        let mut nearly_periodic = |lengths| -> Vec<u8> {
            let bytes = unit.iter().cycle().take(random.usize(lengths));
            bytes.map(|&byte| if random.u8(..30) == 0 { random.u8(..=letters) } else { byte }).collect()
        };
        let (pattern, input) = (nearly_periodic(1..50), nearly_periodic(0..400));
        let expected: Vec<_> = (0..input.len()).filter(|&at| input[at..].starts_with(&pattern)).collect();
        for_each_algorithm(&pattern, |algorithm, matcher| {
            let found = starts(matcher, pattern.len(), input.chunks(random.usize(1..150)));
            assert_eq!(found, expected, "{algorithm:?} {pattern:?} {input:?}");
        });
    }
}

#[test]
fn a_search_stops_when_told_and_starts_afresh() {
    for_each_algorithm(b"aa", |algorithm, matcher| {
        let mut ends = Vec::new();
        let flow = matcher.feed(b"baaaa", &mut |end| {
            ends.push(end);
            ControlFlow::Break(())
        });
        assert_eq!((flow, ends), (ControlFlow::Break(()), vec![3]), "{algorithm:?}");
        assert_eq!(starts(matcher, 2, [&b"abaa"[..]]), [2], "{algorithm:?}");
    });
}

#[test]
fn equal_hashes_are_verified() {
    // In base 1 the hash is the sum of the bytes, so anagrams collide.
    assert_eq!(starts(&mut RabinKarp::with_base(b"abc", 1), 3, [&b"cbabcabbb"[..]]), [2]);
}

/// A quadratic search would need 10¹¹ comparisons for each of these, and not end.
#[test]
fn linear_algorithms_survive_floods_with_the_longest_pattern() {
    let input = vec![b'a'; 1 << 20];
    for odd_one in [None, Some(0), Some(MAX_PATTERN_BYTES / 2), Some(MAX_PATTERN_BYTES - 1)] {
        let pattern: Vec<_> = (0..MAX_PATTERN_BYTES).map(|at| b'a' + u8::from(Some(at) == odd_one)).collect();
        let expected = if odd_one.is_none() { input.len() - pattern.len() + 1 } else { 0 };
        for algorithm in [Algorithm::Auto, Algorithm::Kmp, Algorithm::BoyerMoore] {
            let mut matcher = algorithm.matcher(&pattern).unwrap();
            for size in [1, input.len()] {
                assert_eq!(starts(&mut *matcher, pattern.len(), input.chunks(size)).len(), expected);
            }
        }
    }
}

#[test]
fn empty_and_overlong_patterns_are_refused() {
    let overlong = vec![0; MAX_PATTERN_BYTES + 1];
    for algorithm in Algorithm::value_variants() {
        assert_eq!(algorithm.matcher(b"").err(), Some(BadPattern::Empty));
        assert_eq!(algorithm.matcher(&overlong).err(), Some(BadPattern::TooLong(overlong.len())));
    }
}
