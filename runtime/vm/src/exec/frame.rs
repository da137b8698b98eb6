//! The frame layout that both tiers share.
//!
//! A running task's frames lie end to end in one stack: a [`Header`], the variables, the temporaries,
//! and then the arguments of the call in progress. `this` and the arguments are bitwise copies that
//! own nothing, because the caller's registers outlive the callee.

use std::mem::{ManuallyDrop, offset_of};
use std::rc::Rc;

use stampede_lang::ast::Predefined;
use stampede_value::{List, NOTHING, ObjId, Str, Value};

use super::builtin::Continuation;
use crate::bytecode::{COMMAND_VARIABLES, Opcode, Operand, PLAYER, THIS, VARIABLES_START, type_constant};
use crate::tier::{Callee, Code, ProfiledInstruction};

#[repr(C, align(16))]
pub struct Header {
    /// Borrowed while the verb runs. On return it holds the result, which is owned.
    pub(crate) this: ManuallyDrop<Value>,
    pub(crate) player: ManuallyDrop<Value>,
    pub(crate) callee: *const Callee,
    pub(crate) code: *const Code,
    /// Up to date whenever anything else can look: during calls, errors and suspensions.
    pub(crate) instruction: *const ProfiledInstruction,
    pub(crate) args: *const Value,
    pub(crate) programmer: ObjId,
    pub(crate) caller: *mut Header,
    pub(crate) extra: Option<Box<Extra>>,
    pub(crate) arg_count: u32,
    /// 1 for a task's first frame.
    pub(crate) depth: u16,
    /// `set_thread_mode(0)` was called.
    pub(crate) unthreaded: bool,
    /// Machine code made the call, so the caller's registers may not be in its frame.
    pub(crate) has_compiled_caller: bool,
}

const _: () = assert!(
    size_of::<Header>() == VARIABLES_START as usize
        && offset_of!(Header, this) == THIS.offset()
        && offset_of!(Header, player) == PLAYER.offset()
);

/// What a frame owns when no MOO caller holds it: a task's first frame, or one that a built-in asked for.
pub(crate) struct Extra {
    pub callee: Rc<Callee>,
    pub this: Value,
    pub args: List,
    /// The `caller` of a task's first frame.
    pub caller: Value,
    /// Set where `argstr` and its kin start afresh.
    pub command: Option<Rc<CommandVariables>>,
    pub continuation: Option<Continuation>,
}

impl Extra {
    pub fn new(callee: Rc<Callee>, this: Value, args: List) -> Box<Extra> {
        Box::new(Extra { callee, this, args, caller: Value::Obj(NOTHING), command: None, continuation: None })
    }
}

/// The variables that describe the command a task began with.
#[derive(Clone, Debug)]
pub struct CommandVariables {
    pub argstr: Value,
    pub dobj: Value,
    pub dobjstr: Value,
    pub prepstr: Value,
    pub iobj: Value,
    pub iobjstr: Value,
}

impl CommandVariables {
    /// No command, as for the tasks that the server starts.
    pub fn with_argstr(argstr: Str) -> CommandVariables {
        let (empty, nothing) = (Value::str(""), Value::Obj(NOTHING));
        CommandVariables {
            argstr: argstr.into(),
            dobj: nothing.clone(),
            dobjstr: empty.clone(),
            prepstr: empty.clone(),
            iobj: nothing,
            iobjstr: empty,
        }
    }

    pub(crate) fn get(&self, variable: Predefined) -> &Value {
        match variable {
            Predefined::Dobj => &self.dobj,
            Predefined::DobjStr => &self.dobjstr,
            Predefined::PrepStr => &self.prepstr,
            Predefined::Iobj => &self.iobj,
            Predefined::IobjStr => &self.iobjstr,
            _ => &self.argstr,
        }
    }
}

impl Default for CommandVariables {
    fn default() -> Self {
        CommandVariables::with_argstr(Str::empty())
    }
}

/// A live frame.
///
/// Its methods trust their operands, and hand out references whose lifetimes the caller must keep within
/// one instruction. That is sound only because lowering is the one source of instructions, so the type
/// does not leave this crate except as an opaque argument of machine code.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub struct Frame(pub(crate) *mut Header);

/// A copy that owns nothing.
#[inline(always)]
pub(crate) fn borrow(value: &Value) -> ManuallyDrop<Value> {
    // SAFETY: `ManuallyDrop` keeps the copy from being released.
    ManuallyDrop::new(unsafe { Value::read(value) })
}

impl Frame {
    #[inline(always)]
    pub(crate) fn header<'a>(self) -> &'a mut Header {
        // SAFETY: a `Frame` points at an initialised header.
        unsafe { &mut *self.0 }
    }

    #[inline(always)]
    pub(crate) fn code<'a>(self) -> &'a Code {
        // SAFETY: the frame's callee owns the code.
        unsafe { &*self.header().code }
    }

