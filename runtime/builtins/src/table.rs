//! Every family of built-ins, and the table that the VM runs them from.

use foldhash::HashMap;
use stampede_value::Dialect;
use stampede_vm::Builtin;

use crate::declare::Declaration;
use crate::old_names::old_names;
use crate::prelude::*;

/// Each family under its heading in the reference.
pub(crate) const FAMILIES: &[(&str, &[Declaration])] = &[
    ("Values", crate::values::conversions::FAMILY),
    ("Numbers", crate::values::numbers::FAMILY),
    ("Random numbers", crate::values::random::FAMILY),
    ("Noise", crate::values::noise::FAMILY),
    ("Strings", crate::text::strings::FAMILY),
    ("Patterns", crate::text::pattern::FAMILY),
    ("Perl-compatible patterns", crate::text::pcre::FAMILY),
    ("Spelling", crate::text::spellcheck::FAMILY),
    ("Colour", crate::text::ansi::FAMILY),
    ("Binary strings", crate::text::binary_strings::FAMILY),
    ("Lists", crate::values::lists::FAMILY),
    ("Sorting and searching", crate::values::sorting::FAMILY),
    ("Maps", crate::values::maps::FAMILY),
    ("JSON", crate::values::json::FAMILY),
    ("Hashes", crate::text::hashes::FAMILY),
    ("Passwords", crate::text::passwords::FAMILY),
    ("Creating and recycling objects", crate::objects::lifecycle::FAMILY),
    ("Parents, children and players", crate::objects::hierarchy::FAMILY),
    ("Locations", crate::objects::locations::FAMILY),
    ("Properties", crate::objects::properties::FAMILY),
    ("Verbs", crate::objects::verbs::FAMILY),
    ("Code", crate::objects::verb_code::FAMILY),
    ("Sizes of objects", crate::objects::sizes::FAMILY),
    ("Garbage and caches", crate::objects::statistics::FAMILY),
    ("Time and environment", crate::server::time::FAMILY),
    ("Evaluation and the stack", crate::tasks::evaluation::FAMILY),
    ("Tasks", crate::tasks::queues::FAMILY),
    ("Timers and spawned tasks", crate::tasks::timers::FAMILY),
    ("Connections", crate::connections::lines::FAMILY),
    ("Ports", crate::connections::ports::FAMILY),
    ("Reading and writing files", crate::outside::files::contents::FAMILY),
    ("Directories and facts about files", crate::outside::files::paths::FAMILY),
    ("SQLite", crate::outside::sqlite::FAMILY),
    ("Programs", crate::outside::exec::FAMILY),
    ("URLs", crate::outside::web::FAMILY),
    ("The server", crate::server::administration::FAMILY),
    ("The compiler", crate::server::jit_stats::FAMILY),
    ("Profiling", crate::server::profiling::FAMILY),
    ("The recorder", crate::server::recorder::FAMILY),
    ("The built-ins themselves", FAMILY),
];

/// A dialect's built-ins, in the old server's order and with Stampede's own after them.
pub fn table(dialect: Dialect) -> Vec<Builtin> {
    let places: HashMap<&str, usize> = old_names(dialect).zip(0..).collect();
    let declarations = FAMILIES.iter().flat_map(|(_, family)| *family);
    let mut table: Vec<Builtin> = declarations
        .filter(|declared| declared.exists_in(dialect))
        .map(|declared| declared.entry(dialect))
        .collect();
    table.sort_by_key(|builtin| places.get(builtin.name).copied().unwrap_or(usize::MAX));
    table
}

fn describe(builtin: &Builtin) -> Value {
    let shown_types = &builtin.types[..builtin.max_args.unwrap_or(builtin.min_args)];
    Value::list([
        builtin.name.into(),
        builtin.min_args.into(),
        builtin.max_args.map_or(Value::Int(-1), Value::from),
        Value::list(shown_types.iter().map(|kind| kind.code().into())),
    ])
}

builtins!(
    /// `{name, least, most, types}` for one built-in, or a list of them for all. `most` is -1 if there is no
    /// limit. Among the types, -1 is any value and -2 is any number.
    fn function_info(vm: &Vm, name: Option<&Str>) -> Result<Value, Error> {
        let table = vm.builtins();
        match name {
            Some(name) => table.find(name).map(|id| describe(table.get(id))).ok_or(Error::InvArg),
            None => Ok(Value::list(table.entries().iter().map(describe))),
        }
    }
);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_dialect_starts_with_all_of_the_old_servers_and_repeats_none() {
        for (dialect, count) in [(Dialect::LambdaMoo, 128), (Dialect::ToastStunt, 238)] {
            let mut names: Vec<&str> = table(dialect).iter().map(|builtin| builtin.name).collect();
            assert_eq!(names[..count.min(names.len())], old_names(dialect).collect::<Vec<_>>());
            names.sort_unstable();
            assert_eq!(names.windows(2).find(|pair| pair[0] == pair[1]), None);
        }
    }

    #[test]
    fn every_built_in_is_described() {
        for declared in FAMILIES.iter().flat_map(|(_, family)| *family) {
            assert!(!declared.manual.is_empty(), "{} has no text for the reference", declared.name);
        }
    }
}
