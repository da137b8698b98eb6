//! Leaving machine code: writing the frames from a snapshot, and carrying on in the interpreter.

use std::mem::ManuallyDrop;

use smallvec::SmallVec;
use stampede_value::{List, NOTHING, Str, Value};

use super::convention::{Parts, guarded};
use super::frame::{Frame, borrow};
use super::machine::Vm;
use crate::bytecode::VARIABLES_START;
use crate::tier::{
    ArgumentsAtExit, Callee, Exit, ExitPoint, ExitReason, ExitTable, FrameAtExit, Location, LocationId,
    Resume, Status, history,
};

/// Reads the values that machine code had at an exit.
struct Reader<'a> {
    locations: &'a [Location],
    saved: *const u64,
    outermost: Frame,
    /// Each is built once, however many registers hold it.
    built: SmallVec<[(LocationId, Value); 2]>,
}

impl Reader<'_> {
    /// A copy that owns nothing.
    #[inline(always)]
    fn peek(&mut self, id: LocationId) -> ManuallyDrop<Value> {
        // SAFETY: the compiler answers for the table, and for having saved the words that it names.
        unsafe {
            let word = |index: u32| self.saved.add(index as usize).read();
            match self.locations[id as usize] {
                Location::Constant { tag, payload } => Parts::new(tag, payload).value(),
                Location::Payload { tag, word: index } => Parts::new(tag, word(index)).value(),
                Location::Words(index) => Parts::new(word(index), word(index + 1)).value(),
                Location::Register(offset) => borrow(&*self.outermost.at(offset as usize)),
                Location::Argument(index) => borrow(&self.outermost.args()[index as usize]),
                _ => self.build(id),
            }
        }
    }

    #[inline(never)]
    fn build(&mut self, id: LocationId) -> ManuallyDrop<Value> {
        if let Some((_, value)) = self.built.iter().find(|(known, _)| *known == id) {
            return borrow(value);
        }
        let text = |reader: &mut Self, id| reader.peek(id).as_str().expect("it is part of a string").clone();
        let value: Value = match &self.locations[id as usize] {
            Location::List(items) => {
                List::from_fn(items.len(), |at| Value::clone(&self.peek(items[at]))).into()
            }
            Location::Joined(pieces) => {
                let mut joined = Str::empty();
                pieces.iter().for_each(|piece| joined.push(&text(self, *piece)));
                joined.into()
            }
            &Location::Part([whole, offset, length]) => {
                let [offset, length] =
                    [offset, length].map(|id| self.peek(id).as_int().unwrap_or(0) as usize);
                match &*self.peek(whole) {
                    Value::List(list) => list.slice(offset..offset + length).into(),
                    _ => Value::str(&text(self, whole)[offset..][..length]),
                }
            }
            _ => unreachable!("`peek` reads the rest"),
        };
        let copy = borrow(&value);
        self.built.push((id, value));
        copy
    }

    fn write_header(&mut self, shape: &FrameAtExit, values: &[LocationId], caller: Frame) -> Frame {
        let place = self.outermost.at(shape.offset as usize);
        let listed = &values[FrameAtExit::HEADER_VALUES + shape.registers as usize..];
        let spread;
        let arguments = match shape.arguments {
            ArgumentsAtExit::Outermost => self.outermost.args(),
            ArgumentsAtExit::Spread => {
                spread = self.peek(listed[0]);
                spread.as_list().expect("only a list is spread")
            }
            // SAFETY: the compiler has left room for them between the frames.
            ArgumentsAtExit::Listed(_) => unsafe {
                let first = place.sub(listed.len());
                for (index, id) in listed.iter().enumerate() {
                    ManuallyDrop::into_inner(self.peek(*id)).write(first.add(index));
                }
                std::slice::from_raw_parts(first, listed.len())
            },
        };
        // SAFETY: the machine code's assumptions own the callee.
        let callee: &Callee = unsafe { &*std::ptr::with_exposed_provenance(shape.callee_address) };
        let [player, programmer] = [values[1], values[2]].map(|id| self.peek(id).as_obj().unwrap_or(NOTHING));
        let frame = Frame::push(place, Some(caller), callee, &self.peek(values[0]), player, arguments);
        frame.header().programmer = programmer;
        frame
    }

    /// Gives the innermost frame.
    fn write_frames(mut self, point: &ExitPoint) -> Frame {
        let (mut frame, mut remaining) = (self.outermost, &*point.values);
        for (depth, shape) in point.frames.iter().enumerate() {
            let values = remaining.split_off(..shape.value_count()).expect("the snapshot is whole");
            if depth > 0 {
                frame = self.write_header(shape, values, frame);
            }
            frame.go_to(shape.instruction as usize);
            let registers = &values[FrameAtExit::HEADER_VALUES..][..shape.registers as usize];
            for (index, &id) in registers.iter().enumerate() {
                let offset = VARIABLES_START as usize + index * size_of::<Value>();
                let is_in_place = depth == 0
                    && matches!(self.locations[id as usize], Location::Register(at) if at as usize == offset);
                if !is_in_place {
                    frame.initialize(offset, Value::clone(&self.peek(id)));
                }
            }
        }
        for &id in &point.owned {
            ManuallyDrop::into_inner(self.peek(id)).release();
        }
        frame
    }
}

