//! Random numbers and bytes.

use crate::prelude::*;
use crate::values::numbers::real;

const MAX_RANDOM_BYTES: i64 = 10_000;

fn fill_from_system(bytes: &mut [u8]) -> Result<(), Stop> {
    getrandom::fill(bytes).map_err(|cause| raise(Error::Quota, format!("No random bytes: {cause}"), 0_i64))
}

builtins!(
    /// A random integer from 1 to `limit`, or from `limit` to `upper_limit`. It is not fit for secrets.
    #[builtin(lambdamoo_arguments = 1)]
    fn random(vm: &Vm, limit: Option<i64>, upper_limit: Option<i64>) -> Result<i64, Error> {
        let range = match (limit, upper_limit) {
            (Some(low), Some(high)) => low..=high,
            _ => 1..=limit.unwrap_or(vm.world.dialect().default_random_limit()),
        };
        if range.is_empty() { Err(Error::InvArg) } else { Ok(fastrand::i64(range)) }
    }

    /// A random float from 0 to `limit`, or from `limit` to `upper_limit`.
    #[builtin(toaststunt)]
    fn frandom(_: &Vm, limit: f64, upper_limit: Option<f64>) -> Result<f64, Error> {
        let (low, high) = upper_limit.map_or((0.0, limit), |high| (limit, high));
        real(low + fastrand::f64() * (high - low))
    }

    /// Seeds `random()` and `frandom()` afresh from the operating system. For wizards.
    #[builtin(toaststunt)]
    fn reseed_random(vm: &mut Vm) -> Result<(), Stop> {
        require_wizard(vm)?;
        let mut seed = [0; 8];
        fill_from_system(&mut seed)?;
        fastrand::seed(u64::from_le_bytes(seed));
        Ok(())
    }

    /// Up to 10,000 bytes that are fit for secrets, as a binary string.
    #[builtin(toaststunt)]
    fn random_bytes(vm: &Vm, count: i64) -> Result<Str, Stop> {
        if !(0..=MAX_RANDOM_BYTES).contains(&count) {
            return Err(raise(Error::InvArg, "Invalid count", count));
        }
        let mut bytes = vec![0; count as usize];
        fill_from_system(&mut bytes)?;
        crate::text::binary_strings::to_binary_string(vm, &bytes)
    }
);
