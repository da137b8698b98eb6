//! `stampede check`: loads a database, compiles every verb and reports. No MOO code runs.

mod dialect_changes;
mod unknown_builtins;
mod verb_name;

use std::collections::BTreeMap;
use std::fmt::{self, Write as _};
use std::io::{self, Write as _};
use std::path::PathBuf;
use std::process::ExitCode;
use std::rc::Rc;

use anyhow::Context;
use clap::Args;
use stampede_connections::Detached;
use stampede_lang::ast::Program;
use stampede_store::{Dump, TaskSource};
use stampede_tasks::records::TaskKind;
use stampede_value::Dialect;
use stampede_vm::Vm;
use stampede_vm::bytecode::Form;
use stampede_world::{Verb, VerbProgram, World};

use self::dialect_changes::{DialectChanges, Exposure};
use crate::engine::{self, DialectChoice, EngineOptions, JitChoice};
use verb_name::VerbName;

pub use dialect_changes::{Change as DialectChange, DialectScanner};
pub use unknown_builtins::log_unknown_builtins;

const UNKNOWN_BUILTIN: &str = "Unknown built-in function: ";

#[derive(Debug, Args)]
pub struct Check {
    /// The database or served directory, which is not changed
    #[arg(value_name = "FILE.db|DIR")]
    pub file: PathBuf,

    /// Check it for this dialect, and list the verbs that the change affects [default: by the database's format]
    #[arg(long, value_enum, value_name = "NAME")]
    pub dialect: Option<DialectChoice>,

    /// Read values of this type number as waifs
    #[arg(short, long, value_name = "TYPE")]
    pub waif_type: Option<i64>,
}

fn programs(world: &World) -> impl Iterator<Item = (VerbName<'_>, &Verb, &VerbProgram)> {
    let numbered = world.objects().map(|(id, object)| (Some(id), object));
    let objects = numbered.chain(world.anonymous_objects().map(|(_, object)| (None, object)));
    objects.flat_map(|(object, found)| {
        found.verbs().iter().filter_map(move |verb| {
            Some((VerbName { object, names: &verb.names }, verb, verb.program.as_deref()?))
        })
    })
}

