//! The quarantine of a file that is still being written.

use std::fs::{self, File};
use std::io::Write;

use super::Daemon;
use crate::support::{MARK, Sandbox};

#[test]
fn the_daemon_completes_the_entry_once_the_writer_has_gone() {
    let sandbox = Sandbox::new();
    let daemon = Daemon::start(&sandbox, &["--watch", "w", "--quarantine", "q"], "");
    let mut writer = File::create(sandbox.path("w/upload")).unwrap();
    writer.write_all(MARK).unwrap();
    let id = daemon.alert("w/upload")["quarantine_id"].as_str().unwrap().to_owned();
    assert_eq!(fs::read_dir(sandbox.path("w")).unwrap().count(), 0);
    writer.write_all(&[b'x'; 10_000]).unwrap();
    assert_eq!(
        sandbox.run(&["quarantine", "list", "--json", "--quarantine", "q"]).records()[0]["held"],
        true
    );
    drop(writer);
    daemon.until("final copy", || (fs::read_dir(sandbox.path("q")).unwrap().count() == 2).then_some(()));
    assert_eq!(sandbox.run(&["quarantine", "restore", &id, "--quarantine", "q"]).code, 0);
    assert_eq!(fs::read(sandbox.path("w/upload")).unwrap(), [MARK, &[b'x'; 10_000]].concat());
}
