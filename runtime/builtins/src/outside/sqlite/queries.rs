//! Opening an SQLite connection, and running statements on it.

use std::path::Path;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, PoisonError};

use rusqlite::fallible_iterator::FallibleIterator;
use rusqlite::functions::{Context, FunctionFlags};
use rusqlite::hooks::{AuthAction, Authorization};
use rusqlite::limits::Limit;
use rusqlite::types::ValueRef;
use rusqlite::{Batch, Connection, Error, Statement};
use stampede_engine::{Confinement, SharedDatabase, ShouldStop};
use stampede_value::format_float;

use super::mathematics;
use crate::text::pcre::{Fault, Matcher, Regex};

const STEPS_BETWEEN_POLLS: i32 = 10_000;
/// What MOO counts for a list, and for each item besides its text.
const ROW_BYTES: usize = 32;
const CELL_BYTES: usize = 16;

pub enum Binding {
    Null,
    Int(i64),
    Float(f64),
    Text(Vec<u8>),
}

pub struct Query {
    pub sql: Vec<u8>,
    /// With bindings, only the first statement is run.
    pub bindings: Option<Vec<Binding>>,
    pub max_bytes: usize,
}

/// What one statement gave, as text.
pub struct Table {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Option<Vec<u8>>>>,
}

pub enum QueryFailure {
    Message(String),
    TooBig,
}

pub fn message(error: Error) -> String {
    match error {
        Error::SqliteFailure(_, Some(text)) | Error::SqlInputError { msg: text, .. } => text,
        other => other.to_string(),
    }
}

impl From<Error> for QueryFailure {
    fn from(error: Error) -> QueryFailure {
        QueryFailure::Message(message(error))
    }
}

/// `ATTACH`, `VACUUM INTO` and two pragmas are the ways in which SQL can name a file.
fn stays_inside(root: &Confinement, action: AuthAction) -> bool {
    match action {
        AuthAction::Attach { filename: "" | ":memory:" } => true,
        AuthAction::Attach { filename } => {
            !filename.starts_with("file:") && root.follow(filename.into()).is_some()
        }
        // The name is worked out later, so it cannot be checked.
        AuthAction::Unknown { code, .. } => code != rusqlite::ffi::SQLITE_ATTACH,
        AuthAction::Pragma { pragma_name, .. } => !pragma_name.to_ascii_lowercase().ends_with("_directory"),
        _ => true,
    }
}

fn text(value: ValueRef) -> Option<Vec<u8>> {
    Some(match value {
        ValueRef::Null => return None,
        ValueRef::Integer(number) => number.to_string().into_bytes(),
        ValueRef::Real(number) => {
            let mut text = format_float(number, 15);
            if number.is_finite() && !text.contains('.') {
                text.insert_str(text.find('e').unwrap_or(text.len()), ".0");
            }
            text.into_bytes()
        }
        ValueRef::Text(bytes) | ValueRef::Blob(bytes) => {
            crate::text::binary_strings::before_nul(bytes).to_vec()
        }
    })
}

fn regexp(call: &Context, should_stop: &dyn Fn() -> bool) -> rusqlite::Result<bool> {
    let refuse = |text: String| Error::UserFunctionError(text.into());
    let invalid = |what| refuse(format!("SQLite REGEXP called with invalid {what}."));
    let compile = |pattern: ValueRef| {
        let pattern = text(pattern).ok_or_else(|| invalid("pattern"))?;
        Regex::new(&pattern, 0).map_err(|fault| refuse(fault.in_pattern()))
    };
    let regex = call.get_or_create_aux(0, compile)?;
    let subject = text(call.get_raw(1)).ok_or_else(|| invalid("string"))?;
    let failed = |fault: Fault| refuse(fault.to_string());
    let mut matcher = Matcher::new(&regex, &subject).map_err(failed)?;
    Ok(matcher.find(0, should_stop).map_err(failed)?.is_some())
}

/// SQLite's own waiting counts the sleeps that it asks for, and the sampler's signal would cut each of them short.
fn wait_for_lock(attempts: i32) -> bool {
    const PAUSE_MILLISECONDS: i32 = 5;
    const PATIENCE_MILLISECONDS: i32 = 5000;
    std::thread::sleep(std::time::Duration::from_millis(PAUSE_MILLISECONDS as u64));
    attempts < PATIENCE_MILLISECONDS / PAUSE_MILLISECONDS
}

