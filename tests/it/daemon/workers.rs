//! The worker processes of the daemon and of `scan`, with no fault injected from inside.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use super::{Daemon, chunk, converse};
use crate::support::{MARK, MARK_TOML, Sandbox};

/// The ids of a process's children, whichever of its threads started them.
pub fn children(parent: u32) -> Vec<u32> {
    let ids =
        fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    ids.filter(|&id| status_field(id, "PPid") == Some(parent.to_string()) && is_alive(id)).collect()
}

pub fn is_alive(id: u32) -> bool {
    status_field(id, "State").is_some_and(|state| !state.starts_with('Z'))
}

fn status_field(id: u32, name: &str) -> Option<String> {
    let status = fs::read_to_string(format!("/proc/{id}/status")).ok()?;
    status.lines().find_map(|line| Some(line.strip_prefix(name)?.strip_prefix(':')?.trim().to_owned()))
}

pub fn signal(id: u32, signal: Signal) {
    kill_process(Pid::from_raw(id.cast_signed()).unwrap(), signal).unwrap();
}

fn cached_image(sandbox: &Sandbox) -> PathBuf {
    let mut files = fs::read_dir(sandbox.path(".cache/sigsieve")).unwrap().map(|entry| entry.unwrap().path());
    files.find(|path| path.extension().is_some_and(|ending| ending == "image")).unwrap()
}

#[test]
fn the_kernel_agrees_with_the_status_about_a_worker() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "");
    assert!(daemon.upload(MARK).ends_with("FOUND"));
    let [worker] = children(daemon.child.id())[..] else { panic!("not one worker") };
    let in_force = daemon.status()["workers"]["confinement"].clone();
    assert_eq!(in_force["processes"], true);
    assert_eq!(status_field(worker, "NoNewPrivs").unwrap(), "1");
    assert_eq!(in_force["no_capabilities"], status_field(worker, "CapPrm").unwrap() == "0000000000000000");
    let filters = |id| status_field(id, "Seccomp_filters").map_or(0, |count| count.parse().unwrap());
    assert!(in_force["seccomp"] == true || filters(worker) == filters(daemon.child.id()));
    assert!(in_force["seccomp"] == false || status_field(worker, "Seccomp").unwrap() == "2");
    let environment = fs::read(format!("/proc/{worker}/environ")).unwrap();
    assert!(!String::from_utf8_lossy(&environment).contains("XDG_CACHE_HOME"));
    let descriptors = fs::read_dir(format!("/proc/{worker}/fd")).unwrap();
    for target in descriptors.map(|entry| fs::read_link(entry.unwrap().path()).unwrap()) {
        assert!(target.is_relative(), "an idle worker holds {target:?}");
    }
}

#[test]
fn a_killed_worker_is_replaced_and_counted_and_costs_no_scan() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "");
    for _ in 0..3 {
        children(daemon.child.id()).into_iter().for_each(|worker| signal(worker, Signal::KILL));
        assert!(daemon.upload(MARK).ends_with("FOUND"));
    }
    assert_eq!(daemon.event("worker_lost")["cause"], "killed");
    assert_eq!(daemon.status()["workers"]["lost"]["killed"], 3);
}

#[test]
fn a_long_upload_whose_worker_is_killed_is_an_error_and_never_clean() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "");
    let mut client = daemon.connect();
    client.write_all(&[b"nINSTREAM\n", &chunk(&vec![0; 12 << 20])[..]].concat()).unwrap();
    children(daemon.child.id()).into_iter().for_each(|worker| signal(worker, Signal::KILL));
    let reply = converse(client, &[chunk(&vec![0; 3 << 20]), vec![0; 4]].concat());
    assert!(reply.contains("was killed") && reply.ends_with("ERROR\n"), "{reply}");
}

#[test]
fn even_a_stopped_worker_ends_with_its_supervisor() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "");
    let worker = children(daemon.child.id())[0];
    signal(worker, Signal::STOP);
    daemon.signal(Signal::KILL);
    daemon.until("end of the worker", || (!is_alive(worker)).then_some(()));
}

