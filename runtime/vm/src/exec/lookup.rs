//! Finding the verb that a call names.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use stampede_value::{Error, NOTHING, ObjId, SYSTEM, Str, Value};
use stampede_world::{FoundVerb, is_plain_name};

use super::frame::Frame;
use super::machine::Vm;
use crate::bytecode::Form;
use crate::tier::{Callee, Found, Selector, Selectors, WAIF_PREFIX};

/// Keeps the keys of `pass()` apart from verb classes.
const PASS_KEY: u64 = 1 << 63;

/// Where a value's verbs are looked for.
#[derive(Clone, Copy)]
pub(crate) struct Receiver {
    pub class: u64,
    /// A numbered object that has that class, unless the value is an anonymous object with verbs or parents of its own.
    pub witness: ObjId,
}

impl Vm {
    /// The callee for a command, whose `verb` is the word as typed even if it looks like a waif's.
    pub fn command_callee(&self, verb: FoundVerb, word: Str) -> Result<Rc<Callee>, Error> {
        let mut callee = self.callee_of(verb, word.clone())?;
        Rc::get_mut(&mut callee).expect("it is new").verb_variable = word.into();
        Ok(callee)
    }

    /// The callee for a verb that the caller has looked up itself.
    pub(crate) fn callee_of(&self, verb: FoundVerb, name: Str) -> Result<Rc<Callee>, Error> {
        let code = self.code_of(&verb.program, verb.debug, Form::Fast)?;
        Ok(Callee::new(code, name, verb.names, verb.definer, verb.owner))
    }

    #[inline(always)]
    pub(crate) fn receiver(&self, this: &Value) -> Result<Receiver, Error> {
        match *this {
            Value::Obj(witness) if let Some(class) = self.world.verb_class(witness) => {
                Ok(Receiver { class, witness })
            }
            _ => self.unusual_receiver(this),
        }
    }

    fn unusual_receiver(&self, this: &Value) -> Result<Receiver, Error> {
        let (object, witness) = match this {
            Value::Waif(waif) => (self.world.waif_class(waif), waif.class.get()),
            Value::Anon(_) => {
                let object = self.world.object_of(this);
                (object, object.map_or(NOTHING, |object| object.parent()))
            }
            _ => match self.prototype(this) {
                Some(prototype) => (self.world.object(prototype), prototype),
                None if this.as_obj().is_none() => return Err(Error::Type),
                None => (None, NOTHING),
            },
        };
        Ok(Receiver { class: object.ok_or(Error::InvInd)?.verb_class(), witness })
    }

    /// The object whose verbs a plain value, or an invalid object, answers to.
    pub fn prototype(&self, value: &Value) -> Option<ObjId> {
        let name = match value {
            _ if !self.dialect().has_prototypes() => return None,
            Value::Int(_) => "int_proto",
            Value::Obj(_) => "obj_proto",
            Value::Float(_) => "float_proto",
            Value::Str(_) => "str_proto",
            Value::Err(_) => "err_proto",
            Value::List(_) => "list_proto",
            Value::Map(_) => "map_proto",
            _ => return None,
        };
        let prototype =
            self.world.valid(SYSTEM).then(|| self.world.property(SYSTEM, &name.into()))??.as_obj()?;
        self.world.valid(prototype).then_some(prototype)
    }

    /// What `this:name()` would run, by way of the name's table. It empties no table, so it needs no frames.
    #[inline(always)]
    pub(crate) fn find_verb(&mut self, selector: &Selector, this: &Value, receiver: Receiver) -> Found {
        let selector = if this.as_waif().is_some() { self.selectors.for_waifs(selector) } else { selector };
        let search = |vm: &Vm| vm.search(&selector.name, this, receiver);
        selector
            .find(receiver.class)
            .unwrap_or_else(|| self.search_and_remember(selector, receiver.class, search))
    }