    #[inline(always)]
    pub(crate) fn callee<'a>(self) -> &'a Callee {
        // SAFETY: a selector, machine code, the VM's pins or a suspended task own every callee that a frame names.
        unsafe { &*self.header().callee }
    }

    pub(crate) fn share_callee(self) -> Rc<Callee> {
        // SAFETY: the pointer came from `Rc::as_ptr`, and that `Rc` is alive, as above.
        unsafe { Callee::share(self.header().callee) }
    }

    #[inline(always)]
    pub(crate) fn instruction<'a>(self) -> &'a ProfiledInstruction {
        // SAFETY: it points into the frame's code.
        unsafe { &*self.header().instruction }
    }

    #[inline(always)]
    pub(crate) fn set_instruction(self, instruction: &ProfiledInstruction) {
        self.header().instruction = instruction;
    }

    pub(crate) fn go_to(self, index: usize) {
        self.set_instruction(&self.code().instructions[index]);
    }

    pub(crate) fn position(self) -> usize {
        self.code().index_of(self.instruction())
    }

    #[inline(always)]
    pub(crate) fn caller(self) -> Option<Frame> {
        let caller = self.header().caller;
        (!caller.is_null()).then_some(Frame(caller))
    }

    /// This frame, then its callers.
    pub(crate) fn chain(self) -> impl Iterator<Item = Frame> + Clone {
        std::iter::successors(Some(self), |frame| frame.caller())
    }

    #[inline(always)]
    pub(crate) fn programmer(self) -> ObjId {
        self.header().programmer
    }

    #[inline(always)]
    pub(crate) fn player(self) -> ObjId {
        self.header().player.as_obj().unwrap_or(NOTHING)
    }

    #[inline(always)]
    pub(crate) fn at(self, offset: usize) -> *mut Value {
        self.0.wrapping_byte_add(offset).cast()
    }

    /// Where the arguments of this frame's calls go, followed by the callee's frame.
    #[inline(always)]
    pub(crate) fn end(self) -> *mut Value {
        self.at(self.code().frame_size as usize)
    }

    #[inline(always)]
    pub(crate) fn get<'a>(self, operand: Operand) -> &'a Value {
        let base = if operand.is_constant() { self.code().constants.as_ptr() } else { self.at(0) };
        // SAFETY: lowering makes every operand name a constant or a live register.
        unsafe { &*base.byte_add(operand.offset()) }
    }

    #[inline(always)]
    pub(crate) fn register<'a>(self, operand: Operand) -> &'a mut Value {
        // SAFETY: as for `get`.
        unsafe { &mut *self.at(operand.offset()) }
    }

    #[inline(always)]
    pub(crate) fn args<'a>(self) -> &'a [Value] {
        // SAFETY: the caller or the frame's extra keeps the arguments in place.
        unsafe { std::slice::from_raw_parts(self.header().args, self.header().arg_count as usize) }
    }

    /// The items of a list operand, or of [`Operand::ARGS`].
    #[inline(always)]
    pub(crate) fn items<'a>(self, operand: Operand) -> Option<&'a [Value]> {
        if operand.is_special() { Some(self.args()) } else { self.get(operand).as_list().map(|list| &**list) }
    }

    /// The operand for an instruction that can no longer fail: moved if nothing will read it again, so
    /// that an unshared value can be edited in place.
    #[inline(always)]
    pub(crate) fn steal(self, instruction: &ProfiledInstruction, operand: Operand) -> Value {
        if instruction.may_take(operand) { self.register(operand).take() } else { self.get(operand).clone() }
    }

    #[inline(always)]
    pub(crate) fn release(self, from: usize, to: usize) {
        let mut offset = from;
        while offset < to {
            // SAFETY: callers name live registers, which count as dead afterwards.
            unsafe { Value::read(self.at(offset)).release() };
            offset += size_of::<Value>();
        }
    }

    #[inline(always)]
    pub(crate) fn consume(self, instruction: &ProfiledInstruction) {
        self.release(instruction.first_consumed as usize, instruction.live_end());
    }

    /// Writes a register that holds nothing.
    #[inline(always)]
    pub(crate) fn initialize(self, offset: usize, value: Value) {
        // SAFETY: the offset is inside the frame.
        unsafe { value.write(self.at(offset)) }
    }

    #[inline(always)]
    pub(crate) fn complete(self, instruction: &ProfiledInstruction, result: Value) {
        self.consume(instruction);
        self.store_result(instruction, result);
    }

    #[inline(always)]
    pub(crate) fn store_result(self, instruction: &ProfiledInstruction, result: Value) {
        let dst = instruction.dst;
        if dst.is_temporary() {
            self.initialize(dst.offset(), result);
        } else if dst.is_special() {
            result.release();
        } else {
            self.register(dst).set(result);
        }
    }

