//! The waifs and anonymous objects that wait to be finalised.
//!
//! What has arrived since the last batch was closed makes the next. Within a batch, anonymous objects come first, the
//! latest first, and then waifs. Nothing here but a listing takes time that follows the length of the queue.

use std::collections::VecDeque;

use stampede_value::{Value, take_unreferenced};

/// Later generations are counted with this one.
pub const LAST_GENERATION: u8 = 8;

/// 0, or if a `recycle` verb made the value, one more than that of the value being finalised.
pub fn generation(value: &Value) -> u8 {
    match value {
        Value::Waif(waif) => waif.generation(),
        Value::Anon(anon) => anon.generation(),
        _ => 0,
    }
}

#[derive(Default)]
pub(crate) struct FinalizationQueue {
    /// The open one is not among them, and none is empty.
    batches: VecDeque<VecDeque<Value>>,
    open: VecDeque<Value>,
    len: usize,
    waif_count: usize,
    by_generation: [usize; LAST_GENERATION as usize + 1],
}

impl FinalizationQueue {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn waif_count(&self) -> usize {
        self.waif_count
    }

    /// How many are of that generation or a later one.
    pub fn count_from(&self, generation: u8) -> usize {
        self.by_generation[generation.into()..].iter().sum()
    }

    pub fn add(&mut self, value: Value) {
        self.count(&value, 1);
        match value {
            Value::Anon(_) => self.open.push_front(value),
            _ => self.open.push_back(value),
        }
    }

    pub fn add_unreferenced(&mut self) {
        take_unreferenced().into_iter().for_each(|value| self.add(value));
    }

    pub fn close_batch(&mut self) {
        if !self.open.is_empty() {
            self.batches.push_back(std::mem::take(&mut self.open));
        }
    }

    /// The first value of the closed batches.
    pub fn take_first(&mut self) -> Option<Value> {
        let value = self.batches.front_mut()?.pop_front()?;
        self.batches.pop_front_if(|batch| batch.is_empty());
        self.count(&value, -1);
        Some(value)
    }

    /// The latest anonymous object or the latest waif of the last closed batch, whichever is of the later generation.
    pub fn take_latest(&mut self) -> Option<Value> {
        let batch = self.batches.back_mut()?;
        let is_first_later = batch.front().map(generation) > batch.back().map(generation);
        let value = if is_first_later { batch.pop_front() } else { batch.pop_back() }?;
        self.batches.pop_back_if(|batch| batch.is_empty());
        self.count(&value, -1);
        Some(value)
    }

    /// Makes a batch of its own of values that were taken.
    pub fn put_back(&mut self, values: Vec<Value>) {
        values.iter().for_each(|value| self.count(value, 1));
        self.batches.extend((!values.is_empty()).then(|| values.into()));
    }

    pub fn has_closed_batch(&self) -> bool {
        !self.batches.is_empty()
    }

    /// In the order that they will be finalised.
    pub fn iter(&self) -> impl Iterator<Item = &Value> {
        self.batches.iter().flatten().chain(&self.open)
    }

    fn count(&mut self, value: &Value, change: isize) {
        let adjust = |count: &mut usize| *count = count.wrapping_add_signed(change);
        adjust(&mut self.len);
        adjust(&mut self.by_generation[usize::from(generation(value).min(LAST_GENERATION))]);
        if value.as_waif().is_some() {
            adjust(&mut self.waif_count);
        }
    }
}
