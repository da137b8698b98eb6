//! Finds the properties, server options and hooks whose meaning depends on the dialect.

use stampede_value::{SYSTEM, Str, Value};
use stampede_world::{World, verb_name_matches};

use super::catalogue::Change;
use crate::check::verb_name::VerbName;

const OPTIONS: [(&str, Change); 6] = [
    ("dump_interval", Change::DumpInterval),
    ("max_queued_output", Change::Options),
    ("player_huh", Change::Options),
    ("include_rt_vars", Change::Options),
    ("max_list_concat", Change::ListLimit),
    ("max_list_value_bytes", Change::ListLimit),
];

/// The verbs that the server calls on `#0`, and so on its ancestors.
const SYSTEM_HOOKS: [(&str, Change); 3] = [
    ("handle_signal", Change::Signals),
    ("handle_uncaught_error", Change::ErrorDetails),
    ("handle_task_timeout", Change::ErrorDetails),
];

/// Any object may be a listener.
const LISTENER_HOOK: &[u8] = b"do_out_of_band_command";

/// `name` is in lower case.
pub fn of_property(name: &str, is_on_system: bool) -> Option<Change> {
    Some(match name {
        "a" | "last_move" => Change::HiddenProperties,
        "ownership_quota" => Change::Quota,
        _ if !is_on_system => return None,
        "maxint" | "minint" => Change::IntegerLimits,
        "dump_interval" => Change::DumpInterval,
        "int_proto" | "obj_proto" | "float_proto" | "str_proto" | "err_proto" | "list_proto" => {
            Change::Prototypes
        }
        _ => return None,
    })
}

pub fn has_default_ticks(world: &World) -> bool {
    ["fg_ticks", "bg_ticks"]
        .iter()
        .any(|name| world.server_option(name).and_then(|ticks| ticks.as_int()).is_none())
}

pub fn find(world: &World) -> Vec<(Change, String)> {
    let mut found = Vec::new();
    for (id, object) in world.objects() {
        for name in object.property_names() {
            let change = of_property(&name.to_text().to_ascii_lowercase(), id == SYSTEM);
            found.extend(change.map(|change| (change, format!("the property #{id}.{name}"))));
        }
        for verb in object.verbs().iter().filter(|verb| verb_name_matches(&verb.names, LISTENER_HOOK)) {
            // A verb named `*` or `do*` answers to it too, but is seldom on a listener.
            if id == SYSTEM || !verb.names.contains(&b'*') {
                found.push((
                    Change::TelnetCommands,
                    VerbName { object: Some(id), names: &verb.names }.to_string(),
                ));
            }
        }
    }
    for (name, change) in OPTIONS {
        if world.server_option(name).is_some() {
            found.push((change, format!("the property $server_options.{name}")));
        }
    }
    for (name, change) in SYSTEM_HOOKS {
        if world.find_callable_verb(&Value::Obj(SYSTEM), &Str::new(name)).is_some() {
            found.push((change, format!("#0:{name}")));
        }
    }
    found
}
