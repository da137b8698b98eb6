//! Turning a player's line into a call of a verb.

use stampede_connections::{ParsedCommand, Terminal};
use stampede_tasks::TaskId;
use stampede_value::{NOTHING, ObjId, Str, Value};
use stampede_vm::{CommandVariables, TaskStart};
use stampede_world::{ArgSpec, FoundVerb, VerbArgs, World};

use crate::engine::Engine;
use crate::host::Host;

/// The objects whose verbs a command can reach.
#[derive(Clone, Copy)]
struct Scene {
    player: ObjId,
    location: ObjId,
    dobj: ObjId,
    iobj: ObjId,
}

impl Engine {
    pub(crate) fn run_command(&mut self, player: ObjId, line: Str) {
        let Some(command) = ParsedCommand::parse(&line) else { return };
        let world = &self.vm.world;
        if self.host.connections_mut().run_intrinsic(world, player, &command) {
            return;
        }
        let Some(terminal) = self.host.connections.terminal(player) else { return };
        let connection = terminal.connection().map(|connection| connection.id);
        let location = world.object(player).map_or(NOTHING, |player| player.location());
        let dobj = self.matcher.find(world, player, &command.dobjstr);
        let iobj = self.matcher.find(world, player, &command.iobjstr);
        self.send_delimiter(player, |terminal| &terminal.prefix);

        // A task may move the connection to another player, and the rest of the command follows it.
        let current = |host: &Host| connection.and_then(|id| host.connections.owner_of(id)).unwrap_or(player);
        let id = self.start_input_task(player);
        let handled = self
            .without_offloading(|engine| engine.call_with_line(id, player, &engine.do_command.clone(), line));
        if handled.is_some_and(|handled| !handled.is_true()) {
            self.dispatch(id, command, Scene { player: current(&self.host), location, dobj, iobj });
        }
        self.send_delimiter(current(&self.host), |terminal| &terminal.suffix);
    }

    fn send_delimiter(&mut self, who: ObjId, which: impl FnOnce(&Terminal) -> &Str) {
        if let Some(line) =
            self.host.connections.terminal(who).map(which).filter(|line| !line.is_empty()).cloned()
        {
            self.host.connections.notify(who, &line);
        }
    }

    fn dispatch(&mut self, id: TaskId, command: ParsedCommand, scene: Scene) {
        let Scene { player, dobj, iobj, .. } = scene;
        let Some((this, verb)) = find_verb(&self.vm.world, &command, scene) else {
            self.host.connections.notify(player, b"I couldn't understand that.");
            return self.host.connections_mut().set_last_input_task(player, 0);
        };
        let Ok(callee) = self.vm.command_callee(verb, command.verb) else {
            let apology = b"That command's verb does not compile; the server's log says why.";
            return self.host.connections.notify(player, apology);
        };
        let variables = CommandVariables {
            argstr: command.argstr.into(),
            dobj: Value::Obj(dobj),
            dobjstr: command.dobjstr.into(),
            prepstr: command.prepstr.into(),
            iobj: Value::Obj(iobj),
            iobjstr: command.iobjstr.into(),
        };
        let this = Value::Obj(this);
        let caller = Value::Obj(player);
        self.call(
            id,
            TaskStart { callee, this, args: command.args, player, caller, command: Some(variables) },
        );
    }
}

fn find_verb(world: &World, command: &ParsedCommand, scene: Scene) -> Option<(ObjId, FoundVerb)> {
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
