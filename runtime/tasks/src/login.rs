//! A connection's life: arrival, login, change of player, time-out and departure.

use stampede_value::{Error, List, ObjId, Str, Value, binary};
use stampede_vm::Vm;
use stampede_world::World;

use crate::clock::{Micros, NEVER, SECOND};
use crate::frontend::{ConnectionId, Endpoints, Event, ListenerId};
use crate::input::Kind;
use crate::launch::{call_with_line, run_server_verb};
use crate::proxy;
use crate::scheduler::{Scheduler, scheduler, split};
use crate::terminal::{Connection, Terminal};

const DEFAULT_CONNECT_TIMEOUT: i64 = 300;

/// A `switch_player()` whose hooks have yet to run.
pub(crate) struct Switch {
    connection: ConnectionId,
    /// Who the connection was. None if it took over the new player's old connection.
    from: Option<ObjId>,
}

/// Tells the scheduler what the network has seen. The end of a connection runs its hook at once.
pub fn deliver(vm: &mut Vm, event: Event) {
    let (world, scheduler) = split(vm);
    match event {
        Event::Accepted(id, listener, endpoints) => scheduler.accept(world, id, listener, *endpoints),
        Event::Line(id, line) => scheduler.receive(id, Kind::of_line(&line), Str::new(line)),
        Event::Binary(id, bytes) => scheduler.receive(id, Kind::InBand, binary::encode(&bytes)),
        Event::TelnetCommand(id, bytes) if world.dialect().reports_telnet_commands() => {
            scheduler.receive(id, Kind::OutOfBand, binary::encode(&bytes));
        }
        Event::TelnetCommand(..) => {}
        Event::Ended(id) => client_left(vm, id),
    }
}

/// "Name (#n)", as the log shows a player.
pub fn describe(world: &World, who: ObjId) -> String {
    world.object(who).map_or_else(|| format!("#{who}"), |object| format!("{} (#{who})", object.name()))
}

impl Scheduler {
    fn accept(&mut self, world: &World, id: ConnectionId, listener: ListenerId, endpoints: Endpoints) {
        let mut connection = self.new_connection(id, endpoints);
        let Some(listener) = self.listeners().find(|known| known.listening.id == listener) else {
            return self.frontend.close(id);
        };
        connection.prints_messages = listener.prints_messages;
        if listener.listening.address.ip() == connection.endpoints.local.ip() {
            connection.local_name.clone_from(&listener.listening.name);
        }
        let name = connection.full_name(self.dialect);
        let who = self.admit(world, connection, listener.object, true);
        self.pause_input(who);
        self.awaiting_login.insert(who);
        self.next_timeout_check = self.next_timeout_check.min(self.clock.now() + SECOND);
        tracing::info!("ACCEPT: #{who} on {name}");
    }

    pub(crate) fn new_connection(&mut self, id: ConnectionId, endpoints: Endpoints) -> Connection {
        self.last_connection_serial += 1;
        Connection::new(id, endpoints, self.last_connection_serial, self.clock.now())
    }

    /// Gives a new connection its negative number. A greeting is an empty line for `do_login_command`.
    pub(crate) fn admit(
        &mut self,
        world: &World,
        connection: Connection,
        listener: ObjId,
        greet: bool,
    ) -> ObjId {
        let who = -1 - connection.serial as ObjId;
        self.names.insert(connection.id, who);
        let terminal = self.terminals.entry(who).or_insert_with(|| Box::new(Terminal::new(world)));
        (terminal.connection, terminal.listener) = (Some(connection), listener);
        self.forget_rosters();
        if greet {
            self.queue_input(who, Kind::InBand, Str::empty(), false);
            // The greeting may switch to binary mode, which must apply to the client's first bytes.
            self.pause_input(who);
        }
        who
    }

    fn receive(&mut self, id: ConnectionId, kind: Kind, line: Str) {
        let Some(&who) = self.names.get(&id) else { return };
        let Some(terminal) = self.terminals.get_mut(&who) else { return };
        if let Some(connection) = &mut terminal.connection {
            connection.last_activity = self.clock.now();
        }
        if !line.is_empty() && line.eq_ignore_case(&terminal.flush_command) {
            self.flush_input(who, true);
        } else {
            self.queue_input(who, kind, line, false);
        }
    }

