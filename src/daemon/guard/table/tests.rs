use std::time::Duration;

use super::*;
use crate::scan::Cause;

/// File number `file`, after `edits` changes.
fn subject(file: u64, edits: u64) -> Subject {
    static STAMP: std::sync::LazyLock<Stamp> =
        std::sync::LazyLock::new(|| Stamp::of_path(Path::new("/")).unwrap());
    let mut stamp = *STAMP;
    (stamp.inode, stamp.size) = ((1, file), edits);
    Subject { stamp, generation: 1, path: None }
}

fn clean() -> Arc<Report> {
    Arc::new(Report::remembered(0))
}

fn admit(table: &mut Table<u32>, subject: &Subject, request: u32) -> Admission<u32> {
    table.admit(subject.clone(), request, Instant::now())
}

fn queue(table: &mut Table<u32>, subject: &Subject, request: u32) -> ScanId {
    let Admission::NewScan(id) = admit(table, subject, request) else {
        panic!("{request} got no scan of its own")
    };
    id
}

fn read(table: &mut Table<u32>, subject: &Subject, request: u32) -> ScanId {
    let id = queue(table, subject, request);
    table.start(id);
    table.reads(id, subject.stamp, subject.generation);
    id
}

#[test]
fn a_verdict_holds_for_one_stamp_generation_and_path() {
    let (mut table, file) = (Table::new(8), subject(1, 0));
    let id = read(&mut table, &file, 1);
    assert!(!table.is_clean(&file));
    assert_eq!(table.finish(id, &clean(), true), [1]);
    assert!(table.is_clean(&file));
    let renamed = Subject { path: Some(Path::new("/other").into()), ..file.clone() };
    for other in [subject(2, 0), subject(1, 1), Subject { generation: 2, ..file.clone() }, renamed] {
        assert!(!table.is_clean(&other));
    }
    table.forget(file.stamp.inode);
    assert!(!table.is_clean(&file));
}

#[test]
fn an_open_shares_only_a_scan_that_cannot_have_missed_a_write() {
    let (mut table, file) = (Table::new(8), subject(1, 0));
    let id = queue(&mut table, &file, 1);
    assert!(matches!(admit(&mut table, &subject(1, 1), 2), Admission::Joined), "it has read nothing yet");
    table.start(id);
    let unsettled = queue(&mut table, &file, 3);
    assert_eq!(table.finish(unsettled, &clean(), false), [3]);
    table.reads(id, file.stamp, 1);
    assert!(matches!(admit(&mut table, &file, 4), Admission::Joined));
    let edited = queue(&mut table, &subject(1, 2), 5);
    assert_eq!(table.finish(edited, &clean(), false), [5]);
    assert_eq!(table.finish(id, &clean(), true), [1, 2, 4]);
}

#[test]
fn a_scan_that_a_writer_closed_on_is_neither_shared_nor_kept() {
    let (mut table, file) = (Table::new(8), subject(1, 0));
    let id = read(&mut table, &file, 1);
    table.forget(file.stamp.inode);
    table.reads(id, file.stamp, 1);
    queue(&mut table, &file, 2);
    assert!(table.was_written(id));
    assert_eq!(table.finish(id, &clean(), true), [1]);
    assert!(!table.is_clean(&file));
}

#[test]
fn a_scan_that_outlasts_the_deadline_answers_the_next_open() {
    let (mut table, file, now) = (Table::new(8), subject(1, 0), Instant::now());
    let id = read(&mut table, &file, 1);
    let later = now + Duration::from_secs(3600);
    table.admit(file.clone(), 2, later);
    assert_eq!(table.take_overdue(later - Duration::from_secs(1)), [1]);
    assert_eq!(table.next_deadline(), Some(later));
    assert_eq!(table.take_overdue(later), [2]);
    let encrypted = Arc::new(Report::unscanned(Cause::Encrypted));
    assert!(table.finish(id, &encrypted, true).is_empty());
    assert!(!table.is_clean(&file));
    assert!(matches!(admit(&mut table, &file, 3), Admission::Known(3, report) if report == encrypted));
}

#[test]
fn waiting_opens_and_scans_are_bounded() {
    let mut table = Table::new(2);
    let ids = [1, 2].map(|file| queue(&mut table, &subject(file, 0), 0));
    assert!(matches!(admit(&mut table, &subject(1, 0), 3), Admission::Full(3)));
    table.take_overdue(Instant::now());
    assert!(matches!(admit(&mut table, &subject(3, 0), 4), Admission::Full(4)));
    table.finish(ids[0], &clean(), false);
    queue(&mut table, &subject(3, 0), 5);
}

#[test]
fn verdicts_are_bounded_and_those_in_use_stay() {
    let mut table = Table::<u32>::new(8);
    for file in 0..2 * RECENT_VERDICTS as u64 + 10 {
        table.keep(Known { subject: subject(file, 0), report: None });
        assert!(file % 1000 != 0 || table.is_clean(&subject(0, 0)));
    }
    assert!(table.recent.len() + table.older.len() <= 2 * RECENT_VERDICTS);
    assert!(!table.is_clean(&subject(1, 0)));
}
