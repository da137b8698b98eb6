//! Carrying out what the memory guard decides.

use std::collections::BTreeSet;

use stampede_tasks::{Position, TaskId};
use stampede_value::{NOTHING, ObjId, remains};
use stampede_vm::Vm;
use stampede_world::World;

use super::allowances::Ground;
use super::state::Host;
use crate::memory::{Bill, Eviction, Family, TurnPermit};

const REFUSED: &[u8] = b"*** Not run: the server is over $server_options.max_server_memory ***";
const HELD: &[u8] =
    b"*** Your commands and tasks must wait: the server is over $server_options.max_server_memory ***";

impl Host {
    /// Call it between tasks.
    #[inline]
    pub(crate) fn check_memory(&mut self, vm: &Vm) {
        if self.memory.is_look_due(vm, self.tasks.now()) {
            self.look_at_memory(vm);
        }
    }

    #[cold]
    fn look_at_memory(&mut self, vm: &Vm) {
        let evictions = self.memory.look(vm, &mut self.tasks, &mut *self.connections.frontend);
        if !evictions.is_empty() {
            evictions.into_iter().for_each(|eviction| self.evict(eviction));
            // Otherwise the next tasks would fill the freed memory unseen.
            remains::free_all();
            self.connections.frontend.release_memory();
        }
    }

    /// Whether an owner whose turn has been taken from the line must wait.
    #[inline]
    pub(crate) fn hold_back(&mut self, world: &World, owner: ObjId) -> bool {
        let Some(is_news) = self.memory.hold_back(world, owner) else { return false };
        if is_news {
            self.connections.notify(owner, HELD);
        }
        self.tasks.stand_down(owner);
        true
    }

    #[inline]
    pub(crate) fn admit_turn(
        &mut self,
        vm: &Vm,
        id: TaskId,
        ground: Ground,
        beginning: &Position,
    ) -> TurnPermit {
        if self.memory.is_exhausted() { self.open_bill(vm, id, ground, beginning) } else { TurnPermit::Free }
    }

    #[cold]
    fn open_bill(&mut self, vm: &Vm, id: TaskId, ground: Ground, beginning: &Position) -> TurnPermit {
        let player = beginning.player;
        let is_foreground = ground == Ground::Foreground;
        let terminal = self.connections.terminal(player);
        let is_latest_command = terminal.is_some_and(|terminal| terminal.last_input_task == id);
        let account = if is_latest_command || (is_foreground && player != NOTHING) {
            Family { owner: player, verb: None }
        } else {
            Family::at(&vm.world, beginning)
        };
        let permit = self.memory.admit(vm, account, player, is_foreground);
        if matches!(permit, TurnPermit::Refused) {
            self.connections.notify(player, REFUSED);
        }
        permit
    }

    #[cold]
    pub(crate) fn charge_turn(&mut self, vm: &Vm, id: TaskId, bill: Bill) {
        if let Some(eviction) = self.memory.charge(vm, &mut self.tasks, &mut self.connections, id, bill) {
            self.evict(eviction);
        }
    }

    fn evict(&mut self, eviction: Eviction) {
        let Eviction { tasks, input_of, told, message } = eviction;
        if let Some(who) = input_of {
            self.connections_mut().flush_input(who, false);
        }
        let players = tasks.iter().filter_map(|&id| self.tasks.get(id)).map(|task| task.position().player);
        let told: BTreeSet<ObjId> = players.chain(told).collect();
        for id in tasks {
            self.kill(id);
        }
        tracing::error!("LIMIT: {message}");
        for who in told {
            self.connections.notify(who, format!("*** {message} ***").as_bytes());
        }
    }
}
