//! What the other layers need of the operating system, with the calls that safe Rust cannot make.

#![allow(unsafe_code)]

pub mod board;
pub mod cgroup;
pub mod fanotify;
pub mod files;
pub mod filesystem;
pub mod handles;
pub mod holes;
pub mod host;
pub mod image;
pub mod lease;
pub mod memory_file;
pub mod mounts;
pub mod page_cache;
pub mod process;
pub mod spill;
pub mod stamp;
pub mod thread;

use std::os::unix::fs::MetadataExt;
use std::sync::LazyLock;

/// Hands freed heap back to the kernel, after a compile has used and released a lot of it.
pub fn release_free_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: `malloc_trim` has no preconditions and touches only free memory.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Has blocks of `bytes` or more go back to the kernel when they are freed. Left alone, glibc learns to keep
/// them, and each thread that ever held a spool would keep its megabytes.
pub fn return_large_blocks(bytes: i32) {
    #[cfg(target_env = "gnu")]
    // SAFETY: `mallopt` only changes the allocator's settings, under its lock.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, bytes);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 2 * bytes);
    }
}

/// The name of the user with this id, if the system knows one.
pub fn user_name(id: u32) -> Option<Vec<u8>> {
    let mut entry = std::mem::MaybeUninit::<libc::passwd>::uninit();
    let (mut strings, mut found) = (vec![0; 1 << 14], std::ptr::null_mut());
    // SAFETY: the buffers outlive the call and have the sizes given. If `found` is set it points to
    // `entry`, whose name is a terminated string inside `strings`.
    unsafe {
        libc::getpwuid_r(id, entry.as_mut_ptr(), strings.as_mut_ptr(), strings.len(), &raw mut found);
        found.as_ref().map(|entry| std::ffi::CStr::from_ptr(entry.pw_name).to_bytes().to_vec())
    }
}

/// The id of the user with this name, if the system knows one.
pub fn user_id(name: &str) -> Option<u32> {
    let name = std::ffi::CString::new(name).ok()?;
    let mut entry = std::mem::MaybeUninit::<libc::passwd>::uninit();
    let (mut strings, mut found) = (vec![0; 1 << 14], std::ptr::null_mut());
    // SAFETY: `name` is terminated, and the buffers outlive the call and have the sizes given. If `found`
    // is set it points to `entry`.
    unsafe {
        libc::getpwnam_r(
            name.as_ptr(),
            entry.as_mut_ptr(),
            strings.as_mut_ptr(),
            strings.len(),
            &raw mut found,
        );
        found.as_ref().map(|entry| entry.pw_uid)
    }
}

/// Names this build of the program. Two builds of one version may differ, so its file is asked.
pub fn program_id() -> Option<u128> {
    static ID: LazyLock<Option<u128>> = LazyLock::new(|| {
        let file = std::fs::metadata("/proc/self/exe").ok()?;
        let build = (env!("CARGO_PKG_VERSION"), file.size(), file.mtime(), file.mtime_nsec());
        Some(xxhash_rust::xxh3::xxh3_128(format!("{build:?}").as_bytes()))
    });
    *ID
}
