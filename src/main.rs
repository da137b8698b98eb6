use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: stampede::Allocator = stampede::Allocator;

fn main() -> ExitCode {
    stampede::run(stampede::cli::Cli::from_process())
}
