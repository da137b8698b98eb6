//! Asks a live server for a profile, through its admin address.

use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, bail};
use indicatif::ProgressBar;
use stampede_builtins::tls;
use stampede_profile::{Report, Settings, printable};
use ureq::http::{StatusCode, Uri};
use ureq::tls::TlsConfig;

use crate::admin::token;

const USUAL_TOKEN_FILE: &str = "world/admin-token";
/// A built-in that never reaches a safepoint can keep the server from starting or ending a profile.
const PATIENCE: Duration = Duration::from_secs(120);
const MAX_REPORT_BYTES: u64 = 1 << 30;

/// `address` is a port, `HOST:PORT` or the dashboard's link. Gives the base of its URLs, and the link's token.
fn split_address(address: &str) -> (String, Option<&str>) {
    let (place, token) =
        address.split_once("#token=").map_or((address, None), |(place, token)| (place, Some(token)));
    let base = match place.trim_end_matches('/') {
        port if port.parse::<u16>().is_ok() => format!("http://127.0.0.1:{port}"),
        url if url.contains("://") => url.into(),
        host_and_port => format!("http://{host_and_port}"),
    };
    (base, token)
}

fn is_this_machine(base: &str) -> bool {
    let is_loopback =
        |host: &str| host.trim_matches(['[', ']']).parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
    base.parse::<Uri>()
        .is_ok_and(|uri| uri.host().is_some_and(|host| host == "localhost" || is_loopback(host)))
}

fn find_token(base: &str, file: Option<&Path>) -> anyhow::Result<String> {
    if let Some(file) = file {
        return token::read(file);
    }
    match token::from_environment()? {
        Some(token) => Ok(token),
        // A token that was not asked for is never sent to another machine.
        None if is_this_machine(base) && Path::new(USUAL_TOKEN_FILE).exists() => {
            token::read(USUAL_TOKEN_FILE.as_ref())
        }
        None => bail!(
            "the server's admin token is needed: give --token-file FILE (its log names the file), or set {}",
            token::VARIABLE
        ),
    }
}

pub fn sample(
    address: &str,
    token_file: Option<&Path>,
    seconds: f64,
    settings: Settings,
) -> anyhow::Result<Report> {
    let (base, token) = split_address(address);
    let token = token.map_or_else(|| find_token(&base, token_file), |token| Ok(token.into()))?;
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(tls::PROVIDER.clone());
    let agent = ureq::Agent::config_builder()
        .tls_config(tls.build())
        .proxy(None)
        .max_redirects(0)
        .http_status_as_error(false)
        .timeout_global(Some(Duration::from_secs_f64(seconds) + PATIENCE))
        .build()
        .new_agent();
    let url =
        format!("{base}/api/profile?seconds={seconds}&rate={}&native={}", settings.rate, settings.native);
    let spinner = ProgressBar::new_spinner().with_message(format!("Sampling for {seconds} seconds"));
    spinner.enable_steady_tick(Duration::from_millis(100));
    let response = agent.post(url).header("Authorization", format!("Bearer {token}")).send_empty();
    spinner.finish_and_clear();
    let hint = || format!("no profile came from {base}; is that the server's --admin address?");
    let mut response = response.with_context(hint)?;
    let body = response.body_mut().with_config().limit(MAX_REPORT_BYTES).read_to_vec().with_context(hint)?;
    match response.status() {
        StatusCode::OK => serde_json::from_slice(&body).with_context(hint),
        StatusCode::UNAUTHORIZED => bail!("{base} did not accept the admin token; see --token-file"),
        status => bail!("{base} answered {status}: {}", printable(body.trim_ascii())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_writing_the_address_works() {
        let base = || "http://127.0.0.1:7780".to_owned();
        for address in ["7780", "127.0.0.1:7780", "http://127.0.0.1:7780/"] {
            assert_eq!(split_address(address), (base(), None));
        }
        assert_eq!(split_address("http://127.0.0.1:7780/#token=abc"), (base(), Some("abc")));
    }

    #[test]
    fn only_loopback_is_this_machine() {
        assert!(
            ["http://127.0.0.1:1", "http://[::1]:1", "https://localhost"].into_iter().all(is_this_machine)
        );
        assert!(
            !["http://localhost.example:1", "http://127.0.0.1@moo.example"].into_iter().any(is_this_machine)
        );
    }
}
