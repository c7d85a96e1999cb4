//! The guard's settings.

use std::time::Duration;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

use super::values;
use crate::signature::escape;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct OnAccess {
    #[serde(deserialize_with = "values::period")]
    pub deadline: Duration,
    pub unexamined: Access,
    #[serde(deserialize_with = "values::globs")]
    pub exclude: Vec<String>,
    #[serde(deserialize_with = "user_ids")]
    pub exclude_users: Vec<u32>,
}

impl Default for OnAccess {
    fn default() -> Self {
        Self {
            deadline: Duration::from_secs(5),
            unexamined: Access::Allow,
            exclude: Vec::new(),
            exclude_users: Vec::new(),
        }
    }
}

/// What becomes of an attempt to open a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Access {
    Allow,
    Deny,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected the name or the id of a user")]
enum User {
    Id(u32),
    Name(String),
}

fn user_ids<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<u32>, D::Error> {
    let id = |user| match user {
        User::Id(id) => Ok(id),
        User::Name(name) => crate::os::user_id(&name)
            .or_else(|| name.parse().ok())
            .ok_or_else(|| D::Error::custom(format!("there is no user `{}`", escape(&name)))),
    };
    Vec::deserialize(input)?.into_iter().map(id).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn users_are_given_by_name_or_id() {
        let read = |text| toml::from_str::<OnAccess>(text).map(|settings| settings.exclude_users);
        assert_eq!(read("exclude_users = ['root', 33, '1000']"), Ok(vec![0, 33, 1000]));
        let error = read("exclude_users = ['nobody-at-all']").unwrap_err().to_string();
        assert!(error.contains("there is no user `nobody-at-all`"), "{error}");
    }
}
