//! The command line.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;

use clap::{
    Arg, ArgAction, ArgMatches, Args, FromArgMatches, Parser, Subcommand, ValueEnum, ValueHint, value_parser,
};

use crate::admin::AdminOptions;
use crate::net::ClientOptions;
use crate::{bench, load, profile};

const USAGE: &str = "stampede serve [DIR] [OPTIONS]
       stampede [OPTIONS] IN.db OUT.db [PORT]
       stampede <COMMAND>";

const EXAMPLES: &str = "Examples:
  stampede serve                            Start a new world in ./world, on localhost port 7777
  stampede serve moo --import core.db       Start a world in ./moo from a database
  stampede core.db core.db.new 7777         Run as LambdaMOO or ToastStunt would
  stampede eval 'return 6 * 7;'             Run some MOO code";

const SERVE_EXAMPLES: &str = "Examples:
  stampede serve
  stampede serve moo --import core.db
  stampede serve moo -4 0.0.0.0 -p 7777 -t 7443 --websocket-port 8443 -r fullchain.pem -k privkey.pem";

const EVAL_EXAMPLES: &str = "Examples:
  stampede eval 'return 6 * 7;'
  stampede eval --db core.db 'return length(players());'
  stampede eval --ticks 1000000000 --seconds 60 - < long-job.moo";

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

/// LambdaMOO's `+O` is ToastStunt's `-o`, and clap knows only flags that begin with a minus.
fn with_outbound_spelled_out(words: impl Iterator<Item = OsString>) -> impl Iterator<Item = OsString> {
    words.map(|word| if word == "+O" { "--outbound".into() } else { word })
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Run the world kept in a directory, making a starter world there if it is new
    #[command(after_help = SERVE_EXAMPLES)]
    Serve(Box<Serve>),
    /// Run MOO statements as a wizard and print the result
    #[command(after_help = EVAL_EXAMPLES)]
    Eval(Eval),
    /// Load a database, compile every verb, and report what is in it and what is wrong
    #[command(after_help = "Example:\n  stampede check core.db")]
    Check(Check),
    /// Write the world kept in a directory as a database file, even while it is being served
    #[command(after_help = "Example:\n  stampede export world world-today.db")]
    Export(Export),
    /// Show which verbs and lines take the time, in some code or on a live server
    #[command(after_help = profile::EXAMPLES)]
    Profile(Box<profile::Profile>),
    /// Time the built-in workloads, beside other MOO servers or our own interpreter
    #[command(after_help = bench::EXAMPLES)]
    Bench(bench::Bench),
    /// Put a server of your own under load, and report its throughput and latency
    #[command(after_help = load::EXAMPLES)]
    Load(load::Load),

    /// Print a script that completes this program's arguments in a shell
    #[command(
        after_help = "Example:\n  stampede completions bash > ~/.local/share/bash-completion/completions/stampede"
    )]
    Completions { shell: clap_complete::Shell },
}

#[derive(Debug, Args)]
pub struct ClassicFiles {
    /// The database to load
    #[arg(value_name = "IN.db")]
    pub input: PathBuf,

    /// Where checkpoints are written
    #[arg(value_name = "OUT.db")]
    pub output: PathBuf,

    /// The port to listen on, like -p
    #[arg(id = "trailing_port", value_name = "PORT")]
    pub port: Option<u16>,
}

#[derive(Debug, Args)]
#[command(args_override_self = true)]
pub struct Serve {
    /// Where the world is kept
    #[arg(value_name = "DIR", default_value = "world")]
    pub directory: PathBuf,

    /// Make the world from this database. DIR must not hold a world yet
    #[arg(long, value_name = "FILE.db")]
    pub import: Option<PathBuf>,

    /// How many checkpoints to keep in DIR/backups
    #[arg(long = "backups", value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u16).range(1..))]
    pub backups_kept: u16,

    #[command(flatten)]
    pub options: ServerOptions,
}

#[derive(Debug, Args)]
pub struct Check {
    /// The database, which is not changed
    #[arg(value_name = "FILE.db")]
    pub file: PathBuf,

    /// Check it for this dialect [default: by the database's format]
    #[arg(long, value_enum, value_name = "NAME")]
    pub dialect: Option<DialectChoice>,

    /// Read values of this type number as waifs
    #[arg(short, long, value_name = "TYPE")]
    pub waif_type: Option<i64>,
}

#[derive(Debug, Args)]
pub struct Export {
    /// Where the world is kept
    #[arg(value_name = "DIR")]
    pub directory: PathBuf,

    /// The file to write or replace
    #[arg(value_name = "FILE.db")]
    pub file: PathBuf,
}

#[derive(Debug, Args)]
pub struct Eval {
    /// Run in this database, which is not changed [default: the starter world]
    #[arg(long, value_name = "FILE.db")]
    pub db: Option<PathBuf>,

    /// MOO statements, or - to read them from standard input
    #[arg(allow_hyphen_values = true)]
    pub code: OsString,

    /// Ticks until the code first suspends [default: as for a command]
    #[arg(long, value_name = "N", value_parser = value_parser!(i64).range(1..))]
    pub ticks: Option<i64>,