    /// Releases every register that is live at `instruction`.
    #[inline(always)]
    pub(crate) fn release_all(self, instruction: &ProfiledInstruction) {
        self.release(VARIABLES_START as usize, instruction.live_end());
    }

    /// The values that the frame owns.
    pub(crate) fn live_registers<'a>(self) -> &'a [Value] {
        let count = (self.instruction().live_end() - VARIABLES_START as usize) / size_of::<Value>();
        // SAFETY: registers below `live_end` hold values.
        unsafe { std::slice::from_raw_parts(self.at(VARIABLES_START as usize), count) }
    }

    /// For a frame that has ended and may yet be looked at: its registers were released, but not emptied.
    pub(crate) fn forget_registers(self) {
        for offset in (VARIABLES_START as usize..self.instruction().live_end()).step_by(size_of::<Value>()) {
            self.initialize(offset, Value::Unbound);
        }
    }

    pub(crate) fn has_entered(self) -> bool {
        self.instruction().op != Opcode::Enter
    }

    /// What a predefined variable was when the verb began.
    #[inline]
    pub(crate) fn predefined(self, variable: Predefined) -> Value {
        let extra = self.header().extra.as_deref();
        match variable {
            Predefined::This => self.get(THIS).clone(),
            Predefined::Player => self.get(PLAYER).clone(),
            Predefined::Verb => self.callee().verb_variable.clone(),
            Predefined::Caller => match self.caller() {
                Some(caller) => caller.get(THIS).clone(),
                None => extra.map_or(Value::Obj(NOTHING), |extra| extra.caller.clone()),
            },
            Predefined::Args => self.argument_list().into(),
            _ => type_constant(variable).unwrap_or_else(|| self.inherited(variable).clone()),
        }
    }

    #[inline]
    pub(crate) fn argument_list(self) -> List {
        self.header().extra.as_ref().map_or_else(|| List::from_slice(self.args()), |extra| extra.args.clone())
    }

    /// Callers are frozen while this frame runs, so looking the value up late equals copying it at each call.
    pub(crate) fn inherited<'a>(self, variable: Predefined) -> &'a Value {
        let found = self.chain().find_map(|frame| {
            let assigned = frame.code().variables.assigned_home(variable).filter(|_| frame != self);
            assigned.map(|home| frame.get(home)).or_else(|| Some(frame.own_command()?.get(variable)))
        });
        found.expect("a task's first frame has a command")
    }

    fn own_command<'a>(self) -> Option<&'a Rc<CommandVariables>> {
        self.header().extra.as_ref()?.command.as_ref()
    }

    /// The command as this frame inherited it, shared if no caller changed it.
    pub(crate) fn inherited_command(self) -> Rc<CommandVariables> {
        let unchanged =
            self.chain().take_while(|frame| *frame == self || !frame.code().variables.assigns_command);
        unchanged.filter_map(Frame::own_command).next().cloned().unwrap_or_else(|| {
            let [argstr, dobj, dobjstr, prepstr, iobj, iobjstr] =
                COMMAND_VARIABLES.map(|variable| self.inherited(variable).clone());
            Rc::new(CommandVariables { argstr, dobj, dobjstr, prepstr, iobj, iobjstr })
        })
    }

    /// Starts a frame at `place`, which must be followed by room for it.
    #[inline(always)]
    pub(crate) fn push(
        place: *mut Value,
        caller: Option<Frame>,
        callee: &Callee,
        this: &Value,
        player: ObjId,
        args: &[Value],
    ) -> Frame {
        let header = Header {
            this: ManuallyDrop::new(Value::Unbound),
            player: ManuallyDrop::new(Value::Obj(player)),
            callee,
            code: Rc::as_ptr(&callee.code),
            instruction: callee.code.instructions.as_ptr(),
            args: args.as_ptr(),
            programmer: callee.owner,
            caller: caller.map_or(std::ptr::null_mut(), |caller| caller.0),
            extra: None,
            arg_count: args.len() as u32,
            depth: caller.map_or(1, |caller| caller.header().depth + 1),
            unthreaded: false,
            has_compiled_caller: false,
        };
        // SAFETY: callers have checked the depth and the stack's end.
        unsafe {
            place.cast::<Header>().write(header);
            Value::read(this).write(place.byte_add(THIS.offset()));
        }
        Frame(place.cast())
    }

    /// Starts a frame that owns its `this` and arguments.
    pub(crate) fn push_owning(
        place: *mut Value,
        caller: Option<Frame>,
        player: ObjId,
        extra: Box<Extra>,
    ) -> Frame {
        let frame = Frame::push(place, caller, &extra.callee, &extra.this, player, &extra.args);
        frame.header().extra = Some(extra);
        frame
    }

    /// The value that a returned frame left.
    #[inline(always)]
    pub(crate) fn take_result(self) -> Value {
        ManuallyDrop::into_inner(borrow(&self.header().this))
    }
}
