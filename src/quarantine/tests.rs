//! What can happen between a scan and its capture, played step by step.

use std::fs::{self, File, Metadata};
use std::io::Write;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::bail;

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
        Self::with_quarantine_in(None)
    }

    fn with_quarantine_in(place: Option<&Path>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let top = folder.path().canonicalize().unwrap();
        let path = top.join("in/bad");
        fs::create_dir(top.join("in")).unwrap();
        fs::write(&path, "infected").unwrap();
        let file = File::open(&path).unwrap();
        let quarantine = Quarantine::prepare(&place.unwrap_or(&top).join("q")).unwrap();
        Self { _folder: folder, metadata: file.metadata().unwrap(), top, quarantine, path, file }
    }

    fn capture(&self) -> anyhow::Result<String> {
        let scanned = Scanned { file: &self.file, path: &self.path, metadata: &self.metadata };
        match self.quarantine.capture(scanned, "Test")? {
            Captured::Stored(id) => Ok(id),
            Captured::Restored => bail!("restored"),
        }
    }

    fn writer(&self) -> File {
        File::options().append(true).open(&self.path).unwrap()
    }

    /// A process that another test is starting may hold a writer's descriptor for a moment.
    fn wait_until_settled(&self) {
        let is_settled = |_| {
            std::thread::sleep(std::time::Duration::from_millis(5));
            self.quarantine.list().unwrap().iter().all(|record| !record.as_ref().unwrap().held)
        };
        assert!((0..2000).any(is_settled));
    }

    fn assert_refused(&self, cause: &str, content: &str) {
        let error = format!("{:#}", self.capture().unwrap_err());
        assert!(error.contains(cause), "{error}");
        assert_eq!(fs::read_to_string(&self.path).unwrap(), content);
        assert_eq!(fs::read_dir(&self.quarantine.store.directory).unwrap().count(), 0);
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
    case.wait_until_settled();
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
    case.wait_until_settled();
    fs::write(case.quarantine.store.file(&id, "data"), "short").unwrap();
    assert!(format!("{:#}", case.quarantine.restore(&id, None).unwrap_err()).contains("damaged"));
    assert_eq!(fs::read_dir(case.top.join("in")).unwrap().count(), 0);
}

