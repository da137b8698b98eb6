//! Lists and strings.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{self, InstBuilder, Value};
use stampede_value::layout;
use stampede_vm::Limits;
use stampede_vm::abi::operators::Edit;
use stampede_vm::abi::updates::{self, UpdateShape};
use stampede_vm::abi::values;

use super::assembler::WORD;
use super::context::{Lowered, Lowering};
use super::{calls, counts};
use crate::hir::{Address, Node, Op, types};

pub fn is_given(l: &Lowering, node: Node) -> bool {
    l.function[node].gives != 0
}

pub fn is_given_word(l: &mut Lowering, node: Node) -> Value {
    l.asm.word(is_given(l, node).into())
}

fn bytes_of(l: &mut Lowering, value: Node) -> Value {
    let possible = l.function.types(value);
    let [tag, payload] = l.parts(value);
    let of_scalar = |l: &mut Lowering| {
        let is_float = l.asm.compare(IntCC::Equal, tag, layout::FLOAT as i64);
        let [float, other] = [layout::FLOAT_BYTES, layout::VALUE_SIZE.into()].map(|bytes| l.asm.word(bytes));
        l.asm.ins().select(is_float, float, other)
    };
    let by_calling =
        |l: &mut Lowering| l.asm.call(values::bytes as *const () as usize, &[tag, payload], 1)[0];
    match possible {
        types::STR => {
            let length = l.asm.length_of(payload);
            l.asm.add(length, layout::STRING_OVERHEAD)
        }
        types::LIST => {
            let items = l.asm.load_narrow(I32, payload, layout::LIST_BYTES);
            l.asm.add(items, Limits::LIST_OVERHEAD as i64)
        }
        _ if possible & types::HEAP == 0 => of_scalar(l),
        _ if !l.is_in_loop || possible & !types::HEAP == 0 => by_calling(l),
        _ => l.joined(|l, done| {
            let (is_on_heap, scalar) = (l.asm.tag_within(tag, possible, types::HEAP), of_scalar(l));
            l.asm.continue_or_give(is_on_heap, done, &[scalar]);
            by_calling(l)
        }),
    }
}

pub fn read(l: &mut Lowering, node: Node) -> Lowered {
    let args = &l.function[node].args;
    let first = l.word(args[0]);
    Lowered::word(match l.function[node].op {
        Op::Bytes => bytes_of(l, args[0]),
        Op::Length => l.asm.length_of(first),
        Op::Item => {
            let offset = l.word(args[1]);
            let place = l.asm.element(first, offset);
            return l.load_value(place, layout::ITEMS);
        }
        Op::Byte => {
            let (base, offset) = (l.asm.text_base(first), l.word(args[1]));
            let place = l.asm.ins().iadd(base, offset);
            l.asm.load_narrow(I8, place, layout::ITEMS)
        }
        _ => {
            let stride = l.asm.word(layout::SINGLE_BYTE_STRIDE);
            let distance = l.asm.ins().imul(first, stride);
            l.asm.add(distance, l.function.settings.single_byte_table as i64)
        }
    })
}

pub fn new_list(l: &mut Lowering, args: &[Node]) -> Lowered {
    let items = &args[1..];
    if items.is_empty() {
        return Lowered::word(l.asm.call(values::empty_list as *const () as usize, &[], 1)[0]);
    }
    let operands = [l.asm.word(items.len() as i64), l.word(args[0])];
    let list = l.asm.call(values::allocate_list as *const () as usize, &operands, 1)[0];
    items.iter().zip(1..).for_each(|(item, place)| l.store_value(*item, list, place * layout::VALUE_SIZE));
    Lowered::word(list)
}

fn require_unshared(l: &mut Lowering, block: Value, holders: i64, otherwise: ir::Block) {
    let count = l.asm.load(I32, block, 0);
    let is_unshared = l.asm.compare(IntCC::Equal, count, holders);
    l.asm.continue_if(is_unshared, otherwise);
}

/// The length of a string or list that is unshared and has room for one more.
fn length_with_room(l: &mut Lowering, sequence: Value, otherwise: ir::Block) -> Value {
    require_unshared(l, sequence, 1, otherwise);
    let length = l.asm.length_of(sequence);
    let capacity = l.asm.load_narrow(I32, sequence, layout::CAPACITY);
    let capacity = l.asm.mask(capacity, layout::CAPACITY_BITS.into());
    let has_room = l.asm.ins().icmp(IntCC::UnsignedLessThan, length, capacity);
    l.asm.continue_if(has_room, otherwise);
    length
}

