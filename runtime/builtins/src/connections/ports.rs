//! Listening on ports, and opening connections to other hosts.

use std::time::Duration;

use stampede_connections::{
    ConnectRequest, ConnectionId, Dialled, Endpoints, ListenRequest, Listener, Refusal,
};
use stampede_engine::Lane;
use stampede_value::ObjId;

use crate::prelude::*;

const DEFAULT_CONNECT_SECONDS: i64 = 5;

/// The map of options that ToastStunt's forms take.
#[derive(Clone, Copy)]
struct Options<'a>(Option<&'a Map>);

impl<'a> Options<'a> {
    fn get(self, name: &str) -> Option<&'a Value> {
        self.0?.get(&name.into())
    }

    fn is_set(self, name: &str) -> bool {
        self.get(name).is_some_and(Value::is_true)
    }

    fn path(self, name: &str, complaint: &str) -> Result<Option<std::path::PathBuf>, Stop> {
        let path = |value: &Value| value.as_str().map(|path| path.to_string().into());
        self.get(name)
            .map(|value| path(value).ok_or_else(|| raise(Error::InvArg, complaint, Value::ZERO)))
            .transpose()
    }
}

fn port_number(port: &Value) -> Result<u16, Error> {
    port.as_int().ok_or(Error::Type)?.try_into().map_err(|_| Error::InvArg)
}

fn start_listening(
    vm: &mut Vm,
    host: &mut Host,
    object: Obj,
    port: &Value,
    request: ListenRequest,
    prints_messages: bool,
) -> Result<i64, Error> {
    require_wizard(vm)?;
    vm.world.valid(object.0).then_some(()).ok_or(Error::InvArg)?;
    let request = ListenRequest { port: port_number(port)?, ..request };
    host.connections_mut().listen(&request, object.0, prints_messages).map(i64::from)
}

fn describe_listener(vm: &Vm, listener: &Listener) -> Value {
    let (object, port) = (Value::Obj(listener.object), Value::Int(listener.port().into()));
    let prints_messages = Value::flag(listener.prints_messages);
    if !vm.dialect().describes_listeners_with_maps() {
        return Value::list([object, port, prints_messages]);
    }
    Value::Map(Map::from_iter([
        ("object", object),
        ("port", port),
        ("print-messages", prints_messages),
        ("ipv6", Value::flag(listener.is_ipv6())),
        ("interface", listener.listening.name.clone().into()),
        ("TLS", Value::flag(listener.listening.tls)),
    ]))
}

fn connect(
    vm: &mut Vm,
    host: &mut Host,
    host_name: &Str,
    port: i64,
    options: Options,
    listener: Option<ObjId>,
    complain: fn(Refusal) -> Stop,
) -> Result<Obj, Stop> {
    let no_such_port = |_| complain(Refusal { error: Error::InvArg, reason: "No such port".into() });
    let request = ConnectRequest {
        host: host_name.to_string(),
        port: port.try_into().map_err(no_such_port)?,
        ipv6: options.is_set("ipv6"),
        tls: options.is_set("TLS"),
        timeout: Duration::from_secs(
            vm.world.integer_option("outbound_connect_timeout", DEFAULT_CONNECT_SECONDS).clamp(1, 3600)
                as u64,
        ),
    };
    let admit = move |vm: &Vm, host: &mut Host, opened: Result<(ConnectionId, Endpoints), Refusal>| {
        let (id, endpoints) = opened.map_err(complain)?;
        let now = host.now();
        Ok(Obj(host.connections_mut().admit_outbound(&vm.world, id, endpoints, listener, now)))
    };
    if !host.may_offload(vm, Lane::Connecting) {
        let opened = host.connections_mut().frontend.connect(&request);
        return admit(vm, host, opened);
    }
    let (delivery, stop) =
        host.await_delivery(Lane::Connecting, move |vm, host, dialled: Result<Dialled, Refusal>| {
            let opened = dialled.and_then(|dialled| host.connections_mut().frontend.adopt_dialled(dialled));
            admit(vm, host, opened).into_result()
        });
    host.connections_mut().frontend.dial(&request, Box::new(|dialled| delivery.send(dialled)));
    Err(stop)
}

