//! Takes from a worker everything but the descriptors that it is given.
//!
//! Landlock and seccomp each keep it from opening files, reaching the network and running programs, so
//! most of that holds where one of them is missing. Both bind the threads that are started later.

use landlock::{ABI, Access, AccessFs, AccessNet, Ruleset, RulesetAttr, RulesetStatus, Scope};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CapabilitySet, CapabilitySets, capabilities, set_capabilities};

use super::seccomp;
use crate::os::thread::STACK_BYTES;
use crate::worker::confinement::{Confinement, Mechanism};
use crate::worker::protocol::Setup;

/// A job's files, and the spools of deeply nested containers.
const MAX_DESCRIPTORS: u64 = 1024;
/// The newest rights that are taken away. An older kernel takes those that it knows.
const LANDLOCK_ABI: ABI = ABI::V6;

pub fn apply(setup: &Setup) -> Confinement {
    // When memory runs out, the kernel is to kill a worker rather than the supervisor.
    let _ = std::fs::write("/proc/self/oom_score_adj", "500");
    let steps: [(Mechanism, &dyn Fn() -> anyhow::Result<()>); 4] = [
        (Mechanism::ResourceLimits, &|| limit_resources(setup)),
        (Mechanism::NoCapabilities, &drop_capabilities),
        (Mechanism::Landlock, &deny_all_access),
        (Mechanism::Seccomp, &seccomp::install),
    ];
    let mut missing = Vec::new();
    for (mechanism, step) in steps {
        #[cfg(debug_assertions)]
        if super::faults::disables(mechanism) {
            missing.push((mechanism, "turned off for a test".to_owned()));
            continue;
        }
        if let Err(error) = step() {
            missing.push((mechanism, error.to_string()));
        }
    }
    Confinement { missing }
}

fn limit_resources(setup: &Setup) -> anyhow::Result<()> {
    let limits = [
        // Unlike the limit on address space, this one leaves out the mapped signatures.
        (Resource::Data, setup.max_memory),
        (Resource::Stack, STACK_BYTES as u64),
        (Resource::Fsize, setup.max_file_size),
        (Resource::Nofile, MAX_DESCRIPTORS),
        // A core would hold other people's files. With 0, the kernel would still pipe one to a handler.
        (Resource::Core, 1),
    ];
    for (resource, wanted) in limits {
        let now = getrlimit(resource);
        // A small stack is no protection, and nested containers need theirs.
        let ceiling =
            if matches!(resource, Resource::Stack | Resource::Core) { now.maximum } else { now.current };
        let limit = Some(ceiling.map_or(wanted, |ceiling| ceiling.min(wanted)));
        setrlimit(resource, Rlimit { current: limit, maximum: limit })?;
    }
    Ok(())
}

/// The ambient set goes with the permitted one.
fn drop_capabilities() -> anyhow::Result<()> {
    rustix::thread::set_no_new_privs(true)?;
    let none = CapabilitySet::empty();
    // A service's filter may deny the call, which does not matter if there is nothing to drop.
    if !capabilities(None).is_ok_and(|held| held.permitted.is_empty()) {
        set_capabilities(None, CapabilitySets { effective: none, permitted: none, inheritable: none })?;
    }
    Ok(())
}

/// A ruleset with no rules allows nothing.
fn deny_all_access() -> anyhow::Result<()> {
    let ruleset = Ruleset::default()
        .handle_access(AccessFs::from_all(LANDLOCK_ABI))?
        .handle_access(AccessNet::from_all(LANDLOCK_ABI))?
        .scope(Scope::from_all(LANDLOCK_ABI))?;
    let status = ruleset.create()?.restrict_self()?;
    anyhow::ensure!(
        status.ruleset != RulesetStatus::NotEnforced,
        "the kernel or the container does not offer it"
    );
    Ok(())
}