/// Fails if the world cannot be loaded, or has a verb or a task that cannot run.
pub fn run(Check { file, dialect, waif_type }: Check) -> anyhow::Result<ExitCode> {
    let options = EngineOptions { dialect, waif_type, jit: JitChoice::Off, ..EngineOptions::default() };
    let mut report = Report::default();
    let loaded = engine::read_world(&file, &options);
    if let Err(error) = &loaded {
        report.section("Damage", error.damage());
        report.print()?;
    }
    let dump = loaded?;
    report.line(file.display());
    report.counts(&dump);
    let changes_dialect = dump.world.dialect() != Dialect::of_format(dump.format);
    let changes = changes_dialect.then(|| DialectChanges::in_world(&dump.world));
    let mut engine = engine::boot(dump.world, &options, Box::new(Detached));
    let stuck_tasks = stampede_store::restore(&mut engine, dump.waiting);
    let vm = &engine.vm;
    let mut verbs = Findings::of(vm, changes);
    verbs.warnings.extend(engine::omission_warning(dump.omitted_values));
    let unknown: Vec<_> =
        verbs.callers.iter().map(|(name, verbs)| format!("{name}() in {}", verbs.join(", "))).collect();
    report.section("Damage, which loading repairs", &dump.repairs);
    report.section("Unknown built-ins, which become call_function() and raise E_INVARG", &unknown);
    if let Some(advice) = unknown_builtins::dialect_advice(vm, verbs.callers.keys()) {
        report.line(format_args!("\n{advice}"));
    }
    report.section("Warnings", &verbs.warnings);
    let changes = verbs.changes.as_ref().map_or(0, |changes| report.dialect_changes(changes, vm.dialect()));
    report.section("Verbs that do not compile", &verbs.failures);
    report.section("Tasks that cannot run", &stuck_tasks);
    let errors = verbs.failures.len() + stuck_tasks.len();
    match (errors, dump.repairs.len() + unknown.len() + verbs.warnings.len() + changes) {
        (0, 0) => report.line("\nEvery verb compiles, and no problems were found."),
        (errors, warnings) => report.line(format_args!("\nErrors: {errors}. Warnings: {warnings}.")),
    }
    report.print()?;
    engine::abandon(engine);
    Ok(if errors == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

#[derive(Default)]
struct Findings {
    failures: Vec<String>,
    /// The verbs that call each unknown built-in.
    callers: BTreeMap<String, Vec<String>>,
    warnings: Vec<String>,
    /// None if the world keeps its dialect.
    changes: Option<DialectChanges>,
}

impl Findings {
    fn of(vm: &Vm, changes: Option<DialectChanges>) -> Self {
        let mut findings = Self { changes, ..Self::default() };
        for (name, verb, program) in programs(&vm.world) {
            match (findings.compile(vm, &name, program), &mut findings.changes) {
                (Ok(syntax), Some(changes)) => changes.add_verb(&name, verb, &syntax),
                (Ok(_), None) => {}
                (Err(cause), _) => findings.failures.push(format!("{name}: {cause}")),
            }
        }
        findings
    }

    fn compile(&mut self, vm: &Vm, name: &VerbName, program: &VerbProgram) -> Result<Rc<Program>, String> {
        let syntax = program.syntax(&|builtin| vm.builtins().find(builtin).is_some());
        let syntax =
            syntax.map_err(|errors| errors.iter().map(ToString::to_string).collect::<Vec<_>>().join("; "))?;
        for warning in &syntax.warnings {
            match warning.message.strip_prefix(UNKNOWN_BUILTIN) {
                Some(builtin) => {
                    let callers = self.callers.entry(builtin.to_ascii_lowercase()).or_default();
                    callers.extend(Some(name.to_string()).filter(|name| callers.last() != Some(name)));
                }
                None => self.warnings.push(format!("{name}: {warning}")),
            }
        }
        vm.lower(&syntax, true, Form::Fast).map_err(|error| error.to_string())?;
        Ok(syntax)
    }
}

#[derive(Default)]
struct Report(String);

impl Report {
    fn line(&mut self, text: impl fmt::Display) {
        writeln!(self.0, "{text}").expect("writing to memory succeeds");
    }

    fn counts(&mut self, Dump { world, waiting, format, .. }: &Dump) {
        let (dialect, objects) = (world.dialect(), world.objects().count());
        let all = || {
            world
                .objects()
                .map(|(_, object)| object)
                .chain(world.anonymous_objects().map(|(_, object)| object))
        };
        let total = |count: fn(&stampede_world::Object) -> usize| all().map(count).sum::<usize>();
        let waifs: usize = world.waif_counts().iter().map(|(_, count)| count).sum();
        let rows = [
            ("format", format.to_string()),
            ("dialect", format!("{} (dumps are written in format {})", dialect.name(), dialect.format())),
            ("objects", format!("{objects} ({} more recycled)", world.max_object() + 1 - objects as i64)),
            ("anonymous objects", world.anonymous_objects().count().to_string()),
            ("waifs", waifs.to_string()),
            ("players", world.players().len().to_string()),
            (
                "verbs",
                format!("{} ({} programmed)", total(|object| object.verbs().len()), programs(world).count()),
            ),
            ("properties", total(|object| object.property_names().len()).to_string()),
            ("queued tasks", waiting.count(TaskKind::Fork).to_string()),
            ("suspended tasks", waiting.count(TaskKind::Suspended).to_string()),
            ("interrupted tasks", waiting.count(TaskKind::Interrupted).to_string()),
        ];
        rows.iter().for_each(|(label, figure)| self.line(format_args!("  {label:<19}{figure}")));
    }

    fn section(&mut self, heading: &str, lines: &[String]) {
        if !lines.is_empty() {
            self.line(format_args!("\n{heading} ({}):", lines.len()));
            self.list("  ", lines);
        }
    }

    /// Names come from the world, so their control characters must not reach a terminal.
    fn list(&mut self, indent: &str, lines: &[String]) {
        for line in lines {
            self.line(format_args!("{indent}{}", line.replace(char::is_control, "?")));
        }
    }

    /// Returns how many differences it listed.
    fn dialect_changes(&mut self, changes: &DialectChanges, dialect: Dialect) -> usize {
        let mut count = 0;
        for (exposure, heading) in [
            (Exposure::Direct, "that this world uses"),
            (
                Exposure::ThroughErrors,
                "that matter only if these verbs rely on an error that they catch or ignore",
            ),
        ] {
            let entries = changes.entries(exposure);
            if !entries.is_empty() {
                self.line(format_args!(
                    "\nChanges in the {} dialect {heading} ({}):",
                    dialect.name(),
                    entries.len()
                ));
            }
            count += entries.len();
            for (description, places) in entries {
                self.line(format_args!("  {description}"));
                self.list("    ", places);
            }
        }
        count
    }

    fn print(&self) -> anyhow::Result<()> {
        match io::stdout().write_all(self.0.as_bytes()) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            outcome => outcome.context("cannot print the report"),
        }
    }
}
