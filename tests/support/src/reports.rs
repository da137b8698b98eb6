//! Programs that write down what they see, run in the bare world here or on an old server.

use std::time::Instant;

use stampede_value::{Dialect, List, SYSTEM, Value};

use crate::client::{Client, quoted};
use crate::moo::{Moo, Setup, Tier};
use crate::old_server::OldServer;
use crate::scratch::Scratch;
use crate::server::Server;
use crate::waiting::PATIENCE;

const END: &str = "End of the report.";

/// Gives the bare world room to run in, and `$see(line, {value} or error)`, which adds to `$report`.
const PREPARE: &str = r#"
    for option in ({"fg_ticks", "bg_ticks", "fg_seconds", "bg_seconds"})
      add_property($server_options, option, 1000000, {player, "r"});
    endfor
    load_server_options();
    add_property(#0, "report", {}, {player, "r"});
    add_property(#0, "finished", 0, {player, "r"});
    add_verb(#0, {player, "rxd", "see"}, {"this", "none", "this"});
    set_verb_code(#0, "see", {
      "{line, result} = args;",
      "shown = typeof(result) == LIST ? toliteral(result[1]) | \"raises \" + toliteral(result);",
      "$report = {@$report, tostr(line, \" \", shown)};"});
"#;

/// Statements that give `object` a verb, and raise the compiler's messages if there are any.
pub fn install_verb(object: &str, name: &str, flags: &str, lines: &[String]) -> String {
    let (name, lines) = (quoted(name), lines.iter().map(|line| quoted(line)).collect::<Vec<_>>().join(", "));
    format!(
        r#"add_verb({object}, {{player, "{flags}", {name}}}, {{"this", "none", "this"}});
           (errors = set_verb_code({object}, length(verbs({object})), {{{lines}}})) && raise({{{name}, errors}});"#
    )
}

pub struct Stage {
    pub moo: Moo,
    reloads: bool,
}

impl Stage {
    pub fn new(dialect: Dialect, tier: Tier) -> Self {
        let mut moo = Moo::bare(Setup::new(dialect, tier));
        moo.run(PREPARE);
        Self { moo, reloads: false }
    }

    /// Has the world saved and loaded again whenever a task ends or suspends.
    pub fn reloading(self) -> Self {
        Self { reloads: true, ..self }
    }

    /// Runs `code`, and then the waiting tasks until `$finished` is set. Returns the lines of `$report`.
    pub fn perform(&mut self, code: &str) -> String {
        self.moo.run(code);
        self.finish()
    }

    /// [`Stage::perform`] for a call of a verb on `#0`, which spares the JIT an evaluation.
    pub fn call(&mut self, verb: &str, args: List) -> String {
        self.moo.engine.run_server_verb(self.moo.wizard, Value::Obj(SYSTEM), verb, args);
        self.finish()
    }

    fn system_property(&self, name: &str) -> Value {
        self.moo.engine.vm.world.property(SYSTEM, &name.into()).unwrap()
    }

    fn finish(&mut self) -> String {
        let deadline = Instant::now() + PATIENCE;
        while !self.system_property("finished").is_true() {
            if !self.moo.skip_waiting() || Instant::now() > deadline {
                return "0 it never finished".into();
            }
            self.moo.step();
            if self.reloads {
                self.moo.engine.vm.world.collect_garbage();
                self.moo.restart();
            }
        }
        self.moo.assert_sound();
        let report = self.system_property("report");
        report.as_list().unwrap().iter().map(|line| format!("{}\n", line.to_str())).collect()
    }
}

pub struct OldStage {
    wizard: Client,
    _server: (Server, Scratch),
}

impl OldStage {
    pub fn start(old_server: &OldServer) -> Self {
        let scratch = Scratch::new();
        let server = old_server.start(&scratch);
        let mut wizard = server.wizard();
        wizard.eval(PREPARE);
        Self { wizard, _server: (server, scratch) }
    }

    /// As [`Stage::perform`].
    pub fn perform(&mut self, code: &str) -> String {
        self.wizard.begin(&format!(
            r#"try {code} except e (ANY) $see(0, {{e}}); $finished = 1; endtry
               while (!$finished) suspend(0); endwhile
               for line in ($report) while (!notify(player, "> " + line, 1)) suspend(0); endwhile endfor
               return "{END}";"#
        ));
        let lines = std::iter::repeat_with(|| self.wizard.line()).take_while(|line| !line.contains(END));
        lines.filter_map(|line| Some(format!("{}\n", line.strip_prefix("> ")?))).collect()
    }
}
