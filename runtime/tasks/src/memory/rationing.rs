//! Keeps the process from growing much further once it is over `max_server_memory`, while play goes on.
//!
//! All MOO code runs in turns, and every turn is measured and charged to an account: a command or a hook to
//! its player, and anything else to its [`Family`]. An account that passes its [`RATION`] loses its waiting
//! tasks and input, and gets no more turns. Many accounts could each take a ration, so once the process has
//! grown by the [`RESERVE`], everyone but wizards waits.
//!
//! A wizard must still be able to log in and clean up. So the accounts of wizards' commands, and of
//! connections that have not logged in, are never closed. They lose what is waiting, and start afresh.

use std::collections::BTreeSet;

use foldhash::HashMap;
use stampede_value::{NOTHING, ObjId};
use stampede_vm::Vm;
use stampede_world::World;

use super::shedding::Family;
use super::{measure, release_and_measure};
use crate::options::Ground;
use crate::scheduler::{Scheduler, scheduler, split};
use crate::task::{Position, TaskId};

/// What one turn, and one account, may add to a process that is over its limit.
pub(super) const RATION: u64 = 16 << 20;
const RESERVE: u64 = 4 * RATION;

const REFUSED: &[u8] = b"*** Not run: the server is over $server_options.max_server_memory ***";
const HELD: &[u8] =
    b"*** Your commands and tasks must wait: the server is over $server_options.max_server_memory ***";

pub(super) struct Rationing {
    /// The size of the process at which the reserve is used up.
    ceiling: u64,
    is_full: bool,
    /// The least that the process has been since it went over.
    low_mark: u64,
    charges: HashMap<Family, u64>,
    held_back: BTreeSet<ObjId>,
}

impl Rationing {
    pub fn is_holding_back(&self) -> bool {
        !self.held_back.is_empty()
    }
}

pub(crate) enum Admission {
    Free,
    /// Pass it to [`charge_turn`] afterwards.
    Billed(Box<Bill>),
    Refused,
}

pub(crate) struct Bill {
    account: Family,
    player: ObjId,
    resident_before: u64,
}

/// Whether it is a wizard, or a connection that may turn out to be one.
fn may_clean_up(world: &World, who: ObjId) -> bool {
    who < NOTHING || world.is_wizard(who)
}

fn is_never_closed(world: &World, account: &Family) -> bool {
    account.verb.is_none() && may_clean_up(world, account.owner)
}

/// Whether an owner whose turn has been taken from the line must wait. It rejoins when there is room.
#[inline]
pub(crate) fn hold_back(vm: &mut Vm, owner: ObjId) -> bool {
    let (world, scheduler) = split(vm);
    let Some(rationing) = &mut scheduler.memory.rationing else { return false };
    if !rationing.is_full || may_clean_up(world, owner) {
        return false;
    }
    if rationing.held_back.insert(owner) {
        scheduler.notify(owner, HELD);
    }
    scheduler.waiting.stand_down(owner);
    true
}

#[inline]
pub(crate) fn admit_turn(vm: &mut Vm, id: TaskId, ground: Ground, beginning: &Position) -> Admission {
    if scheduler(vm).memory.is_exhausted() { open_bill(vm, id, ground, beginning) } else { Admission::Free }
}

#[cold]
fn open_bill(vm: &mut Vm, id: TaskId, ground: Ground, beginning: &Position) -> Admission {
    let (world, scheduler) = split(vm);
    let player = beginning.player;
    let is_latest_command = scheduler.terminal(player).is_some_and(|terminal| terminal.last_input_task == id);
    let account = if is_latest_command || (ground == Ground::Foreground && player != NOTHING) {
        Family { owner: player, verb: None }
    } else {
        Family::at(world, beginning)
    };
    let Some(rationing) = &scheduler.memory.rationing else { return Admission::Free };
    let is_closed = rationing.charges.get(&account).is_some_and(|&charged| charged > RATION);
    // Hooks and `recycle` verbs have no queue to be held back in.
    let cannot_wait = ground == Ground::Foreground && !may_clean_up(world, account.owner);
    if is_closed || (rationing.is_full && cannot_wait) {
        scheduler.notify(player, REFUSED);
        return Admission::Refused;
    }
    Admission::Billed(Box::new(Bill { account, player, resident_before: measure(vm) }))
}

