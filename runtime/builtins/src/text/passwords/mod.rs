//! Password hashes. They run on the VM's thread, as a login verb may not suspend, so their cost is capped.

mod argon;
mod des;
mod des_crypt;
mod digest_crypt;
mod memory_cost;
mod setting;
mod system_crypt;
pub(crate) mod unix_crypt;

use crate::prelude::*;
use crate::text::binary_strings::from_binary_string;
use setting::{ALPHABET, DEFAULT_BCRYPT_COST, Scheme, Setting};

fn check_strength(vm: &Vm, salt: &Str) -> Result<Scheme, Stop> {
    let setting = Setting::parse(salt).ok_or_else(|| raise(Error::InvArg, "Invalid salt", salt.clone()))?;
    let default = (setting.scheme == Scheme::Bcrypt).then_some(DEFAULT_BCRYPT_COST);
    if setting.strength != default && require_wizard(vm).is_err() {
        let strength = i64::from(setting.strength.unwrap_or(0));
        return Err(raise(Error::Perm, "Cannot specify non-default strength", strength));
    }
    Ok(setting.scheme)
}

builtins!(
    /// Hashes a password as Unix does. The salt chooses the scheme: two characters for DES, or a prefix of
    /// `$1$` (MD5), `$5$` or `$6$` (SHA-2), `$2a$`, `$2b$`, `$2x$` or `$2y$` (bcrypt), or another of the system's,
    /// such as `$y$`. The default is DES with a random salt. In ToastStunt only wizards may choose a
    /// strength.
    fn crypt(vm: &Vm, password: &Str, salt: Option<&Str>) -> Result<Str, Stop> {
        let random_salt = || Str::new([(); 2].map(|()| ALPHABET[fastrand::usize(..ALPHABET.len())]));
        let salt = salt.filter(|salt| salt.len() >= 2).cloned().unwrap_or_else(random_salt);
        let scheme =
            vm.world.dialect().checks_crypt_strength().then(|| check_strength(vm, &salt)).transpose()?;
        let hash = match scheme {
            // ToastStunt has a bcrypt of its own, which lacks the C library's checks.
            Some(Scheme::Bcrypt) => unix_crypt::bcrypt(password, &salt),
            _ if password.len() > unix_crypt::MAX_PASSWORD_BYTES => Ok(None),
            _ => vm.signals().with_scratch_memory(|| unix_crypt::hash(password, &salt)),
        };
        match hash {
            Ok(Some(hash)) => Ok(hash.into()),
            Ok(None) if scheme == Some(Scheme::Bcrypt) => Err(Error::InvArg.into()),
            // The C library's failure tokens, which never equal the salt.
            Ok(None) => Ok(Str::new(if salt.starts_with(b"*0") { "*1" } else { "*0" })),
            Err(limit) => Err(raise(Error::Quota, limit, salt)),
        }
    }

    /// A salt for `crypt()`, from a prefix such as `$6$rounds=10000$` or `$2y$10$` and a binary string of
    /// random bytes.
    #[builtin(toaststunt)]
    fn salt(_: &Vm, prefix: &Str, random: &Str) -> Result<Str, Stop> {
        let is_des =
            prefix.is_empty() || prefix.len() >= 2 && prefix[..2].iter().all(|byte| ALPHABET.contains(byte));
        let setting = Setting::parse(prefix).filter(|setting| is_des || setting.scheme != Scheme::Other);
        let setting = setting.ok_or_else(|| raise(Error::InvArg, "Invalid prefix", prefix.clone()))?;
        let bytes = from_binary_string(random);
        let bytes = bytes.ok_or_else(|| raise(Error::InvArg, "Invalid binary input", random.clone()))?;
        Ok(setting.with_salt(&bytes).ok_or(Error::InvArg)?.into())
    }

    /// Hashes a password with Argon2id: by default 3 passes over 4,096 KB in 1 lane. Bad parameters give
    /// `["error" -> code, "message" -> text]`. For wizards.
    #[builtin(toaststunt)]
    fn argon2(
        vm: &mut Vm,
        password: &Str,
        salt: &Str,
        passes: Option<i64>,
        kilobytes: Option<i64>,
        lanes: Option<i64>,
    ) -> Result<Value, Stop> {
        require_wizard(vm)?;
        let hash = vm.signals().with_scratch_memory(|| {
            argon::hash(password, salt, passes.unwrap_or(3), kilobytes.unwrap_or(4096), lanes.unwrap_or(1))
        });
        Ok(hash.map_or_else(|fault| error_map(Error::InvInd, fault), Value::from))
    }

    /// Whether the password is the one that `argon2()` made the hash from. For wizards.
    #[builtin(toaststunt)]
    fn argon2_verify(vm: &mut Vm, hash: &Str, password: &Str) -> Result<bool, Stop> {
        require_wizard(vm)?;
        Ok(vm.signals().with_scratch_memory(|| argon::verify(&hash.to_text(), password)) == Some(true))
    }
);
