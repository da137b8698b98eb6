//! Parents and children, players, and searches among objects.

use stampede_value::text;
use stampede_world::{Kin, Parents};

use super::*;

fn change_parents(vm: &mut Vm, object: &Value, parents: Option<Parents>) -> Result<(), Stop> {
    let parents = parents.ok_or(Error::Type)?;
    let key = valid_object(vm, object)?;
    parents.as_slice().iter().try_for_each(|&parent| valid_id(vm, parent).map(drop))?;
    require_owner(vm, vm.world[key].owner())?;
    parents.as_slice().iter().try_for_each(|&parent| require_flag(vm, parent, ObjectFlag::Fertile))?;
    reshaped(vm.world.set_parents(key, parents))
}

#[inline]
fn relatives(vm: &Vm, object: &Value, kin: Kin, full: Option<bool>) -> Result<List, Error> {
    valid_object(vm, object)?;
    vm.world.relatives(object, kin, full == Some(true)).ok_or(Error::InvArg)
}

/// An object or a list of objects, as a slice of values.
fn candidates(value: &Value) -> Result<&[Value], Error> {
    match value {
        Value::Obj(_) => Ok(std::slice::from_ref(value)),
        Value::List(list) if list.iter().all(|item| item.as_obj().is_some()) => Ok(list),
        _ => Err(Error::Type),
    }
}

/// The first candidate that the object is or descends from, in time linear in both.
#[inline]
fn first_ancestor(vm: &Vm, key: ObjectKey, candidates: &[Value]) -> Option<ObjId> {
    const FEW: usize = 8;
    if let [Value::Obj(only)] = *candidates {
        return vm.world.isa(key, only).then_some(only);
    }
    let mut ids = candidates.iter().filter_map(Value::as_obj);
    if candidates.len() <= FEW {
        return ids.find(|&id| vm.world.isa(key, id));
    }
    let ancestors: foldhash::HashSet<ObjId> =
        vm.world.ancestors(vm.world.get(key)?).map(|(id, _)| id).collect();
    ids.find(|id| key == ObjectKey::Numbered(*id) || ancestors.contains(id))
}

builtins!(
    /// The object's first parent, or `#-1`.
    fn parent(vm: &Vm, object: AnyObject) -> Result<Obj, Error> {
        Ok(Obj(vm.world[valid_object(vm, object.0)?].parent()))
    }

    /// The object's parents.
    #[builtin(toaststunt)]
    fn parents(vm: &Vm, object: &Value) -> Result<List, Error> {
        Ok(object_list(vm.world[valid_object(vm, object)?].parents().as_slice().iter().copied()))
    }

    /// The object's children, anonymous ones aside.
    fn children(vm: &Vm, object: AnyObject) -> Result<List, Error> {
        relatives(vm, object.0, Kin::Children, None)
    }

    /// Changes the object's parent. Raises `E_RECMOVE` if it would be its own ancestor, and `E_INVARG` if
    /// two definitions of one property would meet.
    fn chparent(vm: &mut Vm, object: AnyObject, parent: Obj) -> Result<(), Stop> {
        change_parents(vm, object.0, Some(Parents::One(parent.0)))
    }

    /// Like `chparent()`, with any number of parents.
    #[builtin(toaststunt)]
    fn chparents(vm: &mut Vm, object: &Value, parents: &List) -> Result<(), Stop> {
        change_parents(vm, object, Parents::from_value(&parents.clone().into()))
    }

    /// The object's ancestors in the order that look-ups search them, after the object itself if `full`.
    #[builtin(toaststunt)]
    fn ancestors(vm: &Vm, object: &Value, full: Option<bool>) -> Result<List, Error> {
        relatives(vm, object, Kin::Ancestors, full)
    }

    /// The object's descendants, depth first, after the object itself if `full`.
    #[builtin(toaststunt)]
    fn descendants(vm: &Vm, object: &Value, full: Option<bool>) -> Result<List, Error> {
        relatives(vm, object, Kin::Descendants, full)
    }

    /// Whether the object, or a waif's class, is or descends from `ancestors`: an object or any of a list.
    /// With `which`, it gives the first that matches, or `#-1`.
    #[builtin(toaststunt)]
    fn isa(vm: &Vm, object: &Value, ancestors: &Value, which: Option<Flag>) -> Result<Value, Error> {
        require_object(object)?;
        let key = match object {
            Value::Waif(waif) => vm.world.key_of(&Value::Obj(waif.class.get())),
            _ => vm.world.key_of(object),
        };
        let found = match ancestors {
            Value::Anon(_) => key.filter(|_| object == ancestors).map(|_| ancestors.clone()),
            _ => {
                let candidates = candidates(ancestors)?;
                key.and_then(|key| first_ancestor(vm, key, candidates)).map(Value::Obj)
            }
        };
        Ok(match is_set(which) {
            true => found.unwrap_or(Value::Obj(stampede_value::NOTHING)),
            false => Value::flag(found.is_some()),
        })
    }

    /// Those of `objects` that descend from `ancestors` (or do not, if `inverse`) and, if `players_only`,
    /// are players. With one argument, those that are players.
    #[builtin(toaststunt)]
    fn occupants(
        vm: &Vm,
        objects: &List,
        ancestors: Option<&Value>,
        players_only: Option<Flag>,
        inverse: Option<Flag>,
    ) -> Result<List, Stop> {
        let ancestors = ancestors.map(candidates).transpose()?;
        let players_only = ancestors.is_none() || is_set(players_only);
        let mut found = List::new();
        for object in objects {
            vm.check_time()?;
            let id = valid_id(vm, object.as_obj().ok_or(Error::InvArg)?)?;
            let is_related =
                |ancestors| first_ancestor(vm, id.into(), ancestors).is_some() != is_set(inverse);
            if (!players_only || vm.world.is_player(id)) && ancestors.is_none_or(is_related) {
                found.push(Value::Obj(id));
            }
        }
        Ok(found)
    }

    /// The objects whose names contain the text. For wizards.
    #[builtin(toaststunt)]
    fn locate_by_name(vm: &Vm, part: &Str, case_matters: Option<Flag>) -> Result<List, Error> {
        require_wizard(vm)?;
        let has_part = |name: &Str| text::find(name, part, is_set(case_matters)).is_some();
        Ok(object_list(vm.world.objects().filter(|(_, object)| has_part(object.name())).map(|(id, _)| id)))
    }

    /// The numbered objects that `owner` owns.
    #[builtin(toaststunt)]
    fn owned_objects(vm: &Vm, owner: Obj) -> Result<List, Error> {
        vm.world.object(owner.0).ok_or(Error::InvInd)?;
        Ok(object_list(vm.world.objects().filter(|(_, object)| object.owner() == owner.0).map(|(id, _)| id)))
    }

    /// All the players.
    fn players(vm: &Vm) -> List {
        vm.world.players().clone()
    }

    /// Whether the object is a player.
    fn is_player(vm: &Vm, object: Obj) -> Result<bool, Error> {
        Ok(vm.world.is_player(valid_id(vm, object.0)?))
    }

    /// Makes the object a player, or ends that and its connection. For wizards.
    fn set_player_flag(vm: &mut Vm, host: &mut Host, object: Obj, is_player: bool) -> Result<(), Error> {
        valid_id(vm, object.0)?;
        require_wizard(vm)?;
        if !is_player {
            host.connections_mut().boot(object.0);
        }
        vm.world.set_flag(object.0, ObjectFlag::Player, is_player);
        Ok(())
    }
);
