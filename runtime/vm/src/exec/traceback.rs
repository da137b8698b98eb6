//! Frames as MOO code sees them: `callers()`, `task_stack()` and tracebacks.

use std::marker::PhantomData;
use std::rc::Rc;

use stampede_lang::ast::VarId;
use stampede_value::{List, Map, NOTHING, ObjId, Str, Value};
use stampede_world::WorldBuilder;

use super::builtin::Continuation;
use super::frame::Frame;
use super::machine::Vm;
use crate::bytecode::{Operand, THIS};
use crate::tier::{Callee, Code};

/// One frame of a running or suspended task.
#[derive(Clone, Copy)]
pub struct Activation<'a> {
    pub(crate) frame: Frame,
    task: PhantomData<&'a ()>,
}

impl<'a> Activation<'a> {
    pub(crate) fn new(frame: Frame) -> Self {
        Activation { frame, task: PhantomData }
    }

    pub fn this(self) -> &'a Value {
        self.frame.get(THIS)
    }

    pub fn callee(self) -> &'a Callee {
        self.frame.callee()
    }

    pub fn share_callee(self) -> Rc<Callee> {
        self.frame.share_callee()
    }

    pub fn code(self) -> &'a Code {
        self.frame.code()
    }

    pub fn programmer(self) -> ObjId {
        self.frame.programmer()
    }

    pub fn player(self) -> ObjId {
        self.frame.player()
    }

    /// The index of the instruction it is at.
    pub fn position(self) -> usize {
        self.frame.position()
    }

    pub fn line(self) -> u32 {
        self.code().places[self.position()].line
    }

    /// Set if a built-in called this frame and is waiting for its result.
    pub fn continuation(self) -> Option<&'a Continuation> {
        self.frame.header().extra.as_ref()?.continuation.as_ref()
    }

    /// Every variable of the program, in order. Those not yet assigned are [`Value::Unbound`].
    pub fn variables(self) -> impl ExactSizeIterator<Item = (&'a Str, Value)> {
        let code = self.code();
        code.program.variables.iter().enumerate().map(move |(id, name)| {
            let home = code.variables.homes[id];
            if home != Operand::NONE && self.frame.has_entered() {
                return (name, self.frame.get(home).clone());
            }
            let predefined = code.program.predefined_variable(id as VarId);
            (name, predefined.map_or(Value::Unbound, |variable| self.frame.predefined(variable)))
        })
    }

    /// Only for a frame at rest: machine code keeps a running one's temporaries elsewhere.
    pub(crate) fn held_values(self) -> impl Iterator<Item = &'a Value> {
        let extra = self.frame.header().extra.as_deref();
        let owned =
            extra.into_iter().flat_map(|extra| [&extra.this, &extra.caller].into_iter().chain(&extra.args));
        let saved = self.continuation().into_iter().flat_map(|continuation| &continuation.state);
        self.frame.live_registers().iter().chain(owned).chain(saved)
    }
}

#[derive(Clone, Copy)]
pub struct StackStyle {
    /// `callers()` leaves out the verb that asks, but not the built-in that called it.
    pub skip_innermost: bool,
    pub lines: bool,
    pub variables: bool,
    /// Anonymous objects that this programmer does not control appear invalid.
    pub viewer: ObjId,
}

impl StackStyle {
    /// One frame's list, from the fields that every style has.
    #[inline(always)]
    fn entry(&self, activation: Activation<'_>, fields: [Value; 5], line: impl FnOnce() -> u32) -> Value {
        let [this, verb, programmer, definer, player] = fields;
        let mut entry = match self.lines {
            true => List::from([this, verb, programmer, definer, player, Value::Int(line().into())]),
            false => List::from([this, verb, programmer, definer, player]),
        };
        if self.variables {
            entry.push(bound_variables(activation).into());
        }
        Value::List(entry)
    }
}

#[cold]
fn bound_variables(activation: Activation<'_>) -> Map {
    let bound = activation.variables().filter(|(_, value)| !matches!(value, Value::Unbound));
    bound.map(|(name, value)| (name.clone(), value)).collect()
}

impl Vm {
    /// The running task's frames, innermost first.
    pub fn stack(&self) -> impl Iterator<Item = Activation<'_>> + Clone {
        self.innermost().into_iter().flat_map(Frame::chain).map(Activation::new)
    }

    /// The list that `callers()` and `task_stack()` give.
    pub fn stack_list<'a>(&self, stack: impl Iterator<Item = Activation<'a>>, style: StackStyle) -> List {
        const USUAL_DEPTH: usize = 7;
        let mut entries = List::with_capacity(USUAL_DEPTH);
        let mut stack = stack.enumerate().peekable();
        while let Some((index, activation)) = stack.next() {
            let player = activation.player();
            if index > 0 || !style.skip_innermost {
                let callee = activation.callee();
                let shown = |value| self.as_seen_by(style.viewer, value);
                let (this, definer) = (shown(activation.this()), shown(&callee.definer));
                let fields = [
                    this,
                    callee.name.clone().into(),
                    Value::Obj(activation.programmer()),
                    definer,
                    Value::Obj(player),
                ];
                entries.push(style.entry(activation, fields, || activation.line()));
            }
            if let Some((name, step)) = self.calling_builtin(activation).filter(|_| stack.peek().is_some()) {
                let nothing = || Value::Obj(NOTHING);
                let fields = [nothing(), name.into(), nothing(), nothing(), Value::Obj(player)];
                entries.push(style.entry(activation, fields, || step.into()));
            }
        }
        if entries.is_empty() { List::new() } else { entries }
    }

    /// Hides an anonymous object from a viewer who does not control it.
    #[inline]
    pub fn as_seen_by(&self, viewer: ObjId, value: &Value) -> Value {
        let owns = || self.world.key_of(value).is_some_and(|key| self.world[key].owner() == viewer);
        if value.as_anon().is_none() || self.world.is_wizard(viewer) || self.world.valid(viewer) && owns() {
            value.clone()
        } else {
            Value::Anon(WorldBuilder::invalid_anonymous_handle())
        }
    }

    fn calling_builtin(&self, activation: Activation<'_>) -> Option<(&'static str, u8)> {
        let continuation = activation.continuation()?;
        Some((self.builtins.get(*continuation.builtins.last()?).name, continuation.step))
    }

    /// The running task's stack, as a player is shown it.
    pub fn traceback(&self, message: &[u8]) -> Vec<Str> {
        let mut lines = Vec::new();
        for activation in self.stack() {
            let (callee, this) = (activation.callee(), activation.this());
            let mut line = if lines.is_empty() { Vec::new() } else { b"... called from ".to_vec() };
            callee.definer.write_literal(&mut line);
            line.push(b':');
            line.extend_from_slice(&callee.names);
            if callee.definer.equals(this, false) == self.dialect().shows_this_when_definer() {
                line.extend_from_slice(b" (this == ");
                this.write_literal(&mut line);
                line.push(b')');
            }
            line.extend_from_slice(format!(", line {}", activation.line()).as_bytes());
            if lines.is_empty() {
                line.extend_from_slice(b":  ");
                line.extend_from_slice(message);
            }
            lines.push(line.into());
            if let Some((name, _)) = self.calling_builtin(activation) {
                lines.push(format!("... called from built-in function {name}()").into());
            }
        }
        lines.push("(End of traceback)".into());
        lines
    }
}
