//! The verbs that the server calls of its own accord.

use std::rc::Rc;

use stampede_connections::{Hook, word_list};
use stampede_tasks::TaskId;
use stampede_value::{List, NOTHING, ObjId, SYSTEM, Str, Value};
use stampede_vm::{Callee, CommandVariables, TaskStart};

use crate::engine::Engine;
use crate::turn::server_start;

impl Engine {
    /// Tells the world that the server has started, or has taken another's place.
    pub fn start(&mut self) {
        if self.is_taken_over {
            self.run_hook("server_restarted", List::new());
            return;
        }
        self.publish_integer_limits();
        for (player, listener) in std::mem::take(&mut self.lost_connections) {
            self.announce(Hook { player, listener, verb: "user_disconnected" });
        }
        self.run_hook("server_started", List::new());
    }

    /// Gives `$maxint` and `$minint` the limits of this server's integers, where the dialect does that.
    fn publish_integer_limits(&mut self) {
        let world = &mut self.vm.world;
        if world.dialect().publishes_integer_limits() {
            for (name, limit) in [("maxint", i64::MAX), ("minint", -i64::MAX)] {
                if let Some(property) = world.find_property(SYSTEM, &Str::new(name)) {
                    world.set_property_value(property, Value::Int(limit));
                }
            }
        }
    }

    /// Calls `#0:verb(@args)` as a new task. Gives 0 if there is no such verb, and None if it did not return.
    pub fn run_hook(&mut self, verb: &str, args: List) -> Option<Value> {
        self.run_server_verb(NOTHING, Value::Obj(SYSTEM), verb, args)
    }

    /// [`run_hook`](Self::run_hook) for any object and player.
    pub fn run_server_verb(&mut self, player: ObjId, this: Value, verb: &str, args: List) -> Option<Value> {
        self.without_offloading(|engine| engine.start_server_verb(player, this, verb, args))
    }

    fn start_server_verb(&mut self, player: ObjId, this: Value, verb: &str, args: List) -> Option<Value> {
        let Some(callee) = self.find_hook(&this, &Str::new(verb)) else { return Some(Value::ZERO) };
        let id = self.host.tasks.new_id();
        self.call(id, server_start(callee, this, args, player))
    }

    pub(crate) fn announce(&mut self, hook: Hook) {
        let Hook { player, listener, verb } = hook;
        self.run_server_verb(player, Value::Obj(listener), verb, List::from([Value::Obj(player)]));
    }

    /// [`announce`](Self::announce) for an arrival, whose end the server does not wait for.
    pub(crate) fn greet(&mut self, hook: Hook) {
        let Hook { player, listener, verb } = hook;
        self.start_server_verb(player, Value::Obj(listener), verb, List::from([Value::Obj(player)]));
    }

    /// The id for the task that a line from `who` is about to start.
    pub(crate) fn start_input_task(&mut self, who: ObjId) -> TaskId {
        let id = self.host.tasks.new_id();
        self.host.connections_mut().set_last_input_task(who, id);
        id
    }

    /// Hands a whole line to a verb on `who`'s listener, in task `id`.
    pub(crate) fn call_with_line(&mut self, id: TaskId, who: ObjId, verb: &Str, line: Str) -> Option<Value> {
        let listener = Value::Obj(self.host.connections.terminal(who)?.listener);
        let Some(callee) = self.find_hook(&listener, verb) else { return Some(Value::ZERO) };
        let start = server_start(callee, listener, word_list(&line), who);
        self.call(id, TaskStart { command: Some(CommandVariables::with_argstr(line)), ..start })
    }

    /// Hooks are never looked for on `$obj_proto`.
    pub(crate) fn find_hook(&mut self, this: &Value, verb: &Str) -> Option<Rc<Callee>> {
        let exists = this.as_obj().is_none_or(|id| self.vm.world.valid(id));
        exists.then(|| self.vm.resolve(this, verb).ok())?
    }
}