/// Where every exit of machine code leads. It finishes the frames of inlined verbs, and the outermost too unless
/// that was entered at a loop, in which case an interpreter is waiting for it.
///
/// # Safety
/// `saved` must hold the words that the exit's locations name.
pub unsafe extern "C" fn deoptimize(
    vm: &mut Vm,
    outermost: Frame,
    ticks: i64,
    table: &ExitTable,
    index: usize,
    saved: *const u64,
) -> Exit {
    let point = &table.exits[index];
    let entry_point = table.entry_point;
    guarded(vm, ticks - point.unpaid_ticks, |vm| {
        let reader = Reader { locations: &table.locations, saved, outermost, built: SmallVec::new() };
        let mut frame = reader.write_frames(point);
        let mut status = match point.resume {
            Resume::Before { reason, teaches } => {
                note_exit(vm, frame, outermost, entry_point, reason, teaches);
                Status::Jump
            }
            Resume::Unfinished { .. } if vm.halt.is_some() => return Status::Halted,
            Resume::Unfinished { callee_offset, teaches } => {
                let status = match vm.stopped.take() {
                    Some(stop) => vm.conclude(frame, Err(stop)),
                    None => vm.after_call(
                        frame,
                        Frame(outermost.at(callee_offset as usize).cast()),
                        Status::Unwinding,
                    ),
                };
                if status != Status::Halted {
                    note_exit(vm, frame, outermost, entry_point, ExitReason::Error, teaches);
                }
                status
            }
        };
        while frame != outermost {
            status = vm.carry_on(frame, status);
            if vm.meter.is_on {
                vm.note_frame_end(frame, status);
            }
            if status == Status::Halted {
                return status;
            }
            let caller = frame.caller().expect("an inlined verb has a caller");
            status = vm.after_call(caller, frame, status);
            frame = caller;
        }
        match status {
            _ if entry_point == 0 => vm.carry_on(frame, status),
            Status::Next => {
                frame.go_to(frame.position() + 1);
                Status::Jump
            }
            _ => status,
        }
    })
}

/// An inlined verb learns from its exit, but the machine code is that of the outermost frame.
fn note_exit(
    vm: &mut Vm,
    frame: Frame,
    outermost: Frame,
    entry_point: usize,
    reason: ExitReason,
    teaches: bool,
) {
    let entry = &outermost.code().entry_points[entry_point];
    match reason {
        ExitReason::EntryTypes => {
            entry.note_types(frame.live_registers());
            entry.note_visit(frame.programmer(), frame.header().arg_count);
        }
        // The interpreter may well manage it without failing, and so not record it.
        ExitReason::Bounds | ExitReason::Arithmetic => frame.instruction().note(history::FAILED),
        ExitReason::LoopTypes | ExitReason::SlowPath => frame.instruction().note(history::MIXED_TYPES),
        ExitReason::LoopSubscripts => frame.instruction().note(history::STRAY_SUBSCRIPTS),
        _ => {}
    }
    if vm.jit.count_exit(frame.code(), entry, reason, teaches) {
        vm.want_machine_code(outermost.callee(), outermost.code(), entry_point);
    }
}
