//! Tests that start the real program and talk to it over loopback.

mod admin;
mod bench_and_load;
mod check;
mod command_line;
mod connections;
mod durability;
mod files;
mod hard_clients;
mod huge_values;
mod like_libcurl;
mod ports;
mod profiler;
mod programs;
mod released;
mod saving;
mod server_memory;
mod signals;
mod start_up;
mod starter;
mod support;
mod task_limits;
mod tls;
mod urls;
mod web_mock;
mod websockets;