fn push_byte(l: &mut Lowering, text: Value, more: Node, otherwise: ir::Block) -> Value {
    let byte = match l.function[more].op {
        Op::ByteText => l.word(l.function[more].args[0]),
        _ => {
            let more = l.word(more);
            let added = l.asm.length_of(more);
            let is_one_byte = l.asm.compare(IntCC::Equal, added, 1);
            l.asm.continue_if(is_one_byte, otherwise);
            l.asm.load_narrow(I8, more, layout::ITEMS)
        }
    };
    let length = length_with_room(l, text, otherwise);
    let (byte, end) = (l.asm.ins().ireduce(I8, byte), l.asm.ins().iadd(text, length));
    l.asm.store(byte, end, layout::ITEMS);
    let (longer, unknown) = (l.asm.add(length, 1), l.asm.word(0));
    l.asm.store_half(longer, text, layout::LENGTH);
    l.asm.store_half(unknown, text, layout::STRING_HASH);
    text
}

pub fn join(l: &mut Lowering, node: Node) -> Lowered {
    let pieces = &l.function[node].args[1..];
    let &[first, more] = pieces else {
        let array = l.asm.scratch(pieces.len() * WORD as usize);
        for (&piece, index) in pieces.iter().zip(0..) {
            let piece = l.word(piece);
            l.asm.store(piece, array, index * WORD);
        }
        let operands = [array, l.asm.word(pieces.len() as i64), is_given_word(l, node)];
        return Lowered::word(l.asm.call(values::join as *const () as usize, &operands, 1)[0]);
    };
    let text = l.word(first);
    let by_calling = |l: &mut Lowering| {
        let operands = [text, l.word(more), is_given_word(l, node)];
        l.asm.call(values::join_two as *const () as usize, &operands, 1)[0]
    };
    let may_be_one_byte = l.function.constant(more).is_none_or(|constant| constant.length == 1);
    Lowered::word(match l.is_in_loop && is_given(l, node) && may_be_one_byte {
        true => l.with_slow_path(|l, otherwise| push_byte(l, text, more, otherwise), by_calling),
        false => by_calling(l),
    })
}

pub fn substring(l: &mut Lowering, node: Node) -> Lowered {
    let args = &l.function[node].args;
    let operands = [l.word(args[0]), l.word(args[1]), l.word(args[2]), is_given_word(l, node)];
    Lowered::word(l.asm.call(values::substring as *const () as usize, &operands, 1)[0])
}

/// Calls a helper that gives a list, or null if the instruction must exit. It is tried inline first if `has_inline`.
fn edit_list(
    l: &mut Lowering,
    node: Node,
    helper: usize,
    has_inline: bool,
    inline: impl FnOnce(&mut Lowering, ir::Block) -> Value,
) -> Lowered {
    let (&item, words) = l.function[node].args.split_last().expect("there is an item");
    let by_calling = |l: &mut Lowering| {
        let mut operands = vec![l.vm];
        operands.extend(words.iter().map(|word| l.word(*word)).collect::<Vec<_>>());
        operands.extend(l.parts(item));
        operands.push(is_given_word(l, node));
        let list =
            if has_inline { l.call_rarely(helper, &operands, 1) } else { l.asm.call(helper, &operands, 1) }
                [0];
        l.exit_unless(list, node);
        list
    };
    Lowered::word(if has_inline { l.with_slow_path(inline, by_calling) } else { by_calling(l) })
}

/// Every item counts for a value's size at least, so a limit on bytes can stand in for that on length.
fn require_within_limits(l: &mut Lowering, item_bytes: Value, otherwise: ir::Block) {
    let settings = l.function.settings;
    let most =
        (settings.list_bytes - Limits::LIST_OVERHEAD).min(settings.list_length * layout::VALUE_SIZE as usize);
    let fits = l.asm.compare(IntCC::UnsignedLessThanOrEqual, item_bytes, most as i64);
    l.asm.continue_if(fits, otherwise);
}

pub fn append(l: &mut Lowering, node: Node) -> Lowered {
    let &[list, item] = &l.function[node].args[..] else { unreachable!("a list and an item") };
    let has_inline = l.is_in_loop && is_given(l, node);
    edit_list(l, node, values::append as *const () as usize, has_inline, |l, otherwise| {
        let list = l.word(list);
        let length = length_with_room(l, list, otherwise);
        let (bytes, added) = (l.asm.load_narrow(I32, list, layout::LIST_BYTES), bytes_of(l, item));
        let bytes = l.asm.ins().iadd(bytes, added);
        require_within_limits(l, bytes, otherwise);
        counts::retain(l, item);
        let (end, longer) = (l.asm.element(list, length), l.asm.add(length, 1));
        l.store_value(item, end, layout::ITEMS);
        l.asm.store_half(longer, list, layout::LENGTH);
        l.asm.store_half(bytes, list, layout::LIST_BYTES);
        list
    })
}

