//! Connections, and the ports that they come through.

pub(crate) mod lines;
pub(crate) mod ports;
