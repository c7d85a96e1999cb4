//! Faults for the tests of the containment.
//!
//! They exist only in a debug build, and only if the supervisor was started with `SIGSIEVE_TEST_FAULTS` set.
//! An object then causes one by matching a signature of the fault's name. The variable may also list
//! mechanisms to leave out, as in `no-landlock,no-seccomp`.

use std::hint::black_box;
use std::os::unix::process::CommandExt;
use std::sync::LazyLock;

use rustix::net::{AddressFamily, SocketType};

use super::FAULTS_VARIABLE;
use crate::scan::{Cause, Report};
use crate::worker::confinement::Mechanism;

static SETTING: LazyLock<Option<String>> = LazyLock::new(|| std::env::var(FAULTS_VARIABLE).ok());

pub fn disables(mechanism: Mechanism) -> bool {
    let names_it = |word: &str| word.strip_prefix("no-") == Some(mechanism.as_str());
    SETTING.as_ref().is_some_and(|setting| setting.split(',').any(names_it))
}

/// The signature's description is the path that the attempts to open and to run use.
pub fn inject(report: Report) -> Report {
    let Some(found) = report.detections.first().filter(|_| SETTING.is_some()) else { return report };
    let path = found.info.description.as_deref().unwrap_or_default();
    let outcome = match found.info.name.as_str() {
        "Fault.Abort" => std::process::abort(),
        "Fault.Overflow" => Err(std::io::Error::other(recurse(0).to_string())),
        "Fault.Hang" => loop {
            std::thread::sleep(std::time::Duration::from_secs(1));
        },
        "Fault.Loop" => loop {
            std::hint::spin_loop();
        },
        "Fault.Allocate" => loop {
            std::mem::forget(black_box(vec![1_u8; 1 << 20]));
        },
        "Fault.Hold" => return hold_memory(report),
        "Fault.Open" => std::fs::File::open(path).map(drop),
        "Fault.Socket" => {
            rustix::net::socket(AddressFamily::UNIX, SocketType::STREAM, None).map(drop).map_err(Into::into)
        }
        // If this works, the worker ends as that program does.
        "Fault.Exec" => Err(std::process::Command::new(path).exec()),
        "Fault.Thread" => crate::os::thread::named("fault").spawn(|| {}).map(|thread| drop(thread.join())),
        _ => return report,
    };
    Report::unscanned(Cause::Undecided(
        outcome.map_or_else(|error| format!("refused: {error}"), |()| "allowed".into()),
    ))
}

fn recurse(depth: u64) -> u64 {
    let frame = black_box([depth; 512]);
    if black_box(true) { recurse(depth + 1) + frame[1] } else { 0 }
}

/// An honest scan that needs 40 MiB for a while.
fn hold_memory(report: Report) -> Report {
    let held = black_box(vec![1_u8; 40 << 20]);
    std::thread::sleep(std::time::Duration::from_millis(500));
    drop(held);
    report
}
