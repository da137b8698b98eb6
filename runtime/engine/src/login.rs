//! The world's part in a connection's life: logging in, and the hooks of each coming and going.

use std::time::Duration;

use stampede_connections::{ConnectionId, Dismissal, Event, Hook, Login, Switch};
use stampede_tasks::TaskId;
use stampede_value::{ObjId, Str, Value};

use crate::engine::Engine;
use crate::host::{Host, PendingLogin};

impl Engine {
    /// Takes in what the network has seen. The end of a connection runs its hook at once.
    pub fn deliver(&mut self, event: Event) {
        let now = self.host.now();
        let Some((id, hook)) = self.host.connections_mut().deliver(&self.vm.world, event, now) else {
            return;
        };
        self.announce(hook);
        self.host.connections_mut().close_after_hook(id);
    }

    /// Handles a line from a connection that has not logged in.
    pub(crate) fn run_login_command(&mut self, who: ObjId, line: Str) {
        if self.intercept_proxy(who, &line) {
            return;
        }
        let highest_before = self.vm.world.max_object();
        let id = self.start_input_task(who);
        let result = self.call_with_line(id, who, &Str::new("do_login_command"), line);
        self.conclude_login(id, PendingLogin { who, made: Vec::new() }, highest_before, result);
    }

    /// Follows each turn of a `do_login_command` whose result counts.
    pub(crate) fn conclude_login(
        &mut self,
        id: TaskId,
        mut login: PendingLogin,
        highest_before: ObjId,
        result: Option<Value>,
    ) {
        let made = highest_before + 1..=self.vm.world.max_object();
        if !made.is_empty() {
            login.made.push(made);
        }
        if let Some(Value::Obj(player)) = result
            && self.vm.world.is_player(player)
        {
            self.log_in(login.who, player, login.made.iter().any(|made| made.contains(&player)));
        } else if self.host.offloads.has(id) {
            self.host.pending_logins.add(id, login);
        }
    }

    fn log_in(&mut self, who: ObjId, player: ObjId, is_new: bool) {
        let now = self.host.now();
        let login = self.host.connections_mut().log_in(&self.vm.world, who, player, is_new, now);
        // Each login may give one more player work. Many in a row would put all of it ahead of a bystander.
        self.host.tasks.end_crowds_spell();
        match login {
            None => {}
            Some(Login::Announce(hook)) => self.greet(hook),
            Some(Login::Move { connection, farewell, greeting }) => {
                self.announce(farewell);
                if self.host.connections_mut().reappear(connection, player) {
                    self.greet(greeting);
                }
            }
        }
    }

    /// Returns false if the line is for `do_login_command`.
    fn intercept_proxy(&mut self, who: ObjId, line: &Str) -> bool {
        let may_be_a_proxys = line.is_empty() || line.starts_with(b"PROXY");
        if !may_be_a_proxys || !self.host.connections.awaits_proxy_header(&self.vm.world, who) {
            return false;
        }
        if line.is_empty() {
            let id = self.start_input_task(who);
            let greets = self.without_offloading(|engine| {
                engine.call_with_line(id, who, &Str::new("do_blank_command"), Str::empty())
            });
            return !greets.is_some_and(|greets| greets.is_true());
        }
        let Some((id, client)) = self.host.connections_mut().take_proxy_header(who, line) else {
            return false;
        };
        let greet = move |host: &mut Host, name: Option<String>| {
            host.connections_mut().greet_proxied(id, name.unwrap_or_else(|| client.to_string()));
        };
        if self.vm.world.integer_option("no_name_lookup", 0) == 0 {
            let resolve = self.host.frontend().name_resolver();
            self.host.run_unattended(move || resolve(client), greet);
        } else {
            greet(&mut self.host, None);
        }
        true
    }

    /// Does what tasks have asked to be done to connections: closing them, starting binary mode, and the hooks
    /// of `switch_player()`.
    pub(crate) fn tidy_connections(&mut self) {
        for id in self.host.connections.take_under_review() {
            if self.host.connections_mut().review(&self.vm.world, id) {
                self.see_off(id, Dismissal::Booted);
            }
        }
        for Switch { connection, from } in self.host.connections.take_switches() {
            let verb = if from.is_some() { "user_connected" } else { "user_reconnected" };
            let Some(arrival) = self.host.connections.hook(connection, verb) else { continue };
            if let Some(player) = from.filter(|&from| self.vm.world.is_player(from)) {
                self.announce(Hook { player, verb: "user_disconnected", ..arrival });
            }
            if self.vm.world.is_player(arrival.player) {
                self.greet(arrival);
            }
        }
    }

    pub(crate) fn time_out_logins(&mut self, now: Duration) {
        for id in self.host.connections.late_logins(&self.vm.world, now) {
            self.see_off(id, Dismissal::TimedOut);
        }
    }

    fn see_off(&mut self, id: ConnectionId, reason: Dismissal) {
        if let Some(hook) = self.host.connections.hook(id, "user_disconnected") {
            self.announce(hook);
            self.host.connections_mut().dismiss(&self.vm.world, id, reason);
        }
    }
}
