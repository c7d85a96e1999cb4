//! The `[budget]` table: what all scans may use together.

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::values;
use crate::worker::{self, BudgetSettings};

const MAX_WORKERS: usize = 10_000;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Budget {
    #[serde(deserialize_with = "workers")]
    workers: Option<usize>,
    #[serde(deserialize_with = "memory")]
    memory: Option<u64>,
    #[serde(deserialize_with = "memory")]
    max_scan_memory: Option<u64>,
    #[serde(deserialize_with = "size")]
    spool: Option<u64>,
}

impl Budget {
    pub fn settings(&self) -> BudgetSettings {
        let Self { workers, memory, max_scan_memory, spool } = *self;
        BudgetSettings { workers, memory, max_scan_memory, spool }
    }
}

fn workers<'de, D: Deserializer<'de>>(input: D) -> Result<Option<usize>, D::Error> {
    let (count, least) = (usize::deserialize(input)?, worker::Budget::MIN_WORKERS);
    if !(least..=MAX_WORKERS).contains(&count) {
        return Err(D::Error::custom(format!(
            "{count} workers cannot be had; give from {least} to {MAX_WORKERS}"
        )));
    }
    Ok(Some(count))
}

fn size<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u64>, D::Error> {
    values::size_or_unlimited(input).map(Some)
}

fn memory<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u64>, D::Error> {
    BudgetSettings::usable_memory(values::size_or_unlimited(input)?).map(Some).map_err(D::Error::custom)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_could_not_work_is_refused() {
        let read = |text| toml::from_str::<Budget>(text).map(|budget| budget.settings());
        let settings = read("workers = 4\nmemory = '1GB'\nspool = 'unlimited'").unwrap();
        assert_eq!(
            (settings.workers, settings.memory, settings.spool),
            (Some(4), Some(1 << 30), Some(u64::MAX))
        );
        for wrong in
            ["workers = 3", "workers = 10001", "memory = 512", "max_scan_memory = '1MB'", "spool = 0"]
        {
            assert!(read(wrong).is_err(), "{wrong}");
        }
    }
}
