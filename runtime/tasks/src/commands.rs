//! Turning a player's line into a call of a verb.

use stampede_value::{NOTHING, ObjId, Str, Value};
use stampede_vm::{TaskStart, Vm};
use stampede_world::{ArgSpec, FoundVerb, VerbArgs, World};

use crate::intrinsics::{continue_programming, run_intrinsic};
use crate::launch::{call, call_with_line};
use crate::matching::Matcher;
use crate::parser::Command;
use crate::scheduler::{Scheduler, scheduler, split};
use crate::task::TaskId;

/// What every command needs, made once.
pub struct CommandCaches {
    pub matcher: Matcher,
    do_command: Str,
}

impl Default for CommandCaches {
    fn default() -> Self {
        Self { matcher: Matcher::default(), do_command: Str::new("do_command") }
    }
}

impl Scheduler {
    /// The id for the task that a line from `who` is about to start.
    pub(crate) fn start_input_task(&mut self, who: ObjId) -> TaskId {
        let id = self.new_task_id();
        self.set_last_input_task(who, id);
        id
    }

    fn set_last_input_task(&mut self, who: ObjId, id: TaskId) {
        if let Some(terminal) = self.terminals.get_mut(&who) {
            terminal.last_input_task = id;
        }
    }

    fn send_delimiter(&mut self, who: ObjId, delimiter: Option<Str>) {
        if let Some(line) = delimiter.filter(|line| !line.is_empty()) {
            self.notify(who, &line);
        }
    }
}

pub(crate) fn run_command(vm: &mut Vm, player: ObjId, line: Str) {
    if continue_programming(vm, player, &line) {
        return;
    }
    let Some(command) = Command::parse(&line) else { return };
    if run_intrinsic(vm, player, &command) {
        return;
    }
    let (world, scheduler) = split(vm);
    let Some(terminal) = scheduler.terminal(player) else { return };
    let (prefix, connection) =
        (terminal.prefix.clone(), terminal.connection().map(|connection| connection.id));
    let location = world.object(player).map_or(NOTHING, |player| player.location());
    let [dobj, iobj] =
        [&command.dobjstr, &command.iobjstr].map(|name| scheduler.commands.matcher.find(world, player, name));
    scheduler.send_delimiter(player, Some(prefix));

    // A task may move the connection to another player, and the rest of the command follows it.
    let current =
        |vm: &mut Vm| connection.and_then(|id| self::scheduler(vm).names.get(&id).copied()).unwrap_or(player);
    let (id, do_command) = (scheduler.start_input_task(player), scheduler.commands.do_command.clone());
    if call_with_line(vm, id, player, &do_command, line).is_some_and(|handled| !handled.is_true()) {
        let player = current(vm);
        dispatch(vm, id, command, Scene { player, location, dobj, iobj });
    }
    let player = current(vm);
    let scheduler = self::scheduler(vm);
    scheduler.send_delimiter(player, scheduler.terminal(player).map(|terminal| terminal.suffix.clone()));
}

/// The objects whose verbs a command can reach.
#[derive(Clone, Copy)]
struct Scene {
    player: ObjId,
    location: ObjId,
    dobj: ObjId,
    iobj: ObjId,
}

fn dispatch(vm: &mut Vm, id: TaskId, command: Command, scene: Scene) {
    let Scene { player, dobj, iobj, .. } = scene;
    let Some((this, verb)) = find_verb(&vm.world, &command, scene) else {
        scheduler(vm).notify(player, b"I couldn't understand that.");
        return scheduler(vm).set_last_input_task(player, 0);
    };
    let Ok(callee) = vm.command_callee(verb, command.verb) else {
        return scheduler(vm)
            .notify(player, b"That command's verb does not compile; the server's log says why.");
    };
    let variables = stampede_vm::Command {
        argstr: command.argstr.into(),
        dobj: Value::Obj(dobj),
        dobjstr: command.dobjstr.into(),
        prepstr: command.prepstr.into(),
        iobj: Value::Obj(iobj),
        iobjstr: command.iobjstr.into(),
    };
    let (this, caller) = (Value::Obj(this), Value::Obj(player));
    call(vm, id, TaskStart { callee, this, args: command.args, player, caller, command: Some(variables) });
}

fn find_verb(world: &World, command: &Command, scene: Scene) -> Option<(ObjId, FoundVerb)> {
    let Scene { player, location, dobj, iobj } = scene;
    let defined_on = |this| {
        let args = VerbArgs {
            direct: ArgSpec::describing(dobj, this),
            preposition: command.preposition,
            indirect: ArgSpec::describing(iobj, this),
        };
        Some((this, world.find_command_verb(this, &command.verb, args)?))
    };
    [player, location, dobj, iobj].into_iter().filter(|&id| world.valid(id)).find_map(defined_on).or_else(
        || {
            let asks_player =
                world.dialect().has_player_huh_option() && world.integer_option("player_huh", 0) != 0;
            let this = if asks_player { player } else { location };
            Some((this, world.find_callable_verb(&Value::Obj(this), &Str::new("huh"))?))
        },
    )
}
