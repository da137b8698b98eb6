//! Numbers, lists, maps, JSON, and conversions between types.

pub(crate) mod conversions;
pub(crate) mod json;
pub(crate) mod lists;
pub(crate) mod maps;
pub(crate) mod noise;
pub(crate) mod numbers;
pub(crate) mod random;
pub(crate) mod sorting;