#[test]
fn a_cache_file_that_is_cut_short_or_overwritten_is_rebuilt() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "");
    let damages: [fn(&File, u64) -> std::io::Result<()>; 3] = [
        |file, _| file.set_len(0),
        |file, size| file.set_len(size / 2),
        |file, size| file.write_all_at(&vec![0; size as usize - 200], 200),
    ];
    for (done, damage) in (1..).zip(damages) {
        assert!(daemon.upload(MARK).ends_with("FOUND"));
        // A write in the same tick of the clock as the image's own would not show.
        std::thread::sleep(std::time::Duration::from_millis(30));
        let image = File::options().write(true).open(cached_image(&sandbox)).unwrap();
        damage(&image, image.metadata().unwrap().len()).unwrap();
        assert!(daemon.upload(MARK).ends_with("FOUND"));
        assert_eq!(daemon.upload(b"fine"), "stream: OK");
        daemon.until("rebuild", || (daemon.events("cache_rebuilt").len() == done).then_some(()));
    }
}

#[test]
fn scan_outlives_a_cache_file_that_is_cut_short_between_two_files() {
    let sandbox = Sandbox::new();
    sandbox.write("m.toml", MARK_TOML);
    sandbox.write("bad", MARK);
    rustix::fs::mkfifoat(rustix::fs::CWD, sandbox.path("fifo"), rustix::fs::Mode::RWXU).unwrap();
    let mut command = sandbox.command(&["scan", "-j1", "-s", "m.toml", "fifo", "bad"]);
    let scan = command.stdout(Stdio::piped()).spawn().unwrap();
    let fifo = File::options().write(true).open(sandbox.path("fifo")).unwrap();
    File::create(cached_image(&sandbox)).unwrap();
    drop(fifo);
    let output = scan.wait_with_output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("bad: Test.Marker FOUND"), "{output:?}");
}

#[test]
fn where_no_worker_can_start_the_scan_says_so_and_goes_on() {
    let sandbox = Sandbox::new();
    sandbox.write("m.toml", MARK_TOML);
    sandbox.write("bad", MARK);
    // The memory that is shared with a worker counts as a file.
    let script = "ulimit -f 0; exec \"$0\" scan --no-cache -s m.toml bad bad";
    let mut shell = Command::new("sh");
    let output = shell
        .args(["-c", script, env!("CARGO_BIN_EXE_sigsieve")])
        .current_dir(sandbox.path(""))
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    assert_eq!(String::from_utf8_lossy(&output.stderr).matches("without containment").count(), 1);
}

#[test]
fn a_confined_worker_still_gets_a_spool_within_the_budget() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &[], "[budget]\nspool = '13MB'");
    // A cabinet is read from a spool, and these are inside a gzip, so they cannot be read in place.
    let nested = |size: usize| {
        let mut cabinet = cab::CabinetBuilder::new();
        cabinet.add_folder(cab::CompressionType::None).add_file("x");
        let mut writer = cabinet.build(std::io::Cursor::new(Vec::new())).unwrap();
        writer.next_file().unwrap().unwrap().write_all(&vec![0; size]).unwrap();
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        gzip.write_all(&writer.finish().unwrap().into_inner()).unwrap();
        gzip.finish().unwrap()
    };
    let reply = daemon.upload(&nested(17 << 20));
    assert!(reply.contains("budget.spool"), "{reply}");
    assert_eq!(daemon.status()["workers"]["spool_bytes"], 0);
    drop(daemon);
    assert_eq!(
        Daemon::start(&sandbox, &[], "[budget]\nspool = '30MB'").upload(&nested(17 << 20)),
        "stream: OK"
    );
}

#[cfg(feature = "yara")]
#[test]
fn rules_in_a_confined_worker_still_know_the_owner_and_the_path_and_can_log() {
    let sandbox = Sandbox::new();
    let id = Command::new("id").arg("-un").output().unwrap();
    let owner = String::from_utf8(id.stdout).unwrap();
    let condition =
        format!("owner == \"{}\" and filepath endswith \"/w\" and console.log(\"hello\")", owner.trim());
    sandbox.write("r.yar", format!("import \"console\"\nrule Mine {{ condition: {condition} }}"));
    sandbox.write("w/file", "x");
    assert_eq!(sandbox.run(&["scan", "-s", "r.yar", "w/file"]).code, 1);
    let daemon = Daemon::start(&sandbox, &["-s", "r.yar", "--watch", "w", "--log-level", "debug"], "");
    assert_eq!(daemon.event("console")["message"], "hello");
}
