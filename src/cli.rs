//! The command line. Each command declares its own arguments, beside the code that uses them.

use clap::{ArgAction, Parser, Subcommand};

pub use crate::engine::{EngineOptions, JitChoice};
use crate::server::{ClassicFiles, ServerOptions, with_outbound_spelled_out};
use crate::{
    bench, check, eval, export, history, lag, load, profile, record, replay, restart, server, sizes, stress,
};

const USAGE: &str = "stampede serve [DIR] [OPTIONS]
       stampede [OPTIONS] IN.db OUT.db [PORT]
       stampede <COMMAND>";

const EXAMPLES: &str = "Examples:
  stampede serve                            Start a new world in ./world, on localhost port 7777
  stampede serve moo --import core.db       Start a world in ./moo from a database
  stampede core.db core.db.new 7777         Run as LambdaMOO or ToastStunt would
  stampede eval 'return 6 * 7;'             Run some MOO code
  stampede lag world --since 1d             See why it lagged in the last day
  stampede bench                            Time the built-in workloads

`stampede COMMAND --help` describes a command.";

/// A MOO server that compiles hot verbs to machine code
#[derive(Debug, Parser)]
#[command(version, override_usage = USAGE, after_help = EXAMPLES)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
#[command(arg_required_else_help = true, args_override_self = true, disable_version_flag = true)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,

    #[command(flatten)]
    pub files: Option<ClassicFiles>,

    /// Print the version
    #[arg(short = 'v', long, short_alias = 'V', action = ArgAction::Version)]
    version: Option<bool>,

    #[command(flatten)]
    pub options: ServerOptions,
}

impl Cli {
    /// Parses the process's arguments, or exits with a message.
    pub fn from_process() -> Self {
        Self::parse_from(with_outbound_spelled_out(std::env::args_os()))
    }
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Run the world kept in a directory, making a starter world there if it is new
    #[command(after_help = server::EXAMPLES)]
    Serve(Box<server::Serve>),
    /// Run MOO statements as a wizard and print the result
    #[command(after_help = eval::EXAMPLES)]
    Eval(eval::Eval),
    /// Load a database, compile every verb, and report what is in it and what is wrong
    #[command(after_help = "Examples:
  stampede check core.db
  stampede check core.db --dialect toaststunt   List the verbs that an upgrade would affect
  stampede check world                          A directory, even while it is being served")]
    Check(check::Check),
    /// Write the world kept in a directory as a database file, even while it is being served
    #[command(after_help = "Examples:
  stampede export world world-today.db
  stampede export world before.db --at 2h   The world as it was two hours ago")]
    Export(export::Export),
    /// List what changed in a served world, when and by whom
    #[command(after_help = history::EXAMPLES)]
    History(history::History),
    /// Put one verb, property or object back as it was, whether or not the server is running
    #[command(after_help = history::RESTORE_EXAMPLES)]
    Restore(history::Restore),
    /// Run the binary that is installed now in a running server's place, with everyone still connected
    #[command(after_help = restart::EXAMPLES)]
    Restart(restart::Restart),
    /// List the stalls of the last week with their causes, whether or not the server is running
    #[command(after_help = lag::EXAMPLES)]
    Lag(lag::Lag),
    /// Show which verbs and lines take the time: in the past, on a live server or in some code
    #[command(after_help = profile::EXAMPLES)]
    Profile(Box<profile::Profile>),
    /// Name the largest properties, objects, owners and waiting tasks, and what grew, without pausing play
    #[command(after_help = sizes::EXAMPLES)]
    Sizes(sizes::Sizes),
    /// Stand in front of any MOO server and record what its players type, without their passwords
    #[command(after_help = record::EXAMPLES)]
    Record(record::Record),
    /// Play a recording on copies of a world, and compare what Stampede and other servers do, and how fast
    #[command(after_help = replay::EXAMPLES)]
    Replay(Box<replay::Replay>),
    /// Time workloads or whole commands, beside other MOO servers or our own interpreter
    #[command(after_help = bench::EXAMPLES)]
    Bench(bench::Bench),
    /// Put a server of your own under load, and report its throughput and latency
    #[command(after_help = load::EXAMPLES)]
    Load(load::Load),
    /// Measure starts, checkpoints, stalls and restarts on scratch servers, with a large world or your own
    #[command(after_help = stress::EXAMPLES)]
    Stress(stress::Stress),
    /// Print a script that completes this program's arguments in a shell
    #[command(
        after_help = "Example:\n  stampede completions bash > ~/.local/share/bash-completion/completions/stampede"
    )]
    Completions {
        /// The shell to write it for
        shell: clap_complete::Shell,
    },
}

#[cfg(test)]
mod tests {
    use std::ffi::OsString;
    use std::net::Ipv4Addr;

    use clap::CommandFactory;

    use super::*;

    fn parse(line: &str) -> Result<Cli, clap::Error> {
        Cli::try_parse_from(with_outbound_spelled_out(line.split(' ').map(OsString::from)))
    }

    #[test]
    fn the_definition_is_consistent() {
        Cli::command().debug_assert();
    }

    #[test]
    fn lambdamoo_options_follow_the_files() {
        let cli = parse("moo -l log in out -O +O -a 127.0.0.1 8888").unwrap();
        let (files, network) = (cli.files.unwrap(), cli.options.network);
        assert_eq!((files.input, files.output, files.port), ("in".into(), "out".into(), Some(8888)));
        assert_eq!((network.outbound, network.no_outbound), (true, false));
        assert_eq!(network.only_address, Some(Ipv4Addr::LOCALHOST));
    }

    #[test]
    fn toaststunt_options_go_anywhere() {
        let network = parse("moo -o -O -4 127.0.0.1 --no-ipv6 in out -p 1 -p 2").unwrap().options.network;
        assert_eq!((network.outbound, network.no_outbound, network.no_ipv6), (false, true, true));
        assert_eq!(network.ports, [1, 2]);
    }

    #[test]
    fn both_files_are_needed() {
        assert!(parse("moo in").unwrap_err().to_string().contains("<OUT.db>"));
        assert!(parse("moo -O").unwrap_err().to_string().contains("<IN.db>"));
    }
}
