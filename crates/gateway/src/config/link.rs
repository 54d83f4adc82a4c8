//! The key `url` of `[http]`: the link to the dashboard that each device gets in Home Assistant.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

/// `homeassistant://` leads to a page of Home Assistant itself, such as an add-on's.
const SCHEMES: [&str; 3] = ["http", "https", "homeassistant"];
const MAX_URL_BYTES: usize = 255;
const EXAMPLE: &str = "write it as in a browser: \"http://192.168.1.20:8480\"";

/// Checks a link. Home Assistant would refuse every device over one that it cannot read. The error
/// does not repeat the text, which may hold a password.
pub(super) fn parse(typed: &str) -> Result<String, String> {
    let typed = typed.trim();
    let (scheme, rest) = typed.split_once("://").unwrap_or_default();
    let scheme = scheme.to_ascii_lowercase();
    if !SCHEMES.contains(&scheme.as_str()) {
        return Err(format!("it must start with http:// or https://; {EXAMPLE}"));
    }
    if typed.len() > MAX_URL_BYTES || !typed.chars().all(|c| c.is_ascii_graphic()) {
        return Err(format!("it has up to {MAX_URL_BYTES} ASCII characters, no space; {EXAMPLE}"));
    }
    let authority = rest.split(['/', '?', '#']).next().unwrap_or_default();
    if authority.contains('@') {
        return Err("it is published, so it must not hold a name or password; remove that".into());
    }
    if !is_host_and_port(authority) {
        return Err(format!("its host or port cannot be read; {EXAMPLE}"));
    }
    Ok(format!("{scheme}://{rest}"))
}

fn is_host_and_port(authority: &str) -> bool {
    let (host, port) = match authority.rsplit_once(':') {
        Some(parts) if !authority.ends_with(']') => parts,
        _ => (authority, "80"),
    };
    let is_host = match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(address) => address.parse::<Ipv6Addr>().is_ok(),
        None => !host.is_empty() && host.chars().all(|c| c.is_alphanumeric() || ".-_".contains(c)),
    };
    is_host && port.starts_with(|c: char| c.is_ascii_digit()) && port.parse::<u16>().is_ok()
}

/// The link without a `url`: the address that is listened on, if another machine can open it.
pub(super) fn of_address(listen: SocketAddr) -> Option<String> {
    let ip = listen.ip().to_canonical();
    let needs_zone = matches!(ip, IpAddr::V6(ip) if ip.is_unicast_link_local());
    let is_reachable = !ip.is_loopback() && !ip.is_unspecified() && !needs_zone;
    let address = SocketAddr::new(ip, listen.port());
    (is_reachable && listen.port() != 0).then(|| format!("http://{address}/"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_link_that_home_assistant_can_read_is_taken() {
        for good in ["http://pi:8480", "https://[fd00::1]/a?b", "homeassistant://app/local_bus"] {
            assert_eq!(parse(good).as_deref(), Ok(good));
        }
        assert_eq!(parse(" HTTP://pi ").as_deref(), Ok("http://pi"));
        let bad = "pi:8480|javascript://a|http://|http://a b|http://pi:99999|http://pi:|http://[x]";
        for bad in bad.split('|') {
            assert!(parse(bad).is_err(), "{bad}");
        }
        assert!(!parse("http://me:hunter2@pi").unwrap_err().contains("hunter2"));
    }

    #[test]
    fn without_a_url_only_an_address_that_others_can_open_is_a_link() {
        let link = |address: &str| of_address(address.parse().unwrap());
        assert_eq!(link("192.0.2.7:8480").as_deref(), Some("http://192.0.2.7:8480/"));
        assert_eq!(link("[fd00::7]:80").as_deref(), Some("http://[fd00::7]:80/"));
        for address in ["127.0.0.1:80", "0.0.0.0:80", "[::]:80", "[fe80::1]:80", "192.0.2.7:0"] {
            assert_eq!(link(address), None, "{address}");
        }
    }
}
