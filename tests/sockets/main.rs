//! Tests that start the real program and talk to it over loopback.

mod command_line;
mod connections;
mod saving;
mod signals;
mod starter;
mod support;
