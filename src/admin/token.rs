//! The secret that opens the admin pages.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context, anyhow, ensure};

use crate::source;

pub const VARIABLE: &str = "STAMPEDE_ADMIN_TOKEN";
const LEAST_LENGTH: usize = 16;
const RANDOM_BYTES: usize = 16;

/// It has to pass unchanged through a header and a link, and be too long to guess.
fn checked(token: &[u8]) -> anyhow::Result<String> {
    let token = token.trim_ascii();
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-._~+/=".contains(byte);
    ensure!(
        token.len() >= LEAST_LENGTH && token.iter().all(is_plain),
        "an admin token is at least {LEAST_LENGTH} letters, digits or characters from -._~+/="
    );
    Ok(String::from_utf8_lossy(token).into_owned())
}

pub fn from_environment() -> anyhow::Result<Option<String>> {
    let token = std::env::var_os(VARIABLE).filter(|token| !token.is_empty());
    token.map(|token| checked(token.as_encoded_bytes()).context(VARIABLE)).transpose()
}

pub fn read(path: &Path) -> anyhow::Result<String> {
    let token = || checked(&source::read_text(path)?);
    token().with_context(|| format!("cannot read the admin token in {}", path.display()))
}

/// Puts a new token in a file that only its owner can read. Gives None if the file exists.
pub fn create(path: &Path) -> anyhow::Result<Option<String>> {
    let mut random = [0u8; RANDOM_BYTES];
    getrandom::fill(&mut random)
        .map_err(|error| anyhow!("no random numbers for the admin token: {error}"))?;
    let token = format!("{:032x}", u128::from_le_bytes(random));
    let file = File::options().write(true).create_new(true).mode(0o600).open(path);
    match file.and_then(|mut file| writeln!(file, "{token}")) {
        Ok(()) => Ok(Some(token)),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(None),
        Err(error) => {
            Err(error).with_context(|| format!("cannot write the admin token to {}", path.display()))
        }
    }
}
