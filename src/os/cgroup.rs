//! The limits that control groups, of either version, put on this process.

use std::fs;
use std::path::Path;

/// The tightest limits of the process's groups and of those above them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CgroupLimits {
    pub memory: Option<u64>,
    /// Processes and threads together.
    pub tasks: Option<u64>,
}

impl CgroupLimits {
    pub fn of_this_process() -> Self {
        Self::read(Path::new("/sys/fs/cgroup"), &fs::read_to_string("/proc/self/cgroup").unwrap_or_default())
    }

    fn read(mount: &Path, membership: &str) -> Self {
        let (mut memory, mut tasks) = (Vec::new(), Vec::new());
        let groups = membership.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
        for (controllers, group) in groups {
            let has = |name| controllers.split(',').any(|controller| controller == name);
            let values = |file| values(&mount.join(controllers), group, file);
            if controllers.is_empty() {
                memory.extend(values("memory.max").into_iter().chain(values("memory.high")));
            }
            if has("memory") {
                memory.extend(values("memory.limit_in_bytes"));
            }
            if controllers.is_empty() || has("pids") {
                tasks.extend(values("pids.max"));
            }
        }
        Self { memory: memory.into_iter().min(), tasks: tasks.into_iter().min() }
    }
}

/// The numbers in `file` from the group up to the root. A container may see its own group as the root.
fn values(hierarchy: &Path, group: &str, file: &str) -> Vec<u64> {
    let folders = Path::new(group.trim_start_matches('/')).ancestors();
    let read =
        |folder| fs::read_to_string(hierarchy.join(folder).join(file)).ok()?.trim().parse::<u64>().ok();
    // Version 1 writes "no limit" as a number near 2^63.
    folders.filter_map(read).filter(|&value| value < 1 << 62).collect()
}

/// The machine's memory, in bytes.
pub fn physical_memory() -> Option<u64> {
    // SAFETY: `sysconf` has no preconditions.
    let pages = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) };
    Some(u64::try_from(pages).ok()? * rustix::param::page_size() as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_on_the_way_to_the_root_counts() {
        let mount = tempfile::tempdir().unwrap();
        let files = [
            ("system.slice/memory.max", "1000\n"),
            ("system.slice/a:b.service/memory.max", "max\n"),
            ("system.slice/a:b.service/pids.max", "50\n"),
            ("soft/memory.high", "700\n"),
            ("memory/memory.limit_in_bytes", "9223372036854771712\n"),
            ("memory/box/memory.limit_in_bytes", "2000\n"),
            ("pids/pids.max", "60\n"),
        ];
        for (name, content) in files {
            let path = mount.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, content).unwrap();
        }
        let cases = [
            ("0::/system.slice/a:b.service\n", Some(1000), Some(50)),
            ("0::/soft\n", Some(700), None),
            ("8:pids:/not/mounted\n4:memory:/box\n1:cpu:/\n0::/\n", Some(2000), Some(60)),
            ("4:memory:/\n", None, None),
            ("", None, None),
        ];
        for (membership, memory, tasks) in cases {
            assert_eq!(
                CgroupLimits::read(mount.path(), membership),
                CgroupLimits { memory, tasks },
                "{membership}"
            );
        }
    }
}
