//! Moving a frame between the interpreter and machine code, and asking for machine code on the way.

use super::convention::guarded;
use super::frame::Frame;
use super::machine::Vm;
use super::metering::meet_and_enter;
use crate::tier::{
    Code, Compiler, EntryAddress, Exit, ExitReason, Jit, JitStats, ProfiledInstruction, Request, Status,
    Tiering, history,
};

/// What [`Code::entry`] is until there is machine code.
pub(crate) extern "C" fn interpreted_entry(vm: &mut Vm, frame: Frame, ticks: i64) -> Exit {
    // Machine code leaves this to the few callees that need it.
    frame.go_to(0);
    if vm.meter.is_on && !frame.code().is_metered() {
        return meet_and_enter(vm, frame, ticks);
    }
    guarded(vm, ticks, |vm| {
        let Some(compiled) = vm.visit(frame, 0) else { return vm.interpret(frame) };
        // SAFETY: this is the machine code for the start of the frame's code.
        let exit = unsafe { compiled.enter(vm, frame, ticks) };
        vm.settle(frame, exit)
    })
}

impl Vm {
    pub fn set_compiler(&mut self, compiler: Box<dyn Compiler>, tiering: Tiering) {
        self.discard_machine_code();
        self.jit.set_compiler(compiler, tiering);
    }

    pub fn has_compiler(&self) -> bool {
        self.jit.has_compiler()
    }

    pub fn jit_stats(&self) -> &JitStats {
        &self.jit.stats
    }

    /// The bytes of machine code that live verbs hold.
    pub fn machine_code_bytes(&self) -> usize {
        self.jit.machine_code_bytes()
    }

    /// The ticks of all turns so far, with those of the running one.
    pub fn total_ticks(&self) -> u64 {
        self.jit.stats.ticks + if self.is_running() { (self.budget.ticks - self.ticks) as u64 } else { 0 }
    }

    /// The machine code for the loop that `back_edge` has just gone round, if any.
    #[inline(always)]
    pub(crate) fn loop_entry(
        &mut self,
        frame: Frame,
        back_edge: &ProfiledInstruction,
    ) -> Option<EntryAddress> {
        if !self.jit.has_compiler() {
            return None;
        }
        let compiled = frame.code().entry_points[back_edge.aux as usize].compiled.get();
        // With no ticks left it would only come straight back.
        compiled.or_else(|| self.visit(frame, back_edge.aux as usize)).filter(|_| self.ticks > 0)
    }

    #[inline(always)]
    fn visit(&mut self, frame: Frame, index: usize) -> Option<EntryAddress> {
        let entry = &frame.code().entry_points[index];
        if !self.jit.count_visit(entry) {
            return None;
        }
        frame.go_to(entry.start as usize);
        self.want_machine_code(frame, index);
        entry.compiled.get()
    }

    /// Takes over from machine code that has returned.
    #[inline(always)]
    pub(crate) fn settle(&mut self, frame: Frame, exit: Exit) -> Status {
        self.ticks = exit.ticks;
        if exit.status() == Status::Jump
            && let Some((reason, index)) = exit.side_exit()
        {
            self.note_side_exit(frame, reason, index, exit.inlining_depth());
        }
        exit.status()
    }

    #[cold]
    fn note_side_exit(&mut self, frame: Frame, reason: ExitReason, index: usize, inlining_depth: usize) {
        // An inlined verb learns from the exit, but the machine code is a caller's.
        let compiled = frame.chain().nth(inlining_depth).expect("an inlined verb has callers");
        let entry = &compiled.code().entry_points[index];
        match reason {
            ExitReason::EntryTypes => entry.note_types(frame.live_registers()),
            // The interpreter may well manage it without failing, and so not record it.
            ExitReason::Bounds | ExitReason::Arithmetic | ExitReason::SlowPath => {
                frame.instruction().note(history::FAILED)
            }
            ExitReason::LoopTypes => frame.instruction().note(history::MIXED_TYPES),
            ExitReason::LoopSubscripts => frame.instruction().note(history::STRAY_SUBSCRIPTS),
            ExitReason::Unreached => {
                // SAFETY: the machine code has just stored one of its own instructions there.
                unsafe { &*self.jit.unreached_branch }.note(self.jit.unreached_side as u8);
            }
            _ => {}
        }
        if self.jit.count_exit(frame.code(), entry, reason) {
            self.want_machine_code(compiled, index);
        }
    }

    #[cold]
    fn want_machine_code(&mut self, frame: Frame, index: usize) {
        let code = frame.code();
        let entry = &code.entry_points[index];
        let was_pending = entry.is_pending();
        self.install_machine_code(false);
        if was_pending {
            return;
        }
        let Some(verb) = self.jit.admit(frame.callee(), code, entry) else { return };
        if entry.compiled.get().is_none() {
            entry.note_types(frame.live_registers());
        }
        let mut request = Request {
            entry_point: index as u32,
            start: entry.start as usize,
            entry_types: entry.types.borrow().clone(),
            ..self.request(code, verb)
        };
        request.everything |= Jit::wants_everything(entry);
        self.add_inlined_verbs(&mut request, frame.callee(), code);
        self.jit.submit(code, request);
        self.install_machine_code(self.jit.tiering.eager);
    }

    #[inline]
    pub(crate) fn install_machine_code(&mut self, wait: bool) {
        self.jit.install_finished(wait, |code| self.meter.route(code));
    }

    /// Machine code assumes that the set of protected built-ins is fixed. This follows a change to it.
    pub(crate) fn discard_machine_code(&mut self) {
        let frames = self.top.into_iter().flat_map(Frame::chain);
        let is_running = |code: &Code| frames.clone().any(|frame| std::ptr::eq(frame.code(), code));
        self.jit.discard_all(|code| self.meter.route(code), is_running);
        if self.top.is_some() {
            self.restart_wanted = true;
            self.signals().interrupt();
        }
    }
}
