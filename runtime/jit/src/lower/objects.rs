//! Reading the frames and the world.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{self, InstBuilder, Value};
use stampede_value::{SYSTEM, layout};
use stampede_vm::abi::{Flag, WorldLayout, calls, offsets, properties};

use super::context::{Lowered, Lowering};
use super::counts;
use crate::hir::{Address, Condition, Field, Node, Op, types};

pub fn load(l: &mut Lowering, node: Node) -> Lowered {
    let args = &l.function[node].args;
    let field = match l.function[node].op {
        Op::TakeRegister(offset) => return l.load_value(l.frame, offset as i32),
        Op::ArgumentAt => {
            let (first, offset) = (l.asm.load(I64, l.frame, offsets::FRAME_ARGS), l.word(args[0]));
            let place = l.asm.element(first, offset);
            return l.load_value(place, 0);
        }
        Op::LoadValue { offset, .. } => {
            let place = l.word(args[0]);
            return l.load_value(place, offset);
        }
        Op::Load(field) => field,
        other => unreachable!("{other:?} is no load"),
    };
    let base = l.word(args[0]);
    Lowered::word(match field {
        Field::ArgumentCount => l.asm.load_narrow(I32, base, offsets::FRAME_ARG_COUNT),
        Field::Flags => l.asm.load_narrow(I32, base, WorldLayout::OBJECT_FLAGS),
        Field::Programmer | Field::CallersProgrammer => l.asm.load(I64, base, offsets::FRAME_PROGRAMMER),
        Field::Caller => l.asm.load(I64, base, offsets::FRAME_CALLER),
        Field::Callee => l.asm.load(I64, base, offsets::FRAME_CALLEE),
        Field::CalleeCode => l.asm.load(I64, base, offsets::CALLEE_CODE),
        Field::CalleeOwner => l.asm.load(I64, base, offsets::CALLEE_OWNER),
        Field::VerbClass => l.asm.load(I64, base, WorldLayout::OBJECT_VERB_CLASS),
        Field::WaifClass => l.asm.load(I64, base, layout::WAIF_CLASS),
        Field::WaifOwner => l.asm.load(I64, base, layout::WAIF_OWNER),
        Field::WaifLayout => l.asm.load(I64, base, layout::WAIF_LAYOUT),
        Field::Layout => l.asm.load(I64, base, WorldLayout::OBJECT_LAYOUT),
    })
}

/// The entry of one of the world's tables of objects, which may be null. Goes to `outside` if there is no entry.
fn table_entry(
    l: &mut Lowering,
    is_anonymous: bool,
    index: Value,
    outside: ir::Block,
    given: &[Value],
) -> Value {
    let table = if is_anonymous { WorldLayout::get().anonymous } else { WorldLayout::get().objects };
    let length = l.asm.load(I64, l.vm, offsets::VM_WORLD + table.length);
    let is_inside = l.asm.ins().icmp(IntCC::UnsignedLessThan, index, length);
    l.asm.continue_or_give(is_inside, outside, given);
    let (first, offset) =
        (l.asm.load(I64, l.vm, offsets::VM_WORLD + table.pointer), l.asm.shift_left(index, 3));
    let entry = l.asm.ins().iadd(first, offset);
    l.asm.load(I64, entry, table.items)
}

/// The address of the holder's own value. Goes to `clear` if it has none, or unless `is_wide`, has very many.
fn own_place(
    l: &mut Lowering,
    holder: Value,
    index: u32,
    is_wide: bool,
    clear: (ir::Block, &[Value]),
) -> Value {
    let WorldLayout { positions, wide_positions, values, .. } = *WorldLayout::get();
    let listed = l.asm.load(I64, holder, positions.length);
    let is_listed = l.asm.compare(IntCC::UnsignedGreaterThan, listed, index.into());
    let narrow_position = |l: &mut Lowering| {
        let first = l.asm.load(I64, holder, positions.pointer);
        l.asm.load_narrow(I8, first, positions.items + index as i32)
    };
    let position = if !is_wide {
        l.asm.continue_or_give(is_listed, clear.0, clear.1);
        narrow_position(l)
    } else {
        l.joined(|l, done| {
            let (unlisted, was_cold) = (l.asm.block(), l.asm.is_cold());
            l.asm.continue_if(is_listed, unlisted);
            let position = narrow_position(l);
            l.asm.jump(done, &[position]);
            l.asm.enter(unlisted, was_cold);
            let listed = l.asm.load(I64, holder, wide_positions.length);
            let is_listed = l.asm.compare(IntCC::UnsignedGreaterThan, listed, index.into());
            l.asm.continue_or_give(is_listed, clear.0, clear.1);
            let first = l.asm.load(I64, holder, wide_positions.pointer);
            l.asm.load_narrow(I32, first, wide_positions.items + index as i32 * 4)
        })
    };
    let own = l.asm.load(I64, holder, values.length);
    let has_value = l.asm.ins().icmp(IntCC::UnsignedLessThan, position, own);
    l.asm.continue_or_give(has_value, clear.0, clear.1);
    let first = l.asm.load(I64, holder, values.pointer);
    l.asm.element(first, position)
}

