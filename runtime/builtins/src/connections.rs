//! Input from connections, output to them, and what is known about them.

use stampede_tasks::{
    Connection, ConnectionOption, HttpKind, WhenFull, await_input, background, scheduler, scheduler_ref,
    split,
};
use stampede_value::ObjId;

use crate::binary::from_binary_string;
use crate::prelude::*;

/// The connection, for itself or a wizard. Permission is checked first.
fn own_connection(vm: &Vm, who: Obj) -> Result<&Connection, Error> {
    require_self_or_wizard(vm, who)?;
    scheduler_ref(vm).connection(who.0).ok_or(Error::InvArg)
}

/// The connection, for itself or a wizard. Existence is checked first.
fn existing_connection(vm: &Vm, who: Obj) -> Result<&Connection, Error> {
    scheduler_ref(vm).connection(who.0).ok_or(Error::InvArg)?;
    own_connection(vm, who)
}

/// The connection that the running task may read: the one named, or the one whose command started it.
fn readable(vm: &Vm, named: Option<Obj>) -> Result<ObjId, Error> {
    let is_wizard = require_wizard(vm).is_ok();
    let (who, allowed) = match named {
        Some(Obj(who)) => {
            (who, is_wizard || vm.world.object(who).is_some_and(|object| object.owner() == vm.programmer()))
        }
        None => {
            let who = vm.stack().last().map_or(vm.player(), |first| first.player());
            (who, is_wizard && scheduler_ref(vm).is_latest_command_of(who))
        }
    };
    allowed.then_some(who).ok_or(Error::Perm)
}

fn option_value(vm: &Vm, who: Obj, name: &Str) -> Result<Value, Error> {
    existing_connection(vm, who)?;
    let option = ConnectionOption::named(vm.dialect(), name);
    option.and_then(|option| scheduler_ref(vm).connection_option(who.0, option)).ok_or(Error::InvArg)
}

fn tls_details(connection: &Connection) -> Map {
    let session = connection.endpoints.tls.iter();
    let details = session.flat_map(|tls| {
        [("cyphersuite", tls.cipher_suite.clone().into()), ("version", tls.version.clone().into())]
    });
    details.chain([("active", Value::flag(connection.endpoints.tls.is_some()))]).collect()
}

