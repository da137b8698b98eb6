//! Finding the verb that a call names, and the caches that make it quick.
//!
//! Call sites hold plain pointers into [`CallCache`], valid for one epoch. Counted pointers would make a
//! recursive verb own itself, and would cost every call.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;

use foldhash::HashMap;
use stampede_lang::ast::Program;
use stampede_lang::{CompileError, ParseOptions};
use stampede_value::{Error, ObjId, SYSTEM, Str, Value};
use stampede_world::{FoundVerb, VerbProgram};

use crate::Vm;
use crate::code::Code;
use crate::frame::Frame;
use crate::lower::{self, Form, LowerError};

/// Bounds what calls with made-up names can fill the cache with.
const MAX_CACHED_CALLS: usize = 1 << 16;
const WAIF_PREFIX: &[u8] = b":";
/// Keeps the keys of `pass()` apart from verb classes.
const PASS_KEY: u64 = 1 << 63;
/// Keeps a waif apart from its class, whose verbs have other names.
const WAIF_KEY: u64 = 1 << 62;

/// A verb as it was called: what every frame of such a call has in common.
pub struct Callee {
    pub code: Rc<Code>,
    /// The name that it was called by, with a waif's `:`.
    pub name: Str,
    /// All the names that it has.
    pub names: Str,
    pub definer: Value,
    pub owner: ObjId,
    pub(crate) verb_variable: Value,
    /// What `Rc::as_ptr(&code)` gives, for machine code.
    pub(crate) code_address: *const Code,
    pub(crate) passes_to: Cell<*const Callee>,
    pub(crate) pass_epoch: Cell<u64>,
}

impl Callee {
    pub fn new(code: Rc<Code>, name: Str, names: Str, definer: Value, owner: ObjId) -> Rc<Callee> {
        Rc::new(Callee {
            verb_variable: name.strip_prefix(WAIF_PREFIX).map_or_else(|| name.clone(), Str::new).into(),
            code_address: Rc::as_ptr(&code),
            code,
            name,
            names,
            definer,
            owner,
            passes_to: Cell::new(std::ptr::null()),
            pass_epoch: Cell::new(0),
        })
    }

    /// Such as `#1:look`.
    pub(crate) fn label(&self) -> String {
        format!("{:?}:{}", self.definer, self.names)
    }
}

pub(crate) const WAYS: usize = 4;

/// A polymorphic inline cache.
#[derive(Default)]
pub(crate) struct CallSite {
    pub epoch: Cell<u64>,
    pub ways: [Way; WAYS],
    next_way: Cell<usize>,
}

#[derive(Default)]
pub(crate) struct Way {
    pub class: Cell<u64>,
    pub callee: Cell<*const Callee>,
}

impl CallSite {
    #[inline(always)]
    pub(crate) fn find<'a>(
        &self,
        epoch: u64,
        class: u64,
        has_name: impl Fn(&Callee) -> bool,
    ) -> Option<&'a Callee> {
        if self.epoch.get() != epoch {
            return None;
        }
        // SAFETY: within its epoch, the call cache owns every callee that a site names.
        let callee = |way: &Way| unsafe { &*way.callee.get() };
        self.ways.iter().filter(|way| way.class.get() == class).map(callee).find(|callee| has_name(callee))
    }

    pub(crate) fn remember(&self, epoch: u64, class: u64, callee: &Callee) {
        // A new epoch fills every way, so that none is ever stale or empty.
        let ways = if self.epoch.replace(epoch) == epoch {
            &self.ways[self.next_way.get()..][..1]
        } else {
            &self.ways
        };
        self.next_way.set(if ways.len() == 1 { (self.next_way.get() + 1) % WAYS } else { 1 });
        for way in ways {
            way.class.set(class);
            way.callee.set(callee);
        }
    }
}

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

/// A program's code, by `d` bit and [`Form`].
#[derive(Default)]
struct Executable([OnceCell<Option<Rc<Code>>>; 4]);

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

    /// Parses source that a programmer has just written.
    pub fn parse(&self, source: &[u8]) -> Result<Program, Vec<CompileError>> {
        let is_builtin = |name: &str| self.builtins.find(name).is_some();
        let program = stampede_lang::parse(source, &ParseOptions::new(self.dialect(), &is_builtin))?;
        // Each register takes more than a byte of source, so only a long program can need too many.
        if source.len() < lower::MAX_REGISTERS / 2 {
            return Ok(program);
        }
        let program = Rc::new(program);
        let refusal =
            |cause: LowerError| vec![CompileError { line: 1, offset: 0, message: cause.to_string() }];
        lower::lower(&program, self.lowering_options(true, Form::Fast)).map_err(refusal)?;
        Ok(Rc::into_inner(program).expect("the code has been dropped"))
    }

    /// Lowers a program on first use. One that does not compile is logged once and raises E_INVARG.
    pub fn code_of(&self, program: &VerbProgram, debug: bool, form: Form) -> Result<Rc<Code>, Error> {
        let executable = program.executable.get_or_init(|| Box::new(Executable::default()));
        let Executable(variants) = executable.downcast_ref().ok_or(Error::InvArg)?;
        let code = variants[usize::from(debug) * 2 + form as usize].get_or_init(|| {
            let syntax = program.syntax(&|name| self.builtins.find(name).is_some());
            let code = syntax.map_err(|errors| errors[0].to_string()).and_then(|syntax| {
                lower::lower(&syntax, self.lowering_options(debug, form)).map_err(|error| error.to_string())
            });
            code.inspect_err(|cause| tracing::error!("A verb does not compile: {cause}")).ok()
        });
        code.clone().inspect(|code| self.require_own(code)).ok_or(Error::InvArg)
    }

    pub fn lowering_options(&self, debug: bool, form: Form) -> lower::Options<'_> {
        lower::Options { dialect: self.dialect(), debug, form, builtins: &self.builtins, vm: self.id }
    }

    /// The callee for a command, whose `verb` is the word as typed even if it looks like a waif's.
    pub fn command_callee(&self, verb: FoundVerb, word: Str) -> Result<Rc<Callee>, Error> {
        let mut callee = self.callee_of(verb, word.clone())?;
        Rc::get_mut(&mut callee).expect("it is new").verb_variable = word.into();
        Ok(callee)
    }

    /// The callee for a verb that the caller has looked up itself.
    pub fn callee_of(&self, verb: FoundVerb, name: Str) -> Result<Rc<Callee>, Error> {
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
