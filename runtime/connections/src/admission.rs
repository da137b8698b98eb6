//! A connection's life: arrival, login, change of player and departure.
//!
//! The world hears of each step through a hook. Nothing here runs one: a step that needs it gives back a [`Hook`].

use std::time::Duration;

use stampede_value::{Error, ObjId, SYSTEM, Str, binary};
use stampede_world::World;

use crate::chores::Switch;
use crate::connection::Connection;
use crate::connections::{Connections, Notice};
use crate::frontend::{Activity, ConnectionId, Endpoints, Event, ListenerId};
use crate::input::{LineKind, Source};
use crate::messages::describe_player;
use crate::terminal::Terminal;

/// A verb that is to be called on a listener, with the player as its argument.
#[derive(Clone, Copy)]
pub struct Hook {
    pub player: ObjId,
    pub listener: ObjId,
    pub verb: &'static str,
}

/// What is left to do after a login.
pub enum Login {
    Announce(Hook),
    /// The player was connected through another listener. They look disconnected until [`Connections::reappear`].
    Move {
        connection: ConnectionId,
        farewell: Hook,
        greeting: Hook,
    },
}

impl Connections {
    /// Takes in what the network has seen. A client that has left gives its hook, which
    /// [`close_after_hook`](Self::close_after_hook) must follow.
    pub fn deliver(&mut self, world: &World, event: Event, now: Duration) -> Option<(ConnectionId, Hook)> {
        match event {
            Event::Accepted(id, listener, endpoints) => self.accept(world, id, listener, *endpoints, now),
            Event::Line(id, line) => {
                self.receive(id, LineKind::of_line(&line), Str::new(line), Source::Typed, now)
            }
            Event::Binary(id, bytes) => {
                self.receive(id, LineKind::InBand, binary::encode(&bytes), Source::Binary, now)
            }
            Event::TelnetCommand(id, bytes) if self.dialect.reports_telnet_commands() => {
                self.receive(id, LineKind::OutOfBand, binary::encode(&bytes), Source::Other, now);
            }
            Event::TelnetCommand(..) => {}
            Event::Ended(id) => return Some((id, self.client_left(world, id)?)),
        }
        None
    }

    fn client_left(&mut self, world: &World, id: ConnectionId) -> Option<Hook> {
        let (player, listener, connection) = self.identify(id)?;
        tracing::info!(
            "CLIENT DISCONNECTED: {} on {}",
            describe_player(world, player),
            connection.name(self.dialect)
        );
        self.release_partial_line(player);
        self.set_leaving(player, true);
        Some(Hook { player, listener, verb: "user_client_disconnected" })
    }

    pub fn close_after_hook(&mut self, id: ConnectionId) {
        if let Some((who, ..)) = self.identify(id) {
            self.close(who);
        }
    }

    fn accept(
        &mut self,
        world: &World,
        id: ConnectionId,
        listener: ListenerId,
        endpoints: Endpoints,
        now: Duration,
    ) {
        let mut connection = self.new_connection(id, endpoints, now);
        let Some(listener) = self.listeners().find(|known| known.listening.id == listener) else {
            return self.frontend.close(id);
        };
        connection.prints_messages = listener.prints_messages;
        if listener.listening.address.ip() == connection.endpoints.local.ip() {
            connection.local_name.clone_from(&listener.listening.name);
        }
        let name = connection.full_name(self.dialect);
        let who = self.admit(world, connection, listener.object, true);
        self.frontend.observe(id, Activity::Accepted);
        self.pause_input(who);
        self.chores.awaiting_login.insert(who);
        self.check_logins_soon(now);
        tracing::info!("ACCEPT: #{who} on {name}");
    }

    fn new_connection(&mut self, id: ConnectionId, endpoints: Endpoints, now: Duration) -> Connection {
        self.last_serial += 1;
        Connection::new(id, endpoints, self.last_serial, now)
    }

    /// Gives a new connection its negative number. A greeting is an empty line for `do_login_command`.
    fn admit(&mut self, world: &World, connection: Connection, listener: ObjId, greet: bool) -> ObjId {
        let who = -1 - connection.serial as ObjId;
        self.names.insert(connection.id, who);
        let terminal = self.terminals.entry(who).or_insert_with(|| Box::new(Terminal::new(world)));
        terminal.connection = Some(connection);
        terminal.listener = listener;
        self.forget_rosters();
        if greet {
            self.queue_input(who, LineKind::InBand, Str::empty(), false);
            // The greeting may switch to binary mode, which must apply to the client's first bytes.
            self.pause_input(who);
        }
        who
    }

    /// Takes in a connection that the front end has opened, and returns its number. With a `listener`, it is greeted like an incoming one.
    pub fn admit_outbound(
        &mut self,
        world: &World,
        id: ConnectionId,
        endpoints: Endpoints,
        listener: Option<ObjId>,
        now: Duration,
    ) -> ObjId {
        let mut connection = self.new_connection(id, endpoints, now);
        connection.outbound = true;
        connection.prints_messages = self
            .listeners()
            .find(|known| Some(known.object) == listener)
            .is_some_and(|known| known.prints_messages);
        let name = match self.dialect.names_connections_by_host() {
            true => format!("to {}", connection.remote_end()),
            false => format!("on {}", connection.name(self.dialect)),
        };
        let who = self.admit(world, connection, listener.unwrap_or(SYSTEM), listener.is_some());
        tracing::info!("CONNECT: #{who} {name}");
        who
    }

