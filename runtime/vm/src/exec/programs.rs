//! From a verb's source to code that this VM can run.

use std::cell::{OnceCell, RefCell};
use std::rc::{Rc, Weak};

use foldhash::HashMap;
use stampede_lang::ast::Program;
use stampede_lang::{CompileError, ParseOptions};
use stampede_value::Error;
use stampede_world::{Attachment, VerbProgram};

use super::machine::Vm;
use super::transitions::interpreted_entry;
use crate::bytecode::{Form, Preset};
use crate::lower::{self, LowerError, WaitPoints};
use crate::tier::{Code, EntryAddress};

/// A program's code, by `d` bit and [`Form`].
#[derive(Default)]
struct Executable([OnceCell<Option<Rc<Code>>>; 4]);

impl Attachment for Executable {}

/// Finds the code that hangs on a program.
///
/// The program owns it, so that machine code is freed with its verb. But the world cannot name the type, so
/// this keeps a typed pointer under the same address. Being weak, that pointer keeps the address from being
/// reused until its entry is swept.
#[derive(Default)]
pub(crate) struct Executables(RefCell<HashMap<*const (), Weak<Executable>>>);

impl Executables {
    fn of(&self, program: &VerbProgram) -> Rc<Executable> {
        let mut known = self.0.borrow_mut();
        let attachment = program.executable.get_or_init(|| {
            if known.len() == known.capacity() {
                known.retain(|_, executable| executable.strong_count() > 0);
                let live = known.len();
                known.reserve(live);
            }
            let executable = Rc::<Executable>::default();
            known.insert(Rc::as_ptr(&executable).cast(), Rc::downgrade(&executable));
            executable
        });
        let executable = known.get(&Rc::as_ptr(attachment).cast()).and_then(Weak::upgrade);
        executable.expect("code runs only in the VM that lowered it")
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
        let Executable(variants) = &*self.executables.of(program);
        let code = variants[usize::from(debug) * 2 + form as usize].get_or_init(|| {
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