builtins!(
    /// Sends a line, or bytes in binary mode. If the client is too far behind, its oldest lines are dropped;
    /// with `no_flush` this one is instead, and the result is 0. For the connection itself and wizards.
    #[builtin(lambdamoo_arguments = 3)]
    fn notify(
        vm: &mut Vm,
        who: Obj,
        line: &Str,
        no_flush: Option<bool>,
        no_newline: Option<bool>,
    ) -> Result<bool, Error> {
        require_self_or_wizard(vm, who)?;
        let when_full = if no_flush == Some(true) { WhenFull::Refuse } else { WhenFull::DropOldest };
        let scheduler = scheduler(vm);
        Ok(if scheduler.connection(who.0).is_some_and(Connection::is_binary) {
            scheduler.send(who.0, &from_binary_string(line).ok_or(Error::InvArg)?, false, when_full)
        } else {
            scheduler.send(who.0, line, no_newline != Some(true), when_full)
        })
    }

    /// The bytes waiting to go to a connection, or with no argument the most that may wait.
    fn buffered_output_length(vm: &mut Vm, who: Option<Obj>) -> Result<usize, Error> {
        let Some(who) = who else { return Ok(scheduler(vm).max_queued_output()) };
        let id =
            scheduler(vm).terminal(who.0).and_then(|terminal| terminal.connection()).ok_or(Error::InvArg)?.id;
        require_self_or_wizard(vm, who)?;
        Ok(scheduler(vm).outside().buffered_output_length(id))
    }

    /// Suspends until a line arrives, and gives it. With `non_blocking`, gives 0 if none is waiting. For the
    /// connection's owner and wizards; with no argument, only for a wizard's verb in the latest command.
    fn read(vm: &mut Vm, who: Option<Obj>, non_blocking: Option<bool>) -> Result<Value, Stop> {
        let who = readable(vm, who)?;
        scheduler(vm).release_partial_line(who);
        if non_blocking == Some(true) {
            return Ok(scheduler(vm).read_now(who)?.map_or(Value::ZERO, Value::Str));
        }
        Err(await_input(vm, who, None))
    }

    /// Suspends until a whole HTTP `"request"` or `"response"` has arrived on a connection in binary mode. Gives
    /// a map of `"method"` and `"uri"` or `"status"`, `"headers"`, any `"body"`, and `"upgrade"` if another
    /// protocol follows; or of `"error"` alone. The permissions are those of `read()`.
    #[builtin(toaststunt)]
    fn read_http(vm: &mut Vm, kind: &Str, who: Option<Obj>) -> Result<Value, Stop> {
        let kind = match &kind.to_ascii_lowercase()[..] {
            b"request" => HttpKind::Request,
            b"response" => HttpKind::Response,
            _ => return Err(Error::InvArg.into()),
        };
        let who = readable(vm, who)?;
        scheduler(vm).release_partial_line(who);
        Err(await_input(vm, who, Some(kind)))
    }

    /// Queues a line as if `who` had typed it, behind their other input unless `at_front`.
    fn force_input(vm: &mut Vm, who: Obj, line: &Str, at_front: Option<bool>) -> Result<(), Error> {
        require_self_or_wizard(vm, who)?;
        let (world, scheduler) = split(vm);
        scheduler.force_input(world, who.0, line.clone(), at_front == Some(true))
    }

    /// Drops the input that is waiting, and with `show` tells the connection what it was.
    fn flush_input(vm: &mut Vm, who: Obj, show: Option<bool>) -> Result<(), Error> {
        require_self_or_wizard(vm, who).map(|()| scheduler(vm).flush_input(who.0, show == Some(true)))
    }

    /// `{prefix, suffix}`, as the PREFIX and SUFFIX commands have set them.
    fn output_delimiters(vm: &Vm, who: Obj) -> Result<List, Error> {
        require_self_or_wizard(vm, who)?;
        let terminal = scheduler_ref(vm).terminal(who.0).filter(|terminal| terminal.connection().is_some());
        Ok(terminal.ok_or(Error::InvArg)?.delimiters().map(Value::Str).into())
    }

    /// Closes the connection when the running task stops. For the connection itself and wizards.
    fn boot_player(vm: &mut Vm, who: Obj) -> Result<(), Error> {
        require_self_or_wizard(vm, who).map(|()| scheduler(vm).boot(who.0))
    }

    /// Gives `old`'s connection to the player `new`. For wizards.
    #[builtin(toaststunt)]
    fn switch_player(vm: &mut Vm, old: Obj, new: Obj, silent: Option<Flag>) -> Result<(), Error> {
        require_wizard(vm)?;
        let (world, scheduler) = split(vm);
        scheduler.switch_player(world, old.0, new.0, is_set(silent))
    }

    /// The players who are connected, newest first. With `all`, also the connections that have not logged in.
    fn connected_players(vm: &Vm, all: Option<bool>) -> List {
        scheduler_ref(vm).connected_players(all == Some(true))
    }

    /// The seconds since the player logged in.
    fn connected_seconds(vm: &Vm, who: Obj) -> Result<i64, Error> {
        scheduler_ref(vm).connected_seconds(who.0).ok_or(Error::InvArg)
    }

    /// The seconds since the connection last sent a line.
    fn idle_seconds(vm: &Vm, who: Obj) -> Result<i64, Error> {
        scheduler_ref(vm).idle_seconds(who.0).ok_or(Error::InvArg)
    }

    /// In the LambdaMOO dialect, `"port 7777 from host, port 49152"`. In ToastStunt's, the host's name; its
    /// address if `form` is 1; and the long form for any other number. For the connection itself and wizards.
    #[builtin(lambdamoo_arguments = 1)]
    fn connection_name(vm: &Vm, who: Obj, form: Option<i64>) -> Result<Str, Error> {
        let connection = own_connection(vm, who)?;
        Ok(Str::from(match form {
            None => connection.name(vm.dialect()),
            Some(1) => connection.endpoints.remote.ip().to_string(),
            Some(_) => connection.route(),
        }))
    }

    /// Looks up the other end's host name while the task waits. With `keep`, it becomes the connection's name.
    #[builtin(toaststunt)]
    fn connection_name_lookup(vm: &mut Vm, who: Obj, keep: Option<bool>) -> Result<Value, Stop> {
        let connection = own_connection(vm, who)?;
        let (id, address) = (connection.id, connection.endpoints.remote.ip());
        let resolve = scheduler(vm).outside().name_resolver();
        background(
            vm,
            move |_| resolve(address),
            move |vm, name| {
                if let Some(name) = name.as_ref().filter(|_| keep == Some(true)) {
                    scheduler(vm).rename_host(id, name.clone());
                }
                name.unwrap_or_else(|| address.to_string()).into()
            },
        )
    }

    /// A map of both ends' names, addresses and ports, the protocol, the direction and any TLS session.
    #[builtin(toaststunt)]
    fn connection_info(vm: &Vm, who: Obj) -> Result<Map, Error> {
        let connection = existing_connection(vm, who)?;
        let (local, remote) = (connection.endpoints.local, connection.endpoints.remote);
        Ok(Map::from_iter([
            ("source_address", connection.local_name.clone().into()),
            ("source_ip", local.ip().to_string().into()),
            ("source_port", Value::Int(local.port().into())),
            ("destination_address", connection.endpoints.remote_name.clone().into()),
            ("destination_ip", remote.ip().to_string().into()),
            ("destination_port", Value::Int(remote.port().into())),
            ("protocol", if remote.is_ipv6() { "IPv6" } else { "IPv4" }.into()),
            ("outbound", Value::flag(connection.outbound)),
            ("TLS", tls_details(connection).into()),
        ]))
    }

    /// Sets `binary`, `flush-command`, `hold-input`, `disable-oob`, `intrinsic-commands`, `client-echo` or, in
    /// the ToastStunt dialect, `keep-alive`. For the connection itself and wizards.
    fn set_connection_option(vm: &mut Vm, who: Obj, name: &Str, value: &Value) -> Result<(), Error> {
        own_connection(vm, who)?;
        let option = ConnectionOption::named(vm.dialect(), name).ok_or(Error::InvArg)?;
        scheduler(vm).set_connection_option(who.0, option, value)
    }

    /// `{name, value}` for each option of the connection, or the value of the one named.
    #[builtin(lambdamoo_arguments = 1)]
    fn connection_options(vm: &Vm, who: Obj, name: Option<&Str>) -> Result<Value, Error> {
        if let Some(name) = name {
            return option_value(vm, who, name);
        }
        existing_connection(vm, who)?;
        let pair = |(name, option): (&str, _)| {
            Some(Value::list([name.into(), scheduler_ref(vm).connection_option(who.0, option)?]))
        };
        Ok(Value::list(ConnectionOption::all(vm.dialect()).filter_map(pair)))
    }

    /// The value of one option of the connection.
    #[builtin(lambdamoo, kept_on_upgrade)]
    fn connection_option(vm: &Vm, who: Obj, name: &Str) -> Result<Value, Error> {
        option_value(vm, who, name)
    }
);
