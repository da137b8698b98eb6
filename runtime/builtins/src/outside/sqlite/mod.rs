//! SQLite databases in the file directory, for wizards.

mod mathematics;
pub(super) mod queries;

use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use rusqlite::limits::Limit;
use stampede_engine::OpenDatabase;

use crate::outside::stopping::StopCondition;
use crate::prelude::*;
use crate::text::number_text::{whole_float, whole_int};
use queries::{Binding, Query, QueryFailure, Table};

const DEFAULT_MAX_HANDLES: i64 = 20;
const PARSE_TYPES: i64 = 2;
const PARSE_OBJECTS: i64 = 4;
const SANITIZE_STRINGS: i64 = 8;

/// In the order of SQLite's numbers for them.
const LIMITS: [(&str, Limit); 12] = [
    ("LIMIT_LENGTH", Limit::SQLITE_LIMIT_LENGTH),
    ("LIMIT_SQL_LENGTH", Limit::SQLITE_LIMIT_SQL_LENGTH),
    ("LIMIT_COLUMN", Limit::SQLITE_LIMIT_COLUMN),
    ("LIMIT_EXPR_DEPTH", Limit::SQLITE_LIMIT_EXPR_DEPTH),
    ("LIMIT_COMPOUND_SELECT", Limit::SQLITE_LIMIT_COMPOUND_SELECT),
    ("LIMIT_VDBE_OP", Limit::SQLITE_LIMIT_VDBE_OP),
    ("LIMIT_FUNCTION_ARG", Limit::SQLITE_LIMIT_FUNCTION_ARG),
    ("LIMIT_ATTACHED", Limit::SQLITE_LIMIT_ATTACHED),
    ("LIMIT_LIKE_PATTERN_LENGTH", Limit::SQLITE_LIMIT_LIKE_PATTERN_LENGTH),
    ("LIMIT_VARIABLE_NUMBER", Limit::SQLITE_LIMIT_VARIABLE_NUMBER),
    ("LIMIT_TRIGGER_DEPTH", Limit::SQLITE_LIMIT_TRIGGER_DEPTH),
    ("LIMIT_WORKER_THREADS", Limit::SQLITE_LIMIT_WORKER_THREADS),
];

fn find<'a>(vm: &Vm, host: &'a mut Host, handle: i64) -> Result<Option<&'a mut OpenDatabase>, Error> {
    require_wizard(vm)?;
    Ok(host.databases.get_mut(handle))
}

fn invalid_handle(handle: i64) -> Stop {
    raise(Error::InvArg, "Invalid database handle", handle)
}

fn binding(value: &Value) -> Binding {
    match value {
        Value::Int(number) => Binding::Int(*number),
        Value::Float(number) => Binding::Float(*number),
        Value::Str(_) | Value::Obj(_) => Binding::Text(value.to_str().to_vec()),
        _ => Binding::Null,
    }
}

fn cell_value(cell: Option<Vec<u8>>, options: i64) -> Value {
    let parses = options & PARSE_TYPES != 0;
    let Some(mut text) = cell else { return Value::str(if parses { "NULL" } else { "" }) };
    let parsed = match &text[..] {
        _ if !parses => None,
        [b'#', number @ ..] if options & PARSE_OBJECTS != 0 => whole_int(number).map(Value::Obj),
        _ => whole_int(&text).map(Value::Int).or_else(|| whole_float(&text).map(Value::Float)),
    };
    parsed.unwrap_or_else(|| {
        if options & SANITIZE_STRINGS != 0 {
            text.iter_mut().filter(|byte| **byte == b'\n').for_each(|byte| *byte = b'\t');
        }
        Value::str(text)
    })
}

fn rows_value(vm: &Vm, tables: Vec<Table>, options: i64, with_names: bool) -> Result<List, Stop> {
    let mut all = List::new();
    for Table { columns, rows } in tables {
        let names: Vec<Value> = columns.into_iter().map(Value::from).collect();
        let item = |(cell, name): (_, &Value)| match cell_value(cell, options) {
            value if with_names => Value::list([name.clone(), value]),
            value => value,
        };
        for row in rows {
            push(vm, &mut all, Value::list(row.into_iter().zip(&names).map(item)))?;
        }
    }
    Ok(all)
}

fn run(
    vm: &mut Vm,
    host: &mut Host,
    handle: i64,
    sql: &Str,
    bindings: Option<&List>,
    with_names: bool,
) -> Result<Value, Stop> {
    let Some(open) = find(vm, host, handle)? else { return Ok(Error::InvArg.into()) };
    let database = Arc::clone(&open.shared);
    let options = open.options;
    let bindings = bindings.map(|values| values.iter().map(binding).collect());
    let query = Query { sql: sql.to_vec(), bindings, max_bytes: vm.limits.list_bytes };
    let stop_condition = StopCondition::new(vm);
    host.in_background(
        vm,
        move |cancelled| queries::run(&database, &query, stop_condition.watch(cancelled)),
        move |vm, _, result| match result.map(|tables| rows_value(vm, tables, options, with_names)) {
            Ok(Ok(rows)) => rows.into(),
            Ok(Err(_)) | Err(QueryFailure::TooBig) => Error::Quota.into(),
            Err(QueryFailure::Message(message)) => message.into(),
        },
    )
}

