//! From a verb's source to code that this VM can run.

use std::cell::{OnceCell, RefCell};
use std::rc::{Rc, Weak};

use stampede_lang::ast::Program;
use stampede_lang::{CompileError, ParseOptions};
use stampede_value::Error;
use stampede_world::{Attachment, VerbProgram};

use super::machine::Vm;
use super::transitions::interpreted_entry;
use crate::bytecode::{Form, Preset};
use crate::lower::{self, LowerError, WaitPoints};
use crate::tier::{Code, EntryAddress};

/// A program's code.
struct Executable {
    /// By `d` bit and [`Form`].
    variants: [OnceCell<Option<Rc<Code>>>; 4],
    index: usize,
    registry: Rc<RefCell<Registry>>,
}

impl Attachment for Executable {
    fn index(&self) -> usize {
        self.index
    }
}

impl Drop for Executable {
    fn drop(&mut self) {
        let mut registry = self.registry.borrow_mut();
        registry.executables[self.index] = Weak::new();
        registry.free.push(self.index);
    }
}

#[derive(Default)]
struct Registry {
    executables: Vec<Weak<Executable>>,
    free: Vec<usize>,
}

/// Finds the code that hangs on a program.
///
/// The program owns it, so that machine code is freed with its verb. But the world cannot name its type, so
/// this keeps a typed pointer to it in a registry, at an index that the program can tell.
#[derive(Default)]
pub(crate) struct Executables(Rc<RefCell<Registry>>);

impl Executables {
    fn of(&self, program: &VerbProgram) -> Rc<Executable> {
        let attachment = program.executable.get_or_init(|| self.add());
        let found = self.0.borrow().executables.get(attachment.index()).and_then(Weak::upgrade);
        let is_the_programs =
            |found: &Rc<Executable>| std::ptr::addr_eq(Rc::as_ptr(found), Rc::as_ptr(attachment));
        found.filter(is_the_programs).expect("code runs only in the VM that lowered it")
    }

    fn add(&self) -> Rc<Executable> {
        let Registry { executables, free } = &mut *self.0.borrow_mut();
        let index = free.pop().unwrap_or_else(|| {
            executables.push(Weak::new());
            executables.len() - 1
        });
        let executable =
            Rc::new(Executable { variants: Default::default(), index, registry: self.0.clone() });
        executables[index] = Rc::downgrade(&executable);
        executable
    }
}

impl Vm {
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
        self.lower(&program, true, Form::Fast).map_err(refusal)?;
        Ok(Rc::into_inner(program).expect("the code has been dropped"))
    }

    /// Lowers a program on first use. One that does not compile is logged once and raises E_INVARG.
    pub fn code_of(&self, program: &VerbProgram, debug: bool, form: Form) -> Result<Rc<Code>, Error> {
        let executable = self.executables.of(program);
        let code = executable.variants[usize::from(debug) * 2 + form as usize].get_or_init(|| {
            let syntax = program.syntax(&|name| self.builtins.find(name).is_some());
            let code = syntax
                .map_err(|errors| errors[0].to_string())
                .and_then(|syntax| self.lower(&syntax, debug, form).map_err(|error| error.to_string()));
            code.inspect_err(|cause| tracing::error!("A verb does not compile: {cause}")).ok()
        });
        code.clone().inspect(|code| self.require_own(code)).ok_or(Error::InvArg)
    }

    /// `debug` is the verb's `d` bit.
    pub fn lower(&self, program: &Rc<Program>, debug: bool, form: Form) -> Result<Rc<Code>, LowerError> {
        self.lower_assuming(program, debug, form, Preset::default())
    }

    pub(crate) fn lower_assuming(
        &self,
        program: &Rc<Program>,
        debug: bool,
        form: Form,
        preset: Preset,
    ) -> Result<Rc<Code>, LowerError> {
        let bytecode =
            self.with_lowering_options(debug, form, |options| lower::lower(program, options, preset))?;
        Ok(Code::new(bytecode, self.id, EntryAddress::of(interpreted_entry)))
    }

    pub(crate) fn wait_points(&self, verb: &Code) -> Vec<WaitPoints> {
        self.require_own(verb);
        self.with_lowering_options(verb.debug, verb.form, |options| lower::wait_points(verb, options))
    }

    fn with_lowering_options<T>(&self, debug: bool, form: Form, work: impl FnOnce(lower::Options) -> T) -> T {
        let find_builtin = &|name: &str| self.builtins.find(name);
        work(lower::Options { dialect: self.dialect(), debug, form, find_builtin })
    }
}
