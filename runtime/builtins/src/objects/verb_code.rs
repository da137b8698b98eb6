//! Reading and writing verbs' code.

use std::rc::Rc;

use stampede_lang::Style;
use stampede_world::{VerbFlags, VerbProgram};

use super::listings::{syntax_of, write_out};
use super::verbs::{Descriptor, readable_verb};
use super::*;

builtins!(
    /// The verb's lines, indented unless `indent` is false. One that a dump held but that does not compile
    /// comes as it was written.
    #[builtin(reach = Reach::Frameless)]
    fn verb_code(
        vm: &Vm,
        host: &mut Host,
        object: AnyObject,
        verb: &Value,
        parenthesize: Option<bool>,
        indent: Option<bool>,
    ) -> Result<List, Error> {
        let program = vm.world.program_of(readable_verb(vm, object.0, verb)?);
        let style = Style { parenthesize: parenthesize == Some(true), indent: indent != Some(false) };
        Ok(host.caches.listings.get_or_make(&program, style, || write_out(vm, &program, style)))
    }

    /// The verb as the old server's stack code, which is what its ticks are counted in.
    fn disassemble(vm: &Vm, object: AnyObject, verb: &Value) -> Result<List, Error> {
        let program = vm.world.program_of(readable_verb(vm, object.0, verb)?);
        let syntax = syntax_of(vm, &program).ok_or(Error::InvArg)?;
        let number = |name: &str| vm.builtins().find(name).unwrap_or_default() as u8;
        Ok(stampede_lang::classic::disassemble(&syntax, &number).into_iter().map(Value::Str).collect())
    }

    /// Programs the verb with these lines. Returns the compiler's messages; if there are any, the verb is
    /// unchanged. For programmers.
    fn set_verb_code(vm: &mut Vm, object: AnyObject, verb: &Value, lines: &List) -> Result<List, Stop> {
        let mut source = Vec::new();
        for line in lines {
            source.extend_from_slice(line.as_str().ok_or(Error::Type)?);
            source.push(b'\n');
        }
        object.0.as_obj().ok_or(Error::Type)?;
        let (descriptor, id) = (Descriptor::parse(verb)?, valid_numbered(vm, object.0)?);
        let (index, programmer) = (descriptor.find_usable(vm, id, VerbFlags::WRITE)?, vm.programmer());
        require(vm.world.is_programmer(programmer))?;
        let program = match stampede_engine::compile(vm, &source) {
            Ok(program) => program,
            Err(messages) => return Ok(messages.into_iter().map(Value::Str).collect()),
        };
        vm.check_time()?;
        if vm.dialect().logs_code_changes() {
            let (name, names) = (vm.world[programmer].name(), &vm.world[id].verbs()[index].names);
            tracing::info!("CODE_CHANGE: {name} (#{programmer}) set verb #{id}:{names}");
        }
        vm.world.set_verb_program(id, index, Rc::new(VerbProgram::from_syntax(program)));
        Ok(List::new())
    }
);
