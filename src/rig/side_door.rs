//! The MOO code that lets the rig into a scratch world with no password, and the lines that it answers.
//!
//! It goes at the top of two verbs that every server calls, whatever the core. `#0:do_login_command` is changed in the
//! dump. Through that, the first console changes `#0:do_out_of_band_command`, which is reached before and after login,
//! at prompts and inside `.program`. Each line holds a random key, so other users of the machine cannot come in.
//! The code is LambdaMOO 1.8's, which every server compiles.

use anyhow::anyhow;
use stampede_value::{ObjId, Value};

const IS_OPEN: &str = r##"`index(verb_code(#0, "do_out_of_band_command")[1], "KEY") ! ANY => 0'"##;

/// Until a console has come, nobody is greeted: a greeting may boot a connection, or log it in.
const AT_LOGIN: &str = r##"if (args && args[1] == "KEY")
  if (args[2] == "be")
    `$login:record_connection(toobj(args[3])) ! ANY';
    return toobj(args[3]);
  endif
  RUN
  return 0;
elseif (!args && !IS_OPEN)
  return 0;
endif
"##;

const OUT_OF_BAND: &str = r##"if (args && args[1] == "#$#KEY")
  if (args[2] == "echo")
    notify(player, tostr("KEY ", args[3], " ", player));
  elseif (args[2] == "tasks")
    notify(player, tostr("KEY ", args[3], " ", toliteral({time(), `connection_options(toobj(args[4])) ! ANY => {}', queued_tasks()})));
  else
    RUN
  endif
  return;
endif"##;

const RUN: &str = r##"WIZARD.programmer || (WIZARD.programmer = 1);
set_task_perms(WIZARD);
try
  stampede_reply = eval("player = WIZARD; " + argstr[index(argstr, " = ") + 3..$]);
except stampede_reply (ANY)
  stampede_reply = {0, stampede_reply[2]};
endtry
notify(player, tostr("KEY ", args[3], " ", toliteral(stampede_reply)));"##;

const OPEN: &str = r##"if (IS_OPEN) return {}; endif
name = "do_out_of_band_command";
info = `verb_info(#0, name) ! E_VERBNF => 0';
if (info && index(info[2], "x"))
  old = verb_code(#0, name);
  `info[1].wizard ! ANY' || set_verb_info(#0, name, {player, @info[2..3]});
else
  info && delete_verb(#0, name);
  add_verb(#0, {player, "rxd", name}, {"this", "none", "this"});
  old = {"`pass(@args) ! E_VERBNF, E_INVIND';"};
endif
return set_verb_code(#0, name, {@LINES, @old});"##;

#[derive(Clone)]
pub struct SideDoor {
    key: String,
    wizard: ObjId,
}

impl SideDoor {
    pub fn new(wizard: ObjId) -> anyhow::Result<SideDoor> {
        let random = getrandom::u64().map_err(|error| anyhow!("no random numbers for a key: {error}"))?;
        Ok(SideDoor { key: format!("stampede{random:016x}"), wizard })
    }

    /// Every reply is the key, the request's number and the answer, with spaces between.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// Code runs with this object's permissions, and with it as `player`.
    pub fn wizard(&self) -> ObjId {
        self.wizard
    }

    fn fill(&self, code: &str) -> String {
        let code = code.replace("RUN", RUN).replace("IS_OPEN", IS_OPEN);
        code.replace("WIZARD", &format!("#{}", self.wizard)).replace("KEY", &self.key)
    }

    pub(super) fn login_code(&self) -> String {
        self.fill(AT_LOGIN)
    }

    /// For a connection that has not logged in. It is answered like [`run`](Self::run), with `{}` if all went well.
    pub(super) fn open(&self, number: u64) -> String {
        let lines = Value::list(self.fill(OUT_OF_BAND).lines().map(Value::str)).to_literal().to_string();
        let code = self.fill(OPEN).replace('\n', " ").replace("LINES", &lines);
        format!("{} run {number} = {code}\r\n", self.key)
    }

    /// Logs a connection in as that player.
    pub fn log_in_as(&self, player: ObjId) -> String {
        format!("{} be #{player}\r\n", self.key)
    }

    /// Answered with what `eval()` gives for one line of statements, or `{0, message}` if they raise an error.
    pub fn run(&self, number: u64, code: &str) -> String {
        format!("#$#{} run {number} = {code}\r\n", self.key)
    }

    /// Answered with the connection's object, once the lines before it have been taken.
    pub fn echo(&self, number: u64) -> String {
        format!("#$#{} echo {number}\r\n", self.key)
    }

    /// Answered with `{time(), that connection's options, queued_tasks()}`.
    pub fn tasks(&self, number: u64, connection: ObjId) -> String {
        format!("#$#{} tasks {number} #{connection}\r\n", self.key)
    }

    /// If `line` ends with a reply: what came before it, such as a prompt, then its number and its answer.
    pub fn reply_in<'a>(&self, line: &'a [u8]) -> Option<(&'a [u8], u64, &'a [u8])> {
        let at = memchr::memmem::find(line, self.key.as_bytes())?;
        let rest = line[at + self.key.len()..].strip_prefix(b" ")?;
        let space = memchr::memchr(b' ', rest)?;
        let number = std::str::from_utf8(&rest[..space]).ok()?.parse().ok()?;
        Some((&line[..at], number, rest[space + 1..].trim_ascii_end()))
    }
}