#[cold]
pub(crate) fn charge_turn(vm: &mut Vm, id: TaskId, bill: Bill) {
    let Bill { account, player, resident_before } = bill;
    let Some(rationing) = &scheduler(vm).memory.rationing else { return };
    let earlier = rationing.charges.get(&account).copied().unwrap_or(0);
    let low_mark = rationing.low_mark;
    let mut resident = measure(vm);
    // Nobody is charged for garbage, and what a wizard has cleaned up counts at once.
    if resident > resident_before || (account.verb.is_none() && vm.world.is_wizard(account.owner)) {
        resident = release_and_measure(vm);
    }
    // What one account makes, another may have freed.
    let total = (earlier + resident).saturating_sub(resident_before).min(resident.saturating_sub(low_mark));
    let (world, scheduler) = split(vm);
    scheduler.review_rationing(resident);
    let Some(rationing) = &mut scheduler.memory.rationing else {
        scheduler.memory.next_look = 0;
        return;
    };
    if total == 0 || (total > RATION && is_never_closed(world, &account)) {
        rationing.charges.remove(&account);
    } else {
        rationing.charges.insert(account.clone(), total);
    }
    if total > RATION {
        scheduler.stop_account(world, &account, id, player);
    }
}

impl Scheduler {
    /// Starts, tightens, loosens or ends rationing, to suit the size of the process.
    pub(super) fn review_rationing(&mut self, resident: u64) {
        let limit = self.memory.server_limit;
        if resident <= limit {
            return self.end_rationing();
        }
        let rationing = self.memory.rationing.get_or_insert_with(|| {
            tracing::error!(
                "LIMIT: the server is using {resident} bytes, over $server_options.max_server_memory ({limit}); \
                 only wizards' tasks may fork or suspend"
            );
            Rationing {
                ceiling: resident + RESERVE,
                is_full: false,
                low_mark: resident,
                charges: HashMap::default(),
                held_back: BTreeSet::new(),
            }
        });
        rationing.low_mark = rationing.low_mark.min(resident);
        let was_full = std::mem::replace(&mut rationing.is_full, resident > rationing.ceiling);
        if !rationing.is_full {
            for owner in std::mem::take(&mut rationing.held_back) {
                self.waiting.line_up(owner);
            }
        } else if !was_full {
            tracing::error!(
                "LIMIT: the server is using {resident} bytes, far over $server_options.max_server_memory ({limit}); \
                 only logins and wizards' commands and tasks will run"
            );
        }
    }

    pub(super) fn end_rationing(&mut self) {
        for owner in self.memory.rationing.take().into_iter().flat_map(|rationing| rationing.held_back) {
            self.waiting.line_up(owner);
        }
    }

    /// `latest` is the task, of `player`'s, that took the account past its ration.
    fn stop_account(&mut self, world: &World, account: &Family, latest: TaskId, player: ObjId) {
        let mut tasks = self.members_of(world, std::slice::from_ref(account)).concat();
        if self.task(latest).is_some() && !tasks.contains(&latest) {
            tasks.push(latest);
        }
        let has_input = self.terminal(account.owner).is_some_and(|terminal| !terminal.input.is_empty());
        let loses_input = has_input && account.verb.is_none();
        if loses_input {
            self.flush_input(account.owner, false);
        }
        let message = format!(
            "Ended {} waiting task(s){} of {}: they kept growing the server past $server_options.max_server_memory ({} bytes)",
            tasks.len(),
            if loses_input { " and the waiting input" } else { "" },
            account.describe(world),
            self.memory.server_limit,
        );
        self.end_tasks(&tasks, &[account.owner, player], &message);
    }
}
