//! Creating, recycling and renumbering objects.

use stampede_value::{NOTHING, ObjId};
use stampede_vm::Continuation;
use stampede_world::Parents;

use super::*;

/// The old servers' number for the point after the verb that `create()` or `recycle()` called. The
/// state is the object.
const AFTER_VERB: u8 = 2;

/// Adds to the owner's `ownership_quota`, if that is an integer. E_QUOTA if there is none to spend.
fn change_quota(vm: &mut Vm, owner: ObjId, change: i64) -> Result<(), Error> {
    if !vm.dialect().has_ownership_quota() {
        return Ok(());
    }
    let name = name!("ownership_quota");
    if let (Some(property), Some(Value::Int(quota))) =
        (vm.world.find_property(owner, &name), vm.world.property(owner, &name))
    {
        if change < 0 && quota <= 0 {
            return Err(Error::Quota);
        }
        vm.world.set_property_value(property, Value::Int(quota.wrapping_add(change)));
    }
    Ok(())
}

/// Checks that the programmer may give these parents, all valid, to a new object of this owner.
fn require_creator(vm: &Vm, parents: &Parents, owner: ObjId, flag: ObjectFlag) -> Result<(), Error> {
    require_owner(vm, owner)?;
    parents.as_slice().iter().try_for_each(|&parent| require_flag(vm, parent, flag))
}

fn initialize(vm: &mut Vm, object: Value, args: &[Value]) -> Result<Value, Stop> {
    let state = std::slice::from_ref(&object);
    call_hook(vm, &object, &name!("initialize"), args, (AFTER_VERB, state))?.map_or(Ok(object), Err)
}

fn after_initialize(
    _: &mut Vm,
    _: &mut Host,
    mut continuation: Continuation,
    _: Value,
) -> Result<Value, Stop> {
    Ok(continuation.state.pop().unwrap_or(Value::Obj(NOTHING)))
}

fn after_recycle_verb(
    vm: &mut Vm,
    host: &mut Host,
    continuation: Continuation,
    _: Value,
) -> Result<Value, Stop> {
    dismantle(vm, host, continuation.state.first().ok_or(Error::InvArg)?)
}

/// Empties the object and takes it from its location, then destroys it. It starts over after each
/// `exitfunc`, which may have moved things back.
fn dismantle(vm: &mut Vm, host: &mut Host, object: &Value) -> Result<Value, Stop> {
    match (object, vm.world.key_of(object)) {
        (_, None) if vm.dialect().rejects_nested_recycle() => return Err(Error::InvArg.into()),
        (Value::Anon(anon), _) => vm.world.destroy_anonymous(anon),
        (&Value::Obj(id), Some(_)) => {
            // With no calls to make, it is much quicker to empty it from the far end.
            if vm.check_time().is_err() || vm.world.find_callable_verb(object, &name!("exitfunc")).is_none() {
                vm.world.empty(id);
            }
            loop {
                let (inside, location) = (vm.world[id].content_ids().next(), vm.world[id].location());
                let (leaver, source) = match inside {
                    Some(inside) => (inside, id),
                    None if location != NOTHING => (id, location),
                    None => break,
                };
                vm.world.set_location(leaver, NOTHING, None);
                let (source, args) = (Value::Obj(source), [Value::Obj(leaver)]);
                let state = std::slice::from_ref(object);
                if let Ok(Some(call)) = call_hook(vm, &source, &name!("exitfunc"), &args, (AFTER_VERB, state))
                {
                    return Err(call);
                }
            }
            let owner = vm.world[id].owner();
            reshaped(vm.world.destroy(id))?;
            change_quota(vm, owner, 1)?;
            host.connections_mut().review_connection(id);
        }
        _ => {}
    }
    Ok(Value::ZERO)
}

