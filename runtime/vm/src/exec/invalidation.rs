//! Acting on the world's notices: emptying tables, and discarding machine code whose assumptions have failed.

use std::rc::Rc;

use stampede_value::Value;
use stampede_world::Flag;

use super::frame::Frame;
use super::lookup::Receiver;
use super::machine::Vm;
use crate::tier::{Assumption, Code, Found, Unit};

impl Vm {
    /// Must follow anything that may have changed the world, with the running frames' headers written.
    #[inline(always)]
    pub(crate) fn refresh(&mut self) {
        if self.world.has_notices() {
            self.apply_notices();
        }
    }

    #[cold]
    fn apply_notices(&mut self) {
        let notices = self.world.take_notices();
        self.pin_callees();
        let mut suspects = self.selectors.apply(&notices);
        if notices.watched {
            suspects = self.jit.units();
            suspects.extend_from_slice(self.jit.retired());
        }
        self.make_room_for_lookups();
        for unit in suspects {
            if !self.confirm(&unit) {
                self.invalidate(&unit);
            }
        }
        self.free_retired_code();
    }

    /// The running frames' headers must be written.
    #[inline]
    pub(crate) fn make_room_for_lookups(&mut self) {
        if self.selectors.is_full() {
            self.pin_callees();
            self.selectors.clear();
        }
    }

    fn pin_callees(&mut self) {
        self.pinned_callees = self.top.into_iter().flat_map(Frame::chain).map(Frame::share_callee).collect();
    }

    /// Whether all that the unit assumes is true. If so, the world will give notice before that changes.
    pub(crate) fn confirm(&mut self, unit: &Unit) -> bool {
        unit.assumptions.iter().all(|assumption| self.holds(assumption))
    }

    fn holds(&mut self, assumption: &Assumption) -> bool {
        match *assumption {
            Assumption::Verb { ref selector, class, witness, ref callee } => {
                self.world.verb_class(witness) == Some(class)
                    && self.find_verb(selector, &Value::Obj(witness), Receiver { class, witness })
                        == Found::verb(callee)
            }
            Assumption::Pass { ref selector, definer, ref callee, .. } => {
                let holds = self.find_pass_on(selector, definer) == Found::verb(callee);
                if holds {
                    self.world.watch(definer);
                }
                holds
            }
            Assumption::Object { id, address, class, is_wizard } => {
                let holds = self.world.object(id).is_some_and(|object| {
                    let now =
                        (std::ptr::from_ref(object).addr(), object.verb_class(), object.has(Flag::Wizard));
                    now == (address, class, is_wizard)
                });
                if holds {
                    self.world.watch(id);
                }
                holds
            }
            Assumption::System { ref name, id } => {
                let holds = self.world.watch_system_object(name) == Some(id);
                if !holds {
                    self.jit.unstable_names.insert(name.clone());
                }
                holds
            }
        }
    }

    pub(crate) fn invalidate(&mut self, unit: &Rc<Unit>) {
        let Some(code) = unit.code() else { return };
        self.jit.retire(&code, unit);
        self.meter.route(&code);
        if is_running(self.top, &code) {
            self.leave_machine_code();
        }
    }

    /// Discards the machine code of the frames near the top, one of which makes a call that it no longer should.
    #[cold]
    pub(crate) fn invalidate_nearest_callers(&mut self) {
        const DEEPER_THAN_INLINING: usize = 8;
        for frame in self.top().chain().take(DEEPER_THAN_INLINING) {
            frame.code().units().for_each(|unit| self.invalidate(&unit));
        }
    }

    /// Follows a change to what all machine code assumes.
    pub(crate) fn discard_machine_code(&mut self) {
        self.jit.retire_all().iter().for_each(|code| self.meter.route(code));
        if self.top.is_some() && !self.jit.retired().is_empty() {
            self.leave_machine_code();
        }
        self.free_retired_code();
    }

    /// Has every native frame return at the next safepoint, and the task go on in the interpreter.
    fn leave_machine_code(&mut self) {
        self.restart_wanted = true;
        self.signals().interrupt();
    }

    /// For when no machine code is on the native stack. The frames of verbs that were inlined borrow their callees from it.
    pub(crate) fn free_all_retired_code(&mut self) {
        self.pin_callees();
        self.jit.free_retired(|_| false);
    }

    /// `top` must be the innermost frame.
    #[inline]
    pub(crate) fn free_retired_code(&mut self) {
        let top = self.top;
        self.jit.free_retired(|code| is_running(top, code));
    }
}

fn is_running(top: Option<Frame>, code: &Code) -> bool {
    top.into_iter().flat_map(Frame::chain).any(|frame| std::ptr::eq(frame.code(), code))
}
