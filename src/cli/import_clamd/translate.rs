//! The options of clamd that have keys here. One that is not written gets clamd's default.

use std::net::{IpAddr, SocketAddr};

use super::conf::{ClamdConf, Setting};
use super::draft::Draft;
use super::{leftovers, shell};
use crate::cli::clamav_values::{DATABASE_DIRECTORY, depth_for_recursion};
use crate::cli::inputs::size;
use crate::config::{IncompleteReplies, IncompleteReply, PathRegex};

/// The longest time that a config takes, for where clamd's 0 means for ever.
const FOR_EVER: &str = "3650d";

pub fn has_ipv6() -> bool {
    std::fs::read_to_string("/proc/net/if_inet6").is_ok_and(|addresses| !addresses.is_empty())
}

pub fn translate(conf: &ClamdConf, has_ipv6: bool) -> anyhow::Result<Draft> {
    let mut draft = Draft::default();
    signatures(conf, &mut draft)?;
    unix_socket(conf, &mut draft)?;
    tcp_sockets(conf, &mut draft, has_ipv6)?;
    clients(conf, &mut draft)?;
    paths(conf, &mut draft)?;
    let alerts_on_limits = conf.is_on(&["AlertExceedsMax", "BlockMax"])?;
    replies(conf, &mut draft, alerts_on_limits)?;
    limits(conf, &mut draft, alerts_on_limits)?;
    events(conf, &mut draft)?;
    on_access(conf, &mut draft)?;
    for setting in conf.untaken() {
        if let Some(why) = leftovers::remark(setting) {
            draft.leave_out(setting, why);
        }
    }
    Ok(draft)
}

/// clamd starts a relative path from its working directory, and our config from its own.
fn path(setting: &Setting) -> anyhow::Result<String> {
    setting.parse("a path", |text| Some(std::path::absolute(text).ok()?.to_str()?.to_owned()))
}

fn paths_of(conf: &ClamdConf, name: &str) -> anyhow::Result<Vec<String>> {
    conf.all(name).into_iter().map(path).collect()
}

fn signatures(conf: &ClamdConf, draft: &mut Draft) -> anyhow::Result<()> {
    let directory = conf.last("DatabaseDirectory").map(path).transpose()?;
    draft.set("signatures", vec![directory.unwrap_or(DATABASE_DIRECTORY.into())]);
    if conf.is_on(&["DetectPUA"])? {
        draft.set("detect_pua", true);
    }
    if let Some(setting) = conf.last("FailIfCvdOlderThan")
        && let days @ 1.. = setting.parse("a number of days", |text| text.parse::<i32>().ok())?
    {
        draft.set("max_signature_age", format!("{}d", days.min(3650)));
        draft.leave_out(setting, "past that age the daemon reports itself degraded, but still starts");
    }
    if conf.number("SelfCheck")? == Some(0) {
        draft.set("reload.automatic", false);
    }
    Ok(())
}

fn unix_socket(conf: &ClamdConf, draft: &mut Draft) -> anyhow::Result<()> {
    let Some(socket) = conf.last("LocalSocket") else { return Ok(()) };
    draft.set("socket", path(socket)?);
    let octal = |text: &str| u32::from_str_radix(text, 8).ok().filter(|&mode| mode <= 0o777);
    let mode = conf.last("LocalSocketMode").map(|mode| mode.parse("an octal mode such as 660", octal));
    let mode = mode.transpose()?.unwrap_or(0o666);
    if mode & 0o002 != 0 {
        let why = "every local user can use the socket, and so learn whether any file that the daemon can read \
                   exists or is infected";
        draft.warn("clamd.socket_mode", why);
    }
    draft.set("clamd.socket_mode", format!("{mode:04o}"));
    if let Some(group) = conf.last("LocalSocketGroup") {
        draft.set(
            "clamd.socket_group",
            group.parse("a group", |name| (!name.is_empty()).then(|| name.to_owned()))?,
        );
    }
    Ok(())
}

