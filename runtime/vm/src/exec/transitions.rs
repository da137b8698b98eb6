//! Moving a frame from the interpreter to machine code, and asking for machine code on the way.

use super::compile_requests::prepare;
use super::convention::guarded;
use super::frame::Frame;
use super::machine::Vm;
use super::metering::meet_and_enter;
use crate::tier::{
    Callee, Code, Compiler, EntryAddress, Exit, JitStats, ProfiledInstruction, Status, Tiering, Unit,
};

/// What [`Code::entry`] is until there is machine code.
pub(crate) extern "C" fn interpreted_entry(vm: &mut Vm, frame: Frame, ticks: i64) -> Exit {
    // Machine code leaves this to the few callees that need it.
    frame.go_to(0);
    if vm.meter.is_on && !frame.code().is_metered() {
        return meet_and_enter(vm, frame, ticks);
    }
    guarded(vm, ticks, |vm| match vm.visit(frame, 0) {
        // SAFETY: this is the machine code for the start of the frame's code.
        Some(compiled) => unsafe { vm.run_from(compiled, frame) },
        None => vm.interpret(frame),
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

    /// The bytes of machine code that is in use, or may still be running.
    pub fn machine_code_bytes(&self) -> usize {
        self.jit.units().iter().chain(self.jit.retired()).map(|unit| unit.range().len()).sum()
    }

    /// The compilation that holds this address, even if its verb has returned.
    pub fn unit_at(&self, address: usize) -> Option<std::rc::Rc<Unit>> {
        self.jit.addresses.unit_at(address)
    }

    /// The ticks of all turns so far, with those of the running one.
    pub fn total_ticks(&self) -> u64 {
        self.jit.stats.ticks + if self.is_running() { (self.budget.ticks - self.ticks) as u64 } else { 0 }
    }

    /// # Safety
    /// As for [`EntryAddress::enter`].
    #[inline(always)]
    pub(crate) unsafe fn run_from(&mut self, entry: EntryAddress, frame: Frame) -> Status {
        // SAFETY: passed on to the caller.
        let exit = unsafe { entry.enter(self, frame, self.ticks) };
        self.ticks = exit.ticks;
        exit.status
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
        entry.note_visit(frame.programmer(), frame.header().arg_count);
        if !self.jit.count_visit(entry) {
            return None;
        }
        frame.go_to(entry.start as usize);
        entry.note_types(frame.live_registers());
        self.want_machine_code(frame.callee(), frame.code(), index);
        entry.compiled.get()
    }

    #[cold]
    pub(crate) fn want_machine_code(&mut self, callee: &Callee, code: &Code, index: usize) {
        let entry = &code.entry_points[index];
        let was_pending = entry.is_pending();
        self.install_machine_code(false);
        if was_pending {
            return;
        }
        let Some(label) = self.jit.admit(callee, code, entry) else { return };
        let (request, offer) = prepare(self, callee, code, index, label);
        self.jit.submit(code, request, offer);
        self.install_machine_code(self.jit.tiering.eager);
    }

    /// Compiles the start of a verb now, and waits for it, whether or not it has run.
    pub fn compile_now(&mut self, callee: &std::rc::Rc<Callee>) {
        self.require_callable(&callee.code);
        self.refresh();
        self.want_machine_code(callee, &callee.code, 0);
        self.install_machine_code(true);
    }

    /// Puts finished compilations to use.
    #[inline]
    pub(crate) fn install_machine_code(&mut self, wait: bool) {
        while self.jit.is_waiting()
            && let Some(unit) = self.jit.take_finished(wait)
        {
            let Some(code) = unit.code() else { continue };
            match self.confirm(&unit) {
                true => self.jit.install(&code, unit),
                false => self.jit.reject(&code, &unit),
            }
            self.meter.route(&code);
        }
    }
}
