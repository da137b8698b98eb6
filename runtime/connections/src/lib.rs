//! Connections: input and output queues, options, listeners, and the command and HTTP parsers.
//!
//! There is no VM here, and nothing here knows the tasks. What they must hear of is left as a [`Notice`].
//!
//! This crate is internal to Stampede, and its interface may change in any release.

mod admission;
mod chores;
mod commands;
mod connection;
mod connection_options;
mod connections;
mod frontend;
mod handover;
mod http;
mod input;
pub mod latin1;
mod listeners;
mod messages;
mod proxied;
mod reading;
mod terminal;

pub use admission::{Hook, Login};
pub use chores::{Dismissal, Switch};
pub use commands::{
    ObjectMatcher, ParsedCommand, Programming, VerbToProgram, find_verb_for_programming, word_list,
};
pub use connection::Connection;
pub use connection_options::ConnectionOption;
pub use connections::{Connections, Notice};
pub use frontend::{
    Activity, ConnectRequest, ConnectionId, Detached, Dialled, Endpoints, Event, Frontend, KeepAlive,
    ListenRequest, ListenerId, Listening, Refusal, TlsSession, WhenDialled, WhenFull,
};
pub use handover::ConnectionsRecord;
pub use http::HttpKind;
pub use listeners::Listener;
pub use messages::{describe_player, message_lines};
pub use reading::Input;
pub use terminal::Terminal;