pub fn insert(l: &mut Lowering, node: Node) -> Lowered {
    edit_list(l, node, values::insert as *const () as usize, false, |_, _| {
        unreachable!("it has no inline way")
    })
}

/// Replaces one number with another of its type, which leaves the size of the list, and of any around it, as it was.
fn swap_scalar(l: &mut Lowering, list: Value, offset: Value, item: Node, otherwise: ir::Block) {
    let place = l.asm.element(list, offset);
    let (old_tag, new_tag) = (l.asm.load(I64, place, layout::ITEMS), l.tag(item));
    let is_same_type = l.asm.ins().icmp(IntCC::Equal, old_tag, new_tag);
    l.asm.continue_if(is_same_type, otherwise);
    let payload = l.storable(item);
    l.asm.store(payload, place, layout::ITEMS + layout::PAYLOAD);
}

pub fn set_item(l: &mut Lowering, node: Node) -> Lowered {
    let &[list, offset, item] = &l.function[node].args[..] else {
        unreachable!("a list, an offset and an item")
    };
    let has_inline = is_given(l, node) && l.function.types(item) & types::HEAP == 0;
    edit_list(l, node, values::set_item as *const () as usize, has_inline, |l, otherwise| {
        let (list, offset) = (l.word(list), l.word(offset));
        require_unshared(l, list, 1, otherwise);
        swap_scalar(l, list, offset, item, otherwise);
        list
    })
}

/// `rows[i][j] = number`, where `rows[i]` is known to be `row`.
fn swap_in_row(l: &mut Lowering, [rows, row, index, item]: [Node; 4], otherwise: ir::Block) -> Value {
    let [rows, row, index] = [rows, row, index].map(|operand| l.word(operand));
    require_unshared(l, rows, 1, otherwise);
    require_unshared(l, row, 2, otherwise);
    // A list can be over the limit already, and then refuses any row.
    let bytes = l.asm.load_narrow(I32, rows, layout::LIST_BYTES);
    require_within_limits(l, bytes, otherwise);
    let (offset, length) = (l.asm.add(index, -1), l.asm.length_of(row));
    let is_inside = l.asm.ins().icmp(IntCC::UnsignedLessThan, offset, length);
    l.asm.continue_if(is_inside, otherwise);
    swap_scalar(l, row, offset, item, otherwise);
    let one = l.asm.word(1);
    l.asm.store_half(one, row, 0);
    rows
}

pub fn update(l: &mut Lowering, node: Node, edit: Edit, depth: u8, site: Option<Address>) -> Lowered {
    let function = l.function;
    let (args, gives) = (&function[node].args[..], function[node].gives);
    let skipped = if site.is_some() { 2 } else { 0 };
    let shape = UpdateShape { depth, count: (args.len() - skipped) as u8, given: (gives >> skipped) as u32 };
    let (helper, detail) = updates::function(edit, site.is_some());
    let by_calling = |l: &mut Lowering, is_rare: bool| {
        let first = l.lay_out(&[&args[..skipped / 2], &args[skipped..]].concat());
        let mut operands = vec![l.vm, first, l.asm.word(shape.to_word() as i64), l.asm.word(detail as i64)];
        if let Some(site) = site {
            operands.extend([l.asm.address(site.0), l.word(args[1])]);
        }
        let parts =
            if is_rare { l.call_rarely(helper, &operands, 2) } else { l.asm.call(helper, &operands, 2) };
        calls::unless_failed(l, node, parts[0], parts[1])
    };
    match *args {
        [rows, _, row, index, item]
            if (edit, site, gives) == (Edit::SetIndex, None, 0b101)
                && [rows, row, index].map(|it| function.types(it))
                    == [types::LIST, types::LIST, types::INT]
                && function.types(item) & types::HEAP == 0 =>
        {
            let inline = |l: &mut Lowering, otherwise| swap_in_row(l, [rows, row, index, item], otherwise);
            Lowered::word(l.with_slow_path(inline, |l| by_calling(l, true).payload))
        }
        _ => by_calling(l, false),
    }
}
