//! The options of `set_connection_option()`.

use std::time::Duration;

use stampede_value::{Dialect, Error, Map, ObjId, Str, Value};

use crate::commands::IntrinsicSet;
use crate::connections::{Connections, Notice};
use crate::frontend::{KeepAlive, WhenFull};

/// IAC WILL ECHO and IAC WONT ECHO: a client stops echoing when the server offers to.
const SERVER_ECHOES: [u8; 3] = [255, 251, 1];
const CLIENT_ECHOES: [u8; 3] = [255, 252, 1];
/// The most that Linux accepts.
const MAX_KEEP_ALIVE_SECONDS: i64 = 32767;
const MAX_KEEP_ALIVE_COUNT: i64 = 127;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ConnectionOption {
    Binary,
    FlushCommand,
    HoldInput,
    DisableOob,
    IntrinsicCommands,
    ClientEcho,
    KeepAlive,
}

impl ConnectionOption {
    /// Every option with its name, in the order that `connection_options()` lists them.
    pub fn all(dialect: Dialect) -> impl Iterator<Item = (&'static str, Self)> {
        let options = [
            ("binary", Self::Binary),
            ("flush-command", Self::FlushCommand),
            ("hold-input", Self::HoldInput),
            ("disable-oob", Self::DisableOob),
            ("intrinsic-commands", Self::IntrinsicCommands),
            ("client-echo", Self::ClientEcho),
            ("keep-alive", Self::KeepAlive),
        ];
        options
            .into_iter()
            .filter(move |&(_, option)| option != Self::KeepAlive || dialect.has_keep_alive_option())
    }

    pub fn named(dialect: Dialect, wanted: &[u8]) -> Option<Self> {
        Self::all(dialect)
            .find(|(name, _)| name.as_bytes().eq_ignore_ascii_case(wanted))
            .map(|(_, option)| option)
    }
}

impl Connections {
    pub fn connection_option(&self, who: ObjId, option: ConnectionOption) -> Option<Value> {
        let (terminal, connection) = (self.terminal(who)?, self.connection(who)?);
        Some(match option {
            ConnectionOption::Binary => Value::flag(connection.binary),
            ConnectionOption::FlushCommand => terminal.flush_command.clone().into(),
            ConnectionOption::HoldInput => Value::flag(terminal.holds_input),
            ConnectionOption::DisableOob => Value::flag(terminal.input.ignores_bands),
            ConnectionOption::IntrinsicCommands => terminal.intrinsics.to_value(),
            ConnectionOption::ClientEcho => Value::flag(connection.client_echo),
            ConnectionOption::KeepAlive => Value::Map(Map::from_iter([
                ("enabled", Value::flag(connection.keeps_alive)),
                ("idle", Value::Int(connection.keep_alive.idle.as_secs() as i64)),
                ("interval", Value::Int(connection.keep_alive.interval.as_secs() as i64)),
                ("count", Value::Int(connection.keep_alive.count.into())),
            ])),
        })
    }

    pub fn set_connection_option(
        &mut self,
        who: ObjId,
        option: ConnectionOption,
        value: &Value,
    ) -> Result<(), Error> {
        let terminal = self.terminals.get_mut(&who).ok_or(Error::InvArg)?;
        let connection =
            terminal.connection.as_mut().filter(|connection| !connection.leaving).ok_or(Error::InvArg)?;
        let on = value.is_true();
        match option {
            ConnectionOption::Binary => {
                connection.binary = on;
                self.frontend.set_binary(connection.id, on);
            }
            ConnectionOption::FlushCommand => {
                terminal.flush_command = value.as_str().cloned().unwrap_or_else(Str::empty)
            }
            ConnectionOption::HoldInput => terminal.holds_input = on,
            ConnectionOption::DisableOob => terminal.input.ignores_bands = on,
            ConnectionOption::IntrinsicCommands => {
                terminal.intrinsics = IntrinsicSet::from_value(value).ok_or(Error::InvArg)?;
            }
            ConnectionOption::ClientEcho => {
                connection.client_echo = on;
                let command = if on { CLIENT_ECHOES } else { SERVER_ECHOES };
                self.frontend.send(
                    connection.id,
                    &command,
                    b"",
                    self.max_queued_output,
                    WhenFull::DropOldest,
                );
            }
            ConnectionOption::KeepAlive => {
                connection.keep_alive = adjusted(connection.keep_alive, value).ok_or(Error::InvArg)?;
                connection.keeps_alive = on;
                self.frontend.set_keep_alive(connection.id, on.then_some(connection.keep_alive));
            }
        }
        if matches!(option, ConnectionOption::Binary | ConnectionOption::HoldInput) && connection.binary {
            // An unfinished line may now be input.
            self.chores.under_review.push_back(connection.id);
        }
        if terminal.has_work() {
            self.notices.push(Notice::WantsTurn(who));
        }
        Ok(())
    }
}

/// The settings with the positive integers of a map applied. None if `value` will not do.
fn adjusted(old: KeepAlive, value: &Value) -> Option<KeepAlive> {
    let Value::Map(settings) = value else { return value.as_int().map(|_| old) };
    let setting = |name, old: u64, most| match settings.get(&Value::str(name)) {
        Some(&Value::Int(new)) if new > 0 => (new <= most).then_some(new as u64),
        _ => Some(old),
    };
    Some(KeepAlive {
        idle: Duration::from_secs(setting("idle", old.idle.as_secs(), MAX_KEEP_ALIVE_SECONDS)?),
        interval: Duration::from_secs(setting("interval", old.interval.as_secs(), MAX_KEEP_ALIVE_SECONDS)?),
        count: setting("count", old.count.into(), MAX_KEEP_ALIVE_COUNT)? as u32,
    })
}
