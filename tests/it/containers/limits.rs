//! Each limit, passed alone.

use std::path::Path;
use std::time::Duration;

use sigsieve::{Cause, Limit, Limits, Report, Verdict};

use super::build::*;
use super::{SECRET, scanner};

fn scan_with(change: fn(&mut Limits), bytes: &[u8]) -> Report {
    let mut options = scanner().options().clone();
    change(&mut options.limits);
    scanner().with_options(options).scan_reader(bytes, Path::new(""))
}

#[test]
fn each_limit_gives_incomplete_and_names_itself() {
    let mut noise = vec![0; 400_000];
    fastrand::Rng::with_seed(2).fill(&mut noise);
    type Case = (Limit, fn(&mut Limits), Vec<u8>);
    let cases: [Case; 7] = [
        (Limit::Depth, |limits| limits.max_depth = 1, gzip(&gzip(b"x"))),
        (Limit::Members, |limits| limits.max_members = 1, tar(&[("a", b"x"), ("b", b"y")])),
        (Limit::Ratio, |limits| limits.max_ratio = 10, gzip(&[0; 2 << 20])),
        (Limit::Expanded, |limits| limits.max_expanded = 99, gzip(&[1; 100])),
        (Limit::Spool, |limits| limits.max_spool = 300_000, zip(&[("a", &noise)])),
        (Limit::DecoderMemory, |limits| limits.max_decoder_memory = 1 << 20, xz(b"x")),
        (Limit::Time, |limits| limits.max_time = Duration::ZERO, gzip(b"x")),
    ];
    for (limit, lower, container) in cases {
        assert_eq!(scan_with(|_| {}, &container).verdict, Verdict::Clean, "{limit}");
        let report = scan_with(lower, &container);
        assert_eq!((report.verdict, &report.reasons[0].cause), (Verdict::Incomplete, &Cause::Limit(limit)));
        assert!(report.reasons[0].to_string().contains(limit.key()));
    }
}

#[test]
fn the_members_after_a_bomb_are_scanned() {
    let archive = zip(&[("bomb", &bzip2(&[0; 8 << 20])), ("s", SECRET)]);
    let report = scan_with(|limits| limits.max_ratio = 10, &archive);
    assert_eq!((report.verdict, &report.reasons[0].cause), (Verdict::Infected, &Cause::Limit(Limit::Ratio)));
}

#[test]
fn deep_nesting_ends_at_the_depth_limit() {
    let nested = (0..200).fold(SECRET.to_vec(), |inner, _| zip(&[("z", &inner)]));
    for change in [(|_| {}) as fn(&mut Limits), |limits| limits.max_depth = usize::MAX] {
        assert_eq!(scan_with(change, &nested).reasons[0].cause, Cause::Limit(Limit::Depth));
    }
}

#[test]
fn overlapping_zip_members_are_incomplete() {
    let (local, record) = zip_member("a", &[0; 1 << 20], 0);
    let report = scan_with(|_| {}, &zip_of(&local, &vec![record; 60_000]));
    assert!(
        report.verdict == Verdict::Incomplete && report.reasons[0].to_string().contains("overlap"),
        "{report:?}"
    );
}

#[test]
fn a_sparse_file_is_clean_only_if_its_holes_were_filled() {
    for (hole, verdict) in [(1 << 20, Verdict::Clean), (500 << 30, Verdict::Incomplete)] {
        let mut header = tar::Header::new_gnu();
        header.set_path("holes").unwrap();
        header.set_entry_type(tar::EntryType::GNUSparse);
        header.set_size(1);
        let extent = &mut header.as_gnu_mut().unwrap().sparse[0];
        extent.set_offset(hole);
        extent.set_length(1);
        header.set_cksum();
        let archive = [&header.as_bytes()[..], b"x", &[0; 1535]].concat();
        assert_eq!(scan_with(|_| {}, &archive).verdict, verdict);
    }
}
