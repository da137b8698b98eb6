//! The options of every command that runs MOO code.

use std::path::PathBuf;

use clap::{Args, ValueEnum, value_parser};
use stampede_jit::{JitOptions, Mode};
use stampede_value::Dialect;

/// How MOO code is run, whichever command runs it.
#[derive(Clone, Debug, Default, Args)]
#[command(next_help_heading = "Running MOO code")]
pub struct EngineOptions {
    /// When verbs are compiled to machine code
    #[arg(long, value_enum, default_value_t, value_name = "MODE")]
    pub jit: JitChoice,

    /// Whose behaviour to follow where the old servers differ [default: by the database's format]
    #[arg(long, value_enum, value_name = "NAME")]
    pub dialect: Option<DialectChoice>,

    /// Read values of this type number as waifs, for a database from a patched server
    #[arg(short, long, value_name = "TYPE", hide_short_help = true)]
    pub waif_type: Option<i64>,

    /// The directory that the file and SQLite built-ins are confined to [default: files]
    #[arg(short = 'i', long, value_name = "DIR")]
    pub file_dir: Option<PathBuf>,

    /// The directory of the programs that exec() may run [default: executables]
    #[arg(short = 'x', long, value_name = "DIR")]
    pub exec_dir: Option<PathBuf>,

    /// In arithmetic and comparisons, convert an integer that meets a float, as some forks of ToastStunt do
    #[arg(long)]
    pub promote_numbers: bool,

    /// Compile only this verb, written as #1:name. May be repeated
    #[arg(long, value_name = "VERB", hide_short_help = true)]
    pub jit_only: Vec<String>,

    /// Print this for each compilation, on standard error. May be repeated
    #[arg(long, value_enum, value_name = "WHAT", value_delimiter = ',', hide_short_help = true)]
    pub jit_print: Vec<Listing>,

    /// Leave machine code at every safepoint where the ticks left are a multiple of N. For tests
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..), hide_short_help = true)]
    pub jit_stress: Option<u32>,

    /// Name compiled verbs for `perf`, in /tmp/perf-PID.map
    #[arg(long, hide_short_help = true)]
    pub perf_map: bool,
}

impl EngineOptions {
    pub(super) fn for_jit(&self) -> JitOptions {
        JitOptions {
            mode: match self.jit {
                JitChoice::Auto => Mode::Auto,
                JitChoice::Off => Mode::Off,
                JitChoice::Eager => Mode::Eager,
            },
            only: self.jit_only.clone(),
            print_bytecode: self.jit_print.contains(&Listing::Bytecode),
            print_ir: self.jit_print.contains(&Listing::Ir),
            print_assembly: self.jit_print.contains(&Listing::Assembly),
            print_stages: self.jit_print.iter().filter_map(|listing| listing.stage()).collect(),
            stress: self.jit_stress,
            perf_map: self.perf_map,
            ..JitOptions::default()
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Listing {
    Bytecode,
    Ir,
    Assembly,
    /// The SSA form as it is built. Each of the rest is that form after one pass
    Build,
    Types,
    Fold,
    LoopTypes,
    Bytes,
    Redundancy,
    Hoist,
    Allocations,
    Branches,
    Floats,
    Ticks,
    Counts,
}

impl Listing {
    fn stage(self) -> Option<String> {
        let name = self.to_possible_value()?.get_name().to_owned();
        stampede_jit::stages().any(|stage| stage == name).then_some(name)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum JitChoice {
    /// Hot verbs and loops, in the background
    #[default]
    Auto,
    /// Never
    Off,
    /// Every verb, before its first run. For tests
    Eager,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum DialectChoice {
    Toaststunt,
    Lambdamoo,
}

impl From<DialectChoice> for Dialect {
    fn from(choice: DialectChoice) -> Self {
        match choice {
            DialectChoice::Toaststunt => Dialect::ToastStunt,
            DialectChoice::Lambdamoo => Dialect::LambdaMoo,
        }
    }
}
