//! What the server keeps for somebody who sends it lines.
//!
//! A terminal goes by an object number: negative until login, then the player's. It can outlive its
//! connection, since lines typed ahead still run, and `force_input()` makes one with no connection at all.

use serde::{Deserialize, Serialize};
use stampede_value::{ObjId, SYSTEM, Str, Value};
use stampede_world::World;

use crate::commands::{
    IntrinsicCommand, IntrinsicSet, ParsedCommand, Programming, VerbToProgram, find_verb_for_programming,
};
use crate::connection::{Connection, ProxyState};
use crate::frontend::TaskId;
use crate::http::HttpReader;
use crate::input::InputQueue;
use crate::messages::describe_player;

#[derive(Clone, Serialize, Deserialize)]
pub struct Terminal {
    pub(crate) connection: Option<Connection>,
    /// The object whose verbs handle logins, commands and out-of-band lines.
    pub listener: ObjId,
    pub(crate) input: InputQueue,
    pub holds_input: bool,
    /// The task that is waiting in `read()`.
    pub reader: Option<TaskId>,
    /// The message so far, if the reader is in `read_http()`.
    pub(crate) http: Option<Box<HttpReader>>,
    /// The task that the latest command started, which alone may `read()` with no argument.
    pub last_input_task: TaskId,
    #[serde(with = "crate::latin1")]
    pub prefix: Str,
    #[serde(with = "crate::latin1")]
    pub suffix: Str,
    #[serde(with = "crate::latin1")]
    pub(crate) flush_command: Str,
    pub(crate) intrinsics: IntrinsicSet,
    pub(crate) programming: Option<Box<Programming>>,
}

impl Terminal {
    pub(crate) fn new(world: &World) -> Self {
        Self {
            connection: None,
            listener: SYSTEM,
            input: InputQueue::default(),
            holds_input: false,
            reader: None,
            http: None,
            last_input_task: 0,
            prefix: Str::empty(),
            suffix: Str::empty(),
            flush_command: match world.server_option("default_flush_command") {
                None => Str::new(".flush"),
                Some(Value::Str(command)) => command,
                Some(_) => Str::empty(),
            },
            intrinsics: IntrinsicSet::ALL,
            programming: None,
        }
    }

    pub(crate) fn stop_reading(&mut self) {
        self.reader = None;
        self.http = None;
    }

    /// Whether no line is waiting and none can arrive.
    pub(crate) fn is_exhausted(&self) -> bool {
        self.connection.is_none() && self.input.is_empty()
    }

    /// Whether an in-band line would be taken, by a reader or as a command.
    pub(crate) fn wants_input(&self) -> bool {
        self.reader.is_some() || !self.holds_input
    }

    /// Whether a turn would find something to do here.
    pub fn has_work(&self) -> bool {
        if self.connection().is_some_and(|connection| connection.proxy == ProxyState::Resolving) {
            return false;
        }
        match self.reader {
            Some(_) => !self.input.is_empty() || self.connection.is_none(),
            None if self.holds_input => self.input.has_out_of_band(),
            None => !self.input.is_empty(),
        }
    }

    pub fn has_input(&self) -> bool {
        !self.input.is_empty()
    }

    pub fn input_bytes(&self) -> usize {
        self.input.text_bytes()
    }

    /// The `disable-oob` option.
    pub fn ignores_out_of_band(&self) -> bool {
        self.input.ignores_bands
    }

    pub fn reads_http(&self) -> bool {
        self.http.is_some()
    }

    /// Carries out an intrinsic command of `player`'s. None if it is not one for them; otherwise any answer.
    pub(crate) fn run_intrinsic(
        &mut self,
        world: &World,
        player: ObjId,
        command: &ParsedCommand,
    ) -> Option<Option<Str>> {
        match self.intrinsics.find(&command.verb)? {
            IntrinsicCommand::Prefix => self.prefix = command.argstr.clone(),
            IntrinsicCommand::Suffix => self.suffix = command.argstr.clone(),
            IntrinsicCommand::Program if !world.is_programmer(player) => return None,
            IntrinsicCommand::Program => {
                return Some(Some(self.start_programming(world, player, &command.args)));
            }
        }
        Some(None)
    }

    /// Gives the greeting, or the refusal.
    fn start_programming(&mut self, world: &World, player: ObjId, args: &[Value]) -> Str {
        let [Value::Str(reference)] = args else { return Str::new("Usage:  .program object:verb") };
        match find_verb_for_programming(world, player, reference) {
            Ok(VerbToProgram { object, name, greeting, .. }) => {
                if world.dialect().logs_code_changes() {
                    let who = describe_player(world, player);
                    tracing::info!("CODE_CHANGE: {who} set verb #{object}:{name} via .PROGRAM");
                }
                self.programming = Some(Box::new(Programming::new(object, name)));
                greeting
            }
            Err(refusal) => refusal,
        }
    }

    /// Its connection, even if that has been booted.
    pub fn connection(&self) -> Option<&Connection> {
        self.connection.as_ref()
    }
}