fn inherited_place(l: &mut Lowering, node: Node, object: Value, index: u32) -> Value {
    let (exit, clear, was_cold) = (l.exit(node), l.asm.block(), l.asm.is_cold());
    let (search, holder) = l.asm.block_with_word();
    l.asm.jump(search, &[object]);
    l.asm.enter(search, was_cold);
    let place = own_place(l, holder, index, true, (clear, &[]));
    let found = l.asm.block();
    l.asm.jump(found, &[]);
    l.asm.enter(clear, was_cold);
    let parent = l.asm.load(I64, holder, WorldLayout::OBJECT_FIRST_PARENT);
    let parent = table_entry(l, false, parent, exit, &[]);
    l.asm.jump(search, &[parent]);
    l.asm.enter(found, was_cold);
    place
}

fn slot(l: &mut Lowering, node: Node, object: Value, index: u32, id: Address) -> Value {
    let slots = WorldLayout::get().slots;
    let count = l.asm.load(I64, object, slots.length);
    let has_slot = l.asm.compare(IntCC::UnsignedGreaterThan, count, index.into());
    l.exit_unless(has_slot, node);
    let (first, offset) =
        (l.asm.load(I64, object, slots.pointer), slots.items + index as i32 * WorldLayout::SLOT_SIZE);
    let actual = l.asm.load(I64, first, offset + WorldLayout::SLOT_ID);
    let is_same = l.asm.compare(IntCC::Equal, actual, id.0 as i64);
    l.exit_unless(is_same, node);
    l.asm.load(I64, first, offset + WorldLayout::SLOT_PERMISSIONS)
}

fn find_verb(l: &mut Lowering, selector: Address, this: Node, object: Value) -> Value {
    let in_table = |l: &mut Lowering, elsewhere| {
        l.asm.continue_if(object, elsewhere);
        let class = l.asm.load(I64, object, WorldLayout::OBJECT_VERB_CLASS);
        let selector = l.asm.address(selector.0);
        let [table, mask] =
            [offsets::SELECTOR_TABLE, offsets::SELECTOR_MASK].map(|offset| l.asm.load(I64, selector, offset));
        let ((probe, place), taken, was_cold) = (l.asm.block_with_word(), l.asm.block(), l.asm.is_cold());
        l.asm.jump(probe, &[class]);
        l.asm.enter(probe, was_cold);
        let index = l.asm.ins().band(place, mask);
        let entry = l.asm.element(table, index);
        let known = l.asm.load(I64, entry, offsets::ENTRY_CLASS);
        let is_there = l.asm.ins().icmp(IntCC::Equal, known, class);
        let there = l.asm.block();
        l.asm.ins().brif(is_there, there, &[], taken, &[]);
        l.asm.enter(taken, true);
        let is_other_class = l.asm.compare(IntCC::NotEqual, known, offsets::NO_CLASS as i64);
        let next = l.asm.add(place, 1);
        l.asm.ins().brif(is_other_class, probe, &[next.into()], elsewhere, &[]);
        l.asm.enter(there, was_cold);
        l.asm.load(I64, entry, offsets::ENTRY_FOUND)
    };
    l.with_slow_path(in_table, |l| {
        let ([tag, payload], selector) = (l.parts(this), l.asm.address(selector.0));
        l.call_rarely(calls::find_verb as *const () as usize, &[l.vm, selector, tag, payload], 1)[0]
    })
}

fn table_index(l: &mut Lowering, target: Node, is_anonymous: bool) -> Value {
    let word = l.word(target);
    if is_anonymous { l.asm.load_narrow(I32, word, layout::ANON_SLOT) } else { word }
}

/// Tells the collector that an anonymous object is in use. It runs only between turns, so once in a turn is enough.
fn touch(l: &mut Lowering, object: Value) {
    let one = l.asm.word(1);
    let one = l.asm.ins().ireduce(I8, one);
    l.asm.store(one, object, WorldLayout::OBJECT_TOUCHED);
}