#[test]
fn a_record_of_another_version_is_reported_and_can_be_deleted() {
    let case = Case::new();
    let id = case.capture().unwrap();
    case.wait_until_settled();
    fs::write(case.quarantine.store.file(&id, "json"), r#"{"version":3}"#).unwrap();
    let error = case.quarantine.list().unwrap().remove(0).unwrap_err();
    assert!(format!("{error:#}").contains("its version is 3"), "{error:#}");
    case.quarantine.delete(&id).unwrap();
    assert!(case.quarantine.list().unwrap().is_empty());
}

#[test]
fn starting_clears_unfinished_copies_and_nothing_else() {
    let case = Case::new();
    let id = case.capture().unwrap();
    case.wait_until_settled();
    let directory = &case.quarantine.store.directory;
    for name in ["0123456789abcdef.data", "0123456789abcdef.draft", "notes.data"] {
        fs::write(directory.join(name), "x").unwrap();
    }
    let quarantine = Quarantine::prepare(directory).unwrap();
    assert_eq!(
        (quarantine.store.ids("data").unwrap(), quarantine.store.ids("draft").unwrap()),
        (vec![id], vec![])
    );
    assert!(directory.join("notes.data").exists());
}

/// A folder that a file of the temporary folder cannot be renamed into.
fn on_another_mount() -> tempfile::TempDir {
    let device = |path: &Path| path.metadata().map(|metadata| metadata.dev()).ok();
    let places = [Path::new("/dev/shm"), Path::new(env!("CARGO_MANIFEST_DIR"))];
    let others = places.into_iter().filter(|place| device(place) != device(&std::env::temp_dir()));
    others.filter_map(|place| tempfile::tempdir_in(place).ok()).next().expect("a second filesystem")
}

#[test]
fn what_is_written_after_the_capture_is_kept_even_through_a_restart() {
    let other = on_another_mount();
    for place in [None, Some(other.path())] {
        let mut case = Case::with_quarantine_in(place);
        let mut writer = case.writer();
        let id = case.capture().unwrap();
        assert!(!case.path.exists());
        let left: Vec<_> = fs::read_dir(case.top.join("in")).unwrap().map(Result::unwrap).collect();
        assert_eq!(left.len(), usize::from(place.is_some()));
        for hidden in left {
            assert_eq!(hidden.metadata().unwrap().mode() & 0o77, 0);
            fs::write(hidden.path().join("other"), "x").unwrap();
            assert!(case.quarantine.is_moving(&hidden.path().join("file")));
            assert!(!case.quarantine.is_moving(&hidden.path().join("other")));
            fs::remove_file(hidden.path().join("other")).unwrap();
        }
        writer.write_all(b" and").unwrap();
        case.quarantine = Quarantine::prepare(&case.quarantine.store.directory).unwrap();
        assert!(case.quarantine.list().unwrap()[0].as_ref().unwrap().held);
        writer.write_all(b" more").unwrap();
        drop(writer);
        case.wait_until_settled();
        assert_eq!(fs::read_dir(case.top.join("in")).unwrap().count(), 0);
        assert_eq!(fs::read_dir(&case.quarantine.store.directory).unwrap().count(), 2);
        case.quarantine.restore(&id, None).unwrap();
        assert_eq!(fs::read(&case.path).unwrap(), b"infected and more");
    }
}

#[test]
fn a_file_that_is_restored_while_it_is_written_keeps_its_writer() {
    let other = on_another_mount();
    for place in [None, Some(other.path())] {
        let case = Case::with_quarantine_in(place);
        let mut writer = case.writer();
        let id = case.capture().unwrap();
        writer.write_all(b" and").unwrap();
        let refusal = case.quarantine.restore(&id, Some(&other.path().join("copy"))).unwrap_err();
        assert!(format!("{refusal:#}").contains("still being written"), "{refusal:#}");
        case.quarantine.restore(&id, None).unwrap();
        writer.write_all(b" more").unwrap();
        assert_eq!(fs::read(&case.path).unwrap(), b"infected and more");
        assert_eq!(
            (fs::read_dir(case.top.join("in")).unwrap().count(), case.quarantine.list().unwrap().len()),
            (1, 0)
        );
    }
}

#[test]
fn deleting_an_entry_deletes_its_held_file() {
    let other = on_another_mount();
    for place in [None, Some(other.path())] {
        let case = Case::with_quarantine_in(place);
        let writer = case.writer();
        case.quarantine.delete(&case.capture().unwrap()).unwrap();
        assert_eq!(writer.metadata().unwrap().nlink(), 0);
        for folder in [&case.top.join("in"), &case.quarantine.store.directory] {
            assert_eq!(fs::read_dir(folder).unwrap().count(), 0);
        }
    }
}

#[test]
fn a_file_put_in_place_of_a_held_one_is_not_taken_in() {
    let other = on_another_mount();
    let case = Case::with_quarantine_in(Some(other.path()));
    let _writer = case.writer();
    let id = case.capture().unwrap();
    let hidden = fs::read_dir(case.top.join("in")).unwrap().next().unwrap().unwrap().path();
    fs::write(case.top.join("secret"), "secret").unwrap();
    fs::rename(case.top.join("secret"), hidden.join("file")).unwrap();
    assert!(case.quarantine.restore(&id, None).unwrap().warnings[0].contains("has gone"));
    assert_eq!((fs::read(&case.path).unwrap(), hidden.join("file").exists()), (b"infected".to_vec(), true));
}

#[test]
fn a_held_file_is_followed_when_its_directory_is_renamed() {
    let other = on_another_mount();
    let case = Case::with_quarantine_in(Some(other.path()));
    let mut writer = case.writer();
    let id = case.capture().unwrap();
    fs::rename(case.top.join("in"), case.top.join("done")).unwrap();
    case.quarantine.settle();
    writer.write_all(b" more").unwrap();
    drop(writer);
    let hidden = fs::read_dir(case.top.join("done")).unwrap().next().unwrap().unwrap().path();
    assert!(case.quarantine.is_moving(&hidden.join("file")));
    case.wait_until_settled();
    assert!(!hidden.exists());
    case.quarantine.restore(&id, Some(&case.top.join("back"))).unwrap();
    assert_eq!(fs::read(case.top.join("back")).unwrap(), b"infected more");
}

#[test]
fn holes_stay_holes_and_written_zeros_stay_written() {
    let case = Case::new();
    let writer = File::options().write(true).open(&case.path).unwrap();
    writer.write_all_at(&[0; 70_000], 1 << 20).and_then(|()| writer.write_all_at(b"x", 3 << 20)).unwrap();
    writer.set_len((4 << 20) + 5).unwrap();
    drop(writer);
    let holes = |path: &Path| transfer::holes(&File::open(path).unwrap(), (4 << 20) + 5);
    let before = (fs::read(&case.path).unwrap(), holes(&case.path));
    assert_eq!(before.1.len(), 3);
    let id = case.capture().unwrap();
    case.wait_until_settled();
    assert_eq!(holes(&case.quarantine.store.file(&id, "data")), before.1);
    case.quarantine.restore(&id, None).unwrap();
    assert!((fs::read(&case.path).unwrap(), holes(&case.path)) == before);
}

/// An ACL in the kernel's form, under which this process's own user may read by name.
fn acl(mask: u16) -> Vec<u8> {
    let user = rustix::process::geteuid().as_raw();
    let entries = [(1_u16, 6_u16, !0), (2, 4, user), (4, 0, !0), (0x10, mask, !0), (0x20, 0, !0)];
    let entry = |(tag, rights, id): (u16, u16, u32)| {
        [&tag.to_le_bytes()[..], &rights.to_le_bytes(), &id.to_le_bytes()].concat()
    };
    [2_u32.to_le_bytes().to_vec(), entries.map(entry).concat()].concat()
}

#[test]
fn access_comes_back_as_it_was_under_a_default_acl() {
    let set = |path: &Path, name, acl: &[u8]| {
        rustix::fs::setxattr(path, name, acl, rustix::fs::XattrFlags::empty())
    };
    let access = |path: &Path| {
        let mut value = [0; 100];
        let length = rustix::fs::getxattr(path, "system.posix_acl_access", &mut value[..]);
        (path.metadata().unwrap().mode(), length.map(|length| value[..length].to_vec()))
    };
    for own_acl in [None, Some(acl(4))] {
        let case = Case::new();
        fs::set_permissions(&case.path, fs::Permissions::from_mode(0o640)).unwrap();
        if let Some(acl) = own_acl {
            set(&case.path, "system.posix_acl_access", &acl).unwrap();
        }
        set(&case.top.join("in"), "system.posix_acl_default", &acl(7)).unwrap();
        let (before, id) = (access(&case.path), case.capture().unwrap());
        case.wait_until_settled();
        assert_eq!(case.quarantine.restore(&id, None).unwrap().warnings, [""; 0]);
        assert_eq!(access(&case.path), before);
    }
}
