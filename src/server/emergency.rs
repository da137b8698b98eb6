//! Emergency wizard mode: a prompt on the terminal, before any of the world's own code has run.

use std::io::{self, BufRead, Write};

use stampede_connections::{find_verb_for_programming, word_list};
use stampede_engine::{Ending, compile};
use stampede_value::{NOTHING, ObjId, Str, Value};
use stampede_world::{Flag, Parents, VerbProgram};

use super::state::Server;
use crate::engine;
use crate::output::say;

const HELP: &str = "\
;EXPRESSION           Evaluate an expression.
;;STATEMENTS          Run statements.
                      With nothing after ; or ;; type several lines, then a full stop on its own.
program OBJ:VERB      Replace the code of a verb.
list OBJ:VERB         Show the code of a verb.
disassemble OBJ:VERB  Show its bytecode.
debug                 Switch the d bit of evaluated code on or off.
wizard #N             Act as that wizard.
continue              Start the server.
quit                  Save the database and exit.
abort                 Exit without saving.
No waiting task runs until you continue.";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Continue,
    Quit,
    Abort,
}

struct Session<'a> {
    server: &'a mut Server,
    wizard: ObjId,
    debug: bool,
}

pub fn run(server: &mut Server) -> Verdict {
    tracing::info!("EMERGENCY_MODE: Entering mode...");
    say("\nEmergency wizard mode. Type help for the commands.\n");
    server.frontend().prints_unheard_lines = true;
    let mut session = Session { server, wizard: NOTHING, debug: true };
    let verdict = loop {
        session.find_wizard();
        let prompt = format!("(#{}){}: ", session.wizard, if session.debug { "" } else { "[!d]" });
        if let Some(verdict) = read_line(&prompt).map_or(Some(Verdict::Quit), |line| session.obey(&line)) {
            break verdict;
        }
    };
    server.frontend().prints_unheard_lines = false;
    let (outcome, will) = match verdict {
        Verdict::Continue => ("continuing", "will"),
        Verdict::Quit => ("saving database", "won't"),
        Verdict::Abort => ("NOT saving database", "won't"),
    };
    say(format!("Bye.  ({outcome})"));
    tracing::info!("EMERGENCY_MODE: Leaving mode; {will} continue...");
    verdict
}

/// The next line of input, or None at its end.
fn read_line(prompt: &str) -> Option<Vec<u8>> {
    let _ = io::stdout().write_all(prompt.as_bytes()).and_then(|()| io::stdout().flush());
    let mut line = io::stdin().lock().split(b'\n').next()?.ok()?;
    line.retain(|&byte| byte == b'\t' || !byte.is_ascii_control());
    Some(line)
}

/// Lines up to a lone full stop. None if the input ends first, since half a program must not be used.
fn read_program() -> Option<Vec<u8>> {
    let mut text = Vec::new();
    loop {
        match read_line(" ")? {
            line if line == b"." => return Some(text),
            line => text.extend(line.into_iter().chain([b'\n'])),
        }
    }
}

impl Session<'_> {
    /// Makes a wizard if the world has none.
    fn find_wizard(&mut self) {
        let world = &mut self.server.engine.vm.world;
        if world.is_wizard(self.wizard) {
            return;
        }
        if self.wizard >= 0 {
            say(format!("** Object #{} is not a wizard...", self.wizard));
        }
        self.wizard = engine::first_wizard(world).unwrap_or_else(|| {
            let first = world.objects().map(|(id, _)| id).next();
            let chosen = first.or_else(|| world.create(Parents::default(), NOTHING).ok()).unwrap_or(NOTHING);
            world.set_flag(chosen, Flag::Wizard, true);
            say(format!("** No wizards in database; wizzed #{chosen}."));
            chosen
        });
        say(format!("** Now running emergency commands as #{} ...", self.wizard));
    }

    fn obey(&mut self, line: &[u8]) -> Option<Verdict> {
        if let Some(code) = line.strip_prefix(b";") {
            self.evaluate(code);
            return self.server.frontend().shutdown.is_some().then_some(Verdict::Quit);
        }
        let words = word_list(line);
        let words: Vec<&Str> = words.iter().filter_map(Value::as_str).collect();
        let (command, arguments) = words.split_first()?;
        match (&*command.to_text().to_ascii_lowercase(), arguments) {
            ("continue", []) => return Some(Verdict::Continue),
            ("quit", []) => return Some(Verdict::Quit),
            ("abort", []) => return Some(Verdict::Abort),
            ("program" | ".program", [verb]) => self.program(verb),
            ("list", [verb]) => self.show(verb, "verb_code", ", 0, 1"),
            ("disassemble", [verb]) => self.show(verb, "disassemble", ""),
            ("debug", []) => self.debug = !self.debug,
            ("wizard", [number]) if let Some(Ok(id)) = number.to_text().strip_prefix('#').map(str::parse) => {
                say(format!("** Switching to wizard #{id}..."));
                self.wizard = id;
            }
            ("help" | "?", _) => say(HELP),
            _ => say("** Unknown or malformed command."),
        }
        None
    }

    fn evaluate(&mut self, code: &[u8]) {
        let (start, code) = code.strip_prefix(b";").map_or((&b"return "[..], code), |code| (b"", code));
        let code = if code.trim_ascii().is_empty() {
            say("Type one or more lines of code, ending with `.' alone on a line.");
            read_program()
        } else {
            Some(code.to_vec())
        };
        if let Some(value) = code.and_then(|code| self.execute(&[start, &code, b";"].concat())) {
            say([b"=> ", &value.to_literal()[..]].concat());
        }
    }

    /// Gives the result, or prints why there is none.
    fn execute(&mut self, source: &[u8]) -> Option<Value> {
        let program = compile(&self.server.engine.vm, source).map_err(report_errors).ok()?;
        let ending = self.server.engine.run_program_with(program, self.debug, self.wizard, None);
        self.server.engine.stop_watching();
        match ending {
            Ending::Returned(value) => return Some(value),
            Ending::Suspended => say("=> *Suspended*"),
            Ending::Failed(traceback) => {
                traceback.iter().for_each(say);
                say("=> *Aborted*");
            }
        }
        None
    }

    /// Prints the lines that a built-in gives for a verb.
    fn show(&mut self, reference: &[u8], builtin: &str, options: &str) {
        let Ok(verb) =
            find_verb_for_programming(&self.server.engine.vm.world, self.wizard, reference).map_err(say)
        else {
            return;
        };
        let call = format!("return {builtin}(#{}, {}{options});", verb.object, verb.index + 1);
        if let Some(Value::List(lines)) = self.execute(call.as_bytes()) {
            lines.iter().map(Value::to_str).for_each(say);
        }
    }

    fn program(&mut self, reference: &[u8]) {
        let Ok(verb) =
            find_verb_for_programming(&self.server.engine.vm.world, self.wizard, reference).map_err(say)
        else {
            return;
        };
        say(&verb.greeting);
        match read_program()
            .and_then(|source| compile(&self.server.engine.vm, &source).map_err(report_errors).ok())
        {
            Some(program) => {
                self.server.engine.vm.world.set_verb_program(
                    verb.object,
                    verb.index,
                    VerbProgram::from_syntax(program).into(),
                );
                say("Verb programmed.");
            }
            None => say("Verb not programmed."),
        }
    }
}

fn report_errors(errors: Vec<Str>) {
    say(format!("** {} errors during parsing:", errors.len()));
    errors.iter().for_each(|error| say(format!("  {error}")));
}
