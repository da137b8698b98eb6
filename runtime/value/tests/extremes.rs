//! Values that are very deep or very much shared, and calls that go wrong half way.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};

use stampede_value::{List, Map, Str, Value, Waif, WaifData, layout, live_heap_values, take_unreferenced};

type Wrapping = fn(Value) -> Value;

const DEPTH: usize = 200_000;

fn in_list(inner: Value) -> Value {
    Value::list([inner])
}

fn in_map(inner: Value) -> Value {
    Map::from_iter([(Value::ZERO, inner)]).into()
}

fn waif_holding(inner: Value) -> Waif {
    Waif::new(WaifData {
        class: Cell::new(0),
        owner: Cell::new(0),
        layout: Cell::new(0),
        is_nested: Cell::new(false),
        stored: Default::default(),
        properties: RefCell::new(vec![(0, inner)]),
    })
}

fn in_finalized_waif(inner: Value) -> Value {
    let waif = waif_holding(inner);
    waif.mark_finalized();
    Value::Waif(waif)
}

fn nest(core: Value, wrappers: &[fn(Value) -> Value]) -> Value {
    wrappers.iter().cycle().take(DEPTH).fold(core, |inner, wrap| wrap(inner))
}

fn on_a_small_stack(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(512 << 10).spawn(test).unwrap().join().unwrap();
}

#[test]
fn deep_values_are_freed_whole_on_a_small_stack() {
    on_a_small_stack(|| {
        let kinds: [&[Wrapping]; 5] = [
            &[in_list],
            &[in_map],
            &[in_finalized_waif],
            &[in_list, in_finalized_waif],
            &[in_list, in_list, in_map, in_finalized_waif],
        ];
        for wrappers in kinds {
            let core = Str::new("core");
            let before = live_heap_values();
            nest(core.clone().into(), wrappers).release();
            assert_eq!((live_heap_values(), core.ref_count()), (before, 1));
        }
    });
}

#[test]
fn a_waif_deep_in_a_freed_list_waits_for_its_recycle_verb() {
    let waif = waif_holding(Value::ZERO);
    let serial = waif.serial();
    drop(nest(Value::Waif(waif), &[in_list]));
    let waiting = take_unreferenced();
    assert_eq!(waiting.iter().map(|value| value.as_waif().unwrap().serial()).collect::<Vec<_>>(), [serial]);
}

#[test]
fn deep_values_are_compared_and_printed_on_a_small_stack() {
    on_a_small_stack(|| {
        let beside = |inner| Value::list([Value::Int(1), inner, Value::Int(2)]);
        let around = |core: &str| nest(core.into(), &[in_map, beside]);
        let value = around("core");
        assert!(value == around("core") && value != around("Core"));
        assert!(value.equals(&around("Core"), false) && !value.equals(&around("cord"), false));
        let literal = format!(r#"{}"core"{}"#, "{1, [0 -> ".repeat(DEPTH / 2), "], 2}".repeat(DEPTH / 2));
        assert!(value.to_literal().as_bytes() == literal.as_bytes());
    });
}

#[test]
fn a_count_that_reaches_its_most_stays_there() {
    const PINNED: u32 = 1 << layout::PINNED_COUNT_BIT;
    let makers: [fn() -> Value; 7] = [
        || "".into(),
        || "a".into(),
        || "word".into(),
        || List::new().into(),
        || in_list(Value::ZERO),
        || in_map(Value::ZERO),
        || in_finalized_waif(Value::ZERO),
    ];
    for make in makers {
        let value = make();
        // SAFETY: a heap value's payload points at its count, and a higher count only keeps it alive.
        let count = unsafe {
            let count = *std::ptr::from_ref(&value).cast::<*mut u32>().add(1);
            count.write(PINNED - 2);
            count
        };
        let typed_clone = || match &value {
            Value::Str(text) => text.clone().into(),
            Value::List(list) => list.clone().into(),
            Value::Map(map) => map.clone().into(),
            other => Value::Waif(other.as_waif().unwrap().clone()),
        };
        let copies = [value.clone(), typed_clone(), value.clone(), typed_clone(), make()];
        let [released, dropped @ ..] = copies;
        released.release();
        drop(dropped);
        // SAFETY: `value` still holds it.
        assert_eq!(unsafe { count.read() }, PINNED, "{value:?}");
    }
}

fn panic_message(work: impl FnOnce()) -> String {
    let panic = catch_unwind(AssertUnwindSafe(work)).unwrap_err();
    panic
        .downcast_ref::<&str>()
        .map_or_else(|| panic.downcast_ref::<String>().unwrap().clone(), |&text| text.into())
}

#[test]
fn impossible_room_is_refused_in_every_build() {
    let shared = List::from(vec![Value::Int(7); 100]);
    for mut list in [shared.clone(), List::from_slice(&shared)] {
        assert_eq!(panic_message(|| list.reserve(usize::MAX - 98)), "a list of two billion items");
        assert_eq!(list, shared);
    }
    assert_eq!(panic_message(|| drop(Str::with_capacity(usize::MAX))), "a string of 4 GB");
}

#[test]
fn an_edit_that_panics_leaves_the_size_right() {
    let text = Str::new("counted");
    let spoil = |item: &mut Value| {
        item.set(text.clone().into());
        panic!("half way");
    };
    let mut list = List::from(vec![Value::ZERO; 8]);
    panic_message(|| list.edit(3, spoil));
    assert_eq!(list.item_bytes(), list.iter().map(Value::bytes).sum());
    let mut copy = list.clone();
    copy.push(Value::ZERO);
    assert_eq!(text.ref_count(), 3);

    let mut map = Map::from_iter([(Value::ZERO, Value::ZERO)]);
    panic_message(|| _ = map.edit(&Value::ZERO, spoil));
    assert_eq!(Value::Map(map).bytes(), in_map(text.clone().into()).bytes());
}