    /// A search may compile a verb, on behalf of machine code that cannot be unwound. Should that panic, the
    /// interpreter will search again.
    #[inline(never)]
    fn search_and_remember(
        &mut self,
        selector: &Selector,
        key: u64,
        search: impl FnOnce(&Vm) -> Result<Rc<Callee>, Error>,
    ) -> Found {
        // Any other name also matches a verb whose names are that very string, which no notice would tell.
        if self.selectors.is_full() || !is_plain_name(&selector.name) {
            return Found::UNKNOWN;
        }
        let outcome = catch_unwind(AssertUnwindSafe(|| search(self)));
        outcome.map_or(Found::UNKNOWN, |outcome| self.selectors.remember(selector, key, outcome))
    }

    fn search(&self, name: &Str, this: &Value, receiver: Receiver) -> Result<Rc<Callee>, Error> {
        let numbered = Value::Obj(receiver.witness);
        let holder = if this.as_anon().is_some() { this } else { &numbered };
        self.callee_of(self.world.find_callable_verb(holder, name).ok_or(Error::VerbNf)?, name.clone())
    }

    /// [`find_verb`](Self::find_verb) for a computed name.
    #[inline]
    pub(crate) fn find_named_verb(&mut self, name: &Str, this: &Value, receiver: Receiver) -> Found {
        if let Some(selector) = self.selectors.recently_used(name) {
            return self.find_verb(selector, this, receiver);
        }
        if name.len() > Selectors::LONGEST_NAME || self.selectors.is_full() {
            return Found::UNKNOWN;
        }
        let selector = self.selectors.named(name);
        self.find_verb(&selector, this, receiver)
    }

    /// What `this:(name)()` would run.
    pub fn resolve(&mut self, this: &Value, name: &Str) -> Result<Rc<Callee>, Error> {
        self.refresh();
        self.make_room_for_lookups();
        let receiver = self.receiver(this)?;
        let found = self.find_named_verb(name, this, receiver);
        shared(found).unwrap_or_else(|| match this {
            Value::Waif(_) => self.search(&Str::concat(WAIF_PREFIX, name), this, receiver),
            _ => self.search(name, this, receiver),
        })
    }

    /// What `pass()` would run from a verb on `definer`, by way of the name's table.
    pub(crate) fn find_pass_on(&mut self, selector: &Selector, definer: ObjId) -> Found {
        // An object with verbs has a class of its own, and gets a new one with new ancestors.
        let Some(object) = self.world.object(definer).filter(|object| !object.verbs().is_empty()) else {
            return Found::UNKNOWN;
        };
        let key = PASS_KEY | object.verb_class();
        let search = |vm: &Vm| vm.search_above(&Value::Obj(definer), &selector.name);
        selector.find(key).unwrap_or_else(|| self.search_and_remember(selector, key, search))
    }

    fn search_above(&self, definer: &Value, name: &Str) -> Result<Rc<Callee>, Error> {
        self.callee_of(self.world.find_pass_verb(definer, name)?, name.clone())
    }

    /// What `pass()` would run from `current`. It empties no table.
    #[inline(always)]
    pub(crate) fn find_pass(&mut self, current: &Callee) -> Found {
        if current.pass_epoch.get() != self.selectors.epoch {
            self.remember_pass(current);
        }
        current.passes_to.get()
    }

    #[inline(never)]
    fn remember_pass(&mut self, current: &Callee) {
        let may_remember = current.name.len() <= Selectors::LONGEST_NAME && !self.selectors.is_full();
        current.passes_to.set(match current.definer {
            Value::Obj(definer) if may_remember => {
                let selector = self.selectors.named(&current.name);
                self.find_pass_on(&selector, definer)
            }
            _ => Found::UNKNOWN,
        });
        current.pass_epoch.set(self.selectors.epoch);
    }

    pub(crate) fn resolve_pass(&mut self, frame: Frame) -> Result<Rc<Callee>, Error> {
        self.make_room_for_lookups();
        let current = frame.callee();
        shared(self.find_pass(current)).unwrap_or_else(|| self.search_above(&current.definer, &current.name))
    }
}

/// For the outcome of a look-up that has just been made. None if it is unknown.
pub(crate) fn shared(found: Found) -> Option<Result<Rc<Callee>, Error>> {
    // SAFETY: no table has been emptied since the look-up, and a table holds each callee in an `Rc`.
    let callee = unsafe { found.callee().map(|callee| Callee::share(callee)) };
    callee.map(Ok).or(found.as_error().map(Err))
}
