//! Where things are in memory, for machine code that reads the world without Rust's help.

use std::mem::offset_of;
use std::rc::Rc;
use std::sync::LazyLock;

use stampede_value::Value;

use crate::state::change_log::Part;
use crate::state::object::Object;
use crate::state::slots::{Permissions, Slot, Slots};
use crate::state::values::Values;
use crate::state::world::World;

/// The byte offsets of a container's pointer and length, and how far past that pointer its items start.
#[derive(Clone, Copy)]
pub struct ArrayLayout {
    pub pointer: i32,
    pub length: i32,
    pub items: i32,
}

impl ArrayLayout {
    /// The standard containers promise no order for their fields, so this looks at a `sample`. Its length
    /// must differ from its capacity, if it has one.
    ///
    /// # Safety
    /// The container must consist of initialised words, as a vector, a boxed slice and a counted slice do.
    unsafe fn of<C: AsRef<[T]>, T>(sample: &C, field: usize) -> Self {
        // SAFETY: passed on to the caller.
        let words = unsafe {
            std::slice::from_raw_parts(std::ptr::from_ref(sample).cast::<usize>(), size_of::<C>() / 8)
        };
        let (first, length) = (sample.as_ref().as_ptr() as usize, sample.as_ref().len());
        let find = |fits: &dyn Fn(usize) -> bool| words.iter().position(|word| fits(*word)).expect("a field");
        let pointer = find(&|word| first.wrapping_sub(word) <= 16);
        let offset = |word: usize| (field + word * 8) as i32;
        let items = (first - words[pointer]) as i32;
        Self { pointer: offset(pointer), length: offset(find(&|word| word == length)), items }
    }

    fn of_vector<T: Default>(field: usize) -> Self {
        let mut sample = Vec::with_capacity(2);
        sample.push(T::default());
        // SAFETY: it is a vector.
        unsafe { Self::of::<_, T>(&sample, field) }
    }
}

pub struct WorldLayout {
    /// In a world: a pointer to each numbered object, or null.
    pub objects: ArrayLayout,
    /// Likewise, by the slot that an anonymous object's handle holds.
    pub anonymous: ArrayLayout,
    /// In an object: its slots, each one's byte-sized position among the values, and the values.
    pub slots: ArrayLayout,
    pub positions: ArrayLayout,
    /// In place of `positions` for an object with many values, in 32 bits each.
    pub wide_positions: ArrayLayout,
    pub values: ArrayLayout,
}

impl WorldLayout {
    pub const OBJECT_VERB_CLASS: i32 = offset_of!(Object, verb_class) as i32;
    pub const OBJECT_LAYOUT: i32 = offset_of!(Object, layout) as i32;
    /// A whole value.
    pub const OBJECT_OWNER: i32 = offset_of!(Object, owner) as i32;
    /// A byte. A value may be changed in place only once it has [`PROPERTIES_CHANGED`](Self::PROPERTIES_CHANGED).
    pub const OBJECT_CHANGED: i32 = offset_of!(Object, changed) as i32;
    pub const PROPERTIES_CHANGED: i64 = Part::Values as i64;
    /// A byte, to be set to 1 whenever an anonymous object is looked up.
    pub const OBJECT_TOUCHED: i32 = offset_of!(Object, is_touched) as i32;
    pub const OBJECT_FIRST_PARENT: i32 = offset_of!(Object, first_parent) as i32;
    /// 32 bits.
    pub const OBJECT_FLAGS: i32 = offset_of!(Object, flags) as i32;
    pub const SLOT_SIZE: i32 = size_of::<Slot>() as i32;
    pub const SLOT_ID: i32 = offset_of!(Slot, id) as i32;
    /// The low byte is the property's flags.
    pub const SLOT_PERMISSIONS: i32 = offset_of!(Slot, permissions) as i32;
    /// Set in the permissions if the property belongs to the object's owner.
    pub const FOLLOWS_OBJECT: i64 = Permissions::FOLLOWS_OBJECT;
    /// Otherwise its owner is the permissions shifted by this.
    pub const OWNER_SHIFT: i64 = Permissions::OWNER_SHIFT as i64;

    pub fn get() -> &'static WorldLayout {
        static LAYOUT: LazyLock<WorldLayout> = LazyLock::new(|| WorldLayout {
            objects: ArrayLayout::of_vector::<Option<Box<Object>>>(offset_of!(World, objects)),
            anonymous: ArrayLayout::of_vector::<Option<Box<Object>>>(offset_of!(World, anonymous)),
            // The length includes the padding, which matches no inline cache.
            // SAFETY: it is a counted slice.
            slots: unsafe {
                ArrayLayout::of::<Rc<[Slot]>, Slot>(
                    &[Slot::PADDING].into(),
                    offset_of!(Object, slots) + Slots::STORAGE,
                )
            },
            // SAFETY: it is a boxed slice.
            positions: unsafe {
                ArrayLayout::of::<Box<[u8]>, u8>(&[0].into(), offset_of!(Object, values) + Values::NARROW)
            },
            // SAFETY: it is a boxed slice.
            wide_positions: unsafe {
                ArrayLayout::of::<Box<[u32]>, u32>(&[0].into(), offset_of!(Object, values) + Values::WIDE)
            },
            values: ArrayLayout::of_vector::<Value>(offset_of!(Object, values) + Values::VALUES),
        });
        &LAYOUT
    }
}

/// How a site has been finding its property.
#[derive(Clone, Copy)]
pub enum PropertyRoute {
    Slot(SlotRoute),
    /// A value with this tag inside the object.
    Field {
        offset: i32,
        tag: u64,
    },
    /// One of the object's flags.
    Flag {
        mask: u32,
    },
}

/// Wherever the slot at `index` has this id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SlotRoute {
    pub index: u32,
    pub id: u64,
    /// The slot has been clear.
    pub inherits: bool,
    /// The property has lacked its `r` bit.
    pub is_private: bool,
    /// An object on the way has had [`WorldLayout::wide_positions`].
    pub is_wide: bool,
}