    /// Moves a connection to another player. The hooks run when the running task stops.
    pub fn switch_player(
        &mut self,
        world: &World,
        old: ObjId,
        new: ObjId,
        silent: bool,
    ) -> Result<(), Error> {
        let connection =
            self.connection(old).filter(|_| old != new && world.is_player(new)).ok_or(Error::InvArg)?;
        let (id, name) = (connection.id, connection.name(self.dialect));
        let took_over = self.rename(world, old, new, silent).is_some();
        if !took_over && !silent {
            self.send_message(world, new, "connect_msg", "*** Connected ***");
        }
        let status = match took_over {
            true => "REDIRECTED",
            false if old < 0 => "CONNECTED",
            false => "SWITCHED",
        };
        tracing::info!("{status}: {} is now {} on {name}", describe(world, old), describe(world, new));
        self.switches.retain(|switch| switch.connection != id);
        self.switches.push_back(Switch { connection: id, from: (!took_over).then_some(old) });
        Ok(())
    }

    /// Gives `old`'s terminal to `new`. If `new` was connected, that connection closes, and its listener
    /// is returned.
    fn rename(&mut self, world: &World, old: ObjId, new: ObjId, silent: bool) -> Option<ObjId> {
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
            self.wake(reader, Value::Err(Error::InvArg));
        }
        let mut terminal = self.terminals.remove(&old)?;
        if let Some(connection) = &mut terminal.connection {
            connection.logged_in_at = Some(self.clock.now());
            self.names.insert(connection.id, new);
        }
        if let Some(reader) = terminal.reader {
            self.move_reader(reader, new);
        }
        self.terminals.insert(new, terminal);
        self.awaiting_login.remove(&old);
        self.waiting.line_up(new);
        self.forget_rosters();
        displaced
    }

    /// Closes the connection. Its terminal stays until the lines that it typed ahead have run.
    fn close(&mut self, who: ObjId) {
        if let Some(connection) = self.terminals.get_mut(&who).and_then(|terminal| terminal.connection.take())
        {
            self.frontend.close(connection.id);
            self.names.remove(&connection.id);
            self.awaiting_login.remove(&who);
            self.waiting.line_up(who);
            self.forget_rosters();
        }
    }

    /// Who has the connection now, its listener, and the connection itself.
    fn identify(&self, id: ConnectionId) -> Option<(ObjId, ObjId, &Connection)> {
        let who = *self.names.get(&id)?;
        let terminal = self.terminal(who)?;
        Some((who, terminal.listener, terminal.connection.as_ref()?))
    }

    fn set_leaving(&mut self, who: ObjId, leaving: bool) {
        if let Some(connection) = self.connection_mut(who) {
            connection.leaving = leaving;
        }
        self.forget_rosters();
    }

    /// Sends the connection off with a log line and one of the configurable messages.
    fn dismiss(&mut self, world: &World, id: ConnectionId, reason: &str, option: &str, default: &str) {
        if let Some((who, _, connection)) = self.identify(id) {
            tracing::info!("{reason}: {} on {}", describe(world, who), connection.name(self.dialect));
            self.send_message(world, who, option, default);
            self.close(who);
        }
    }

    /// When the connection will have waited too long to log in.
    fn login_deadline(&self, world: &World, who: ObjId) -> Option<(Micros, ConnectionId)> {
        let terminal = self.terminal(who)?;
        let connection = terminal.connection.as_ref()?;
        let option = world.listener_option(terminal.listener, "connect_timeout");
        let seconds = option
            .map_or(Some(DEFAULT_CONNECT_TIMEOUT), |value| value.as_int())
            .filter(|&seconds| seconds > 0)?;
        let last_second = (connection.last_activity / SECOND).saturating_add(seconds as u64 + 1);
        Some((last_second.saturating_mul(SECOND), connection.id))
    }
}

fn call_notifier(vm: &mut Vm, who: ObjId, listener: ObjId, verb: &str) {
    run_server_verb(vm, who, Value::Obj(listener), verb, List::from([Value::Obj(who)]));
}

/// Tells the world about the connections that were open when it was saved.
pub(crate) fn report_lost_connections(vm: &mut Vm) {
    for (who, listener) in std::mem::take(&mut scheduler(vm).lost_connections) {
        call_notifier(vm, who, listener, "user_disconnected");
    }
}

/// Handles a line from a connection that has not logged in.
pub(crate) fn run_login_command(vm: &mut Vm, who: ObjId, line: Str) {
    if proxy::intercept(vm, who, &line) {
        return;
    }
    let highest_before = vm.world.max_object();
    let verb = Str::new("do_login_command");
    let id = scheduler(vm).start_input_task(who);
    let result = call_with_line(vm, id, who, &verb, line);
    if let Some(Value::Obj(player)) = result
        && vm.world.is_player(player)
    {
        log_in(vm, who, player, player > highest_before);
    }
}

