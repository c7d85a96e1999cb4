//! Values as ClamAV's flags and config files write them.

/// Where ClamAV's packages keep the databases.
pub const DATABASE_DIRECTORY: &str = "/var/lib/clamav";

pub fn parse_switch(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "yes" | "true" | "1" => Some(true),
        "no" | "false" | "0" => Some(false),
        _ => None,
    }
}

/// A whole number, and perhaps `K`, `M` or `G`.
pub fn parse_size(text: &str) -> Option<u64> {
    let digits = text.strip_suffix(['k', 'K', 'm', 'M', 'g', 'G']).unwrap_or(text);
    digits.parse::<u64>().ok()?;
    crate::scan::parse_size(text).ok()
}

/// ClamAV's recursion counts the file itself as a level, and our depth does not.
pub fn depth_for_recursion(levels: u64) -> u64 {
    levels.saturating_sub(1)
}
