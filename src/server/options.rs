//! The arguments of `serve`, and of the old servers' command line.

use std::ffi::OsString;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, value_parser};
use stampede_store::history::parse_span;

use super::scripts::StartScripts;
use crate::admin::AdminOptions;
use crate::engine::EngineOptions;
use crate::net::ClientOptions;
use crate::record::RecordOptions;

pub const EXAMPLES: &str = "Examples:
  stampede serve
  stampede serve moo --import core.db
  stampede serve moo -4 0.0.0.0 -p 7777 -t 7443 --websocket-port 8443 -r fullchain.pem -k privkey.pem";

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

    /// Keep just the latest N checkpoints in DIR/backups [default: the latest 8, and older ones by age]
    #[arg(long = "backups", value_name = "N", value_parser = value_parser!(u16).range(1..))]
    pub backups_kept: Option<u16>,

    /// How far back the history goes, such as 12h or 90d. 0 keeps none [default: 30d]
    #[arg(long, value_name = "DURATION", value_parser = parse_span)]
    pub keep_history: Option<Duration>,

    /// The most disk that the history may take, such as 500MB [default: 2GiB, or 4 times the stored world]
    #[arg(long, value_name = "SIZE", value_parser = |text: &str| parse_size::parse_size(text))]
    pub history_limit: Option<u64>,

    #[command(flatten)]
    pub options: ServerOptions,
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

    /// Do not keep the week of samples and stalls that `lag` and `profile --recorded` read
    #[arg(long)]
    pub no_recorder: bool,

    #[command(flatten)]
    pub engine: EngineOptions,

    #[command(flatten)]
    pub network: NetworkOptions,

    #[command(flatten)]
    pub clients: ClientOptions,

    #[command(flatten)]
    pub admin: AdminOptions,

    #[command(flatten)]
    pub recording: RecordOptions,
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

/// LambdaMOO's `+O` is ToastStunt's `-o`, and clap knows only flags that begin with a minus.
pub fn with_outbound_spelled_out(words: impl Iterator<Item = OsString>) -> impl Iterator<Item = OsString> {
    words.map(|word| if word == "+O" { "--outbound".into() } else { word })
}
