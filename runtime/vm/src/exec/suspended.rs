//! A waiting task: its frames, moved off the running stack as plain data.

use std::mem::MaybeUninit;
use std::rc::Rc;

use stampede_value::Value;

use super::frame::Frame;
use super::traceback::Activation;
use crate::tier::{Callee, Code};

#[repr(align(16))]
struct Slot(#[expect(dead_code, reason = "only its size matters")] MaybeUninit<Value>);

pub struct SuspendedTask {
    /// The frames point into this, so it is never moved out of its box.
    frames: *mut [MaybeUninit<Slot>],
    top: Frame,
    callees: Vec<Rc<Callee>>,
    max_depth: u32,
    preempted: bool,
}

/// Copies a stack of frames, and returns the new top.
fn relocate(from: *const Value, to: *mut Value, top: Frame) -> Frame {
    let (start, end) = (from as usize, top.end() as usize);
    let moved = |address: usize| to.wrapping_byte_add(address - start);
    // SAFETY: both blocks hold `end - start` bytes, and the old one is not used again.
    unsafe { to.cast::<u8>().copy_from_nonoverlapping(from.cast(), end - start) };
    let top = Frame(moved(top.0 as usize).cast());
    let mut next = Some(top);
    while let Some(frame) = next {
        let header = frame.header();
        if !header.caller.is_null() {
            header.caller = moved(header.caller as usize).cast();
        }
        if (start..end).contains(&(header.args as usize)) {
            header.args = moved(header.args as usize);
        }
        next = frame.caller();
    }
    top
}

impl SuspendedTask {
    pub(crate) fn capture(stack: *mut Value, top: Frame, max_depth: u32, preempted: bool) -> SuspendedTask {
        let slots = (top.end() as usize - stack as usize) / size_of::<Value>();
        let frames = Box::into_raw(Box::<[Slot]>::new_uninit_slice(slots));
        let top = relocate(stack, frames.cast(), top);
        let callees =
            top.chain().filter(|frame| frame.header().extra.is_none()).map(Frame::share_callee).collect();
        SuspendedTask { frames, top, callees, max_depth, preempted }
    }

    pub(crate) fn into_frames(self, stack: *mut Value, pinned: &mut Vec<Rc<Callee>>) -> Frame {
        let mut task = std::mem::ManuallyDrop::new(self);
        pinned.extend(std::mem::take(&mut task.callees));
        let top = relocate(task.frames.cast(), stack, task.top);
        // SAFETY: the block came from `Box::into_raw`, and its contents have just been moved out.
        drop(unsafe { Box::from_raw(task.frames) });
        top
    }

    pub(crate) fn innermost_code(&self) -> &Code {
        self.top.code()
    }

    pub fn max_depth(&self) -> u32 {
        self.max_depth
    }

    /// Whether it stopped between instructions, not inside a built-in.
    pub(crate) fn is_preempted(&self) -> bool {
        self.preempted
    }

    /// The frames, innermost first.
    pub fn stack(&self) -> impl Iterator<Item = Activation<'_>> + Clone {
        self.top.chain().map(Activation::new)
    }

    /// The values that its frames hold references to, each once.
    pub fn held_values(&self) -> impl Iterator<Item = &Value> {
        self.stack().flat_map(Activation::held_values)
    }

    /// The memory that its frames take, without the values they refer to.
    pub fn frame_bytes(&self) -> usize {
        self.frames.len() * size_of::<Value>()
    }
}

impl Drop for SuspendedTask {
    fn drop(&mut self) {
        for frame in self.top.chain() {
            frame.release_all(frame.instruction());
            frame.header().extra = None;
        }
        // SAFETY: the block came from `Box::into_raw`.
        drop(unsafe { Box::from_raw(self.frames) });
    }
}
