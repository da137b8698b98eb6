//! The command-line options that the network thread obeys.

use clap::value_parser;

use super::proxy::AddressRange;

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Clients")]
pub struct ClientOptions {
    /// Disconnect a client whose line or telnet subnegotiation is longer than this
    #[arg(long, value_name = "N", default_value_t = 5 << 20)]
    pub max_line_bytes: usize,

    /// Refuse connections beyond this many [default: as many as the limit on open files allows]
    #[arg(long, value_name = "N")]
    pub max_connections: Option<usize>,

    /// Refuse connections beyond this many from one address or IPv6 /64, except 127.0.0.1 and ::1
    #[arg(long, value_name = "N", default_value_t = 256)]
    pub max_connections_per_address: usize,

    /// Disconnect a client that takes longer over its PROXY, TLS and WebSocket handshakes
    #[arg(long, value_name = "N", default_value_t = 30, value_parser = value_parser!(u64).range(1..))]
    pub handshake_seconds: u64,

    /// Send TCP keep-alives to every client that has been silent this long
    #[arg(long, value_name = "SECONDS", value_parser = value_parser!(u16).range(1..=32767))]
    pub keep_alive: Option<u16>,

    /// Connections from this address or network must begin with a PROXY header. May be repeated
    #[arg(long = "trusted-proxy", value_name = "ADDRESS[/BITS]")]
    pub trusted_proxies: Vec<AddressRange>,

    /// Let pages from this site, such as https://example.org, or * for any, open WebSockets. May be repeated
    #[arg(long = "websocket-origin", value_name = "ORIGIN")]
    pub websocket_origins: Vec<String>,
}
