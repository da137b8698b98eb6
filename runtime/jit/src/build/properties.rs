//! Properties: inline where the site has been finding them in one slot, and otherwise through its cache.

use stampede_value::{Error, SYSTEM};
use stampede_vm::abi::{Flag, PropertyFlags, PropertyRoute, SlotRoute, WorldLayout};
use stampede_vm::tier::{ExitReason, PropertyFacts, Resume};

use super::builder::Builder;
use super::{failures, operators};
use crate::hir::helpers::Helper;
use crate::hir::{Address, Condition, Field, IntOp, Lender, Node, Op, types};

/// The address of a numbered or anonymous object, or 0.
pub fn object_or_nothing(b: &mut Builder, target: Node) -> Node {
    match b.object_facts(target) {
        Some(facts) => {
            b.assume(facts.assumption);
            b.address(facts.address)
        }
        None => b.emit(Op::Object { is_anonymous: b.types(target) == types::ANON }, &[target]),
    }
}

pub fn valid_object(b: &mut Builder, target: Node, resume: Resume) -> Node {
    let object = object_or_nothing(b, target);
    b.checked_with(Condition::NotEqual, object, 0, resume)
}

pub fn is_wizard(b: &mut Builder, who: Node) -> Node {
    match b.object_facts(who) {
        Some(facts) => {
            b.assume(facts.assumption);
            b.int(facts.is_wizard.into())
        }
        None => b.emit(Op::IsWizard, &[who]),
    }
}

fn site<'a>(b: &Builder<'a>) -> &'a PropertyFacts {
    &b.verb().properties[b.instruction().aux as usize]
}

fn load_from(b: &mut Builder, place: Node, offset: i32, types: types::TypeSet) -> Node {
    b.emit(Op::LoadValue { offset, types, lender: Lender::World }, &[place])
}

/// Exits unless the programmer may use a property. `holder` says whether it belongs to its holder's owner, and who that is.
fn check_permissions(
    b: &mut Builder,
    permissions: Node,
    flag: PropertyFlags,
    holder: impl FnOnce(&mut Builder) -> (Node, Node),
) {
    let programmer = b.frame().programmer();
    let is_wizard = is_wizard(b, programmer);
    if b.function.word(is_wizard) == Some(1) {
        return;
    }
    let is_open = b.compute_with(IntOp::And, permissions, flag.0.into());
    let (follows_holder, holders_owner) = holder(b);
    let holders_owner = b.emit(Op::Retag(types::INT), &[holders_owner]);
    let fixed_owner = b.compute_with(IntOp::ShiftRightSigned, permissions, WorldLayout::OWNER_SHIFT);
    let owner = b.emit(Op::Select, &[follows_holder, holders_owner, fixed_owner]);
    let is_owner = b.compare(Condition::Equal, owner, programmer);
    let allowed =
        [is_owner, is_wizard].into_iter().fold(is_open, |any, other| b.compute(IntOp::Or, any, other));
    b.check(allowed, true, b.failure_exit());
}

/// Exits unless the object has the property in the route's slot, and the programmer may use it.
fn check_slot(b: &mut Builder, object: Node, route: SlotRoute, flag: PropertyFlags) {
    let permissions = b.emit_with_exit(Op::slot(route), &[object], b.exit(ExitReason::Type));
    let is_for_wizard = b.object_facts(b.frame().programmer()).is_some_and(|facts| facts.is_wizard);
    if flag == PropertyFlags::READ && !route.is_private && !is_for_wizard {
        let is_open = b.compute_with(IntOp::And, permissions, flag.0.into());
        return b.check(is_open, true, b.exit(ExitReason::Type));
    }
    check_permissions(b, permissions, flag, |b| {
        let follows_object = b.compute_with(IntOp::And, permissions, WorldLayout::FOLLOWS_OBJECT);
        (follows_object, load_from(b, object, WorldLayout::OBJECT_OWNER, types::OBJ))
    });
}

/// The waif's class. Exits unless that has the property in the route's slot, and the programmer may use it.
fn check_waif_slot(b: &mut Builder, waif: Node, route: SlotRoute, flag: PropertyFlags) -> Node {
    let class = b.emit(Op::Load(Field::WaifClass), &[waif]);
    let class = valid_object(b, class, b.failure_exit());
    // The interpreter brings a waif into line with a class that has changed.
    let layouts = [b.emit(Op::Load(Field::WaifLayout), &[waif]), b.emit(Op::Load(Field::Layout), &[class])];
    b.checked(Condition::Equal, layouts[0], layouts[1], b.routine_exit(ExitReason::Interpreted));
    let permissions = b.emit_with_exit(Op::slot(route), &[class], b.exit(ExitReason::Type));
    check_permissions(b, permissions, flag, |b| {
        let follows_waif = b.compute_with(IntOp::And, permissions, PropertyFlags::CHOWN.0.into());
        (follows_waif, b.emit(Op::Load(Field::WaifOwner), &[waif]))
    });
    class
}

fn read_from_waif(b: &mut Builder, waif: Node, (route, key): (SlotRoute, u64)) -> Node {
    let class = check_waif_slot(b, waif, route, PropertyFlags::READ);
    let key = b.address(key as usize);
    let own = b.emit(Op::Helper(Helper::WaifValue), &[waif, key]);
    let of_class =
        |b: &mut Builder| b.emit_with_exit(Op::Place { index: route.index }, &[class], b.failure_exit());
    let place = b.either(own, |b| b.pinned(own), of_class);
    b.emit(Op::LoadValue { offset: 0, types: types::ANY, lender: Lender::Nobody }, &[place, waif])
}