    /// Seconds until the code first suspends [default: as for a command]
    #[arg(long, value_name = "N", value_parser = value_parser!(i64).range(1..))]
    pub seconds: Option<i64>,

    #[command(flatten)]
    pub engine: EngineOptions,
}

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

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Listing {
    Bytecode,
    Ir,
    Assembly,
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

#[derive(Debug, Args)]
pub struct ServerOptions {
    /// Append the log to this file, in place of standard error
    #[arg(short, long, value_name = "FILE")]
    pub log: Option<PathBuf>,

    /// Start at the emergency wizard prompt, before any of the world's code runs
    #[arg(short, long, conflicts_with_all = ["start_line", "start_script"])]
    pub emergency: bool,

    #[command(flatten)]
    pub scripts: StartScripts,

    /// Clear every object's last_move, and stop recording it
    #[arg(short = 'm', long)]
    pub clear_move: bool,

    #[command(flatten)]
    pub engine: EngineOptions,

    #[command(flatten)]
    pub network: NetworkOptions,

    #[command(flatten)]
    pub clients: ClientOptions,

    #[command(flatten)]
    pub admin: AdminOptions,
}

/// The `-c` and `-f` options, in the order in which they were given.
#[derive(Debug, Default)]
pub struct StartScripts(pub Vec<StartScript>);

#[derive(Debug, PartialEq)]
pub enum StartScript {
    Line(OsString),
    File(PathBuf),
}

impl Args for StartScripts {
    fn augment_args(command: clap::Command) -> clap::Command {
        let option = |id, short, long| {
            Arg::new(id)
                .short(short)
                .long(long)
                .action(ArgAction::Append)
                .value_parser(value_parser!(OsString))
        };
        let line = option("start_line", 'c', "start-line").value_name("LINE").allow_hyphen_values(true);
        let file =
            option("start_script", 'f', "start-script").value_name("FILE").value_hint(ValueHint::FilePath);
        command
            .arg(line.help("Pass this line to #0:do_start_script() before listening"))
            .arg(file.help("Pass this file's lines to #0:do_start_script() before listening"))
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for StartScripts {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = |id| {
            let values = matches.get_many::<OsString>(id).into_iter().flatten().cloned();
            matches.indices_of(id).into_iter().flatten().zip(values)
        };
        let lines = given("start_line").map(|(place, line)| (place, StartScript::Line(line)));
        let files = given("start_script").map(|(place, file)| (place, StartScript::File(file.into())));
        Ok(Self(lines.chain(files).collect::<BTreeMap<_, _>>().into_values().collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|scripts| *self = scripts)
    }
}

#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "Network")]
pub struct NetworkOptions {
    /// Listen on this port. May be repeated; 0 picks a free one [default: 7777, unless -t is given]
    #[arg(short, long = "port", value_name = "PORT")]
    pub ports: Vec<u16>,

    /// Listen for TLS on this port. May be repeated
    #[arg(short, long = "tls-port", value_name = "PORT")]
    pub tls_ports: Vec<u16>,

    /// The TLS certificate chain, in PEM. It is read again when it changes [default: /etc/letsencrypt/live/fullchain.pem]
    #[arg(short = 'r', long, value_name = "FILE")]
    pub tls_cert: Option<PathBuf>,

    /// The certificate's private key, in PEM [default: /etc/letsencrypt/live/privkey.pem]
    #[arg(short = 'k', long, value_name = "FILE")]
    pub tls_key: Option<PathBuf>,

    /// Serve WebSockets, and a page to play in, on this port. With -r, it takes TLS too. May be repeated
    #[arg(long = "websocket-port", value_name = "PORT")]
    pub websocket_ports: Vec<u16>,

    /// Take nothing but TLS on the WebSocket ports
    #[arg(long, requires = "websocket_ports")]
    pub websocket_tls_only: bool,

    /// Listen on this IPv4 address [default: 127.0.0.1 under `serve`, otherwise all]
    #[arg(short = '4', long, value_name = "ADDRESS")]
    pub ipv4: Option<Ipv4Addr>,

    /// Listen on this IPv6 address [default: ::1 under `serve`, otherwise all; none for LambdaMOO worlds]
    #[arg(short = '6', long, value_name = "ADDRESS")]
    pub ipv6: Option<Ipv6Addr>,

    /// Do not listen on IPv6
    #[arg(long)]
    pub no_ipv6: bool,

    /// LambdaMOO's form of -4 ADDRESS --no-ipv6
    #[arg(short = 'a', value_name = "ADDRESS", conflicts_with_all = ["ipv4", "ipv6"])]
    pub only_address: Option<Ipv4Addr>,

    /// Let the world open connections to other hosts; also spelled +O [default for ToastStunt worlds]
    #[arg(short = 'o', long, overrides_with = "no_outbound")]
    pub outbound: bool,

    /// Stop the world from opening any connection [default for LambdaMOO worlds]
    #[arg(short = 'O', long)]
    pub no_outbound: bool,
}

#[cfg(test)]
mod tests {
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
