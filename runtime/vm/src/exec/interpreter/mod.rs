//! The interpreter loop, and what each operation means.
//!
//! Rules that keep it exact:
//! - An instruction's ticks are charged before it runs. When they reach the floor, [`Vm::safepoint`] works
//!   out which of the classic operations would have been the last.
//! - `frame.instruction` is stored only by what needs it: calls, failures and safepoints.
//! - A MOO call is a native call. Suspending returns through every native frame and leaves the MOO frames.

mod arithmetic;
mod building;
mod calling;
mod comparison;
mod dispatch;
mod indexing;
mod intrinsics;
mod loops;
mod operands;
mod properties;
mod returning;
mod transfers;
mod update;
mod variables;

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use stampede_value::NOTHING;

use crate::bytecode::Opcode;
use crate::exec::frame::Frame;
use crate::exec::machine::{Halt, Vm};
use crate::exec::metering::Moment;
use crate::exec::outcome::{Abort, Budget};
use crate::exec::traceback::StackStyle;
use crate::signals::{LONG_TURN, SAMPLE};
use crate::tier::{Code, ProfiledInstruction, Status};

pub(crate) use arithmetic::{add_numbers, bits, divide, modulo, multiply, negated, raised, subtract};
pub(crate) use comparison::{are_alike, is_ordered, position_in};
pub(crate) use indexing::{first_of, item_of, last_of};
pub(crate) use loops::cursor_at_start;
pub(crate) use returning::is_worth_reclaiming;
pub(crate) use transfers::start_fork;

impl Vm {
    /// Runs a new frame in whichever tier is ready. The status is `Returned`, `Unwinding` or `Halted`.
    #[inline(always)]
    pub(crate) fn enter(&mut self, frame: Frame) -> Status {
        // SAFETY: the entry belongs to this frame's code, and the frame is at its start.
        unsafe { self.run_from(frame.code().entry.get(), frame) }
    }

    /// [`Vm::enter`] at any depth.
    pub(crate) fn enter_deep(&mut self, frame: Frame) -> Status {
        if u32::from(frame.header().depth) <= self.unchecked_depth {
            self.enter(frame)
        } else {
            self.enter_with_room(frame)
        }
    }

    /// Runs a frame from its current instruction. The status is `Returned`, `Unwinding` or `Halted`.
    pub(crate) fn interpret(&mut self, frame: Frame) -> Status {
        let code = frame.code();
        let start = code.instructions.as_ptr();
        // SAFETY: the signals live as long as the VM.
        let floor = unsafe { &*std::ptr::from_ref(&self.watchdog.signals.tick_floor) };
        let mut next: *const ProfiledInstruction = frame.instruction();
        let (mut spent, mut latest) = (0, None);
        let status = loop {
            // SAFETY: code ends with a return or a jump, and every target is inside it.
            let instruction = unsafe { &*next };
            let previous = latest.replace(instruction);
            spent += u64::from(instruction.ticks);
            self.ticks -= i64::from(instruction.ticks);
            let status = if self.ticks <= floor.load(Relaxed) {
                self.count_interpreted(code, std::mem::take(&mut spent));
                self.safepoint(frame, instruction, previous)
            } else {
                dispatch::execute(self, frame, instruction)
            };
            match status {
                Status::Next => next = next.wrapping_add(1),
                Status::Taken => {
                    next = start.wrapping_add(instruction.target as usize);
                    if instruction.op == Opcode::Update {
                        spent += code.updates[instruction.aux as usize].ticks as u64;
                    } else if instruction.op == Opcode::Loop
                        && let Some(compiled) = self.loop_entry(frame, instruction)
                    {
                        // SAFETY: this is the machine code for the loop that the frame is at the head of.
                        match unsafe { self.run_from(compiled, frame) } {
                            Status::Jump => (next, latest) = (frame.instruction(), None),
                            finished => break finished,
                        }
                    }
                }
                Status::Jump => next = frame.instruction(),
                finished => break finished,
            }
        };
        self.count_interpreted(code, spent);
        status
    }

    #[inline(always)]
    fn count_interpreted(&mut self, code: &Code, spent: u64) {
        self.jit.stats.interpreted_ticks += spent;
        code.stats.interpreted_ticks.update(|ticks| ticks + spent);
    }

    /// Runs an instruction whose ticks, already charged, reached the floor.
    #[cold]
    #[inline(never)]
    fn safepoint(
        &mut self,
        frame: Frame,
        instruction: &ProfiledInstruction,
        previous: Option<&ProfiledInstruction>,
    ) -> Status {
        frame.set_instruction(instruction);
        self.top = Some(frame);
        let before = self.ticks + i64::from(instruction.ticks);
        self.signals().tick_floor.store(0, SeqCst);
        self.take_samples(
            previous.map_or(Moment::AtPosition, |it| Moment::Interpreted(frame.code().index_of(it))),
        );
        if self.signals().callback_wanted.swap(false, SeqCst) {
            self.with_host(|vm, host| host.at_safepoint(vm));
        }
        if self.signals().out_of_time() {
            return self.abort(frame, Abort::Seconds);
        }
        if self.has_new_lender.take() {
            self.invalidate_nearest_callers();
        }
        if std::mem::take(&mut self.restart_wanted) {
            self.ticks = before;
            return self.halt(frame, Halt::Restart);
        }
        if !self.budget.time_sliced {
            if instruction.checked_ticks > 0 && before <= i64::from(instruction.checked_ticks) {
                return self.abort(frame, Abort::Ticks);
            }
        } else if self.signals().slice_is_over() || before <= 0 {
            if matches!(instruction.op, Opcode::Loop | Opcode::Enter) {
                self.ticks = before;
                return self.halt(frame, Halt::Preempt);
            }
            self.signals().interrupt();
        }
        let status = dispatch::execute_cold(self, frame, instruction);
        let next = match status {
            Status::Next => frame.code().index_of(instruction) + 1,
            Status::Taken => instruction.target as usize,
            _ => return status,
        };
        if !self.late_ticks_ran_out(instruction) {
            return status;
        }
        let status = self.abort(frame, Abort::Ticks);
        frame.go_to(next);
        status
    }

    pub(crate) fn late_ticks_ran_out(&self, instruction: &ProfiledInstruction) -> bool {
        instruction.late_ticks > 0 && self.ticks <= 0 && !self.budget.time_sliced
    }

    /// Gives the profiler the samples that it has asked for.
    #[inline]
    pub(crate) fn take_samples(&mut self, moment: Moment) {
        if self.signals().samples_wanted.load(Relaxed) != 0 {
            self.call_sampler(moment);
        }
    }

    #[cold]
    fn call_sampler(&mut self, moment: Moment) {
        let wanted = self.signals().samples_wanted.swap(0, Relaxed);
        if wanted & LONG_TURN != 0 {
            let viewer = self.stack().last().map_or(NOTHING, |first| first.programmer());
            let style = StackStyle {
                skip_innermost: false,
                lines: true,
                variables: self.limits.include_variables,
                viewer,
            };
            let stack = self.stack_list(self.stack().take(Budget::DEFAULT_DEPTH as usize), style);
            self.with_host(|_, host| host.observe_long_turn(stack));
        }
        if wanted & SAMPLE != 0 {
            self.sample_in(self.top(), moment);
        }
    }
}
