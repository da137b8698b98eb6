//! Waifs: light objects whose properties are the ones their class defines with a leading colon.
//!
//! A waif holds only its own values, each under the identity of its definition. The world cannot reach
//! its waifs, so each catches up with changes to its class when it is next used.

pub(crate) mod classes;
pub(crate) mod nesting;
