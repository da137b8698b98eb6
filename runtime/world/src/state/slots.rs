//! Which properties an object has, and who may use them.
//!
//! Each property of an object, inherited or not, has a [`Slot`] that says which definition it is and
//! who may use it. An object's slots start with those of its first parent, so one index serves a whole
//! line of descent. Siblings nearly always have equal slots and share them.

use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};

use stampede_value::ObjId;

/// The `r`, `w` and `c` bits, as dumps number them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct PropertyFlags(pub u8);

impl PropertyFlags {
    pub const READ: Self = Self(1);
    pub const WRITE: Self = Self(2);
    pub const CHOWN: Self = Self(4);

    #[inline]
    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }
}

/// A number that no other layout or verb class has.
pub(crate) fn unique_number() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

static LAST_IDENTITY: AtomicU64 = AtomicU64::new(0);

/// No definition has a higher identity. A store keeps identities, and so never uses one twice.
pub fn last_identity() -> u64 {
    LAST_IDENTITY.load(Ordering::Relaxed)
}

/// Makes the identities of new definitions higher than `last`.
pub fn reserve_identities(last: u64) {
    LAST_IDENTITY.fetch_max(last, Ordering::Relaxed);
}

/// Names a property definition. Inline caches compare all of it; its [`identity`](Self::identity)
/// outlives renaming.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct SlotId(pub u64);

impl SlotId {
    const IDENTITY: u64 = (1 << 44) - 1;
    const SHADOWED: u64 = 1 << 63;
    const PADDING: Self = Self(0);
    /// Matches no slot.
    pub const UNKNOWN: Self = Self(Self::SHADOWED);

    pub fn new() -> Self {
        Self::of(LAST_IDENTITY.fetch_add(1, Ordering::Relaxed) + 1)
    }

    pub fn of(identity: u64) -> Self {
        Self(identity & Self::IDENTITY)
    }

    #[inline]
    pub fn identity(self) -> u64 {
        self.0 & Self::IDENTITY
    }

    pub fn renamed(self) -> Self {
        Self((self.0 + Self::IDENTITY + 1) & !Self::SHADOWED)
    }

    /// For a slot hidden by another of the same name, which no inline cache may match.
    pub fn shadowed(self) -> Self {
        Self(self.0 | Self::SHADOWED)
    }
}

/// A property's owner and flags in one word.
///
/// A `c` property that belongs to the object's owner says just that, in place of a number, so objects
/// with different owners can still share their slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Permissions(i64);

impl Permissions {
    pub const FOLLOWS_OBJECT: i64 = 1 << 8;
    pub const OWNER_SHIFT: u32 = 9;

    #[inline]
    pub fn new(owner: ObjId, flags: PropertyFlags, object_owner: ObjId) -> Self {
        Self::fixed(owner, flags).relative_to(object_owner)
    }

    #[inline]
    pub fn fixed(owner: ObjId, flags: PropertyFlags) -> Self {
        let owner = owner.clamp(i64::MIN >> Self::OWNER_SHIFT, i64::MAX >> Self::OWNER_SHIFT);
        Self(owner << Self::OWNER_SHIFT | i64::from(flags.0))
    }

    /// With no owner, it belongs to the object's.
    pub fn with_owner(owner: Option<ObjId>, flags: PropertyFlags) -> Self {
        owner.map_or(Self(Self::FOLLOWS_OBJECT | i64::from(flags.0)), |owner| Self::fixed(owner, flags))
    }

    #[inline]
    pub fn relative_to(self, object_owner: ObjId) -> Self {
        if self.fixed_owner() == Some(object_owner) { self.inherited() } else { self }
    }

    /// What a child starts with.
    #[inline]
    pub fn inherited(self) -> Self {
        let flags = self.flags();
        if flags.has(PropertyFlags::CHOWN) { Self(Self::FOLLOWS_OBJECT | i64::from(flags.0)) } else { self }
    }

    #[inline]
    pub fn flags(self) -> PropertyFlags {
        PropertyFlags(self.0 as u8)
    }

    #[inline]
    pub fn fixed_owner(self) -> Option<ObjId> {
        (self.0 & Self::FOLLOWS_OBJECT == 0).then_some(self.0 >> Self::OWNER_SHIFT)
    }

    #[inline]
    pub fn owner(self, object_owner: ObjId) -> ObjId {
        self.fixed_owner().unwrap_or(object_owner)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot {
    pub id: SlotId,
    pub permissions: Permissions,
}

impl Slot {
    pub const PADDING: Self = Self { id: SlotId::PADDING, permissions: Permissions(0) };
}

/// A copy-on-write array of slots, with room to grow.
#[derive(Clone, Default)]
pub(crate) struct Slots {
    storage: Rc<[Slot]>,
    len: usize,
}

impl Slots {
    pub const STORAGE: usize = std::mem::offset_of!(Slots, storage);

    /// The slot at `index`, if it is the one an inline cache remembers.
    #[inline(always)]
    pub fn matching(&self, index: usize, id: SlotId) -> Option<&Slot> {
        self.storage.get(index).filter(|slot| slot.id == id)
    }

    /// Equal for slots that are shared.
    pub fn address(&self) -> usize {
        self.storage.as_ptr() as usize
    }

    pub fn make_mut(&mut self) -> &mut [Slot] {
        &mut Rc::make_mut(&mut self.storage)[..self.len]
    }

    pub fn insert(&mut self, index: usize, slot: Slot) {
        if self.len == self.storage.len() {
            let padding = std::iter::repeat_n(Slot::PADDING, 1 + self.len / 8);
            self.storage = self.iter().copied().chain(padding).collect();
        }
        self.len += 1;
        let moved = &mut self.make_mut()[index..];
        moved.rotate_right(1);
        moved[0] = slot;
    }

    /// Puts the slot at `last` in place of that at `index`, and closes the gap.
    pub fn swap_remove(&mut self, index: usize, last: usize) {
        let slots = self.make_mut();
        slots[index] = slots[last];
        slots.copy_within(last + 1.., last);
        slots[slots.len() - 1] = Slot::PADDING;
        self.len -= 1;
        if self.len < self.storage.len() / 2 {
            self.storage = self.iter().copied().collect();
        }
    }

    /// These slots with other permissions; still shared if none changed.
    pub fn map_permissions(&self, change: impl Fn(Permissions) -> Permissions) -> Slots {
        if self.iter().all(|slot| change(slot.permissions) == slot.permissions) {
            return self.clone();
        }
        self.iter().map(|slot| Slot { id: slot.id, permissions: change(slot.permissions) }).collect()
    }
}

impl std::ops::Deref for Slots {
    type Target = [Slot];

    #[inline]
    fn deref(&self) -> &[Slot] {
        &self.storage[..self.len]
    }
}

impl FromIterator<Slot> for Slots {
    fn from_iter<I: IntoIterator<Item = Slot>>(slots: I) -> Self {
        let storage: Rc<[Slot]> = slots.into_iter().collect();
        Self { len: storage.len(), storage }
    }
}
