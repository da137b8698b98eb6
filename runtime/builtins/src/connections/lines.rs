//! Input from connections, output to them, and what is known about them.

use stampede_connections::{Connection, ConnectionOption, HttpKind, Terminal, WhenFull};
use stampede_value::ObjId;

use crate::prelude::*;
use crate::text::binary_strings::from_binary_string;

/// The connection, for itself or a wizard. Permission is checked first.
fn own_connection<'a>(vm: &Vm, host: &'a Host, who: Obj) -> Result<&'a Connection, Error> {
    require_self_or_wizard(vm, who)?;
    host.connections().connection(who.0).ok_or(Error::InvArg)
}

/// The connection, for itself or a wizard. Existence is checked first.
fn existing_connection<'a>(vm: &Vm, host: &'a Host, who: Obj) -> Result<&'a Connection, Error> {
    host.connections().connection(who.0).ok_or(Error::InvArg)?;
    own_connection(vm, host, who)
}

/// The connection that the running task may read: the one named, or the one whose command started it.
fn readable(vm: &Vm, host: &Host, named: Option<Obj>) -> Result<ObjId, Error> {
    let is_wizard = require_wizard(vm).is_ok();
    let (who, allowed) = match named {
        Some(Obj(who)) => {
            (who, is_wizard || vm.world.object(who).is_some_and(|object| object.owner() == vm.programmer()))
        }
        None => {
            let who = vm.stack().last().map_or(vm.player(), |first| first.player());
            (who, is_wizard && host.is_latest_command_of(who))
        }
    };
    allowed.then_some(who).ok_or(Error::Perm)
}