builtins!(
    /// Opens or makes a database in the file directory, or `":memory:"`, and gives its handle. `options` is a
    /// sum, 6 by default: 2 turns numbers in results into numbers, 4 turns `#1` into an object, and 8 turns
    /// newlines into tabs. Like all `sqlite_` functions it is for wizards.
    #[builtin(toaststunt)]
    fn sqlite_open(vm: &mut Vm, host: &mut Host, path: &Str, options: Option<i64>) -> Result<i64, Stop> {
        require_wizard(vm)?;
        let most = vm.world.integer_option("sqlite_max_handles", DEFAULT_MAX_HANDLES);
        let root = host.directories.files.clone();
        let databases = &mut host.databases;
        if databases.count() >= most {
            return Err(raise(Error::Quota, "Too many database connections open.", 0_i64));
        }
        let path = if matches!(path.as_bytes(), b"" | b":memory:") {
            PathBuf::from(&*path.to_text())
        } else {
            let path = root.resolve(path).ok_or(Error::InvArg)?.spelled;
            if let Some(handle) = databases.find(|open| open.path == path) {
                return Err(raise(
                    Error::InvArg,
                    format!("Database already open with handle: {handle}"),
                    handle,
                ));
            }
            path
        };
        let database =
            queries::open(&path, root).map_err(|cause| raise(Error::None, queries::message(cause), 0_i64))?;
        let options = options.unwrap_or(PARSE_TYPES | PARSE_OBJECTS);
        Ok(databases.add(OpenDatabase { path, options, shared: Arc::new(database) }))
    }

    /// Closes the database. It raises `E_PERM` while a query is running.
    #[builtin(toaststunt)]
    fn sqlite_close(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<(), Stop> {
        if find(vm, host, handle)?.ok_or_else(|| invalid_handle(handle))?.jobs() > 0 {
            return Err(raise(
                Error::Perm,
                "Handle can't be closed until all worker threads are finished",
                0_i64,
            ));
        }
        host.databases.remove(handle);
        Ok(())
    }

    /// The handles of all open databases.
    #[builtin(toaststunt)]
    fn sqlite_handles(vm: &mut Vm, host: &mut Host) -> Result<List, Error> {
        require_wizard(vm)?;
        Ok(host.databases.numbers())
    }

    /// A map of the database's `path`, its options, and the number of running queries as `locks`.
    #[builtin(toaststunt)]
    fn sqlite_info(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<Map, Error> {
        let open = find(vm, host, handle)?.ok_or(Error::InvArg)?;
        Ok(Map::from_iter([
            ("path", Value::str(open.path.as_os_str().as_bytes())),
            ("parse_types", Value::flag(open.options & PARSE_TYPES != 0)),
            ("parse_objects", Value::flag(open.options & PARSE_OBJECTS != 0)),
            ("sanitize_strings", Value::flag(open.options & SANITIZE_STRINGS != 0)),
            ("locks", open.jobs().into()),
        ]))
    }

    /// Runs statements while the task waits, and gives a list of rows, or SQLite's message if one fails. With
    /// `with_names`, each item is `{column, value}`. An invalid handle returns `E_INVARG`.
    #[builtin(toaststunt)]
    fn sqlite_query(
        vm: &mut Vm,
        host: &mut Host,
        handle: i64,
        sql: &Str,
        with_names: Option<bool>,
    ) -> Result<Value, Stop> {
        run(vm, host, handle, sql, None, with_names == Some(true))
    }

    /// As `sqlite_query()`, for one statement with `values` in place of its `?` marks.
    #[builtin(toaststunt)]
    fn sqlite_execute(
        vm: &mut Vm,
        host: &mut Host,
        handle: i64,
        sql: &Str,
        values: &List,
    ) -> Result<Value, Stop> {
        run(vm, host, handle, sql, Some(values), false)
    }

    /// The row id of the latest insertion.
    #[builtin(toaststunt)]
    fn sqlite_last_insert_row_id(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<i64, Error> {
        Ok(find(vm, host, handle)?.ok_or(Error::InvArg)?.shared.last_row_id.load(Ordering::Relaxed))
    }

    /// Sets one of SQLite's limits, given by number or by a name such as `"LIMIT_COLUMN"`, and gives its old
    /// value. A negative value changes nothing. It raises `E_PERM` while a query is running.
    #[builtin(toaststunt)]
    fn sqlite_limit(
        vm: &mut Vm,
        host: &mut Host,
        handle: i64,
        category: &Value,
        value: i64,
    ) -> Result<i64, Stop> {
        let open = find(vm, host, handle)?.ok_or(Error::InvArg)?;
        let named = match category {
            Value::Str(given) => LIMITS.iter().find(|(name, _)| name.as_bytes() == given.as_bytes()),
            Value::Int(number) => usize::try_from(*number).ok().and_then(|number| LIMITS.get(number)),
            _ => None,
        };
        let old = queries::swap_limit(
            &open.shared,
            named.ok_or(Error::InvArg)?.1,
            value.clamp(-1, i32::MAX.into()) as i32,
        );
        old.map(i64::from).ok_or_else(|| raise(Error::Perm, "A query is running on this handle", 0_i64))
    }

    /// Stops the query that is running, which then gives `"interrupted"`.
    #[builtin(toaststunt)]
    fn sqlite_interrupt(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<(), Stop> {
        find(vm, host, handle)?.ok_or_else(|| invalid_handle(handle))?.shared.interrupt.interrupt();
        Ok(())
    }
);
