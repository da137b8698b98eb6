//! Names as keys, and the cache that remembers what a name meant to a class of objects.

use std::cell::RefCell;
use std::hash::{Hash, Hasher};

use stampede_value::Str;

/// A name that compares without regard to case.
#[derive(Clone)]
pub(crate) struct Folded(pub Str);

impl Hash for Folded {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u32(self.0.folded_hash());
    }
}

impl PartialEq for Folded {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_case(&other.0)
    }
}

impl Eq for Folded {}

const CACHE_BITS: u32 = 13;
pub(crate) const CACHE_ENTRIES: usize = 1 << CACHE_BITS;
/// Longer names are not worth the memory that remembering them would pin.
const LONGEST_CACHED_NAME: usize = 200;

struct Entry<T> {
    class: u64,
    name: Str,
    answer: T,
}

/// A direct-mapped cache, so its size is fixed whatever names programs make up.
pub(crate) struct NameCache<T>(RefCell<Box<[Option<Entry<T>>]>>);

impl<T: Copy> NameCache<T> {
    pub fn new() -> Self {
        Self(RefCell::new(std::iter::repeat_with(|| None).take(CACHE_ENTRIES).collect()))
    }

    #[inline]
    fn place(class: u64, name: &Str) -> usize {
        let key = class.rotate_left(32) ^ u64::from(name.folded_hash());
        ((key ^ (key >> 29)).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (u64::BITS - CACHE_BITS)) as usize
    }

    #[inline]
    pub fn get(&self, class: u64, name: &Str) -> Option<T> {
        let entries = self.0.borrow();
        let entry = entries[Self::place(class, name)].as_ref()?;
        (entry.class == class && entry.name.eq_ignore_case(name)).then_some(entry.answer)
    }

    pub fn insert(&self, class: u64, name: &Str, answer: T) {
        if name.len() <= LONGEST_CACHED_NAME {
            self.0.borrow_mut()[Self::place(class, name)] = Some(Entry { class, name: name.clone(), answer });
        }
    }

    pub fn answers_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.get_mut().iter_mut().flatten().map(|entry| &mut entry.answer)
    }

    pub fn count(&self, mut wanted: impl FnMut(&T) -> bool) -> usize {
        self.0.borrow().iter().flatten().filter(|entry| wanted(&entry.answer)).count()
    }
}
