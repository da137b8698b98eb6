//! Finds the anonymous objects and waifs that are due to be finalised.

mod collecting;
mod cycles;
pub(crate) mod finalization;
#[cfg(test)]
mod tests;
