//! What can happen between a scan and its capture, played step by step.

use std::fs::Metadata;

use super::*;

struct Case {
    _folder: tempfile::TempDir,
    top: PathBuf,
    quarantine: Quarantine,
    path: PathBuf,
    file: File,
    metadata: Metadata,
}

impl Case {
    /// A file that has just been scanned.
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let top = folder.path().canonicalize().unwrap();
        let path = top.join("in/bad");
        fs::create_dir(top.join("in")).unwrap();
        fs::write(&path, "infected").unwrap();
        let file = File::open(&path).unwrap();
        let quarantine = Quarantine::prepare(&top.join("q")).unwrap();
        Self { _folder: folder, metadata: file.metadata().unwrap(), top, quarantine, path, file }
    }

    fn capture(&self) -> anyhow::Result<String> {
        let scanned = Scanned { file: &self.file, path: &self.path, metadata: &self.metadata };
        match self.quarantine.capture(scanned, "Test")? {
            Captured::Stored(id) => Ok(id),
            Captured::Restored => bail!("restored"),
        }
    }

    fn assert_refused(&self, cause: &str, content: &str) {
        let error = format!("{:#}", self.capture().unwrap_err());
        assert!(error.contains(cause), "{error}");
        assert_eq!(fs::read_to_string(&self.path).unwrap(), content);
        assert_eq!(fs::read_dir(&self.quarantine.directory).unwrap().count(), 0);
    }

    /// Puts a link to another directory, with a file of the same name, in place of the file's own.
    fn swap_directory(&self) {
        fs::create_dir(self.top.join("other")).unwrap();
        fs::rename(self.top.join("in"), self.top.join("moved")).unwrap();
        std::os::unix::fs::symlink("other", self.top.join("in")).unwrap();
    }
}

#[test]
fn another_file_at_the_path_is_left_alone() {
    let case = Case::new();
    fs::rename(&case.path, case.top.join("moved")).unwrap();
    fs::write(&case.path, "innocent").unwrap();
    case.assert_refused("no longer leads", "innocent");
}

#[test]
fn a_file_behind_a_swapped_directory_is_left_alone() {
    let case = Case::new();
    case.swap_directory();
    fs::write(&case.path, "innocent").unwrap();
    case.assert_refused("cannot open its directory", "innocent");
}

#[test]
fn a_file_rewritten_since_its_scan_is_left_alone() {
    let case = Case::new();
    fs::write(&case.path, "mended").unwrap();
    case.assert_refused("rewritten", "mended");
}

#[test]
fn restore_does_not_write_through_a_swapped_directory() {
    let case = Case::new();
    let id = case.capture().unwrap();
    case.swap_directory();
    assert!(case.quarantine.restore(&id, None).is_err());
    assert_eq!(fs::read_dir(case.top.join("other")).unwrap().count(), 0);
    let elsewhere = case.top.join("elsewhere");
    case.quarantine.restore(&id, Some(&elsewhere)).unwrap();
    assert_eq!(fs::read(elsewhere).unwrap(), b"infected");
}

#[test]
fn a_damaged_copy_is_not_restored() {
    let case = Case::new();
    let id = case.capture().unwrap();
    fs::write(case.quarantine.file(&id, "data"), "short").unwrap();
    assert!(format!("{:#}", case.quarantine.restore(&id, None).unwrap_err()).contains("damaged"));
    assert_eq!(fs::read_dir(case.top.join("in")).unwrap().count(), 0);
}

#[test]
fn a_record_of_another_version_is_reported_and_can_be_deleted() {
    let case = Case::new();
    let id = case.capture().unwrap();
    fs::write(case.quarantine.file(&id, "json"), r#"{"version":2}"#).unwrap();
    let error = case.quarantine.list().unwrap().remove(0).unwrap_err();
    assert!(format!("{error:#}").contains("its version is 2"), "{error:#}");
    case.quarantine.delete(&id).unwrap();
    assert!(case.quarantine.list().unwrap().is_empty());
}

#[test]
fn starting_clears_unfinished_copies_and_nothing_else() {
    let case = Case::new();
    let id = case.capture().unwrap();
    let directory = &case.quarantine.directory;
    for name in ["0123456789abcdef.data", "0123456789abcdef.draft", "notes.data"] {
        fs::write(directory.join(name), "x").unwrap();
    }
    let quarantine = Quarantine::prepare(directory).unwrap();
    assert_eq!((quarantine.ids("data").unwrap(), quarantine.ids("draft").unwrap()), (vec![id], vec![]));
    assert!(directory.join("notes.data").exists());
}
