//! Calls every built-in as a wizard, an owner and a stranger, and then again while it is protected.
//!
//! All the calls of a row go through one verb, so each after the first meets caches and machine code that
//! someone else has warmed. table.txt says who may do what.

use std::collections::BTreeSet;
use std::os::unix::fs::PermissionsExt;

use stampede_test_support::{
    CLASSIC, Client, DIALECTS, Keep, OldServer, Scratch, Server, Transcript, quoted,
};
use stampede_value::{Dialect, Type};
use stampede_vm::{ArgType, Builtin};

const WIZARD: &str = "#2";
const OWNER: &str = "$user";
const STRANGER: &str = "$stranger";

/// The old servers run with outbound connections off, and then refuse these to everyone.
const OUTBOUND: [&str; 4] = ["curl", "open_network_connection", "url_decode", "url_encode"];

const SET_UP: &str = r#"
    for name in ({"user", "stranger", "runner"})
      add_property(#0, name, who = create(#-1, #-1), {#2, "r"});
      set_player_flag(who, who.programmer = 1);
    endfor
    add_property(#0, "made", {}, {#2, ""});
    add_verb($runner, {#2, "xd", "run"}, {"this", "none", "this"});
    for option in ({"fg_seconds", "bg_seconds"}) add_property($server_options, option, 600, {#2, "r"}); endfor
    load_server_options();"#;

const VARIABLES: &str = "{me, owner, stranger, thing, kid, open, mine, gone, task, port, anonymous, waif, timer, \
                         file, database}";

/// Clears away the last call's things and makes [`VARIABLES`]. All belong to the owner but `mine`. `open` and
/// the property and verb called `public` have every flag, and the others none.
const PREPARE: &str = r#"
    {me, port} = args;
    {owner, stranger, anonymous, waif, timer, file, database} = {$user, $stranger, 0, 0, 0, 0, 0};
    for task in (queued_tasks()) `kill_task(task[1]) ! E_INVARG'; endfor
    for object in ($made) valid(object) && recycle(object); endfor
    $made = {gone = create(#-1), thing = create(#-1, owner), kid = create(thing, owner),
             open = create(#-1, owner), mine = create(#-1, me)};
    recycle(gone);
    open.r = open.w = open.f = 1;
    for spec in ({{"secret", ""}, {":secret", ""}, {"public", "rw"}})
      add_property(thing, spec[1], 0, {owner, spec[2]});
      add_verb(thing, {owner, spec[2] + "x", spec[1]}, {"this", "none", "this"});
    endfor
    set_connection_option(owner, "hold-input", 1);
    force_input(owner, "GET / HTTP/1.1~0D~0A~0D~0A");
    if (`function_info("new_waif") ! ANY')
      anonymous = create(thing, owner, 1);
      set_verb_code(thing, "public", {"return new_waif();"});
      waif = thing:public();
      for file in (call_function("file_handles")) call_function("file_close", file); endfor
      file = call_function("file_open", "note", "w+tn");
      call_function("file_writeline", file, "A line.");
      call_function("file_seek", file, 0, "SEEK_SET");
      for database in (call_function("sqlite_handles")) call_function("sqlite_close", database); endfor
      database = call_function("sqlite_open", ":memory:");
    endif
    set_task_perms(owner);
    timer = `call_function("after", 100000, thing, "secret") ! E_INVARG';
    fork task (0) suspend(); endfork
    while (!`task_stack(task) ! E_INVARG') suspend(0); endwhile"#;

#[derive(Clone, Copy, PartialEq)]
enum Allowed {
    /// Anyone, though the call may fail for other reasons.
    Neutral,
    Anyone,
    Owner,
    OwnerAlone,
    Wizard,
}

struct Row {
    allowed: Allowed,
    /// None for a row about property access.
    builtin: Option<&'static str>,
    call: String,
}

impl Row {
    /// Who makes the call, and whether the built-in is protected meanwhile.
    fn turns(&self) -> impl Iterator<Item = (&'static str, bool)> {
        let protected = self.builtin.map(|_| (OWNER, true));
        [STRANGER, OWNER, WIZARD, STRANGER].into_iter().map(|who| (who, false)).chain(protected)
    }

    /// Each way in which those errors differ from what the table says.
    fn faults(&self, errors: &str) -> Vec<String> {
        assert_eq!(errors.split(' ').count(), self.turns().count(), "{}: {errors}", self.call);
        let fault = |((who, is_protected), error): ((&str, bool), &str)| {
            let may = match self.allowed {
                _ if is_protected => false,
                Allowed::Neutral | Allowed::Anyone => true,
                Allowed::Owner => who != STRANGER,
                Allowed::OwnerAlone => who == OWNER,
                Allowed::Wizard => who == WIZARD,
            };
            let is_right = match (may, self.allowed) {
                (true, Allowed::Neutral) => error != "E_PERM",
                (true, _) => error == "none",
                (false, _) => error == "E_PERM",
            };
            let protected = if is_protected { ", protected," } else { "" };
            (!is_right).then(|| format!("{} as {who}{protected} raised {error}", self.call))
        };
        self.turns().zip(errors.split(' ')).filter_map(fault).collect()
    }
}

fn any_arguments(builtin: &Builtin) -> String {
    let example = |index| match builtin.types.get(index) {
        Some(ArgType::Only(Type::Str)) => "\"1\"",
        Some(ArgType::Only(Type::Float)) => "1.0",
        Some(ArgType::Only(Type::List)) => "{1}",
        Some(ArgType::Only(Type::Map)) => "[1 -> 1]",
        _ => "1",
    };
    (0..builtin.min_args).map(example).collect::<Vec<_>>().join(", ")
}

/// The rows for the built-ins that the dialect has.
fn rows(dialect: Dialect) -> Vec<Row> {
    let table = stampede_builtins::table(dialect);
    let find = |name: &str| table.iter().find(|builtin| builtin.name == name);
    let other_dialect = dialect.pick(Dialect::ToastStunt, Dialect::LambdaMoo).name();
    let mut rows = Vec::new();
    for line in include_str!("table.txt").lines() {
        let line = line.trim_start_matches(dialect.name()).trim_start();
        let Some((who, call)) = line.split_once(' ').map(|(who, call)| (who, call.trim_start())) else {
            continue;
        };
        let allowed = match who {
            "anyone" => Allowed::Anyone,
            "owner" => Allowed::Owner,
            "alone" => Allowed::OwnerAlone,
            "wizard" => Allowed::Wizard,
            "neutral" => {
                rows.extend(call.split(' ').filter_map(find).map(|builtin| Row {
                    allowed: Allowed::Neutral,
                    builtin: Some(builtin.name),
                    call: format!("{}({})", builtin.name, any_arguments(builtin)),
                }));
                continue;
            }
            _ if who == "//" || who == other_dialect => continue,
            _ => panic!("table.txt: {line}"),
        };
        let builtin = call.trim_start_matches('`').split_once('(').map(|(name, _)| name);
        let builtin = builtin.filter(|name| !name.contains('.'));
        if builtin.is_none_or(|name| find(name).is_some()) {
            rows.push(Row { allowed, builtin, call: call.to_owned() });
        }
    }
    rows
}

struct Trial {
    server: Server,
    wizard: Client,
}

impl Trial {
    fn new(server: Server) -> Self {
        let mut wizard = server.wizard();
        wizard.eval(SET_UP);
        wizard.program("prepare", &format!("{PREPARE} return {VARIABLES};"));
        wizard.program("do_login_command", r#"return args == {"connect", "owner"} ? $user | 0;"#);
        wizard.program(
            "protect",
            r#"`add_property($server_options, args[1], 0, {#2, "r"}) ! E_INVARG';
               $server_options.(args[1]) = args[2];
               load_server_options();"#,
        );
        Self { server, wizard }
    }

    /// Makes the row's call as `who`, and gives the error that it raised, or "none".
    fn attempt(&mut self, row: &Row, who: &str, is_protected: bool) -> String {
        let (port, is_neutral) = (self.server.port, row.allowed == Allowed::Neutral);
        let _owner = (!is_neutral).then(|| {
            let mut owner = self.server.connect();
            owner.send("connect owner");
            owner.skip_to("*** ");
            owner
        });
        let variables = if is_neutral { format!("{{{who}}}") } else { format!("$prepare({who}, {port})") };
        let name = quoted(&format!("protect_{}", row.builtin.unwrap_or_default()));
        let (protect, unprotect) = match is_protected {
            true => (format!("$protect({name}, 1);"), format!("$protect({name}, 0);")),
            false => Default::default(),
        };
        let attempt = format!(
            r#"variables = {variables}; {protect}
               try $runner:run(@variables); return "none"; except e (ANY) return toliteral(e[1]); endtry"#
        );
        let error = self.wizard.eval(&attempt);
        self.wizard.eval(&unprotect);
        error.trim_matches('"').to_owned()
    }

    /// What the row's call raises in each of its turns, between spaces.
    fn errors(&mut self, row: &Row) -> String {
        let variables = if row.allowed == Allowed::Neutral { "{me}" } else { VARIABLES };
        let code = quoted(&format!("{variables} = args; set_task_perms(me); return {};", row.call));
        assert_eq!(self.wizard.eval(&format!(r#"return set_verb_code($runner, "run", {{{code}}});"#)), "{}");
        row.turns()
            .map(|(who, is_protected)| self.attempt(row, who, is_protected))
            .collect::<Vec<_>>()
            .join(" ")
    }

    fn finish(mut self) {
        for who in [STRANGER, OWNER] {
            assert_eq!(
                self.wizard.eval(&format!("set_task_perms({who}); return `shutdown() ! ANY';")),
                "E_PERM"
            );
        }
        assert!(!self.server.log().contains("will be interpreted"), "{}", self.server.log());
        self.wizard.begin("shutdown();");
        assert!(self.server.wait_for_exit().success());
    }
}

fn scratch() -> Scratch {
    let scratch = Scratch::new();
    for folder in ["files", "executables"] {
        std::fs::create_dir(scratch.path(folder)).unwrap();
    }
    scratch.write("executables/nothing", "#!/bin/sh\n");
    std::fs::set_permissions(scratch.path("executables/nothing"), PermissionsExt::from_mode(0o755)).unwrap();
    scratch
}

fn check_stampede(dialect: Dialect, jit: &str) {
    let scratch = scratch();
    let server = scratch.start(&format!("{CLASSIC} -o --dialect {} --jit {jit}", dialect.name()));
    let mut trial = Trial::new(server);
    let faults: Vec<_> = rows(dialect).iter().flat_map(|row| row.faults(&trial.errors(row))).collect();
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
    trial.finish();
}

#[test]
fn the_table_has_every_built_in() {
    for dialect in [Dialect::LambdaMoo, Dialect::ToastStunt] {
        let tested: BTreeSet<_> =
            rows(dialect).iter().filter_map(|row| row.builtin).chain(["shutdown"]).collect();
        let names = stampede_builtins::table(dialect).into_iter().map(|builtin| builtin.name);
        assert_eq!(names.filter(|name| !tested.contains(name)).collect::<Vec<_>>(), [""; 0]);
    }
}

#[test]
fn permissions_hold_interpreted() {
    check_stampede(Dialect::ToastStunt, "off");
}

#[test]
fn permissions_hold_compiled() {
    check_stampede(Dialect::ToastStunt, "eager");
}

#[test]
fn permissions_hold_in_the_lambdamoo_dialect() {
    check_stampede(Dialect::LambdaMoo, "eager");
}

#[test]
fn the_old_servers_agree_with_the_table() {
    for dialect in DIALECTS {
        let scratch = scratch();
        let mut transcript = Transcript::open("permissions", dialect, Keep::Text);
        let table = stampede_builtins::table(dialect);
        let is_comparable =
            |name| !OUTBOUND.contains(&name) && table.iter().any(|it| it.name == name && it.is_classic);
        let mut trial = None;
        let mut faults = Vec::new();
        for row in rows(dialect).iter().filter(|row| row.builtin.is_none_or(is_comparable)) {
            let ask = |server: &OldServer| {
                trial.get_or_insert_with(|| Trial::new(server.start(&scratch))).errors(row)
            };
            faults.extend(row.faults(&transcript.answer(&row.call, &row.call, ask).to_string()));
        }
        transcript.finish();
        assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
        if let Some(trial) = trial {
            trial.finish();
        }
    }
}