fn read_by_route(b: &mut Builder, target: Node, route: PropertyRoute) -> Node {
    let object = valid_object(b, target, b.failure_exit());
    match route {
        PropertyRoute::Field { offset, tag } => load_from(b, object, offset, types::of_tag(tag)),
        PropertyRoute::Flag { mask } if mask == Flag::Wizard as u32 && b.object_facts(target).is_some() => {
            is_wizard(b, target)
        }
        PropertyRoute::Flag { mask } => {
            let flags = b.emit(Op::Load(Field::Flags), &[object]);
            let flag = b.compute_with(IntOp::And, flags, mask.into());
            b.compare_with(Condition::NotEqual, flag, 0)
        }
        PropertyRoute::Slot(route @ SlotRoute { index, is_wide, .. }) => {
            check_slot(b, object, route, PropertyFlags::READ);
            let elsewhere = b.exit(ExitReason::Type);
            let place = if route.inherits {
                b.emit_with_exit(Op::Place { index }, &[object], elsewhere)
            } else {
                let place = b.emit(Op::OwnPlace { index, is_wide }, &[object]);
                b.checked_with(Condition::NotEqual, place, 0, elsewhere)
            };
            load_from(b, place, 0, types::ANY)
        }
    }
}

/// Deals at once with an object whose layout is known to lack the property, if that error is caught.
fn recover_if_absent(b: &mut Builder, target: Node) {
    let Some(recovery) = failures::recovery_from(b, Error::PropNf).filter(|_| site(b).is_ordinary) else {
        return;
    };
    let object = object_or_nothing(b, target);
    let if_valid = |b: &mut Builder| {
        let valid = b.pinned(object);
        let layout = b.emit(Op::Load(Field::Layout), &[valid]);
        let lacking = b.address(site(b).lacking_layout as usize);
        let is_absent = b.compare(Condition::Equal, layout, lacking);
        failures::divert(b, is_absent, |b| failures::recover_from(b, recovery, Error::PropNf));
        object
    };
    b.either(object, if_valid, |_| object);
}

fn guarded_target(b: &mut Builder) -> Node {
    operators::guarded(b, b.instruction().a, b.instruction().seen_a.get(), types::OBJ)
}

fn waif_route(b: &Builder, target: Node) -> Option<(SlotRoute, u64)> {
    site(b).waif_route.filter(|_| b.types(target) == types::WAIF && b.is_plain())
}

pub fn get(b: &mut Builder) {
    let facts = site(b);
    let target = guarded_target(b);
    if let Some((id, assumption)) = facts.on_system {
        b.assume(assumption);
        let named = b.floating(Op::object(id));
        return b.complete(named, &[]);
    }
    let is_object = matches!(b.types(target), types::OBJ | types::ANON);
    let value = match facts.route {
        Some(route) if is_object && b.is_plain() => read_by_route(b, target, route),
        _ if let Some(route) = waif_route(b, target) => read_from_waif(b, target, route),
        _ => {
            if is_object {
                recover_if_absent(b, target);
            }
            let operands = [target, b.address(facts.site_address), b.frame().programmer()];
            failures::attempt(b, Op::Helper(Helper::GetProperty), &operands)
        }
    };
    let value = b.speculate(value, b.instruction().seen_result.get());
    b.complete(value, &[]);
}

pub fn get_named(b: &mut Builder) {
    let instruction = b.instruction();
    let operands = [b.read(instruction.a), b.read(instruction.b), b.frame().programmer()];
    let value = failures::attempt(b, Op::Helper(Helper::GetNamed), &operands);
    let value = b.speculate(value, instruction.seen_result.get());
    b.complete(value, &[]);
}

/// A value that a property has been given needs no releasing, unless it is the result too.
fn complete_write(b: &mut Builder, value: Node) {
    b.complete(value, &[value]);
}

pub fn set(b: &mut Builder) {
    let facts = site(b);
    let target = guarded_target(b);
    let value = b.read(b.instruction().c);
    let programmer = b.frame().programmer();
    let is_object =
        matches!(b.types(target), types::OBJ | types::ANON) && b.function.word(target) != Some(SYSTEM);
    match facts.route {
        Some(PropertyRoute::Slot(route @ SlotRoute { index, is_wide, .. })) if is_object && b.is_plain() => {
            let object = valid_object(b, target, b.failure_exit());
            check_slot(b, object, route, PropertyFlags::WRITE);
            let place = b.emit(Op::OwnPlace { index, is_wide }, &[object]);
            let op = Op::SetSlot { site: Address(facts.site_address) };
            b.emit_with_exit(op, &[value, target, programmer, object, place], b.failure_exit());
        }
        _ if let Some((route, key)) = waif_route(b, target) => {
            check_waif_slot(b, target, route, PropertyFlags::WRITE);
            let key = b.address(key as usize);
            b.emit_with_exit(Op::Helper(Helper::SetWaifValue), &[target, key, value], b.failure_exit());
        }
        _ => {
            let helper = Helper::SetProperty { is_ordinary: facts.is_ordinary };
            let operands = [target, value, b.address(facts.site_address), programmer];
            failures::attempt(b, Op::Helper(helper), &operands);
        }
    }
    complete_write(b, value);
}

pub fn set_named(b: &mut Builder) {
    let instruction = b.instruction();
    let [target, name, value] = [instruction.a, instruction.b, instruction.c].map(|operand| b.read(operand));
    let name = b.guard(name, types::STR, b.failure_exit());
    failures::attempt(b, Op::Helper(Helper::SetNamed), &[target, value, name, b.frame().programmer()]);
    complete_write(b, value);
}
