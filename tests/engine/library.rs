//! The `stampede` library's released functions keep their names and arguments.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use stampede::cli::{Cli, EngineOptions, JitChoice};
use stampede::engine::{self, Detached, Frontend};
use stampede::starter;
use stampede_test_support::Scratch;
use stampede_value::Dialect;
use stampede_world::World;

type Outside = Box<dyn Frontend>;

const _: fn(Cli) -> ExitCode = stampede::run;
const _: fn() -> Cli = Cli::from_process;
const _: fn(&Path) -> Option<PathBuf> = engine::text_world;
const _: fn(usize) -> Option<String> = engine::omission_warning;
const _: fn(World) = engine::abandon;
const _: fn() -> String = starter::new_password;

#[test]
fn every_way_to_boot_gives_something_that_serves_as_a_vm() {
    let scratch = Scratch::new();
    let path = scratch.path("in.db");
    let options = EngineOptions { jit: JitChoice::Off, ..EngineOptions::default() };
    let outside = || -> Outside { Box::new(Detached) };
    let wizards = stampede::on_vm_thread(|| {
        let booted = [
            engine::boot(starter::build(Dialect::LambdaMoo, None), &options, outside()),
            engine::boot_starter(None, &options, outside()),
            engine::boot_file(&path, &options, outside())?,
            engine::boot_copy(&path, &options, outside())?,
            engine::boot_dump(engine::read_world(&path, &options)?, &options, outside()),
        ];
        Ok(booted.map(|vm| engine::first_wizard(&vm.world).unwrap()))
    });
    assert_eq!(wizards.unwrap(), [starter::WIZARD, starter::WIZARD, 2, 2, 2]);
}
