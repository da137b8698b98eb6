//! Values with identity: waifs and anonymous objects.
//!
//! Their `recycle` verbs must run when the last reference goes, which cannot happen in the middle of
//! an operation. So the last reference moves to a queue that the engine empties between tasks.

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use crate::{ObjId, Value, count, freeing, remains};

thread_local! {
    static UNREFERENCED: RefCell<ManuallyDrop<Vec<Value>>> = const { RefCell::new(ManuallyDrop::new(Vec::new())) };
    static NEXT_SERIAL: Cell<u64> = const { Cell::new(0) };
    static GENERATION: Cell<u8> = const { Cell::new(0) };
}

/// How many waifs and anonymous objects this thread has ever made.
pub fn handles_made() -> u64 {
    NEXT_SERIAL.get()
}

/// Sets the [`Handle::generation`] of those that are made from now on.
pub fn set_generation(generation: u8) {
    GENERATION.set(generation);
}

pub fn has_unreferenced() -> bool {
    UNREFERENCED.with_borrow(|queue| !queue.is_empty())
}

/// The waifs and anonymous objects that nothing refers to any more. Each returns to the queue when
/// dropped, unless [`Handle::mark_finalized`] was called.
pub fn take_unreferenced() -> Vec<Value> {
    UNREFERENCED.with_borrow_mut(|queue| std::mem::take(&mut **queue))
}

pub struct AnonData {
    /// Where the world keeps the object.
    pub slot: Cell<u32>,
}

pub struct WaifData {
    pub class: Cell<ObjId>,
    pub owner: Cell<ObjId>,
    /// The layout of the class when the world last looked.
    pub layout: Cell<u64>,
    /// Whether it was ever put inside another waif.
    pub is_nested: Cell<bool>,
    pub stored: StoreMark,
    /// The properties that are not clear, under keys that the world assigns.
    pub properties: RefCell<Vec<(u64, Value)>>,
}

/// What a durable store knows a waif by. It takes seven bytes, which the waif has to spare.
#[derive(Default)]
pub struct StoreMark {
    id: Cell<[u8; 6]>,
    /// It is waiting to be written.
    pub is_queued: Cell<bool>,
}

impl StoreMark {
    /// 0 until a store has met the waif.
    #[inline]
    pub fn id(&self) -> i64 {
        let mut bytes = [0; 8];
        bytes[..6].copy_from_slice(&self.id.get());
        i64::from_le_bytes(bytes)
    }

    pub fn set_id(&self, id: i64) {
        let [low @ .., 0, 0] = id.to_le_bytes() else { panic!("a waif's id has 48 bits") };
        self.id.set(low);
    }
}

pub type Anon = Handle<AnonData>;
pub type Waif = Handle<WaifData>;

pub trait Kind: Sized {
    fn wrap(handle: Handle<Self>) -> Value;
}

impl Kind for AnonData {
    fn wrap(handle: Anon) -> Value {
        Value::Anon(handle)
    }
}

impl Kind for WaifData {
    fn wrap(handle: Waif) -> Value {
        Value::Waif(handle)
    }
}

#[repr(C)]
struct Block<T> {
    count: Cell<u32>,
    finalized: Cell<bool>,
    generation: u8,
    serial: u64,
    data: T,
}

/// Where an anonymous object's handle keeps its 32-bit slot.
pub const ANON_SLOT: usize = std::mem::offset_of!(Block<AnonData>, data.slot);

pub const WAIF_CLASS: usize = std::mem::offset_of!(Block<WaifData>, data.class);
pub const WAIF_OWNER: usize = std::mem::offset_of!(Block<WaifData>, data.owner);
pub const WAIF_LAYOUT: usize = std::mem::offset_of!(Block<WaifData>, data.layout);

/// A counted reference that compares by identity.
#[repr(transparent)]
pub struct Handle<T: Kind>(NonNull<Block<T>>);

impl<T: Kind> Handle<T> {
    pub fn new(data: T) -> Self {
        remains::make_way(size_of::<Block<T>>());
        let serial = NEXT_SERIAL.replace(NEXT_SERIAL.get() + 1);
        let block = Block {
            count: Cell::new(1),
            finalized: Cell::new(false),
            generation: GENERATION.get(),
            serial,
            data,
        };
        Handle(NonNull::from(Box::leak(Box::new(block))))
    }

    fn block(&self) -> &Block<T> {
        // SAFETY: the block lives as long as any reference to it.
        unsafe { self.0.as_ref() }
    }

    /// Identifies the block while it lives, without reading it.
    pub fn address(&self) -> usize {
        self.0.as_ptr() as usize
    }

    /// Unique on this thread, and in order of creation.
    pub fn serial(&self) -> u64 {
        self.block().serial
    }

    /// 0, or if a `recycle` verb made it, one more than that of the value being finalised.
    pub fn generation(&self) -> u8 {
        self.block().generation
    }

    pub fn ref_count(&self) -> u32 {
        self.block().count.get()
    }

    pub fn is_finalized(&self) -> bool {
        self.block().finalized.get()
    }

    /// Lets the last reference free it.
    pub fn mark_finalized(&self) {
        self.block().finalized.set(true);
    }
}

impl<T: Kind> std::ops::Deref for Handle<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.block().data
    }
}

impl<T: Kind> Clone for Handle<T> {
    fn clone(&self) -> Self {
        // SAFETY: the block is live and belongs to this thread.
        unsafe { count::raise(self.block().count.as_ptr()) };
        Handle(self.0)
    }
}

impl<T: Kind> Drop for Handle<T> {
    fn drop(&mut self) {
        // SAFETY: we own one reference.
        if !unsafe { count::release(self.block().count.as_ptr()) } {
            return;
        }
        if !self.is_finalized() {
            UNREFERENCED.with_borrow_mut(|queue| queue.push(T::wrap(Handle(self.0))));
        } else if freeing::is_under_way() {
            freeing::postpone(T::wrap(Handle(self.0)));
        } else {
            // SAFETY: the last reference owns the box.
            freeing::descend(|| drop(unsafe { Box::from_raw(self.0.as_ptr()) }));
        }
    }
}

impl<T: Kind> PartialEq for Handle<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T: Kind> Eq for Handle<T> {}
