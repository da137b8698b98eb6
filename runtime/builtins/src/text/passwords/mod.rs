//! Password hashes. By default they run on the VM's thread, so their cost is capped.

mod argon;
mod des;
mod des_crypt;
mod digest_crypt;
mod memory_cost;
mod setting;
mod system_crypt;
pub(crate) mod unix_crypt;

use stampede_engine::Lane;

use crate::prelude::*;
use crate::text::binary_strings::from_binary_string;
use setting::{ALPHABET, DEFAULT_BCRYPT_COST, Scheme, Setting};

/// Longer arguments are not copied to another thread, where no limit on memory would count them.
const MAX_COPIED_BYTES: usize = 64 << 10;

/// Gives what `conclude` makes of `hash(first, second)`, which the task may have to wait for.
fn hash_slowly<T: Send + 'static, R: Returned>(
    vm: &Vm,
    host: &mut Host,
    [first, second]: [&Str; 2],
    hash: impl FnOnce(&[u8], &[u8]) -> T + Send + 'static,
    conclude: impl FnOnce(T) -> Result<R, Stop> + 'static,
) -> Result<R, Stop> {
    if first.len() + second.len() > MAX_COPIED_BYTES || !host.may_offload(vm, Lane::Hashing) {
        return conclude(vm.signals().with_scratch_memory(|| hash(first, second)));
    }
    let [first, second] = [first, second].map(|text| text.to_vec());
    Err(host.offload(
        Lane::Hashing,
        move |_| hash(&first, &second),
        |_, _, hash| conclude(hash).into_result(),
    ))
}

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
    fn crypt(vm: &mut Vm, host: &mut Host, password: &Str, salt: Option<&Str>) -> Result<Str, Stop> {
        let random_salt = || Str::new([(); 2].map(|()| ALPHABET[fastrand::usize(..ALPHABET.len())]));
        let salt = salt.filter(|salt| salt.len() >= 2).cloned().unwrap_or_else(random_salt);
        let scheme =
            vm.world.dialect().checks_crypt_strength().then(|| check_strength(vm, &salt)).transpose()?;
        let hash = move |password: &[u8], salt: &[u8]| match scheme {
            // ToastStunt has a bcrypt of its own, which lacks the C library's checks.
            Some(Scheme::Bcrypt) => unix_crypt::bcrypt(password, salt),
            _ if password.len() > unix_crypt::MAX_PASSWORD_BYTES => Ok(None),
            _ => unix_crypt::hash(password, salt),
        };
        hash_slowly(vm, host, [password, &salt.clone()], hash, move |hash| match hash {
            Ok(Some(hash)) => Ok(hash.into()),
            Ok(None) if scheme == Some(Scheme::Bcrypt) => Err(Error::InvArg.into()),
            // The C library's failure tokens, which never equal the salt.
            Ok(None) => Ok(Str::new(if salt.starts_with(b"*0") { "*1" } else { "*0" })),
            Err(limit) => Err(raise(Error::Quota, limit, salt)),
        })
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
        host: &mut Host,
        password: &Str,
        salt: &Str,
        passes: Option<i64>,
        kilobytes: Option<i64>,
        lanes: Option<i64>,
    ) -> Result<Value, Stop> {
        require_wizard(vm)?;
        let hash = move |password: &[u8], salt: &[u8]| {
            argon::hash(password, salt, passes.unwrap_or(3), kilobytes.unwrap_or(4096), lanes.unwrap_or(1))
        };
        hash_slowly(vm, host, [password, salt], hash, |hash| {
            Ok(hash.map_or_else(|fault| error_map(Error::InvInd, fault), Value::from))
        })
    }

    /// Whether the password is the one that `argon2()` made the hash from. For wizards.
    #[builtin(toaststunt)]
    fn argon2_verify(vm: &mut Vm, host: &mut Host, hash: &Str, password: &Str) -> Result<bool, Stop> {
        require_wizard(vm)?;
        let verify = |hash: &[u8], password: &[u8]| argon::verify(std::str::from_utf8(hash).ok()?, password);
        hash_slowly(vm, host, [hash, password], verify, |verdict| Ok(verdict == Some(true)))
    }
);