builtins!(
    /// Accepts connections on `port`, handled by `object`'s verbs in place of `#0`'s, and gives the port. The
    /// options are `"print-messages"`, `"ipv6"`, `"interface"`, `"TLS"`, `"certificate"` and `"key"`. For wizards.
    #[builtin(toaststunt)]
    fn listen(
        vm: &mut Vm,
        host: &mut Host,
        object: Obj,
        port: &Value,
        options: Option<&Map>,
    ) -> Result<i64, Stop> {
        let options = Options(options);
        let request = ListenRequest {
            port: 0,
            ipv6: options.is_set("ipv6"),
            interface: options.get("interface").and_then(Value::as_str).map(Str::to_string),
            tls: options.is_set("TLS"),
            key: options.path("key", "Private key path should be a string")?,
            certificate: options.path("certificate", "Certificate path should be a string")?,
        };
        Ok(start_listening(vm, host, object, port, request, options.is_set("print-messages"))?)
    }

    /// The same, with one option.
    #[builtin(lambdamoo, name = "listen")]
    fn listen_plainly(
        vm: &mut Vm,
        host: &mut Host,
        object: Obj,
        port: &Value,
        print_messages: Option<bool>,
    ) -> Result<i64, Error> {
        start_listening(vm, host, object, port, ListenRequest::default(), print_messages == Some(true))
    }

    /// Stops listening on a port. Its connections stay. For wizards.
    #[builtin(lambdamoo_arguments = 1)]
    fn unlisten(vm: &mut Vm, host: &mut Host, port: &Value, ipv6: Option<bool>) -> Result<(), Error> {
        require_wizard(vm)?;
        let removed = port_number(port)
            .is_ok_and(|port| host.connections_mut().remove_listener(port, ipv6 == Some(true)));
        removed.then_some(()).ok_or(Error::InvArg)
    }

    /// Each port that is listening: `{object, port, print-messages}` in the LambdaMOO dialect, and a map in
    /// ToastStunt's, where an object or a port selects among them.
    #[builtin(lambdamoo_arguments = 0)]
    fn listeners(vm: &Vm, host: &Host, wanted: Option<&Value>) -> List {
        let selected = |listener: &&Listener| {
            wanted.is_none_or(|wanted| {
                [Value::Obj(listener.object), Value::Int(listener.port().into())].contains(wanted)
            })
        };
        host.connections()
            .listeners()
            .filter(selected)
            .map(|listener| describe_listener(vm, listener))
            .collect()
    }

    /// Connects to another host, and gives the connection's number. It holds up the server meanwhile, unless
    /// `$server_options.suspend_blocking_builtins` is set. The options are `"listener"`, `"ipv6"` and `"TLS"`, which
    /// always checks the certificate. For wizards, and never under `-O`.
    #[builtin(toaststunt)]
    fn open_network_connection(
        vm: &mut Vm,
        host: &mut Host,
        host_name: &Str,
        port: i64,
        options: Option<&Map>,
    ) -> Result<Obj, Stop> {
        require_wizard(vm)?;
        let options = Options(options);
        let object = |value: &Value| {
            value.as_obj().ok_or_else(|| raise(Error::Type, "listener should be an object", value.clone()))
        };
        let listener = options.get("listener").map(object).transpose()?;
        if !host.frontend().allows_outbound() {
            return Err(raise(Error::Perm, "Outbound network connections are disabled.", Value::ZERO));
        }
        let complain = |refusal: Refusal| raise(refusal.error, "Connection failure", refusal.reason);
        connect(vm, host, host_name, port, options, listener, complain)
    }

    /// The same, as `open_network_connection(host, port [, listener])`.
    #[builtin(lambdamoo, name = "open_network_connection")]
    fn open_plain_connection(vm: &mut Vm, host: &mut Host, arguments: &[Value]) -> Result<Obj, Stop> {
        require_wizard(vm)?;
        let (target, listener) = match arguments {
            [_, _, listener] => (&arguments[..2], Some(listener.as_obj().ok_or(Error::Type)?)),
            _ => (arguments, None),
        };
        match target {
            _ if !host.frontend().allows_outbound() => Err(Error::Perm.into()),
            [Value::Str(host_name), Value::Int(port)] => {
                connect(vm, host, host_name, *port, Options(None), listener, |refusal| refusal.error.into())
            }
            [_, _] => Err(Error::Type.into()),
            _ => Err(Error::Args.into()),
        }
    }
);
