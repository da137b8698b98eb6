//! The system's libxcrypt, for the rarer schemes. It is loaded at the first need, so building and running
//! the server do not depend on it.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::sync::LazyLock;

const LIBRARY_NAMES: [&CStr; 2] = [c"libcrypt.so.1", c"libcrypt.so.2"];
/// The size of `struct crypt_data`.
const SCRATCH_BYTES: usize = 32_768;
/// No hash is longer. The library copies the salt into 384 bytes, and not every scheme checks that it fits.
const MAX_SETTING_BYTES: usize = 256;

type Crypt = unsafe extern "C" fn(*const c_char, *const c_char, *mut c_void, c_int) -> *const c_char;

static CRYPT: LazyLock<Option<Crypt>> = LazyLock::new(|| {
    // SAFETY: the signature is that of crypt.h, and the library is never closed.
    let function = LIBRARY_NAMES.iter().find_map(|name| unsafe {
        let library =
            Some(libc::dlopen(name.as_ptr(), libc::RTLD_NOW)).filter(|library| !library.is_null())?;
        std::mem::transmute::<*mut c_void, Option<Crypt>>(libc::dlsym(library, c"crypt_rn".as_ptr()))
    });
    if function.is_none() {
        tracing::error!(
            "crypt() was given a salt that needs libxcrypt (libcrypt.so.1), which is not installed"
        );
    }
    function
});

/// None if the library refuses the setting, or is missing. The caller must have checked the cost.
pub fn hash(password: &[u8], setting: &str) -> Option<String> {
    let password = CString::new(password).ok()?;
    let setting = CString::new(setting).ok().filter(|_| setting.len() <= MAX_SETTING_BYTES)?;
    let crypt = (*CRYPT)?;
    let mut scratch = vec![0_u8; SCRATCH_BYTES];
    // SAFETY: the scratch has the stated size, and the result is null or a C string inside it.
    unsafe {
        let hash =
            crypt(password.as_ptr(), setting.as_ptr(), scratch.as_mut_ptr().cast(), SCRATCH_BYTES as c_int);
        (!hash.is_null()).then(|| CStr::from_ptr(hash).to_string_lossy().into_owned())
    }
}
