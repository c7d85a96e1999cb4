//! The mechanisms that contain a worker, and which of them a machine lacks.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mechanism {
    /// Workers are processes of their own. Without that they are threads, and have none of the rest.
    Processes,
    ResourceLimits,
    NoCapabilities,
    Landlock,
    Seccomp,
}

impl Mechanism {
    pub const ALL: [Self; 5] =
        [Self::Processes, Self::ResourceLimits, Self::NoCapabilities, Self::Landlock, Self::Seccomp];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Processes => "processes",
            Self::ResourceLimits => "rlimits",
            Self::NoCapabilities => "no_capabilities",
            Self::Landlock => "landlock",
            Self::Seccomp => "seccomp",
        }
    }
}

/// What could not be applied to a worker, each with the cause.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Confinement {
    pub missing: Vec<(Mechanism, String)>,
}

impl Confinement {
    pub fn without_processes(cause: impl fmt::Display) -> Self {
        Self { missing: vec![(Mechanism::Processes, cause.to_string())] }
    }

    pub fn has(&self, wanted: Mechanism) -> bool {
        !self.missing.iter().any(|&(missing, _)| missing == wanted || missing == Mechanism::Processes)
    }

    /// One line for the administrator, if anything is missing.
    pub fn warning(&self) -> Option<String> {
        let (first, cause) = self.missing.first()?;
        if *first == Mechanism::Processes {
            return Some(format!("scanning without containment, since no worker process starts: {cause}"));
        }
        let each = self.missing.iter().map(|(mechanism, cause)| format!("{} ({cause})", mechanism.as_str()));
        Some(format!("workers are confined without {}", each.collect::<Vec<_>>().join(" and ")))
    }
}
