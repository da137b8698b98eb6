//! GNU Aspell, which `spellcheck()` uses as in ToastStunt. The library is loaded at the first call, so building
//! and running the server do not need it.

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};

use stampede_value::{List, Value};

const LIBRARY_NAMES: [&CStr; 2] = [c"libaspell.so.15", c"libaspell.15.dylib"];
/// Suggesting gets slow for long words, and no dictionary holds one.
const MAX_WORD_BYTES: usize = 100;

type Opaque = *mut c_void;

/// Looks up one of Aspell's functions, or returns from the caller.
macro_rules! function {
    ($library:expr, $name:literal, fn($($parameter:ty),*) $(-> $result:ty)?) => {
        std::mem::transmute::<Opaque, Option<unsafe extern "C" fn($($parameter),*) $(-> $result)?>>(
            libc::dlsym($library, $name.as_ptr()),
        )
        .ok_or("the Aspell library is incomplete")?
    };
}

/// Both pointers are kept until the process ends.
struct Speller {
    library: Opaque,
    speller: Opaque,
}

impl Speller {
    fn load() -> Result<Speller, String> {
        // SAFETY: the signatures are those of aspell.h, and each pointer is one that Aspell has just given.
        unsafe {
            let mut libraries = LIBRARY_NAMES.iter().map(|name| libc::dlopen(name.as_ptr(), libc::RTLD_NOW));
            let library = libraries.find(|library| !library.is_null()).ok_or("libaspell is not installed")?;
            let config = function!(library, c"new_aspell_config", fn() -> Opaque)();
            let set = function!(
                library,
                c"aspell_config_replace",
                fn(Opaque, *const c_char, *const c_char) -> c_int
            );
            set(config, c"lang".as_ptr(), c"en_US".as_ptr());
            let attempt = function!(library, c"new_aspell_speller", fn(Opaque) -> Opaque)(config);
            function!(library, c"delete_aspell_config", fn(Opaque))(config);
            if function!(library, c"aspell_error_number", fn(Opaque) -> c_uint)(attempt) != 0 {
                let message =
                    function!(library, c"aspell_error_message", fn(Opaque) -> *const c_char)(attempt);
                return Err(CStr::from_ptr(message).to_string_lossy().into_owned());
            }
            Ok(Speller {
                library,
                speller: function!(library, c"to_aspell_speller", fn(Opaque) -> Opaque)(attempt),
            })
        }
    }

    fn check(&self, word: &[u8]) -> Result<Value, String> {
        let Speller { library, speller } = *self;
        let (text, length) = (word.as_ptr(), word.len() as c_int);
        // SAFETY: as in `load`. The word has the stated length, and each suggestion is copied at once.
        unsafe {
            let check = function!(library, c"aspell_speller_check", fn(Opaque, *const u8, c_int) -> c_int);
            let verdict = check(speller, text, length);
            if verdict != 0 {
                return Ok(Value::Int(verdict.into()));
            }
            let suggest =
                function!(library, c"aspell_speller_suggest", fn(Opaque, *const u8, c_int) -> Opaque);
            let words = suggest(speller, text, length);
            if words.is_null() {
                return Ok(List::new().into());
            }
            let next = function!(library, c"aspell_string_enumeration_next", fn(Opaque) -> *const c_char);
            let cursor = function!(library, c"aspell_word_list_elements", fn(Opaque) -> Opaque)(words);
            let words = std::iter::repeat_with(|| next(cursor)).take_while(|word| !word.is_null());
            let suggestions = Value::list(words.map(|word| Value::str(CStr::from_ptr(word).to_bytes())));
            function!(library, c"delete_aspell_string_enumeration", fn(Opaque))(cursor);
            Ok(suggestions)
        }
    }
}

/// A failure to load is kept too, and logged once.
#[derive(Default)]
pub struct Dictionary(Option<Result<Speller, String>>);

impl Dictionary {
    /// 1 for a word that it has, or else a list of suggestions.
    pub fn check(&mut self, word: &[u8]) -> Result<Value, String> {
        let speller = self.0.get_or_insert_with(|| {
            Speller::load()
                .inspect_err(|cause| tracing::error!("SPELLCHECK: Failed to initialize aspell: {cause}"))
        });
        match speller {
            Ok(_) if word.len() > MAX_WORD_BYTES => Ok(List::new().into()),
            Ok(speller) => speller.check(word),
            Err(cause) => Err(cause.clone()),
        }
    }
}
