//! SQLite's mathematical functions.
//!
//! The bundled SQLite has them only if a variable is set while it is built, which a package cannot arrange.
//! They are registered through the C interface because `rusqlite` hides `sqlite3_value_numeric_type()`, by
//! which text that looks like a number counts as one. Anything else gives NULL, and so does a NaN result.

use std::f64::consts::PI;
use std::ffi::{CStr, c_int};

use rusqlite::{Connection, Error, ffi};

// Rust's own are less exact, and overflow sooner.
unsafe extern "C" {
    safe fn acosh(x: f64) -> f64;
    safe fn asinh(x: f64) -> f64;
    safe fn atanh(x: f64) -> f64;
}

enum Function {
    Constant(f64),
    /// Leaves an integer as it is.
    Rounding(fn(f64) -> f64),
    Unary(fn(f64) -> f64),
    Binary(fn(f64, f64) -> f64),
}

use Function::{Binary, Constant, Rounding, Unary};

fn positive(x: f64) -> f64 {
    if x > 0.0 { x } else { f64::NAN }
}

static FUNCTIONS: &[(&CStr, Function)] = &[
    (c"acos", Unary(f64::acos)),
    (c"acosh", Unary(|x| acosh(x))),
    (c"asin", Unary(f64::asin)),
    (c"asinh", Unary(|x| asinh(x))),
    (c"atan", Unary(f64::atan)),
    (c"atan2", Binary(f64::atan2)),
    (c"atanh", Unary(|x| atanh(x))),
    (c"ceil", Rounding(f64::ceil)),
    (c"ceiling", Rounding(f64::ceil)),
    (c"cos", Unary(f64::cos)),
    (c"cosh", Unary(f64::cosh)),
    (c"degrees", Unary(|x| x * (180.0 / PI))),
    (c"exp", Unary(f64::exp)),
    (c"floor", Rounding(f64::floor)),
    (c"ln", Unary(|x| positive(x).ln())),
    (c"log", Unary(|x| positive(x).log10())),
    (c"log", Binary(|base, x| if base == 1.0 { f64::NAN } else { positive(x).log(positive(base)) })),
    (c"log10", Unary(|x| positive(x).log10())),
    (c"log2", Unary(|x| positive(x).log2())),
    (c"mod", Binary(|x, y| x % y)),
    (c"pi", Constant(PI)),
    (c"pow", Binary(f64::powf)),
    (c"power", Binary(f64::powf)),
    (c"radians", Unary(|x| x * (PI / 180.0))),
    (c"sin", Unary(f64::sin)),
    (c"sinh", Unary(f64::sinh)),
    (c"sqrt", Unary(f64::sqrt)),
    (c"tan", Unary(f64::tan)),
    (c"tanh", Unary(f64::tanh)),
    (c"trunc", Rounding(f64::trunc)),
];

unsafe extern "C" fn call(
    context: *mut ffi::sqlite3_context,
    _: c_int,
    arguments: *mut *mut ffi::sqlite3_value,
) {
    // SAFETY: `register` gave a static `Function` as the data, and SQLite passes as many arguments as it takes.
    unsafe {
        let kind = |index| ffi::sqlite3_value_numeric_type(*arguments.add(index));
        let number = |index| {
            let is_number = matches!(kind(index), ffi::SQLITE_INTEGER | ffi::SQLITE_FLOAT);
            is_number.then(|| ffi::sqlite3_value_double(*arguments.add(index)))
        };
        let result = match *ffi::sqlite3_user_data(context).cast::<Function>() {
            Constant(value) => Some(value),
            Rounding(_) if kind(0) == ffi::SQLITE_INTEGER => {
                return ffi::sqlite3_result_int64(context, ffi::sqlite3_value_int64(*arguments));
            }
            Rounding(function) | Unary(function) => number(0).map(function),
            Binary(function) => number(0).zip(number(1)).map(|(x, y)| function(x, y)),
        };
        if let Some(result) = result {
            ffi::sqlite3_result_double(context, result);
        }
    }
}

pub fn register(connection: &Connection) -> rusqlite::Result<()> {
    // Indexes and generated columns need the second flag, and any schema that is not trusted the third.
    let flags = ffi::SQLITE_UTF8 | ffi::SQLITE_DETERMINISTIC | ffi::SQLITE_INNOCUOUS;
    for (name, function) in FUNCTIONS {
        let arity = match function {
            Constant(_) => 0,
            Rounding(_) | Unary(_) => 1,
            Binary(_) => 2,
        };
        let data = std::ptr::from_ref(function).cast_mut().cast();
        // SAFETY: the connection is open, and the data is static and only read.
        let code = unsafe {
            let handle = connection.handle();
            ffi::sqlite3_create_function_v2(
                handle,
                name.as_ptr(),
                arity,
                flags,
                data,
                Some(call),
                None,
                None,
                None,
            )
        };
        if code != ffi::SQLITE_OK {
            return Err(Error::SqliteFailure(ffi::Error::new(code), None));
        }
    }
    Ok(())
}
