//! What ClamAV would say about a report. The socket and `clamscan` share it.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::config::{IncompleteReplies, IncompleteReply};
use crate::object::Kind;
use crate::scan::{Cause, Limit, Reason, Report, Verdict};
use crate::signature::{Info, Origin, Release, escape_message};

/// The release of ClamAV whose protocol this is. Clients compare it with a minimum.
pub(crate) const CLAMAV_VERSION: &str = "1.4.6";
pub(crate) const FILE_TOO_LARGE: &str = "Heuristics.Limits.Exceeded.MaxFileSize";
pub(crate) const SCAN_TOO_LARGE: &str = "Heuristics.Limits.Exceeded.MaxScanSize";
/// Clients read a reply into a buffer of a kilobyte or so, and need its last word.
const MAX_REASON_BYTES: usize = 400;

/// The three things that ClamAV can say.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Answer {
    Ok,
    /// At least one name, and none twice.
    Found(Vec<String>),
    Error(String),
}

impl Answer {
    pub fn new(report: &Report, replies: &IncompleteReplies) -> Self {
        match report.verdict {
            Verdict::Clean => Self::Ok,
            Verdict::Infected => {
                let mut seen = std::collections::HashSet::new();
                let names = report.detections.iter().map(|detection| signature_name(&detection.info));
                Self::Found(names.filter(|name| seen.insert(name.clone())).collect())
            }
            Verdict::Incomplete => Self::for_incomplete(report, replies),
            Verdict::Error | Verdict::Skipped => Self::Error(plain_reasons(report)),
        }
    }

    /// Of several reasons, the one with the strictest reply decides.
    fn for_incomplete(report: &Report, replies: &IncompleteReplies) -> Self {
        match report.reasons.iter().map(|reason| reply_for(reason, replies)).max().unwrap_or_default() {
            IncompleteReply::Ok => Self::Ok,
            IncompleteReply::Error => Self::Error(plain_reasons(report)),
            IncompleteReply::Found => {
                let is_found = |reason: &&Reason| reply_for(reason, replies) == IncompleteReply::Found;
                let name = report.reasons.iter().filter(is_found).find_map(heuristic_name);
                Self::Found(vec![name.unwrap_or("Heuristics.Incomplete").to_owned()])
            }
        }
    }
}

fn reply_for(reason: &Reason, replies: &IncompleteReplies) -> IncompleteReply {
    match reason.cause {
        Cause::Encrypted => match encrypted(reason.container).0 {
            Locked::Archive => replies.encrypted_archive.unwrap_or(replies.encrypted),
            Locked::Document => replies.encrypted_document.unwrap_or(replies.encrypted),
            Locked::Other => replies.encrypted,
        },
        // A full disk is the machine's fault and will pass, so the client should try again.
        _ if reason.cause.is_spool_failure() => replies.undecided.max(IncompleteReply::Error),
        Cause::Unsupported(_) => replies.unsupported,
        Cause::Damaged(_) => replies.damaged,
        Cause::Limit(_) => replies.limit,
        _ => replies.undecided,
    }
}

/// The kinds of encrypted things that have replies of their own.
enum Locked {
    Archive,
    Document,
    /// Such as a message, a disk or an installer.
    Other,
}

fn encrypted(container: Option<Kind>) -> (Locked, &'static str) {
    match container.unwrap_or_default() {
        Kind::Zip | Kind::OoxmlWord | Kind::OoxmlExcel | Kind::OoxmlPowerPoint => {
            (Locked::Archive, "Heuristics.Encrypted.Zip")
        }
        Kind::SevenZip => (Locked::Archive, "Heuristics.Encrypted.7Zip"),
        Kind::Rar => (Locked::Archive, "Heuristics.Encrypted.RAR"),
        Kind::Arj => (Locked::Archive, "Heuristics.Encrypted.Archive"),
        Kind::Pdf => (Locked::Document, "Heuristics.Encrypted.PDF"),
        Kind::Ole2 | Kind::PowerPointRecords => (Locked::Document, "Heuristics.Encrypted.OLE2"),
        Kind::OneNote | Kind::LockedDocument => (Locked::Document, "Heuristics.Encrypted.Document"),
        _ => (Locked::Other, "Heuristics.Encrypted.Archive"),
    }
}

fn heuristic_name(reason: &Reason) -> Option<&'static str> {
    Some(match reason.cause {
        Cause::Encrypted => encrypted(reason.container).1,
        Cause::Limit(Limit::Depth) => "Heuristics.Limits.Exceeded.MaxRecursion",
        Cause::Limit(Limit::Members) => "Heuristics.Limits.Exceeded.MaxFiles",
        Cause::Limit(Limit::Time) => "Heuristics.Limits.Exceeded.MaxScanTime",
        Cause::Limit(Limit::Spool) => FILE_TOO_LARGE,
        Cause::Limit(_) => SCAN_TOO_LARGE,
        _ => return None,
    })
}

fn signature_name(info: &Info) -> String {
    let suffix = if info.origin == Origin::ClamAvContainer { "" } else { ".UNOFFICIAL" };
    let family = if info.origin == Origin::Yara { "YARA." } else { "" };
    format!("{family}{}{suffix}", escape_message(&info.name))
}

/// Reasons name members, which the sender chose, and clients search a whole reply for these words.
pub(crate) fn plain_reasons(report: &Report) -> String {
    let reasons: Vec<_> = report.reasons.iter().map(ToString::to_string).collect();
    let mut text = reasons.join("; ").replace("OK", "Ok").replace("FOUND", "Found").replace(": ", " - ");
    text.truncate(text.floor_char_boundary(MAX_REASON_BYTES));
    text
}