    /// Makes `who`'s connection `player`'s. None if it has gone, or the login verb has switched it already.
    pub fn log_in(
        &mut self,
        world: &World,
        who: ObjId,
        player: ObjId,
        is_new: bool,
        now: Duration,
    ) -> Option<Login> {
        let terminal = self.terminal(who)?;
        let connection = terminal.connection()?;
        let id = connection.id;
        let listener = terminal.listener;
        let (status, option, default, verb) = match is_new {
            true => ("CREATED", "create_msg", "*** Created ***", "user_created"),
            false => ("CONNECTED", "connect_msg", "*** Connected ***", "user_connected"),
        };
        let name = describe_player(world, player);
        let dialect = self.dialect;
        match self.terminal(player).and_then(Terminal::connection) {
            Some(old) => {
                tracing::info!(
                    "REDIRECTED: {name}, was {}, now {}",
                    old.name(dialect),
                    connection.name(dialect)
                )
            }
            None => tracing::info!("{status}: {name} on {}", connection.full_name(dialect)),
        }
        self.report_login(world, id, player, is_new);
        Some(match self.rename(world, who, player, false, now) {
            None => {
                self.send_message(world, player, option, default);
                Login::Announce(Hook { player, listener, verb })
            }
            Some(old_listener) if old_listener == listener => {
                Login::Announce(Hook { player, listener, verb: "user_reconnected" })
            }
            Some(old_listener) => {
                self.set_leaving(player, true);
                Login::Move {
                    connection: id,
                    farewell: Hook { player, listener: old_listener, verb: "user_client_disconnected" },
                    greeting: Hook { player, listener, verb: "user_connected" },
                }
            }
        })
    }

    fn report_login(&mut self, world: &World, id: ConnectionId, player: ObjId, is_new: bool) {
        if let Some(object) = world.object(player) {
            self.frontend.observe(id, Activity::LoggedIn { player, name: object.name(), is_new });
        }
    }

    /// Ends a [`Login::Move`]. Returns false if the connection is no longer that player's.
    pub fn reappear(&mut self, id: ConnectionId, player: ObjId) -> bool {
        let is_theirs = self.owner_of(id) == Some(player);
        if is_theirs {
            self.set_leaving(player, false);
        }
        is_theirs
    }

    /// Moves a connection to another player. The hooks run when the running task stops.
    pub fn switch_player(
        &mut self,
        world: &World,
        old: ObjId,
        new: ObjId,
        silent: bool,
        now: Duration,
    ) -> Result<(), Error> {
        let connection =
            self.connection(old).filter(|_| old != new && world.is_player(new)).ok_or(Error::InvArg)?;
        let (id, name) = (connection.id, connection.name(self.dialect));
        self.report_login(world, id, new, false);
        let took_over = self.rename(world, old, new, silent, now).is_some();
        if !took_over && !silent {
            self.send_message(world, new, "connect_msg", "*** Connected ***");
        }
        let status = match took_over {
            true => "REDIRECTED",
            false if old < 0 => "CONNECTED",
            false => "SWITCHED",
        };
        tracing::info!(
            "{status}: {} is now {} on {name}",
            describe_player(world, old),
            describe_player(world, new)
        );
        self.chores.switches.retain(|switch| switch.connection != id);
        self.chores.switches.push_back(Switch { connection: id, from: (!took_over).then_some(old) });
        Ok(())
    }

    /// Gives `old`'s terminal to `new`. If `new` was connected, that connection closes, and its listener
    /// is returned.
    fn rename(
        &mut self,
        world: &World,
        old: ObjId,
        new: ObjId,
        silent: bool,
        now: Duration,
    ) -> Option<ObjId> {
        let displaced = self
            .terminal(new)
            .filter(|terminal| terminal.connection.is_some())
            .map(|terminal| terminal.listener);
        if displaced.is_some() && !silent {
            self.send_message(world, new, "redirect_from_msg", "*** Redirecting connection to new port ***");
            self.send_message(
                world,
                old,
                "redirect_to_msg",
                "*** Redirecting old connection to this port ***",
            );
        }
        self.close(new);
        if let Some(reader) = self.terminals.remove(&new).and_then(|terminal| terminal.reader) {
            self.notices.push(Notice::ReaderCutOff(reader));
        }
        let mut terminal = self.terminals.remove(&old)?;
        if let Some(connection) = &mut terminal.connection {
            connection.logged_in_at = Some(now);
            self.names.insert(connection.id, new);
        }
        if let Some(reader) = terminal.reader {
            self.notices.push(Notice::ReaderMoved(reader, new));
        }
        self.terminals.insert(new, terminal);
        self.chores.awaiting_login.remove(&old);
        self.notices.push(Notice::WantsTurn(new));
        self.forget_rosters();
        displaced
    }

    /// Closes the connection. Its terminal stays until the lines that it typed ahead have run.
    pub(crate) fn close(&mut self, who: ObjId) {
        if let Some(terminal) = self.terminals.get_mut(&who)
            && let Some(connection) = terminal.connection.take()
        {
            // They will have no connection to be reported on when they run.
            terminal.input.typed_ahead().for_each(|activity| self.frontend.observe(connection.id, activity));
            self.frontend.close(connection.id);
            self.names.remove(&connection.id);
            self.chores.awaiting_login.remove(&who);
            self.notices.push(Notice::WantsTurn(who));
            self.forget_rosters();
        }
    }

    /// Who has the connection now, its listener, and the connection itself.
    pub(crate) fn identify(&self, id: ConnectionId) -> Option<(ObjId, ObjId, &Connection)> {
        let who = self.owner_of(id)?;
        let terminal = self.terminal(who)?;
        Some((who, terminal.listener, terminal.connection.as_ref()?))
    }

    fn set_leaving(&mut self, who: ObjId, leaving: bool) {
        if let Some(connection) = self.connection_mut(who) {
            connection.leaving = leaving;
        }
        self.forget_rosters();
    }
}