fn log_in(vm: &mut Vm, who: ObjId, player: ObjId, is_new: bool) {
    let (world, scheduler) = split(vm);
    // The login verb may have called switch_player() itself.
    let Some(Terminal { connection: Some(connection), listener, .. }) = scheduler.terminal(who) else {
        return;
    };
    let (id, listener, dialect) = (connection.id, *listener, scheduler.dialect);
    let (status, option, default, hook) = match is_new {
        true => ("CREATED", "create_msg", "*** Created ***", "user_created"),
        false => ("CONNECTED", "connect_msg", "*** Connected ***", "user_connected"),
    };
    let name = describe(world, player);
    match scheduler.terminal(player).and_then(Terminal::connection) {
        Some(old) => {
            tracing::info!("REDIRECTED: {name}, was {}, now {}", old.name(dialect), connection.name(dialect))
        }
        None => tracing::info!("{status}: {name} on {}", connection.full_name(dialect)),
    }
    match scheduler.rename(world, who, player, false) {
        None => {
            scheduler.send_message(world, player, option, default);
            call_notifier(vm, player, listener, hook);
        }
        Some(old_listener) if old_listener == listener => {
            call_notifier(vm, player, listener, "user_reconnected")
        }
        Some(old_listener) => {
            scheduler.set_leaving(player, true);
            call_notifier(vm, player, old_listener, "user_client_disconnected");
            let scheduler = self::scheduler(vm);
            if scheduler.names.get(&id) == Some(&player) {
                scheduler.set_leaving(player, false);
                call_notifier(vm, player, listener, "user_connected");
            }
        }
    }
}

fn client_left(vm: &mut Vm, id: ConnectionId) {
    let (world, scheduler) = split(vm);
    let Some((who, listener, connection)) = scheduler.identify(id) else { return };
    tracing::info!("CLIENT DISCONNECTED: {} on {}", describe(world, who), connection.name(scheduler.dialect));
    scheduler.release_partial_line(who);
    scheduler.set_leaving(who, true);
    call_notifier(vm, who, listener, "user_client_disconnected");
    let scheduler = self::scheduler(vm);
    if let Some((who, ..)) = scheduler.identify(id) {
        scheduler.close(who);
    }
}

/// Does what tasks have asked to be done to connections: closing them, starting binary mode, and the hooks of
/// `switch_player()`.
pub(crate) fn tidy_connections(vm: &mut Vm) {
    for id in std::mem::take(&mut scheduler(vm).under_review) {
        let (world, scheduler) = split(vm);
        let Some((who, listener, connection)) = scheduler.identify(id) else { continue };
        if connection.logged_in_at.is_some() && !world.valid(who) {
            scheduler.dismiss(world, id, "RECYCLED", "recycle_msg", "*** Recycled ***");
        } else if connection.leaving {
            call_notifier(vm, who, listener, "user_disconnected");
            let (world, scheduler) = split(vm);
            scheduler.dismiss(world, id, "DISCONNECTED", "boot_msg", "*** Disconnected ***");
        } else if scheduler.terminal(who).is_some_and(Terminal::wants_input) {
            scheduler.release_partial_line(who);
        }
    }
    for Switch { connection, from } in std::mem::take(&mut scheduler(vm).switches) {
        let Some((who, listener, _)) = scheduler(vm).identify(connection) else { continue };
        if let Some(from) = from.filter(|&from| vm.world.is_player(from)) {
            call_notifier(vm, from, listener, "user_disconnected");
        }
        if vm.world.is_player(who) {
            call_notifier(
                vm,
                who,
                listener,
                if from.is_some() { "user_connected" } else { "user_reconnected" },
            );
        }
    }
}

/// Closes the connections that have not logged in on time, and notes when the next one could be late.
pub(crate) fn time_out_logins(vm: &mut Vm, now: Micros) {
    let (world, scheduler) = split(vm);
    let deadlines = scheduler.awaiting_login.iter().filter_map(|&who| scheduler.login_deadline(world, who));
    let (mut late, waiting): (Vec<_>, Vec<_>) = deadlines.partition(|&(deadline, _)| deadline <= now);
    scheduler.next_timeout_check = waiting.into_iter().map(|(deadline, _)| deadline).min().unwrap_or(NEVER);
    late.sort_unstable();
    for (_, id) in late {
        if let Some((who, listener, _)) = self::scheduler(vm).identify(id) {
            call_notifier(vm, who, listener, "user_disconnected");
            let (world, scheduler) = split(vm);
            scheduler.dismiss(world, id, "TIMEOUT", "timeout_msg", "*** Timed-out waiting for login. ***");
        }
    }
}
