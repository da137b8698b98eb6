//! Tests that start the real program and talk to it over loopback.

mod check;
mod command_line;
mod connections;
mod durability;
mod saving;
mod signals;
mod starter;
mod support;