/// A look-up that may give 0, if `check` exits where it does. Together they need not make the 0 and then test it.
pub fn look_up_or_exit(l: &mut Lowering, node: Node, check: Node) -> Option<Lowered> {
    let function = l.function;
    let is_null_check = function[check].op == Op::Checked(Condition::NotEqual)
        && function[check].args[0] == node
        && function.word(function[check].args[1]) == Some(0);
    let first = *function[node].args.first().filter(|_| is_null_check)?;
    Some(Lowered::word(match function[node].op {
        Op::Object { is_anonymous } => {
            let (index, exit) = (table_index(l, first, is_anonymous), l.exit(check));
            let object = table_entry(l, is_anonymous, index, exit, &[]);
            l.asm.continue_if(object, exit);
            if is_anonymous {
                touch(l, object);
            }
            object
        }
        Op::OwnPlace { index, is_wide } => {
            let (object, exit) = (l.word(first), l.exit(check));
            own_place(l, object, index, is_wide, (exit, &[]))
        }
        _ => return None,
    }))
}

pub fn look_up(l: &mut Lowering, node: Node) -> Lowered {
    let args = &l.function[node].args;
    let (first, nothing) = (l.word(args[0]), l.asm.word(0));
    Lowered::word(match l.function[node].op {
        Op::Object { is_anonymous } => {
            let index = table_index(l, args[0], is_anonymous);
            l.joined(|l, done| {
                let object = table_entry(l, is_anonymous, index, done, &[nothing]);
                if is_anonymous {
                    l.asm.continue_or_give(object, done, &[nothing]);
                    touch(l, object);
                }
                object
            })
        }
        Op::IsWizard => l.joined(|l, done| {
            let object = table_entry(l, false, first, done, &[nothing]);
            l.asm.continue_or_give(object, done, &[nothing]);
            let flags = l.asm.load_narrow(I32, object, WorldLayout::OBJECT_FLAGS);
            let flag = l.asm.mask(flags, Flag::Wizard as i64);
            let is_set = l.asm.compare(IntCC::NotEqual, flag, 0);
            l.asm.ins().uextend(I64, is_set)
        }),
        Op::Slot { index, id } => slot(l, node, first, index, id),
        Op::OwnPlace { index, is_wide } => {
            l.joined(|l, done| own_place(l, first, index, is_wide, (done, &[nothing])))
        }
        Op::Place { index } => inherited_place(l, node, first, index),
        Op::FindVerb { selector } => {
            let object = l.word(args[1]);
            find_verb(l, selector, args[0], object)
        }
        other => unreachable!("{other:?} is no look-up"),
    })
}

pub fn set_slot(l: &mut Lowering, node: Node, site: Address) {
    let &[value, target, programmer, object, place] = &l.function[node].args[..] else {
        unreachable!("five operands")
    };
    let is_given = super::collections::is_given(l, node);
    let in_place = |l: &mut Lowering, otherwise| {
        let (object, place) = (l.word(object), l.word(place));
        l.asm.continue_if(place, otherwise);
        let changed = l.asm.load_narrow(I8, object, WorldLayout::OBJECT_CHANGED);
        let is_recorded = l.asm.mask(changed, WorldLayout::PROPERTIES_CHANGED);
        l.asm.continue_if(is_recorded, otherwise);
        // Machine code may be assuming one of its values.
        if l.function.types(target) == types::OBJ && l.function.word(target).is_none_or(|id| id == SYSTEM) {
            const { assert!(SYSTEM == 0) };
            let id = l.word(target);
            l.asm.continue_if(id, otherwise);
        }
        if !is_given {
            counts::retain(l, value);
        }
        let old = [0, layout::PAYLOAD].map(|offset| l.asm.load(I64, place, offset));
        l.store_value(value, place, 0);
        counts::release_parts(l, old, types::ANY);
        place
    };
    l.with_slow_path(in_place, |l| {
        let operands = [l.vm, l.lay_out(&[target, value]), l.asm.address(site.0), l.word(programmer)];
        let outcome = l.call_rarely(properties::set as *const () as usize, &operands, 2);
        super::calls::unless_failed(l, node, outcome[0], outcome[1]);
        if is_given {
            let parts = l.parts(value);
            counts::release_parts(l, parts, l.function.types(value));
        }
        outcome[0]
    });
}
