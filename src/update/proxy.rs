//! Which proxy a request goes through, by the environment variables that curl reads.

use anyhow::Context;
use ureq::Proxy;

pub fn for_request(scheme: &str, host: &str) -> anyhow::Result<Option<Proxy>> {
    let variable = |name: &str| {
        let mut values = [name.to_owned(), name.to_uppercase()].into_iter().flat_map(std::env::var);
        values.find(|value| !value.trim().is_empty())
    };
    if is_exempt(host, &variable("no_proxy").unwrap_or_default()) {
        return Ok(None);
    }
    let own = format!("{scheme}_proxy");
    let Some(proxy) = variable(&own).or_else(|| variable("all_proxy")) else { return Ok(None) };
    // The value is not quoted, since it may hold a password.
    Proxy::new(proxy.trim()).map(Some).with_context(|| format!("`{own}` or `all_proxy` is not a proxy's URL"))
}

/// An entry covers a host and all below it.
fn is_exempt(host: &str, no_proxy: &str) -> bool {
    let host = host.trim_matches(['[', ']']).to_ascii_lowercase();
    no_proxy.split([',', ' ']).filter(|entry| !entry.is_empty()).any(|entry| {
        let domain = entry.trim_start_matches(['*', '.']).trim_matches(['[', ']']).to_ascii_lowercase();
        entry == "*" || host == domain || host.ends_with(&format!(".{domain}"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_proxy_covers_a_domain_and_no_lookalike() {
        let list = "localhost, .Example.test,::1";
        for host in ["localhost", "example.test", "a.example.test", "[::1]"] {
            assert!(is_exempt(host, list) && is_exempt(host, "*") && !is_exempt(host, ""), "{host}");
        }
        assert!(!is_exempt("badexample.test", list));
    }
}