pub fn open(path: &Path, root: Confinement) -> rusqlite::Result<SharedDatabase> {
    let mut connection = Connection::open(path)?;
    connection.busy_handler(Some(wait_for_lock))?;
    // SQLite's own default, which the bundled build changes.
    connection.pragma_update(None, "foreign_keys", false)?;
    // Debian's default, so that what a world deletes does not stay in the file.
    connection.pragma_update(None, "secure_delete", true)?;
    mathematics::register(&connection)?;
    connection.authorizer(Some(move |request: rusqlite::hooks::AuthContext| {
        if stays_inside(&root, request.action) { Authorization::Allow } else { Authorization::Deny }
    }))?;
    let should_stop = Arc::new(Mutex::new(Arc::new(|| false) as ShouldStop));
    let current = {
        let should_stop = Arc::clone(&should_stop);
        move || Arc::clone(&should_stop.lock().unwrap_or_else(PoisonError::into_inner))
    };
    let for_regexp = current.clone();
    let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
    connection.create_scalar_function("REGEXP", 2, flags, move |call| regexp(call, &*for_regexp()))?;
    connection.progress_handler(STEPS_BETWEEN_POLLS, Some(move || current()()))?;
    let interrupt = connection.get_interrupt_handle();
    Ok(SharedDatabase { connection: Mutex::new(connection), should_stop, interrupt, last_row_id: 0.into() })
}

/// The old limit. A negative value changes nothing. None while a job holds the connection.
pub fn swap_limit(database: &SharedDatabase, limit: Limit, value: i32) -> Option<i32> {
    let connection = database.connection.try_lock().ok()?;
    if value < 0 { connection.limit(limit) } else { connection.set_limit(limit, value) }.ok()
}

pub fn run(
    database: &SharedDatabase,
    query: &Query,
    should_stop: ShouldStop,
) -> Result<Vec<Table>, QueryFailure> {
    let connection = loop {
        // With threads off this is the VM's thread, which may not wait for ever behind a job.
        match database.connection.try_lock() {
            Ok(connection) => break connection,
            Err(std::sync::TryLockError::Poisoned(poisoned)) => break poisoned.into_inner(),
            Err(_) if should_stop() => return Err(QueryFailure::Message("interrupted".into())),
            Err(_) => std::thread::sleep(std::time::Duration::from_micros(200)),
        }
    };
    *database.should_stop.lock().unwrap_or_else(PoisonError::into_inner) = should_stop;
    let tables = run_statements(&connection, query);
    database.last_row_id.store(connection.last_insert_rowid(), Ordering::Relaxed);
    tables
}

fn run_statements(connection: &Connection, query: &Query) -> Result<Vec<Table>, QueryFailure> {
    let sql =
        std::str::from_utf8(&query.sql).map_err(|_| QueryFailure::Message("the SQL is not UTF-8".into()))?;
    let mut statements = Batch::new(connection, sql);
    let (mut tables, mut bytes_left) = (Vec::new(), query.max_bytes);
    while let Some(mut statement) = statements.next()? {
        for (binding, number) in query.bindings.iter().flatten().zip(1..=statement.parameter_count()) {
            let value = match binding {
                Binding::Null => ValueRef::Null,
                Binding::Int(number) => ValueRef::Integer(*number),
                Binding::Float(number) => ValueRef::Real(*number),
                Binding::Text(bytes) => ValueRef::Text(bytes),
            };
            statement.raw_bind_parameter(number, value)?;
        }
        tables.push(read_table(&mut statement, &mut bytes_left)?);
        if query.bindings.is_some() {
            break;
        }
    }
    Ok(tables)
}

fn read_table(statement: &mut Statement, bytes_left: &mut usize) -> Result<Table, QueryFailure> {
    let columns: Vec<String> = statement.column_names().map(String::from).collect();
    let mut spend =
        |bytes| bytes_left.checked_sub(bytes).map(|left| *bytes_left = left).ok_or(QueryFailure::TooBig);
    let (mut rows, mut cursor) = (Vec::new(), statement.raw_query());
    while let Some(row) = cursor.next()? {
        spend(ROW_BYTES)?;
        let cell = |column| {
            let value = row.get_ref(column)?;
            spend(CELL_BYTES + value.as_bytes().map_or(0, <[u8]>::len))?;
            Ok(text(value))
        };
        rows.push((0..columns.len()).map(cell).collect::<Result<_, QueryFailure>>()?);
    }
    Ok(Table { columns, rows })
}
