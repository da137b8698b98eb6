//! Defining and describing verbs.

use stampede_world::{ArgSpec, Preposition, Verb, VerbArgs, VerbFlags};

use super::*;

const LETTERS: &[u8] = b"rwxd";

/// How a built-in is told which verb: by name, or by its place among the object's verbs.
#[derive(Clone, Copy)]
pub(super) enum Descriptor<'a> {
    Name(&'a Str),
    Index(usize),
}

impl<'a> Descriptor<'a> {
    pub fn parse(value: &'a Value) -> Result<Self, Error> {
        match value {
            Value::Str(name) => Ok(Self::Name(name)),
            Value::Int(number @ 1..) => Ok(Self::Index(*number as usize - 1)),
            Value::Int(_) => Err(Error::InvArg),
            _ => Err(Error::Type),
        }
    }

    fn find(self, vm: &Vm, key: ObjectKey) -> Result<usize, Error> {
        let existing = |index: &usize| *index < vm.world[key].verbs().len();
        let found = match self {
            Self::Index(index) => Some(index).filter(existing),
            Self::Name(name) => {
                let numbered = numeric_name(vm, name).filter(existing);
                vm.world.find_defined_verb(key, name).into_iter().chain(numbered).min()
            }
        };
        found.ok_or(Error::VerbNf)
    }

    /// The verb's index, if the programmer may use it in that way.
    pub fn find_usable(self, vm: &Vm, key: impl Into<ObjectKey>, flag: VerbFlags) -> Result<usize, Error> {
        let key = key.into();
        let index = self.find(vm, key)?;
        let verb = &vm.world[key].verbs()[index];
        if !verb.flags.has(flag) {
            require_owner(vm, verb.owner)?;
        }
        Ok(index)
    }
}

/// Old cores name a verb by its index from 0, as a string.
fn numeric_name(vm: &Vm, name: &Str) -> Option<usize> {
    let index = match name.first() {
        None => 0,
        Some(b'0'..=b'9' | b'+') => name.to_text().parse().ok()?,
        Some(_) => return None,
    };
    server_option!(vm, "support_numeric_verbname_strings")?.is_true().then_some(index)
}

pub(super) fn readable_verb<'a>(vm: &'a Vm, object: &Value, verb: &Value) -> Result<&'a Verb, Error> {
    require_object(object)?;
    let descriptor = Descriptor::parse(verb)?;
    let key = valid_object(vm, object)?;
    Ok(&vm.world[key].verbs()[descriptor.find_usable(vm, key, VerbFlags::READ)?])
}

/// Reads `{owner, permissions, names}`.
fn parse_info(vm: &Vm, info: &[Value]) -> Result<(ObjId, VerbFlags, Str), Error> {
    let [Value::Obj(owner), Value::Str(letters), Value::Str(names)] = info else { return Err(Error::Type) };
    let start = names.iter().position(|&byte| byte != b' ').ok_or(Error::InvArg)?;
    Ok((valid_id(vm, *owner)?, VerbFlags(parse_permissions(letters, LETTERS)?), Str::new(&names[start..])))
}

fn parse_args(args: &[Value]) -> Result<VerbArgs, Error> {
    let [Value::Str(direct), Value::Str(preposition), Value::Str(indirect)] = args else {
        return Err(Error::Type);
    };
    Ok(VerbArgs {
        direct: ArgSpec::parse(direct).ok_or(Error::InvArg)?,
        preposition: Preposition::parse(preposition).ok_or(Error::InvArg)?,
        indirect: ArgSpec::parse(indirect).ok_or(Error::InvArg)?,
    })
}

builtins!(
    /// The names of the verbs that the object itself defines.
    fn verbs(vm: &Vm, object: AnyObject) -> Result<List, Error> {
        let key = valid_object(vm, object.0)?;
        require_flag(vm, key, ObjectFlag::Read)?;
        Ok(vm.world[key].verbs().iter().map(|verb| Value::Str(verb.names.clone())).collect())
    }

    /// `{owner, permissions, names}`, where the permissions are some of `r`, `w`, `x` and `d`. Here and below,
    /// `verb` is a name or a position in `verbs(object)`.
    fn verb_info(vm: &Vm, object: AnyObject, verb: &Value) -> Result<List, Error> {
        let verb = readable_verb(vm, object.0, verb)?;
        Ok([Value::Obj(verb.owner), show_permissions(verb.flags.0, LETTERS), verb.names.clone().into()]
            .into())
    }

    /// Sets `{owner, permissions, names}`.
    fn set_verb_info(vm: &mut Vm, object: AnyObject, verb: &Value, info: &List) -> Result<(), Error> {
        let (descriptor, id) = (Descriptor::parse(verb)?, valid_numbered(vm, object.0)?);
        let (owner, flags, names) = parse_info(vm, info)?;
        let index = descriptor.find_usable(vm, id, VerbFlags::WRITE)?;
        require_same_owner(vm, vm.world[id].verbs()[index].owner, owner)?;
        vm.world.set_verb_info(id, index, owner, flags, names);
        Ok(())
    }

    /// `{direct object, preposition, indirect object}`: the commands that the verb takes.
    fn verb_args(vm: &Vm, object: AnyObject, verb: &Value) -> Result<List, Error> {
        object.0.as_obj().ok_or(Error::Type)?;
        let args = readable_verb(vm, object.0, verb)?.args;
        Ok([args.direct.name(), args.preposition.name(), args.indirect.name()].map(Value::from).into())
    }

    /// Sets `{direct object, preposition, indirect object}`. Each object is `"this"`, `"any"` or `"none"`.
    fn set_verb_args(vm: &mut Vm, object: AnyObject, verb: &Value, args: &List) -> Result<(), Error> {
        let (descriptor, id) = (Descriptor::parse(verb)?, valid_numbered(vm, object.0)?);
        let args = parse_args(args)?;
        let index = descriptor.find_usable(vm, id, VerbFlags::WRITE)?;
        vm.world.set_verb_args(id, index, args);
        Ok(())
    }

    /// Defines a verb with no code, and returns its position. `info` and `args` are as `verb_info()` and
    /// `verb_args()` give them.
    fn add_verb(vm: &mut Vm, object: AnyObject, info: &List, args: &List) -> Result<usize, Error> {
        let ((owner, flags, names), args) = (parse_info(vm, info)?, parse_args(args)?);
        let id = valid_numbered(vm, object.0)?;
        require_flag(vm, id, ObjectFlag::Write)?;
        require_owner(vm, owner)?;
        Ok(vm.world.add_verb(id, Verb { names, owner, flags, args, program: None }) + 1)
    }

    /// Removes a verb from the object.
    fn delete_verb(vm: &mut Vm, object: AnyObject, verb: &Value) -> Result<(), Error> {
        let (descriptor, id) = (Descriptor::parse(verb)?, valid_numbered(vm, object.0)?);
        require_flag(vm, id, ObjectFlag::Write)?;
        vm.world.delete_verb(id, descriptor.find(vm, id.into())?);
        Ok(())
    }

    /// 0 if the object has no callable verb of that name. Otherwise `{definer, names}`, or just 1 if the
    /// programmer may not read the object.
    #[builtin(toaststunt)]
    fn respond_to(vm: &Vm, object: &Value, name: &Str) -> Result<Value, Error> {
        let is_readable = require_flag(vm, valid_object(vm, object)?, ObjectFlag::Read).is_ok();
        Ok(match vm.world.find_callable_verb(object, name) {
            Some(verb) if is_readable => List::from([verb.definer, verb.names.into()]).into(),
            found => Value::flag(found.is_some()),
        })
    }
);
