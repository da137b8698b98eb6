//! Random and damaged input. The worlds have no network, and their directories are scratch ones.

mod arguments;
mod dumps;
mod patterns;
mod sandbox;
mod source;
