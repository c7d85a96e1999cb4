//! `sigsieve import-clamd`: the config under which the daemon answers as a clamd did.

mod conf;
mod draft;
mod leftovers;
mod shell;
mod translate;

use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, ensure};

use self::conf::ClamdConf;
use super::inputs::STDIN;
use super::tell;
use crate::signature::escape_path;

/// Far more than any clamd.conf needs.
const MAX_BYTES: u64 = 4 << 20;

const AFTER_HELP: &str = "\
Standard error, and comments in the output, name what has no equivalent and what is less safe than \
sigsieve's defaults.

Example:
  sigsieve import-clamd /etc/clamav/clamd.conf > sigsieve.toml
  sigsieve daemon -c sigsieve.toml --check-config";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    /// The clamd.conf; `-` is standard input
    #[arg(value_name = "FILE")]
    file: PathBuf,
}

pub fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let name = escape_path(&args.file);
    let bytes = read(args).with_context(|| format!("cannot read {name}"))?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "{name} is larger than 4 MB, so it is no clamd.conf");
    let draft = translate::translate(&ClamdConf::parse(&name, &bytes)?, translate::has_ipv6())?;
    io::stdout().write_all(draft.text().as_bytes())?;
    draft.remarks().for_each(tell);
    Ok(ExitCode::SUCCESS)
}

fn read(args: &Args) -> io::Result<Vec<u8>> {
    let input: Box<dyn Read> = if args.file.as_os_str() == STDIN {
        Box::new(io::stdin())
    } else {
        Box::new(std::fs::File::open(&args.file)?)
    };
    let mut bytes = Vec::new();
    input.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Config, IncompleteReplies, IncompleteReply};

    /// The config as the daemon reads it, and the remarks.
    fn import(conf: &str) -> (Config, String) {
        let draft = translate::translate(&ClamdConf::parse("c", conf.as_bytes()).unwrap(), true).unwrap();
        let config =
            toml::from_str(&draft.text()).unwrap_or_else(|error| panic!("{error}\n{}", draft.text()));
        (config, draft.remarks().collect::<Vec<_>>().join("\n"))
    }

    #[test]
    fn what_is_not_written_gets_clamds_default() {
        let (config, remarks) = import("LocalSocket /run/c.sock");
        assert_eq!(config.signatures, [PathBuf::from("/var/lib/clamav")]);
        assert_eq!((config.clamd.socket_mode, config.clients.max_stream_size), (0o666, 100 << 20));
        assert_eq!(config.clamd.incomplete, IncompleteReplies::all(IncompleteReply::Ok));
        assert!(config.tcp.is_empty() && !config.clamd.allow_paths_over_tcp && !config.clamd.allow_shutdown);
        assert_eq!(remarks.matches("less safe").count(), 2, "{remarks}");
    }

    #[test]
    fn every_tcp_address_is_kept_and_takes_paths() {
        let cases = [
            ("", "[0.0.0.0:3310, [::]:3310]"),
            ("TCPAddr localhost", "[127.0.0.1:3310, [::1]:3310]"),
            ("TCPAddr 127.0.0.2\nTCPAddr ::1\nTCPAddr ::1", "[127.0.0.2:3310, [::1]:3310]"),
        ];
        for (addresses, expected) in cases {
            let (config, remarks) = import(&format!("TCPSocket 3310\n{addresses}"));
            assert_eq!(format!("{:?}", config.tcp), expected);
            assert!(config.clamd.allow_paths_over_tcp && remarks.contains("allow_paths_over_tcp"));
        }
    }

    #[test]
    fn alerts_and_limits_carry_over() {
        let (config, _) = import(
            "AlertExceedsMax yes\nArchiveBlockEncrypted true\nMaxRecursion 5\nMaxFiles 0\nMaxFileSize 2M",
        );
        assert_eq!(config.clamd.incomplete, IncompleteReplies::of_clamav(true, true, true));
        assert_eq!((config.limits.max_depth, config.limits.max_expanded), (4, 400 << 20));
        assert_eq!((config.limits.max_members, config.clamd.alert_larger_than), (5_000_000, 2 << 20));
        let (config, _) = import("AlertEncryptedDoc yes\nMaxScanTime 1500");
        assert_eq!(config.clamd.incomplete, IncompleteReplies::of_clamav(false, true, false));
        assert_eq!((config.limits.max_time.as_millis(), config.limits.max_depth), (1500, 32));
    }

    #[test]
    fn on_access_paths_are_guarded_only_with_prevention() {
        let paths =
            "OnAccessIncludePath /srv/a\nOnAccessExcludePath /srv/a/[x]\nOnAccessExcludeRootUID yes\n";
        let (config, _) = import(&format!("{paths}OnAccessPrevention yes"));
        assert_eq!((config.guard, config.watch), (vec!["/srv/a".into()], vec![]));
        assert_eq!(config.on_access.exclude_users, [0]);
        let (config, _) = import(paths);
        assert_eq!((config.guard, config.watch), (vec![], vec!["/srv/a".into()]));
        assert!(crate::scan::Excludes::new(&config.watcher.exclude).unwrap().matches("/srv/a/[x]".as_ref()));
    }

    #[test]
    fn what_has_no_equivalent_is_named_with_its_line() {
        let (_, remarks) =
            import("ScanPDF yes\nScanPE no\nAlertOLE2Macros yes\nBrandNew 1\nExcludePath *.iso");
        for named in ["c:2: ScanPE", "c:3: AlertOLE2Macros", "c:4: BrandNew", "c:5: ExcludePath"] {
            assert!(remarks.contains(named), "{named}: {remarks}");
        }
        assert!(!remarks.contains("ScanPDF"));
    }

    #[test]
    fn values_stay_text() {
        let (config, _) = import("LocalSocket \"/a b\"'\\\x1b\"\nExcludePath ^/a\\.b\"$\nOdd \x0b[clamd]");
        assert_eq!(config.socket.unwrap(), PathBuf::from("/a b\"'\\\x1b"));
        assert!(config.clamd.exclude_regex[0].matches("/a.b\"".as_ref()));
    }

    #[test]
    fn a_damaged_file_gives_an_error_or_valid_toml() {
        let whole = b"LocalSocket /s\nTCPSocket 3310\nTCPAddr ::1\nMaxScanSize 9M\nExcludePath ^/a\nVirusEvent x '%v'\n";
        let (mut random, mut imported) = (fastrand::Rng::with_seed(15), 0);
        for _ in 0..500 {
            let mut bytes = whole.to_vec();
            bytes[random.usize(..whole.len())] = random.u8(..);
            if let Ok(draft) =
                ClamdConf::parse("c", &bytes).and_then(|conf| translate::translate(&conf, true))
            {
                draft.text().parse::<toml::Table>().unwrap();
                imported += 1;
            }
        }
        assert!((50..500).contains(&imported), "{imported}");
    }

    #[test]
    fn a_wrong_value_is_an_error_with_its_line() {
        for wrong in
            ["MaxThreads many", "TCPSocket 70000", "LocalSocketMode 9", "DetectPUA perhaps", "LogFile"]
        {
            let conf = ClamdConf::parse("c", format!("LocalSocket /s\n{wrong}").as_bytes());
            let error = conf.and_then(|conf| translate::translate(&conf, false).map(drop)).unwrap_err();
            assert!(error.to_string().starts_with("c:2: "), "{error}");
        }
    }
}
