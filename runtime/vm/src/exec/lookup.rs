//! Finding the verb that a call names, and the cache that makes it quick.

use std::rc::Rc;

use foldhash::HashMap;
use stampede_value::{Error, ObjId, SYSTEM, Str, Value};
use stampede_world::FoundVerb;

use super::frame::Frame;
use super::machine::Vm;
use crate::bytecode::Form;
use crate::tier::{Callee, WAIF_PREFIX};

/// Bounds what calls with made-up names can fill the cache with.
const MAX_CACHED_CALLS: usize = 1 << 16;
/// Keeps the keys of `pass()` apart from verb classes.
const PASS_KEY: u64 = 1 << 63;
/// Keeps a waif apart from its class, whose verbs have other names.
const WAIF_KEY: u64 = 1 << 62;

pub(crate) struct CallCache {
    pub epoch: u64,
    world_epoch: u64,
    callees: HashMap<(u64, Str), Result<Rc<Callee>, Error>>,
    /// The callees of running frames, which must outlive a flush.
    pub pinned: Vec<Rc<Callee>>,
}

impl Default for CallCache {
    fn default() -> Self {
        CallCache { epoch: 1, world_epoch: 0, callees: HashMap::default(), pinned: Vec::new() }
    }
}

impl Vm {
    /// Must follow anything that may have changed verbs.
    #[inline(always)]
    pub(crate) fn refresh_calls(&mut self) {
        if self.calls.world_epoch != self.world.verb_epoch() {
            self.flush_calls();
        }
    }

    #[cold]
    fn flush_calls(&mut self) {
        self.calls.pinned = self.top.into_iter().flat_map(Frame::chain).map(Frame::share_callee).collect();
        self.calls.callees = HashMap::default();
        self.calls.world_epoch = self.world.verb_epoch();
        self.calls.epoch += 1;
    }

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

    /// Equal for receivers that find the same verbs, if call sites can remember this one.
    #[inline(always)]
    pub(crate) fn receiver_class(&self, this: &Value) -> Option<u64> {
        if let Value::Obj(id) = this {
            return self.world.verb_class(*id);
        }
        let waif = this.as_waif().filter(|waif| self.world.waif_class(waif).is_some())?;
        Some(self.world.verb_class(waif.class.get())? | WAIF_KEY)
    }

    /// What `this:(name)()` would run.
    pub fn resolve(&mut self, this: &Value, name: &Str) -> Result<Rc<Callee>, Error> {
        match this {
            Value::Obj(id) if self.world.valid(*id) => self.resolve_on(*id, name),
            Value::Waif(waif) if self.world.waif_class(waif).is_none() => Err(Error::InvInd),
            Value::Waif(waif) => self.resolve_on(waif.class.get(), &Str::concat(WAIF_PREFIX, name)),
            // Caching it would keep the object alive.
            Value::Anon(_) if self.world.key_of(this).is_some() => {
                self.callee_of(self.world.find_callable_verb(this, name).ok_or(Error::VerbNf)?, name.clone())
            }
            Value::Anon(_) => Err(Error::InvInd),
            _ => match self.prototype(this) {
                Some(prototype) => self.resolve_on(prototype, name),
                None => Err(if this.as_obj().is_some() { Error::InvInd } else { Error::Type }),
            },
        }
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

    /// The result stays in the cache for the current epoch.
    pub(crate) fn resolve_on(&mut self, id: ObjId, name: &Str) -> Result<Rc<Callee>, Error> {
        let class = self.world.verb_class(id).ok_or(Error::InvInd)?;
        self.cached(class, name, |vm| vm.world.find_callable_verb(&Value::Obj(id), name).ok_or(Error::VerbNf))
    }

    /// The result stays in the cache for the current epoch.
    pub(crate) fn resolve_pass(&mut self, frame: Frame) -> Result<Rc<Callee>, Error> {
        let Callee { definer, name, .. } = frame.callee();
        let find = |vm: &Vm| vm.world.find_pass_verb(definer, name);
        match definer {
            Value::Obj(id @ 0..) => self.cached(PASS_KEY | *id as u64, name, find),
            _ => self.callee_of(find(self)?, name.clone()),
        }
    }

    fn cached(
        &mut self,
        class: u64,
        name: &Str,
        find: impl FnOnce(&Vm) -> Result<FoundVerb, Error>,
    ) -> Result<Rc<Callee>, Error> {
        self.refresh_calls();
        let key = (class, name.clone());
        if let Some(known) = self.calls.callees.get(&key) {
            return known.clone();
        }
        if self.calls.callees.len() >= MAX_CACHED_CALLS || name.len() > 1024 {
            self.flush_calls();
        }
        let callee = find(self).and_then(|verb| self.callee_of(verb, name.clone()));
        self.calls.callees.insert(key, callee.clone());
        callee
    }
}