fn tcp_sockets(conf: &ClamdConf, draft: &mut Draft, has_ipv6: bool) -> anyhow::Result<()> {
    let Some(port) = conf.last("TCPSocket") else { return Ok(()) };
    let port: u16 = port.parse("a port", |text| text.parse().ok())?;
    let both = |v4, v6| if has_ipv6 { vec![v4, v6] } else { vec![v4] };
    let mut hosts = Vec::new();
    for setting in conf.all("TCPAddr") {
        hosts.extend(if setting.value == "localhost" {
            both("127.0.0.1", "::1")
        } else {
            vec![&*setting.value]
        });
    }
    if hosts.is_empty() {
        hosts = both("0.0.0.0", "::");
    }
    let (mut addresses, mut is_local) = (Vec::new(), true);
    for host in hosts {
        let ip = host.trim_matches(['[', ']']).parse::<IpAddr>();
        is_local &= ip.as_ref().is_ok_and(IpAddr::is_loopback);
        let address = ip.map_or(format!("{host}:{port}"), |ip| SocketAddr::new(ip, port).to_string());
        if !addresses.contains(&address) {
            addresses.push(address);
        }
    }
    if !is_local {
        let why = "other machines can connect, with no authentication; the packaged service also needs \
                   IPAddressAllow= for them";
        draft.warn("tcp", why);
    }
    draft.set("tcp", addresses);
    let why = "TCP clients can have any path on this machine scanned; amavis and Exim need that";
    draft.warn("clamd.allow_paths_over_tcp", why);
    draft.set("clamd.allow_paths_over_tcp", true);
    Ok(())
}

fn clients(conf: &ClamdConf, draft: &mut Draft) -> anyhow::Result<()> {
    if let Some(threads @ 1..) = conf.number("MaxThreads")? {
        draft.set("threads", threads.min(1024) as i64);
    }
    let stream = conf.size("StreamMaxLength")?.unwrap_or(100 << 20);
    draft.set("clients.max_stream_size", if stream == 0 { "unlimited".into() } else { size(stream) });
    for (name, key) in
        [("CommandReadTimeout", "clients.command_timeout"), ("ReadTimeout", "clients.stall_timeout")]
    {
        match conf.number(name)? {
            Some(seconds @ 1..=86_400) => draft.set(key, format!("{seconds}s")),
            Some(_) => draft.set(key, FOR_EVER),
            None => {}
        }
    }
    // clamd 1.4 always obeys SHUTDOWN, but no mail filter sends it. Later releases have this switch.
    if conf.is_on(&["EnableShutdownCommand"])? {
        draft.warn("clamd.allow_shutdown", "any client can stop the daemon");
        draft.set("clamd.allow_shutdown", true);
    }
    Ok(())
}

/// What a scan of a named directory takes in.
fn paths(conf: &ClamdConf, draft: &mut Draft) -> anyhow::Result<()> {
    let mut patterns = Vec::new();
    for setting in conf.all("ExcludePath") {
        match PathRegex::new(setting.value.as_bytes()) {
            Ok(_) => patterns.push(setting.value.clone()),
            Err(cause) => draft.leave_out(setting, &format!("{cause}, so clamd ignores it too")),
        }
    }
    if !patterns.is_empty() {
        draft.warn("clamd.exclude_regex", "these paths are not scanned when a client names them");
    }
    draft.set_list("clamd.exclude_regex", patterns);
    if conf.is_on(&["FollowDirectorySymlinks", "FollowFileSymlinks"])? {
        draft.set("clamd.follow_links", true);
    }
    if conf.switch("CrossFilesystems")? == Some(false) {
        draft.set("clamd.same_filesystem", true);
    }
    Ok(())
}

fn replies(conf: &ClamdConf, draft: &mut Draft, alerts_on_limits: bool) -> anyhow::Result<()> {
    let encrypted = conf.is_on(&["AlertEncrypted", "ArchiveBlockEncrypted"])?;
    let replies = IncompleteReplies::of_clamav(
        conf.is_on(&["AlertEncryptedArchive"])? || encrypted,
        conf.is_on(&["AlertEncryptedDoc"])? || encrypted,
        alerts_on_limits,
    );
    let why = "as with clamd, \"ok\" tells a client OK about what could not be examined; only the log and the \
               metrics say so";
    draft.warn("clamd.incomplete.", why);
    let keys = [
        ("clamd.incomplete.encrypted", Some(replies.encrypted)),
        ("clamd.incomplete.encrypted_archive", replies.encrypted_archive),
        ("clamd.incomplete.encrypted_document", replies.encrypted_document),
        ("clamd.incomplete.unsupported", Some(replies.unsupported)),
        ("clamd.incomplete.damaged", Some(replies.damaged)),
        ("clamd.incomplete.limit", Some(replies.limit)),
        ("clamd.incomplete.undecided", Some(replies.undecided)),
    ];
    for (key, reply) in keys {
        if let Some(reply) = reply {
            draft.set(key, if reply == IncompleteReply::Found { "found" } else { "ok" });
        }
    }
    Ok(())
}