/// Clients open the paths in a reply, so a name keeps its bytes. Only what could start another line
/// or steer a terminal is escaped.
pub(crate) fn file_name(name: &[u8]) -> Vec<u8> {
    let mut shown = Vec::with_capacity(name.len());
    for chunk in name.utf8_chunks() {
        for character in chunk.valid().chars() {
            let mut buffer = [0; 4];
            let text = character.encode_utf8(&mut buffer);
            if character != '\t' && character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') {
                shown.extend(escape_message(text).bytes());
            } else {
                shown.extend(text.bytes());
            }
        }
        shown.extend(chunk.invalid());
    }
    shown
}

/// An error in the words of the C library, as ClamAV prints it.
pub(crate) fn strerror(error: &std::io::Error) -> String {
    error.to_string().split(" (os error").next().unwrap_or_default().to_owned()
}

/// The release and its date in local time follow only if `daily` is loaded.
pub(crate) fn version(daily: Option<&Release>) -> String {
    let release = daily.map(|daily| {
        let built =
            Timestamp::from_second(daily.built).unwrap_or_default().to_zoned_datetime(TimeZone::system());
        format!("/{}/{}", daily.version, built.strftime("%a %b %e %H:%M:%S %Y"))
    });
    format!("ClamAV {CLAMAV_VERSION}{}", release.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(replies: &str, reasons: &[(Cause, Kind)]) -> String {
        let mut report = Report::unscanned(Cause::Encrypted);
        let reason = |(cause, kind): &(Cause, Kind)| Reason {
            member: Vec::new(),
            cause: cause.clone(),
            container: Some(*kind),
        };
        report.reasons = reasons.iter().map(reason).collect();
        match Answer::new(&report, &toml::from_str(replies).unwrap()) {
            Answer::Ok => "OK".into(),
            Answer::Found(names) => names.concat(),
            Answer::Error(_) => "ERROR".into(),
        }
    }

    #[test]
    fn the_strictest_reply_wins_and_names_its_own_reason() {
        let mixed = [(Cause::Encrypted, Kind::Zip), (Cause::Limit(Limit::Depth), Kind::Tar)];
        let cases = [
            ("", "ERROR"),
            ("encrypted = 'ok'", "ERROR"),
            ("encrypted = 'ok'\nlimit = 'ok'", "OK"),
            ("encrypted = 'found'", "Heuristics.Encrypted.Zip"),
            ("encrypted = 'ok'\nlimit = 'found'", "Heuristics.Limits.Exceeded.MaxRecursion"),
        ];
        for (replies, expected) in cases {
            assert_eq!(answer(replies, &mixed), expected, "{replies}");
        }
    }

    #[test]
    fn each_reason_has_its_own_setting_and_name() {
        let cases = [
            ("encrypted", Cause::Encrypted, Kind::SevenZip, "Encrypted.7Zip"),
            ("encrypted", Cause::Encrypted, Kind::Rar, "Encrypted.RAR"),
            ("encrypted", Cause::Encrypted, Kind::Pdf, "Encrypted.PDF"),
            ("encrypted_document", Cause::Encrypted, Kind::Ole2, "Encrypted.OLE2"),
            ("encrypted_archive", Cause::Encrypted, Kind::Zip, "Encrypted.Zip"),
            ("limit", Cause::Limit(Limit::Members), Kind::Zip, "Limits.Exceeded.MaxFiles"),
            ("limit", Cause::Limit(Limit::Ratio), Kind::Zip, "Limits.Exceeded.MaxScanSize"),
            ("damaged", Cause::Damaged("cut".into()), Kind::Zip, "Incomplete"),
            ("unsupported", Cause::Unsupported("x".into()), Kind::Zip, "Incomplete"),
            ("undecided", Cause::Undecided("x".into()), Kind::Zip, "Incomplete"),
        ];
        for (key, cause, kind, name) in cases {
            let reasons = [(cause, kind)];
            assert_eq!(answer(&format!("{key} = 'found'"), &reasons), format!("Heuristics.{name}"));
            assert_eq!(answer(&format!("{key} = 'ok'"), &reasons), "OK");
        }
    }

    #[test]
    fn clamavs_alerts_leave_encrypted_mail_alone() {
        let alerts = "encrypted = 'ok'\nencrypted_archive = 'found'\nencrypted_document = 'found'";
        assert_eq!(answer(alerts, &[(Cause::Encrypted, Kind::Mail)]), "OK");
    }

    #[test]
    fn a_full_disk_is_never_ok() {
        let full = Cause::spool_failure("/tmp".as_ref(), &std::io::ErrorKind::StorageFull.into());
        assert_eq!(answer("undecided = 'ok'", &[(full, Kind::Zip)]), "ERROR");
    }

    #[test]
    fn an_unreadable_file_is_never_ok() {
        let replies = IncompleteReplies::all(IncompleteReply::Ok);
        assert_eq!(Answer::new(&Report::unreadable("x: OK"), &replies), Answer::Error("x - Ok".into()));
    }

    #[test]
    fn a_name_keeps_its_bytes_but_not_its_line_breaks() {
        assert_eq!(file_name(b"caf\xe9 a\\b\t\xd7\x90\xe2\x80\x8f"), b"caf\xe9 a\\b\t\xd7\x90\xe2\x80\x8f");
        assert_eq!(file_name(b"\xe9\n\r\x1b\xe2\x80\xa8"), b"\xe9\\n\\r\\x1b\\u{2028}");
    }
}