fn option_value(vm: &Vm, host: &Host, who: Obj, name: &Str) -> Result<Value, Error> {
    existing_connection(vm, host, who)?;
    let option = ConnectionOption::named(vm.dialect(), name);
    option.and_then(|option| host.connections().connection_option(who.0, option)).ok_or(Error::InvArg)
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
    #[builtin(lambdamoo_arguments = 3, reach = Reach::Frameless)]
    fn notify(
        vm: &Vm,
        host: &mut Host,
        who: Obj,
        line: &Str,
        no_flush: Option<bool>,
        no_newline: Option<bool>,
    ) -> Result<bool, Error> {
        require_self_or_wizard(vm, who)?;
        let when_full = if no_flush == Some(true) { WhenFull::Refuse } else { WhenFull::DropOldest };
        let mut connections = host.connections_mut();
        Ok(if connections.connection(who.0).is_some_and(Connection::is_binary) {
            connections.send(who.0, &from_binary_string(line).ok_or(Error::InvArg)?, false, when_full)
        } else {
            connections.send(who.0, line, no_newline != Some(true), when_full)
        })
    }

    /// The bytes waiting to go to a connection, or with no argument the most that may wait.
    fn buffered_output_length(vm: &mut Vm, host: &mut Host, who: Option<Obj>) -> Result<usize, Error> {
        let Some(who) = who else { return Ok(host.connections().max_queued_output()) };
        let id = host
            .connections()
            .terminal(who.0)
            .and_then(|terminal| terminal.connection())
            .ok_or(Error::InvArg)?
            .id;
        require_self_or_wizard(vm, who)?;
        Ok(host.frontend().buffered_output_length(id))
    }

    /// Suspends until a line arrives, and gives it. With `non_blocking`, gives 0 if none is waiting. For the
    /// connection's owner and wizards; with no argument, only for a wizard's verb in the latest command.
    fn read(
        vm: &mut Vm,
        host: &mut Host,
        who: Option<Obj>,
        non_blocking: Option<bool>,
    ) -> Result<Value, Stop> {
        let who = readable(vm, host, who)?;
        host.connections_mut().release_partial_line(who);
        if non_blocking == Some(true) {
            return Ok(host.connections_mut().read_now(who)?.map_or(Value::ZERO, Value::Str));
        }
        Err(host.await_input(vm, who, None))
    }

    /// Suspends until a whole HTTP `"request"` or `"response"` has arrived on a connection in binary mode. Gives
    /// a map of `"method"` and `"uri"` or `"status"`, `"headers"`, any `"body"`, and `"upgrade"` if another
    /// protocol follows; or of `"error"` alone. The permissions are those of `read()`.
    #[builtin(toaststunt)]
    fn read_http(vm: &mut Vm, host: &mut Host, kind: &Str, who: Option<Obj>) -> Result<Value, Stop> {
        let kind = match &kind.to_ascii_lowercase()[..] {
            b"request" => HttpKind::Request,
            b"response" => HttpKind::Response,
            _ => return Err(Error::InvArg.into()),
        };
        let who = readable(vm, host, who)?;
        host.connections_mut().release_partial_line(who);
        Err(host.await_input(vm, who, Some(kind)))
    }

    /// Queues a line as if `who` had typed it, behind their other input unless `at_front`.
    fn force_input(
        vm: &mut Vm,
        host: &mut Host,
        who: Obj,
        line: &Str,
        at_front: Option<bool>,
    ) -> Result<(), Error> {
        require_self_or_wizard(vm, who)?;
        host.connections_mut().force_input(&vm.world, who.0, line.clone(), at_front == Some(true))
    }

    /// Drops the input that is waiting, and with `show` tells the connection what it was.
    fn flush_input(vm: &mut Vm, host: &mut Host, who: Obj, show: Option<bool>) -> Result<(), Error> {
        require_self_or_wizard(vm, who)
            .map(|()| host.connections_mut().flush_input(who.0, show == Some(true)))
    }

    /// `{prefix, suffix}`, as the PREFIX and SUFFIX commands have set them.
    fn output_delimiters(vm: &Vm, host: &Host, who: Obj) -> Result<List, Error> {
        require_self_or_wizard(vm, who)?;
        let terminal = host.connections().terminal(who.0).filter(|terminal| terminal.connection().is_some());
        let Terminal { prefix, suffix, .. } = terminal.ok_or(Error::InvArg)?;
        Ok(List::from([prefix.clone().into(), suffix.clone().into()]))
    }

    /// Closes the connection when the running task stops. For the connection itself and wizards.
    fn boot_player(vm: &mut Vm, host: &mut Host, who: Obj) -> Result<(), Error> {
        require_self_or_wizard(vm, who).map(|()| host.connections_mut().boot(who.0))
    }

    /// Gives `old`'s connection to the player `new`. For wizards.
    #[builtin(toaststunt)]
    fn switch_player(
        vm: &mut Vm,
        host: &mut Host,
        old: Obj,
        new: Obj,
        silent: Option<Flag>,
    ) -> Result<(), Error> {
        require_wizard(vm)?;
        let now = host.now();
        host.connections_mut().switch_player(&vm.world, old.0, new.0, is_set(silent), now)
    }

    /// The players who are connected, newest first. With `all`, also the connections that have not logged in.
    fn connected_players(_: &Vm, host: &Host, all: Option<bool>) -> List {
        host.connections().connected_players(all == Some(true))
    }

    /// The seconds since the player logged in.
    fn connected_seconds(_: &Vm, host: &Host, who: Obj) -> Result<i64, Error> {
        host.connections().connected_seconds(who.0, host.roughly_now()).ok_or(Error::InvArg)
    }

    /// The seconds since the connection last sent a line.
    fn idle_seconds(_: &Vm, host: &Host, who: Obj) -> Result<i64, Error> {
        host.connections().idle_seconds(who.0, host.roughly_now()).ok_or(Error::InvArg)
    }

    /// In the LambdaMOO dialect, `"port 7777 from host, port 49152"`. In ToastStunt's, the host's name; its
    /// address if `form` is 1; and the long form for any other number. For the connection itself and wizards.
    #[builtin(lambdamoo_arguments = 1)]
    fn connection_name(vm: &Vm, host: &Host, who: Obj, form: Option<i64>) -> Result<Str, Error> {
        let connection = own_connection(vm, host, who)?;
        Ok(Str::from(match form {
            None => connection.name(vm.dialect()),
            Some(1) => connection.endpoints.remote.ip().to_string(),
            Some(_) => connection.route(),
        }))
    }

    /// Looks up the other end's host name while the task waits. With `keep`, it becomes the connection's name.
    #[builtin(toaststunt)]
    fn connection_name_lookup(
        vm: &mut Vm,
        host: &mut Host,
        who: Obj,
        keep: Option<bool>,
    ) -> Result<Value, Stop> {
        let connection = own_connection(vm, host, who)?;
        let (id, address) = (connection.id, connection.endpoints.remote.ip());
        let resolve = host.frontend().name_resolver();
        host.in_background(
            vm,
            move |_| resolve(address),
            move |_, host, name| {
                if let Some(name) = name.as_ref().filter(|_| keep == Some(true)) {
                    host.connections_mut().rename_host(id, name.clone());
                }
                name.unwrap_or_else(|| address.to_string()).into()
            },
        )
    }

    /// A map of both ends' names, addresses and ports, the protocol, the direction and any TLS session.
    #[builtin(toaststunt)]
    fn connection_info(vm: &Vm, host: &Host, who: Obj) -> Result<Map, Error> {
        let connection = existing_connection(vm, host, who)?;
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
    fn set_connection_option(
        vm: &mut Vm,
        host: &mut Host,
        who: Obj,
        name: &Str,
        value: &Value,
    ) -> Result<(), Error> {
        own_connection(vm, host, who)?;
        let option = ConnectionOption::named(vm.dialect(), name).ok_or(Error::InvArg)?;
        host.connections_mut().set_connection_option(who.0, option, value)
    }

    /// `{name, value}` for each option of the connection, or the value of the one named.
    #[builtin(lambdamoo_arguments = 1)]
    fn connection_options(vm: &Vm, host: &Host, who: Obj, name: Option<&Str>) -> Result<Value, Error> {
        if let Some(name) = name {
            return option_value(vm, host, who, name);
        }
        existing_connection(vm, host, who)?;
        let pair = |(name, option): (&str, _)| {
            Some(Value::list([name.into(), host.connections().connection_option(who.0, option)?]))
        };
        Ok(Value::list(ConnectionOption::all(vm.dialect()).filter_map(pair)))
    }

    /// The value of one option of the connection.
    #[builtin(lambdamoo, kept_on_upgrade)]
    fn connection_option(vm: &Vm, host: &Host, who: Obj, name: &Str) -> Result<Value, Error> {
        option_value(vm, host, who, name)
    }
);
