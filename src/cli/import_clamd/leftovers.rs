//! The options that become no key, and whether that matters.

use super::conf::Setting;
use crate::cli::clamav_values::parse_switch;

/// When an option's absence from the config is worth a remark.
#[derive(Clone, Copy)]
enum Matters {
    Never,
    IfOn,
    IfOff,
    Always,
}

const GROUPS: [(Matters, &str, &str); 14] = [
    (
        Matters::Never,
        "Foreground FixStaleSocket ExitOnOOM Debug LeaveTemporaryFiles ForceToDisk GenerateMetadataJson LogTime \
         LogFileUnlock LogFileMaxSize LogVerbose LogFacility LogSyslog ExtendedDetectionInfo CacheSize \
         DisableCache ConcurrentDatabaseReload MaxConnectionQueueLength MaxQueue IdleTimeout SendBufTimeout \
         StreamMinPort StreamMaxPort PreludeAnalyzerName HeuristicScanPrecedence DisableCertCheck BytecodeSecurity \
         BytecodeTimeout BytecodeMode StructuredMinCreditCardCount StructuredMinSSNCount StructuredCCOnly \
         StructuredSSNFormatNormal StructuredSSNFormatStripped OnAccessMaxThreads OnAccessRetryAttempts \
         OnAccessDisableDDD ScanImage",
        "",
    ),
    (Matters::Always, "User PidFile", "that is for systemd to set; the packaged service runs as `sigsieve`"),
    (Matters::Always, "TemporaryDirectory", "set TMPDIR for the daemon"),
    (Matters::IfOn, "LogRotate", "use logrotate, and have it send SIGHUP"),
    (Matters::Always, "Example", "clamd does not start while this line is there"),
    (
        Matters::Always,
        "MaxFileSize MaxEmbeddedPE MaxHTMLNormalize MaxHTMLNoTags MaxScriptNormalize MaxZipTypeRcg MaxPartitions \
         MaxIconsPE MaxRecHWP3 MaxDirectoryRecursion OnAccessMaxFileSize",
        "sigsieve scans on past this limit",
    ),
    (Matters::Always, "PCREMatchLimit PCRERecMatchLimit PCREMaxFileSize", "sigsieve's limit is fixed"),
    (
        Matters::IfOff,
        "ScanPE ScanELF ScanMail ScanHTML ScanOLE2 ScanPDF ScanSWF ScanXMLDOCS ScanHWP3 ScanOneNote ScanArchive",
        "sigsieve scans every type, so it may find more",
    ),
    (Matters::IfOff, "AllowAllMatchScan", "ALLMATCHSCAN is always allowed"),
    (
        Matters::IfOn,
        "Bytecode BytecodeUnsigned PhishingSignatures PhishingScanURLs HeuristicAlerts AlgorithmicDetection \
         ScanImageFuzzyHash ScanPartialMessages StructuredDataDetection AlertBrokenExecutables AlertBrokenMedia \
         DetectBrokenExecutables AlertOLE2Macros OLE2BlockMacros AlertPhishingSSLMismatch AlertPhishingCloak \
         PhishingAlwaysBlockSSLMismatch PhishingAlwaysBlockCloak AlertPartitionIntersection PartitionIntersection",
        "sigsieve has no such check, so it may find less",
    ),
    (Matters::IfOn, "PreludeEnable", "use actions.command to pass alerts on"),
    (Matters::IfOn, "OfficialDatabaseOnly", "list the .cvd and .cld files themselves in `signatures`"),
    (
        Matters::Always,
        "IncludePUA ExcludePUA",
        "all categories load; list names to leave out in an .ign2 file",
    ),
    (
        Matters::Always,
        "OnAccessExcludePath OnAccessExcludeUname OnAccessExcludeUID OnAccessExcludeRootUID OnAccessDenyOnError \
         OnAccessCurlTimeout TCPAddr LocalSocketMode LocalSocketGroup",
        "it belongs to a socket or a guard that this config does not have",
    ),
];

/// What to say about an option that was not imported, if anything.
pub fn remark(setting: &Setting) -> Option<&'static str> {
    let has_it = |names: &str| names.split_whitespace().any(|name| name.eq_ignore_ascii_case(&setting.name));
    let Some((matters, _, why)) = GROUPS.into_iter().find(|(_, names, _)| has_it(names)) else {
        return Some("clamd 1.4 has no such option");
    };
    match (matters, parse_switch(&setting.value)) {
        (Matters::Never, _) | (Matters::IfOn, Some(false)) | (Matters::IfOff, Some(true)) => None,
        _ => Some(why),
    }
}
