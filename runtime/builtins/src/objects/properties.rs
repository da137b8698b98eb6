//! Defining and describing properties.

use stampede_world::{Property, PropertyFlags};

use super::*;

const LETTERS: &[u8] = b"rwc";

/// Reads `{owner, permissions [, name]}`.
fn parse_info<'a>(vm: &Vm, info: &'a [Value]) -> Result<(ObjId, PropertyFlags, Option<&'a Str>), Error> {
    let (owner, letters, name) = match info {
        [Value::Obj(owner), Value::Str(letters)] => (owner, letters, None),
        [Value::Obj(owner), Value::Str(letters), Value::Str(name)] => (owner, letters, Some(name)),
        _ => return Err(Error::Type),
    };
    Ok((valid_id(vm, *owner)?, PropertyFlags(parse_permissions(letters, LETTERS)?), name))
}

/// The ordinary property of that name, if the programmer may use it in that way.
fn usable_property(vm: &Vm, key: ObjectKey, name: &Str, flag: PropertyFlags) -> Result<Property, Error> {
    let property = vm.world.find_property(key, name).ok_or(Error::PropNf)?;
    if !property.flags.has(flag) {
        require_owner(vm, property.owner)?;
    }
    Ok(property)
}

builtins!(
    /// The names of the properties that the object itself defines.
    fn properties(vm: &Vm, object: AnyObject) -> Result<List, Error> {
        let key = valid_object(vm, object.0)?;
        require_flag(vm, key, ObjectFlag::Read)?;
        Ok(vm.world[key].property_list())
    }

    /// `{owner, permissions}`, where the permissions are some of `r`, `w` and `c`.
    fn property_info(vm: &Vm, object: AnyObject, name: &Str) -> Result<List, Error> {
        let property = usable_property(vm, valid_object(vm, object.0)?, name, PropertyFlags::READ)?;
        Ok([Value::Obj(property.owner), show_permissions(property.flags.0, LETTERS)].into())
    }

    /// Sets `{owner, permissions}`. A third item renames a property that the object itself defines.
    fn set_property_info(vm: &mut Vm, object: AnyObject, name: &Str, info: &List) -> Result<(), Stop> {
        let key = valid_numbered(vm, object.0)?.into();
        let (owner, flags, new_name) = parse_info(vm, info)?;
        let mut property = usable_property(vm, key, name, PropertyFlags::WRITE)?;
        require_same_owner(vm, property.owner, owner)?;
        if let Some(new_name) = new_name {
            reshaped(vm.world.rename_property(key, name, new_name.clone()))?;
            property = vm.world.find_property(key, new_name).ok_or(Error::PropNf)?;
        }
        vm.world.set_property_permissions(property, owner, flags);
        Ok(())
    }

    /// Defines a property, with `info` as `{owner, permissions}`. Raises `E_INVARG` if the object, an
    /// ancestor or a descendant has one of that name.
    fn add_property(
        vm: &mut Vm,
        object: AnyObject,
        name: &Str,
        value: &Value,
        info: &List,
    ) -> Result<(), Stop> {
        let (owner, flags, None) = parse_info(vm, info)? else { return Err(Error::Type.into()) };
        let id = valid_numbered(vm, object.0)?;
        require_flag(vm, id, ObjectFlag::Write)?;
        require_owner(vm, owner)?;
        reshaped(vm.world.add_property(id, name.clone(), value.clone(), owner, flags))
    }

    /// Removes a property that the object itself defines, from it and its descendants.
    fn delete_property(vm: &mut Vm, object: AnyObject, name: &Str) -> Result<(), Stop> {
        let id = valid_numbered(vm, object.0)?;
        require_flag(vm, id, ObjectFlag::Write)?;
        reshaped(vm.world.delete_property(id, name))
    }

    /// Makes the object inherit the property's value again.
    fn clear_property(vm: &mut Vm, object: AnyObject, name: &Str) -> Result<(), Error> {
        let key = valid_object(vm, object.0)?;
        require(!vm.world.is_builtin_property(name))?;
        let property = usable_property(vm, key, name, PropertyFlags::WRITE)?;
        if !vm.dialect().lets_writers_clear_properties() {
            require_owner(vm, property.owner)?;
        }
        vm.world.clear_property(property)
    }

    /// Whether the object inherits the property's value.
    fn is_clear_property(vm: &Vm, object: AnyObject, name: &Str) -> Result<bool, Error> {
        let key = vm.world.key_of(object.0).ok_or(Error::InvArg)?;
        Ok(!vm.world.is_builtin_property(name)
            && usable_property(vm, key, name, PropertyFlags::READ)?.is_clear)
    }
);
