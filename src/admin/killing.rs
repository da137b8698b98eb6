//! Killing a task, or every task of a chain.

use std::time::Instant;

use stampede_engine::Host;
use stampede_tasks::TaskId;
use stampede_vm::Vm;

use super::channel::VmSide;
use super::sweep::{Cursor, Sweep};

/// Few enough that killing them overruns a slice by little.
const BATCH: usize = 32;

/// Ends a task, running or waiting. Returns false if there is none.
pub fn kill_task(vm: &Vm, host: &mut Host, id: TaskId) -> bool {
    let turn = vm.signals().running_turn().filter(|_| host.tasks.running() == id);
    let existed = turn.inspect(|&turn| vm.signals().kill(turn)).is_some() || host.kill(id);
    if existed {
        tracing::warn!("ADMIN: Task {id} was killed from the admin pages");
    }
    existed
}

/// It must be run to its end, or the chain is left frozen.
///
/// The chain's tasks get no turn from the ready queues meanwhile. One that is reading can still be given its line,
/// and fork into a place that has been passed, so the sweep is repeated until it finds nothing.
pub struct ChainKill {
    chain: TaskId,
    is_frozen: bool,
    cursor: Cursor,
    killed_turn: Option<u64>,
    killed_before_this_pass: usize,
    pub killed: usize,
}

impl ChainKill {
    pub fn new(chain: TaskId) -> ChainKill {
        let cursor = Cursor::default();
        ChainKill {
            chain,
            is_frozen: false,
            cursor,
            killed_turn: None,
            killed_before_this_pass: 0,
            killed: 0,
        }
    }

    fn kill_running(&mut self, vm: &Vm, host: &Host) {
        if let Some(turn) = vm.signals().running_turn()
            && host.tasks.running_chain_id() == self.chain
            && self.killed_turn.replace(turn) != Some(turn)
        {
            vm.signals().kill(turn);
            self.killed += 1;
        }
    }

    /// Returns whether the pass is over.
    fn kill_batch(&mut self, host: &mut Host, deadline: Instant) -> bool {
        let mut batch = Vec::new();
        let is_over = self.cursor.advance(host, deadline, |task| {
            if task.chain_id() == self.chain {
                batch.push(task.id);
            }
            batch.len() < BATCH
        });
        self.killed += batch.into_iter().filter(|&id| host.kill(id)).count();
        is_over
    }
}

impl Sweep for ChainKill {
    fn slice(&mut self, VmSide { vm, host, .. }: VmSide, deadline: Instant) -> bool {
        if !std::mem::replace(&mut self.is_frozen, true) {
            host.tasks.freeze_chain(self.chain);
        }
        self.kill_running(vm, host);
        while !self.kill_batch(host, deadline) {
            if Instant::now() >= deadline {
                return false;
            }
        }
        if std::mem::replace(&mut self.killed_before_this_pass, self.killed) != self.killed {
            self.cursor = Cursor::default();
            return false;
        }
        host.tasks.thaw_chain(self.chain);
        if self.killed > 0 {
            let ChainKill { chain, killed, .. } = self;
            tracing::warn!("ADMIN: Chain {chain} was killed from the admin pages, with {killed} task(s)");
        }
        true
    }
}
