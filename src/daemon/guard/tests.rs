//! The guard's threads together, with a socket in the place of the kernel.

use std::fs::{self, File};
use std::os::unix::process::parent_id;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::marks::Marks;
use super::shared::Shared;
use crate::config::Config;
use crate::daemon::alert::Alerts;
use crate::daemon::service::Service;
use crate::daemon::signatures::Signatures;
use crate::os::fanotify::fake::FakeKernel;
use crate::os::stamp::{Stamp, settle};

const MARK: &str = "GUARD-MARK";
/// A gzip file that ends after its header.
const CUT_SHORT: &[u8] = b"\x1f\x8b\x08\0\0\0\0\0\0\x03\x4b";

struct Fixture {
    _folder: tempfile::TempDir,
    top: PathBuf,
    kernel: FakeKernel,
    shared: Arc<Shared>,
}

impl Fixture {
    /// It guards `in`, and `on_access` has the keys of that table.
    fn start(on_access: &str) -> Self {
        Self::with_signatures(
            "s.toml",
            &format!("[[signature]]\nname = 'Test.Mark'\ntext = '{MARK}'"),
            on_access,
        )
    }

    fn with_signatures(name: &str, text: &str, on_access: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let top = folder.path().canonicalize().unwrap();
        fs::create_dir(top.join("in")).unwrap();
        fs::write(top.join(name), text).unwrap();
        let settings = format!(
            "signatures = ['{name}']\nguard = ['in']\ncache_dir = 'cache'\nstate_dir = 'state'\nthreads = 1\n\
             [on_access]\n{on_access}"
        );
        let mut config: Config = toml::from_str(&settings).unwrap();
        config.anchor_paths(&top);
        let (signatures, alerts) = (Signatures::load(&config).unwrap(), Alerts::new(&config).unwrap());
        let shared = Arc::new(Shared::new(Arc::new(Service::new(config, signatures, alerts, 1))).unwrap());
        let (kernel, group) = FakeKernel::start();
        super::start_threads(&shared, group).unwrap();
        Self { _folder: folder, top, kernel, shared }
    }

    /// A file whose verdict can be kept. A child that another test is starting may hold it open for a moment.
    fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.top.join(name);
        fs::write(&path, content).unwrap();
        until(|| crate::os::lease::has_writer(&File::open(&path).unwrap()) != Some(true));
        settle(Stamp::of_path(&path));
        path
    }

    /// The parent stands for any program, since this process and its children are exempt.
    fn opens(&self, path: &Path) -> bool {
        self.kernel.open(path, parent_id())
    }

    fn expect_scans(&self, verdict: &str, count: u64) {
        let scans = || self.shared.service.status().scans[verdict];
        until(|| scans() >= count && !self.shared.notices.is_busy());
        assert_eq!(scans(), count);
    }
}

fn until(is_done: impl Fn() -> bool) {
    assert!((0..18_000).any(|_| {
        std::thread::sleep(Duration::from_millis(5));
        is_done()
    }));
}

#[test]
fn an_infected_file_is_refused_each_time_and_scanned_once() {
    let guard = Fixture::start("deadline = '2m'\nexclude = ['*.iso']");
    let bad = guard.write("in/bad", MARK);
    assert!(!guard.opens(&bad) && !guard.opens(&bad));
    assert!(guard.kernel.open(&bad, std::process::id()));
    for (name, content) in [("outside", MARK), ("in/exempt.iso", MARK), ("in/empty", "")] {
        assert!(guard.opens(&guard.write(name, content)), "{name}");
    }
    guard.expect_scans("infected", 1);
    guard.expect_scans("clean", 0);
    let status = guard.shared.service.status();
    assert!(guard.shared.service.metrics.render(&status).contains("alerts_total{action=\"denied\"} 2"));
}

#[test]
fn a_clean_verdict_ends_with_an_edit_or_a_writers_close() {
    let guard = Fixture::start("deadline = '2m'");
    let file = guard.write("in/file", "guard-none");
    assert!(guard.opens(&file) && guard.opens(&file));
    guard.expect_scans("clean", 1);
    guard.kernel.close_after_write(&file);
    assert!(guard.opens(&file));
    guard.expect_scans("clean", 2);
    assert_eq!(guard.shared.service.status().cached, 0, "the state has forgotten it too");
    fs::write(&file, MARK).unwrap();
    assert!(!guard.opens(&file));
}

#[test]
fn a_rule_on_names_judges_each_name() {
    let guard = Fixture::with_signatures(
        "s.yar",
        r#"rule Named { condition: filename == "by-name" }"#,
        "deadline = '2m'",
    );
    let (file, link) = (guard.write("in/file", "harmless"), guard.top.join("in/by-name"));
    fs::hard_link(&file, &link).unwrap();
    settle(Stamp::of_path(&file));
    assert!(guard.opens(&file) && guard.opens(&file) && !guard.opens(&link) && guard.opens(&file));
}

#[test]
fn an_exempt_user_opens_anything() {
    let uid = super::opener::Opener::of(parent_id()).uid.unwrap();
    let guard = Fixture::start(&format!("exclude_users = [{uid}]"));
    assert!(guard.opens(&guard.write("in/bad", MARK)));
    guard.expect_scans("infected", 0);
}

#[test]
fn the_setting_answers_for_an_incomplete_or_a_slow_scan() {
    for (setting, is_allowed) in [("", true), ("unexamined = 'deny'", false)] {
        let guard = Fixture::start(&format!("deadline = '2m'\n{setting}"));
        assert_eq!(guard.opens(&guard.write("in/cut.gz", CUT_SHORT)), is_allowed);
        guard.expect_scans("incomplete", 1);

        let guard = Fixture::start(&format!("deadline = '20ms'\n{setting}"));
        let slow = guard.write("in/slow", "harmless");
        let file = File::options().write(true).open(&slow).unwrap();
        file.set_len(1 << 40).unwrap();
        assert_eq!(guard.opens(&slow), is_allowed);
        // That ends the scan.
        file.set_len(0).unwrap();
    }
}

#[test]
fn a_filesystem_that_cannot_be_marked_is_named() {
    let (guard, (_kernel, group)) = (Fixture::start(""), FakeKernel::start());
    let error = format!("{:#}", Marks::place(group, &guard.shared.scope).err().unwrap());
    assert!(
        error.starts_with(&format!("cannot mark the filesystem of {}/in: ", guard.top.display())),
        "{error}"
    );
    let refused = super::explain(std::io::Error::from_raw_os_error(libc::EPERM));
    assert!(refused.to_string().contains("CAP_SYS_ADMIN"));
}
