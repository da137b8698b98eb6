//! Moving objects, and where they are.

use stampede_value::{NOTHING, SYSTEM};

use super::*;

// The old servers' numbers for the points at which `move()` waits for a verb.
const AFTER_ACCEPT: u8 = 2;
const AFTER_EXITFUNC: u8 = 3;
const AFTER_ENTERFUNC: u8 = 4;

/// A continuation holds these three, in this order.
#[derive(Clone, Copy)]
struct Move {
    what: ObjId,
    destination: ObjId,
    /// Counting from 1; 0 means the end.
    position: i64,
}

impl Move {
    /// Stops the built-in to call `place:verb(what)`, if there is such a verb.
    fn call(self, vm: &mut Vm, place: ObjId, verb: &Str, step: u8) -> Result<(), Stop> {
        let state = [Value::Obj(self.what), Value::Obj(self.destination), Value::Int(self.position)];
        call_hook(vm, &Value::Obj(place), verb, &state[..1], (step, &state))?.map_or(Ok(()), Err)
    }

    fn start(self, vm: &mut Vm) -> Result<(), Stop> {
        let Move { what, destination, position } = self;
        if !vm.world.valid(what) || destination != NOTHING && !vm.world.valid(destination) || position < 0 {
            return Err(Error::InvArg.into());
        }
        require_owner(vm, vm.world[what].owner())?;
        let is_there = vm.world[what].location() == destination;
        if destination == NOTHING || is_there && !vm.dialect().asks_accept_when_already_there() {
            return self.leave(vm, true);
        }
        if position > 0 {
            require_owner(vm, vm.world[destination].owner())?;
        }
        self.call(vm, destination, &name!("accept"), AFTER_ACCEPT)?;
        self.leave(vm, false)
    }

    /// Any verb may have changed anything, so each step checks again.
    fn leave(self, vm: &mut Vm, is_accepted: bool) -> Result<(), Stop> {
        let Move { what, destination, position } = self;
        if !is_accepted && !vm.world.is_wizard(vm.programmer()) {
            return Err(Error::NAcc.into());
        }
        let Some(source) = vm.world.object(what).map(|object| object.location()) else { return Ok(()) };
        if destination != NOTHING && !vm.world.valid(destination) || source == destination && position == 0 {
            return Ok(());
        }
        if vm.world.is_within(destination, what) {
            return Err(Error::RecMove.into());
        }
        vm.world.set_location(what, destination, (position > 0).then(|| position as usize - 1));
        if source == destination {
            return Ok(());
        }
        self.call(vm, source, &name!("exitfunc"), AFTER_EXITFUNC)?;
        self.enter(vm)
    }

    fn enter(self, vm: &mut Vm) -> Result<(), Stop> {
        if vm.world.object(self.what).is_some_and(|object| object.location() == self.destination) {
            self.call(vm, self.destination, &name!("enterfunc"), AFTER_ENTERFUNC)?;
        }
        Ok(())
    }
}

fn resume_move(vm: &mut Vm, _: &mut Host, continuation: Continuation, result: Value) -> Result<Value, Stop> {
    let [Value::Obj(what), Value::Obj(destination), ref rest @ ..] = continuation.state[..] else {
        return Err(Error::InvArg.into());
    };
    let moving = Move { what, destination, position: rest.first().and_then(Value::as_int).unwrap_or(0) };
    match continuation.step {
        AFTER_ACCEPT => moving.leave(vm, result.is_true())?,
        AFTER_EXITFUNC => moving.enter(vm)?,
        _ => {}
    }
    Ok(Value::ZERO)
}

builtins!(
    /// Moves an object if the destination's `accept` verb agrees or the programmer is a wizard, then calls
    /// `exitfunc` on the old location and `enterfunc` on the new. ToastStunt's `position` is its place among
    /// the contents.
    #[builtin(name = "move", resume = resume_move, lambdamoo_arguments = 2)]
    fn move_object(vm: &mut Vm, what: Obj, destination: Obj, position: Option<i64>) -> Result<(), Stop> {
        Move { what: what.0, destination: destination.0, position: position.unwrap_or(0) }.start(vm)
    }

    /// The object's location, that one's location, and so on. It stops short of `stop`, or with `is_parent`
    /// of the first that descends from `stop`.
    #[builtin(toaststunt)]
    fn locations(vm: &Vm, object: Obj, stop: Option<Obj>, is_parent: Option<Flag>) -> Result<List, Stop> {
        let world = &vm.world;
        let stop = stop.map(|stop| stop.0).filter(|&stop| stop != SYSTEM);
        let mut place = world.object(object.0).ok_or(Error::InvInd)?.location();
        let mut found = List::new();
        while world.valid(place)
            && !stop.is_some_and(|stop| place == stop || is_set(is_parent) && world.isa(place, stop))
        {
            vm.check_time()?;
            found.push(Value::Obj(place));
            place = world[place].location();
        }
        Ok(found)
    }
);