/// clamd's own defaults are taken only where passing them alerts. Otherwise they would only hide detections.
fn limits(conf: &ClamdConf, draft: &mut Draft, alerts: bool) -> anyhow::Result<()> {
    let effective =
        |written: Option<u64>, default| written.or(alerts.then_some(default)).filter(|&limit| limit > 0);
    let levels = effective(conf.number("MaxRecursion")?, 17);
    let members = effective(conf.number("MaxFiles")?, 10_000);
    let bytes = effective(conf.size("MaxScanSize")?, 400 << 20);
    if !alerts && levels.or(members).or(bytes).is_some() {
        draft.warn("limits.", "what lies past these is answered with OK; remove them to unpack much further");
    }
    if let Some(levels) = levels {
        draft.set("limits.max_depth", depth_for_recursion(levels) as i64);
    }
    if let Some(members) = members {
        draft.set("limits.max_members", members as i64);
    }
    if let Some(bytes) = bytes {
        draft.set("limits.max_expanded", size(bytes));
    }
    // The clients' own timeouts were chosen with this one in mind.
    if let milliseconds @ 1.. = conf.number("MaxScanTime")?.unwrap_or(120_000) {
        draft.set("limits.max_time", format!("{}s", milliseconds as f64 / 1000.0));
    }
    if alerts && let Some(bytes) = effective(conf.size("MaxFileSize")?, 100 << 20) {
        draft.set("clamd.alert_larger_than", size(bytes));
    }
    Ok(())
}

fn events(conf: &ClamdConf, draft: &mut Draft) -> anyhow::Result<()> {
    if let Some(setting) = conf.last("LogFile") {
        let file = path(setting)?;
        if file.starts_with("/var/log/") && !file.starts_with("/var/log/sigsieve/") {
            draft.leave_out(
                setting,
                "the service logs to the journal, or to a `log_file` in /var/log/sigsieve",
            );
        } else {
            draft.set("log_file", file);
        }
    }
    if conf.is_on(&["LogClean"])? {
        draft.set("log_level", "debug");
    }
    if let Some(event) = conf.last("VirusEvent") {
        draft.set("actions.command", shell::virus_event(&event.value));
    }
    Ok(())
}

/// With prevention, opens are guarded. Without it clamonacc only alerts, as the watcher does.
fn on_access(conf: &ClamdConf, draft: &mut Draft) -> anyhow::Result<()> {
    let roots = [paths_of(conf, "OnAccessIncludePath")?, paths_of(conf, "OnAccessMountPath")?].concat();
    let (prevents, scans_writes) =
        (conf.is_on(&["OnAccessPrevention"])?, conf.is_on(&["OnAccessExtraScanning"])?);
    if roots.is_empty() {
        return Ok(());
    }
    let excluded: Vec<_> =
        paths_of(conf, "OnAccessExcludePath")?.iter().map(|path| globset::escape(path)).collect();
    if !prevents || scans_writes {
        draft.set("watch", roots.clone());
        draft.set_list("watcher.exclude", excluded.clone());
    }
    if !prevents {
        return Ok(());
    }
    draft.set("guard", roots);
    draft.set_list("on_access.exclude", excluded);
    let users = [conf.all("OnAccessExcludeUname"), conf.all("OnAccessExcludeUID")].concat();
    // clamonacc writes root's id as -1.
    let mut users: Vec<_> = users
        .iter()
        .map(|user| if user.value == "-1" { "root".into() } else { user.value.clone() })
        .collect();
    if conf.is_on(&["OnAccessExcludeRootUID"])? {
        users.push("root".into());
    }
    if !users.is_empty() {
        draft.warn(
            "on_access.exclude_users",
            "these users can open infected files; the guard needs no exception",
        );
    }
    draft.set_list("on_access.exclude_users", users);
    if conf.is_on(&["OnAccessDenyOnError"])? {
        draft.set("on_access.unexamined", "deny");
    }
    if let Some(milliseconds @ 1..) = conf.number("OnAccessCurlTimeout")? {
        draft.set("on_access.deadline", format!("{milliseconds}ms"));
    }
    Ok(())
}