builtins!(
    /// Makes a child of `parent` and calls its `initialize` verb. An `owner` of `#-1` means the new object
    /// itself. It spends one of the owner's `ownership_quota`.
    #[builtin(lambdamoo, name = "create", resume = after_initialize)]
    fn create_child(vm: &mut Vm, parent: Obj, owner: Option<Obj>) -> Result<Value, Stop> {
        let (parents, owner) = (Parents::One(parent.0), owner.map_or(vm.programmer(), |owner| owner.0));
        require(parent.0 == NOTHING || vm.world.valid(parent.0))?;
        require_creator(vm, &parents, owner, ObjectFlag::Fertile)?;
        change_quota(vm, owner, -1)?;
        let id = reshaped(vm.world.create(parents, owner))?;
        initialize(vm, Value::Obj(id), &[])
    }

    /// Makes an object with a parent or a list of parents, and calls its `initialize` verb. Each further
    /// argument is optional: the owner (`#-1` for the object itself), then in either order an integer that
    /// asks for an anonymous object and a list of arguments for `initialize`.
    #[builtin(toaststunt, resume = after_initialize)]
    fn create(
        vm: &mut Vm,
        parents: &Value,
        owner: Option<&Value>,
        anonymous: Option<&Value>,
        args: Option<&Value>,
    ) -> Result<Value, Stop> {
        let parents = Parents::from_value(parents).ok_or(Error::Type)?;
        let options = [owner.filter(|owner| owner.as_obj().is_none()), anonymous, args];
        let owner = owner.and_then(Value::as_obj).unwrap_or(vm.programmer());
        let (mut anonymous, mut args) = (None, None);
        for option in options.into_iter().flatten() {
            match option {
                Value::Int(number) if anonymous.is_none() => anonymous = Some(*number != 0),
                Value::List(list) if args.is_none() => args = Some(&list[..]),
                _ => return Err(Error::Type.into()),
            }
        }
        let anonymous = anonymous == Some(true);
        if anonymous || owner != NOTHING {
            valid_id(vm, owner)?;
        }
        parents.as_slice().iter().try_for_each(|&parent| valid_id(vm, parent).map(drop))?;
        require_creator(
            vm,
            &parents,
            owner,
            if anonymous { ObjectFlag::Anonymous } else { ObjectFlag::Fertile },
        )?;
        let object = match anonymous {
            true => Value::Anon(reshaped(vm.world.create_anonymous(parents, owner))?),
            false => Value::Obj(reshaped(vm.world.create(parents, owner))?),
        };
        initialize(vm, object, args.unwrap_or_default())
    }

    /// Like `create()`, but gives the object the number of one that was recycled.
    #[builtin(toaststunt, resume = after_initialize)]
    fn recreate(vm: &mut Vm, old: Obj, parent: Obj, owner: Option<Obj>) -> Result<Value, Stop> {
        let is_free = (1..=vm.world.max_object()).contains(&old.0) && !vm.world.valid(old.0);
        if !is_free || parent.0 != NOTHING && !vm.world.valid(parent.0) {
            return Err(Error::InvArg.into());
        }
        let owner =
            owner.map(|owner| owner.0).filter(|&owner| vm.world.valid(owner)).unwrap_or(vm.programmer());
        require_creator(vm, &Parents::One(parent.0), owner, ObjectFlag::Fertile)?;
        let owner = valid_id(vm, owner).unwrap_or(NOTHING);
        vm.world.recreate(old.0, Parents::One(parent.0), owner)?;
        initialize(vm, Value::Obj(old.0), &[])
    }

    /// Calls the object's `recycle` verb, moves it and its contents to `#-1`, gives its children to its
    /// parents and destroys it.
    #[builtin(resume = after_recycle_verb)]
    fn recycle(vm: &mut Vm, host: &mut Host, object: AnyObject) -> Result<Value, Stop> {
        let (key, is_anonymous) = (valid_object(vm, object.0)?, object.0.as_anon().is_some());
        if is_anonymous && !vm.world.awaits_finalization(object.0) {
            return Err(Error::InvArg.into());
        }
        require_owner(vm, vm.world[key].owner())?;
        if is_anonymous {
            vm.world.begin_finalization(object.0);
        }
        match call_hook(vm, object.0, &name!("recycle"), &[], (AFTER_VERB, std::slice::from_ref(object.0))) {
            Ok(Some(call)) => Err(call),
            _ => dismantle(vm, host, object.0),
        }
    }

    /// Whether the object exists.
    fn valid(vm: &Vm, object: AnyObject) -> Result<bool, Error> {
        require_object(object.0)?;
        Ok(vm.world.key_of(object.0).is_some())
    }

    /// The highest number that has been given to an object.
    fn max_object(vm: &Vm) -> Obj {
        Obj(vm.world.max_object())
    }

    /// Lowers `max_object()` to the last valid object. For wizards.
    fn reset_max_object(vm: &mut Vm) -> Result<(), Error> {
        require_wizard(vm)?;
        vm.world.reset_max_object();
        Ok(())
    }

    /// Gives the object the lowest free number below its own, if there is one, and returns its number.
    /// Values in properties and verbs are not changed. For wizards.
    fn renumber(vm: &mut Vm, host: &mut Host, object: Obj) -> Result<Obj, Error> {
        valid_id(vm, object.0)?;
        require_wizard(vm)?;
        host.connections_mut().review_connection(object.0);
        Ok(Obj(vm.world.renumber(object.0)))
    }

    /// The numbers up to `max_object()` that no object has.
    #[builtin(toaststunt)]
    fn recycled_objects(vm: &Vm) -> List {
        object_list(vm.world.free_numbers(0))
    }

    /// The first number from `start` on that no object has, or 0 if there is none up to `max_object()`.
    #[builtin(toaststunt)]
    fn next_recycled_object(vm: &Vm, start: Option<Obj>) -> Result<Value, Error> {
        let (start, last) = (start.map_or(0, |start| start.0), vm.world.max_object());
        if !(0..=last).contains(&start) {
            return Err(Error::InvArg);
        }
        Ok(vm.world.free_numbers(start).next().map_or(Value::ZERO, Value::Obj))
    }

    /// Makes a waif whose class is `this` and whose owner is the programmer.
    #[builtin(toaststunt, reach = Reach::Frames)]
    fn new_waif(vm: &Vm) -> Result<Value, Error> {
        match vm.stack().next().and_then(|frame| vm.world.key_of(frame.this())) {
            Some(ObjectKey::Numbered(class)) => Ok(Value::Waif(vm.world.new_waif(class, vm.programmer()))),
            Some(ObjectKey::Anonymous(_)) => Err(Error::InvArg),
            None => Err(Error::InvInd),
        }
    }
);
