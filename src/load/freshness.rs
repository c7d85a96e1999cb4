//! Whether each source of signatures is there yet, and how old it is.

use std::io;
use std::path::Path;
use std::time::{Duration, SystemTime};

use rustix::fs::{Mode, OFlags};
use serde::{Deserialize, Serialize};

use super::discover::discover;
use super::format::Format;
use crate::signature::{Release, escape, escape_path};

/// As long as ClamAV waits before it warns.
pub const DEFAULT_MAX_AGE: Duration = Duration::from_secs(7 * SECONDS_PER_DAY);
const SECONDS_PER_DAY: u64 = 86_400;

/// Whether `source` is a folder that an updater has yet to make or to fill.
pub fn is_awaited(source: &Path) -> bool {
    if source.as_os_str() == super::BUILTIN {
        return false;
    }
    match source.read_dir() {
        Ok(_) => discover(&[source.to_owned()]).files.is_empty(),
        Err(error) => error.kind() == io::ErrorKind::NotFound && Format::by_name(source).is_none(),
    }
}

/// Opens `source` and each of its signature files. Asking for access instead would ignore capabilities.
pub fn try_reading(source: &Path) -> io::Result<()> {
    let files = discover(&[source.to_owned()]).files.into_iter().map(|file| file.path);
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    for path in files.chain([source.to_owned()]) {
        rustix::fs::open(&path, flags, Mode::empty())?;
    }
    Ok(())
}

/// When a source last changed, or was last found to be current.
#[derive(Clone, Debug)]
pub struct SourceDate {
    name: String,
    date: SystemTime,
    /// Whether something should renew it. ClamAV's `main` and a site's own rules may rest for years.
    pub expires: bool,
}

/// A [`SourceDate`] as it stands now.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SourceAge {
    pub name: String,
    pub age_seconds: u64,
    pub stale: bool,
}

impl SourceDate {
    /// A ClamAV container is as old as its header says, whenever it was copied.
    pub fn of_release(release: &Release) -> Option<Self> {
        let built = u64::try_from(release.built).ok().filter(|&seconds| seconds > 0)?;
        let date = SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(built))?;
        Some(Self { name: escape(&release.name), date, expires: release.name == "daily" })
    }

    /// A file or a folder is as old as its newest signature file.
    pub fn of_files(source: &Path) -> Option<Self> {
        let files = discover(&[source.to_owned()]).files;
        let date = files.iter().filter_map(|file| file.stamp?.modified()).max()?;
        Some(Self { name: escape_path(source), date, expires: false })
    }

    /// A feed is as old as its last check.
    pub fn of_feed(directory: &Path) -> Option<Self> {
        let name = format!("feed {}", escape_path(Path::new(directory.file_name()?)));
        Some(Self { name, date: directory.metadata().ok()?.modified().ok()?, expires: true })
    }

    pub fn age(&self, max_age: Duration) -> SourceAge {
        let age = self.date.elapsed().unwrap_or_default();
        SourceAge {
            name: self.name.clone(),
            age_seconds: age.as_secs(),
            stale: self.expires && age > max_age,
        }
    }
}

impl SourceAge {
    /// What to tell the administrator, if it is stale.
    pub fn warning(&self) -> Option<String> {
        let updater = if self.name.starts_with("feed ") { "`sigsieve update`" } else { "freshclam" };
        let days = self.age_seconds / SECONDS_PER_DAY;
        let age = if days > 1 { format!("{days} days") } else { format!("{} seconds", self.age_seconds) };
        self.stale.then(|| format!("{} is stale, {age} old; see that {updater} runs", self.name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_folder_is_awaited() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        std::fs::write(path("freshclam.dat"), [0; 9]).unwrap();
        assert!(is_awaited(folder.path()) && is_awaited(&path("clamav")));
        assert!(!is_awaited(&path("typo.toml")) && !is_awaited(Path::new(super::super::BUILTIN)));
        std::fs::write(path("a.ndb"), "").unwrap();
        assert!(!is_awaited(folder.path()));
    }

    #[test]
    fn only_daily_goes_stale_among_releases() {
        let warning = |name: &str, built| {
            let release = Release { name: name.into(), version: 1, built };
            SourceDate::of_release(&release)?.age(DEFAULT_MAX_AGE).warning()
        };
        assert!(warning("daily", 1_420_070_400).unwrap().contains("freshclam"));
        for (name, built) in [("main", 1_420_070_400), ("daily", 0), ("daily", i64::MAX)] {
            assert_eq!(warning(name, built), None);
        }
    }
}
