//! The system calls that a worker may make. Every other one fails with `ENOSYS`, to which the C library
//! answers with an older call where there is one.

use std::collections::BTreeMap;

use libc::c_long;
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter, SeccompRule,
    TargetArch,
};

/// Descriptors that it has, memory, threads, time, and its own signal handlers.
const ALWAYS: &[c_long] = &[
    libc::SYS_read,
    libc::SYS_readv,
    libc::SYS_pread64,
    libc::SYS_write,
    libc::SYS_writev,
    libc::SYS_pwrite64,
    libc::SYS_recvmsg,
    libc::SYS_lseek,
    libc::SYS_close,
    libc::SYS_fstat,
    libc::SYS_fstatfs,
    libc::SYS_ppoll,
    #[cfg(target_arch = "x86_64")]
    libc::SYS_poll,
    libc::SYS_brk,
    libc::SYS_munmap,
    libc::SYS_mremap,
    libc::SYS_madvise,
    libc::SYS_futex,
    libc::SYS_set_robust_list,
    libc::SYS_rseq,
    libc::SYS_sched_yield,
    libc::SYS_sched_getaffinity,
    libc::SYS_clock_gettime,
    libc::SYS_gettimeofday,
    libc::SYS_clock_nanosleep,
    libc::SYS_nanosleep,
    libc::SYS_getrandom,
    libc::SYS_getpid,
    libc::SYS_gettid,
    // For YARA's `filepath`.
    libc::SYS_getcwd,
    libc::SYS_sigaltstack,
    libc::SYS_rt_sigaction,
    libc::SYS_rt_sigprocmask,
    libc::SYS_rt_sigreturn,
    libc::SYS_restart_syscall,
    libc::SYS_exit,
    libc::SYS_exit_group,
];

pub fn install() -> anyhow::Result<()> {
    use SeccompCmpOp::{Eq, MaskedEq};
    let is = |argument, value: i32| (argument, Eq, value as u64);
    let has = |argument, flag: i32| (argument, MaskedEq(flag as u64), flag as u64);
    let lacks = |argument, flag: i32| (argument, MaskedEq(flag as u64), 0);
    let pid = std::process::id().cast_signed();
    // A call is allowed if any one of its lines holds.
    let conditional = [
        (libc::SYS_mmap, lacks(2, libc::PROT_EXEC)),
        (libc::SYS_mprotect, lacks(2, libc::PROT_EXEC)),
        (libc::SYS_clone, has(0, libc::CLONE_THREAD)),
        (libc::SYS_statx, has(2, libc::AT_EMPTY_PATH)),
        (libc::SYS_newfstatat, has(3, libc::AT_EMPTY_PATH)),
        (libc::SYS_fcntl, is(1, libc::F_GETFD)),
        (libc::SYS_fcntl, is(1, libc::F_GETFL)),
        (libc::SYS_fcntl, is(1, libc::F_DUPFD_CLOEXEC)),
        (libc::SYS_fcntl, is(1, libc::F_SETPIPE_SZ)),
        (libc::SYS_prctl, is(0, libc::PR_SET_NAME)),
        // This is how a process aborts.
        (libc::SYS_tgkill, is(0, pid)),
        (libc::SYS_tkill, is(0, pid)),
    ];
    let mut rules: BTreeMap<c_long, Vec<SeccompRule>> =
        ALWAYS.iter().map(|&call| (call, Vec::new())).collect();
    for (call, (argument, comparison, value)) in conditional {
        let condition = SeccompCondition::new(argument, SeccompCmpArgLen::Dword, comparison, value)?;
        rules.entry(call).or_default().push(SeccompRule::new(vec![condition])?);
    }
    let (otherwise, architecture) =
        (SeccompAction::Errno(libc::ENOSYS as u32), TargetArch::try_from(std::env::consts::ARCH)?);
    let program =
        BpfProgram::try_from(SeccompFilter::new(rules, otherwise, SeccompAction::Allow, architecture)?)?;
    Ok(seccompiler::apply_filter(&program)?)
}
