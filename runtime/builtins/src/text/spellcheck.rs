//! `spellcheck()`.

use crate::prelude::*;

builtins!(
    /// 1 if the word is American English, or else a list of suggestions. It needs GNU Aspell's library and
    /// its English dictionary on the server, and raises `E_INVARG` without them.
    #[builtin(toaststunt)]
    fn spellcheck(_: &Vm, host: &mut Host, word: &Str) -> Result<Value, Stop> {
        let verdict = host.dictionary.check(word);
        verdict.map_err(|cause| raise(Error::InvArg, format!("Cannot check spelling: {cause}"), 0_i64))
    }
);
