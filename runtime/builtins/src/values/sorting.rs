//! `sort()` and `all_members()`. As in ToastStunt, both suspend the task unless its thread mode is off.

use stampede_value::text;

use crate::prelude::*;
use crate::text::number_text::is_space;

/// Appends bytes whose plain order is the natural order of `text`: case and white space are ignored, and runs of
/// digits compare as numbers. A run with a leading zero counts as a fraction.
fn push_natural_key(text: &[u8], key: &mut Vec<u8>) {
    // ToastStunt compares signed bytes, and the end of the text is a zero.
    let rank = |byte: u8| byte.to_ascii_uppercase() ^ 0x80;
    for piece in text.chunk_by(|left, right| left.is_ascii_digit() && right.is_ascii_digit()) {
        match piece[0] {
            b'0' => key.extend([rank(b'0')].iter().chain(piece).chain(&[0])),
            b'1'..=b'9' => {
                key.extend([rank(b'1')].iter().chain(&(piece.len() as u32).to_be_bytes()).chain(piece))
            }
            byte if is_space(byte) => {}
            byte => key.push(rank(byte)),
        }
    }
    key.push(rank(0));
}

/// Sorting keys of no more bytes than this takes less time than the task's turn could have.
const MOST_BYTES_SORTED_AT_ONCE: usize = 256 << 10;

/// What is compared, in a form that another thread can hold.
struct Keys {
    /// For each key, a number that orders it as far as a number can.
    ranks: Vec<u64>,
    /// The strings end to end, without case. One that its rank holds whole is left empty.
    texts: Vec<u8>,
    ends: Vec<usize>,
    /// The texts are whole and as they were given, and have no ranks yet.
    is_natural: bool,
}

impl Keys {
    fn of(list: &List, keys: &List, natural: bool) -> Result<Keys, Error> {
        const SIGN: u64 = 1 << 63;
        if keys.len() != list.len() {
            return Err(Error::InvArg);
        }
        let mut copy = Keys {
            ranks: Vec::with_capacity(keys.len()),
            texts: Vec::new(),
            ends: Vec::new(),
            is_natural: false,
        };
        if keys.iter().all(|key| key.as_int().is_some()) {
            copy.ranks.extend(keys.iter().map(|key| key.as_int().unwrap_or(0).cast_unsigned() ^ SIGN));
            return Ok(copy);
        }
        let shared = if natural { 0 } else { shared_start(keys) };
        if keys.first().is_some_and(|key| key.as_str().is_some()) {
            copy.ends.reserve(keys.len());
        }
        for key in keys {
            let rank = match key {
                _ if key.tag() != keys[0].tag() => return Err(Error::Type),
                Value::Int(number) | Value::Obj(number) => number.cast_unsigned() ^ SIGN,
                Value::Err(error) => error.code().cast_unsigned(),
                // ToastStunt accepts booleans, and leaves them as they are.
                Value::Bool(_) => 0,
                Value::Float(number) if *number < 0.0 => !number.to_bits(),
                // Adding zero makes -0.0 and 0.0 one value.
                Value::Float(number) => (number + 0.0).to_bits() | SIGN,
                Value::Str(text) if natural => {
                    copy.is_natural = true;
                    copy.texts.extend_from_slice(text);
                    copy.ends.push(copy.texts.len());
                    0
                }
                Value::Str(text) => copy.add_text(text, shared),
                _ => return Err(Error::Type),
            };
            copy.ranks.push(rank);
        }
        if !natural {
            copy.texts.make_ascii_lowercase();
        }
        Ok(copy)
    }

    /// Leaves out the `shared` bytes at its start.
    #[inline(always)]
    fn add_text(&mut self, text: &Str, shared: usize) -> u64 {
        let word = text.as_word().filter(|_| shared == 0);
        let text = &text[shared..];
        if text.len() >= size_of::<u64>() || text.last() == Some(&0) {
            self.texts.extend_from_slice(text);
        }
        self.ends.push(self.texts.len());
        word.map_or_else(|| text::folded_prefix(text), |word| text::lowercase(word).swap_bytes())
    }

    fn rank_naturally(&mut self) {
        let given = std::mem::take(&mut self.texts);
        let mut given_start = 0;
        for (rank, end) in self.ranks.iter_mut().zip(&mut self.ends) {
            let start = self.texts.len();
            push_natural_key(&given[given_start..*end], &mut self.texts);
            given_start = std::mem::replace(end, self.texts.len());
            let first = self.texts[start..].iter().chain(&[0; 8]).take(size_of::<u64>());
            *rank = first.fold(0, |rank, byte| rank << 8 | u64::from(*byte));
        }
    }

    /// The offsets of the keys, in order. Equal keys stay in the order they had.
    fn order(mut self, reversed: bool) -> Vec<u64> {
        if self.is_natural {
            self.rank_naturally();
        }
        // Words sort much faster than pairs, so each holds an offset below as much of its rank as fits.
        let offset_mask = self.ranks.len().next_power_of_two() as u64 - 1;
        let least = self.ranks.iter().copied().min().unwrap_or(0);
        let spread = self.ranks.iter().fold(1, |bits, rank| bits | (rank - least));
        let word =
            |(rank, offset): (&u64, u64)| (rank - least) << spread.leading_zeros() & !offset_mask | offset;
        let mut words: Vec<u64> = self.ranks.iter().zip(0..).map(word).collect();
        words.sort_unstable();
        for tied in
            words.chunk_by_mut(|left, right| left ^ right <= offset_mask).filter(|tied| tied.len() > 1)
        {
            tied.sort_by_key(|word| self.whole_key((word & offset_mask) as usize));
        }
        words.iter_mut().for_each(|word| *word &= offset_mask);
        if reversed {
            words.reverse();
        }
        words
    }

    fn whole_key(&self, offset: usize) -> (u64, &[u8]) {
        let text = self.ends.get(offset).map(|end| {
            let start = offset.checked_sub(1).map_or(0, |before| self.ends[before]);
            &self.texts[start..*end]
        });
        (self.ranks[offset], text.unwrap_or_default())
    }
}

/// The length of the start that all the strings have in common.
fn shared_start(keys: &List) -> usize {
    let mut texts = keys.iter().filter_map(Value::as_str);
    let first = texts.next().map_or(&[][..], |text| text);
    let narrow = |length: usize, text: &Str| {
        Some(first[..length].iter().zip(&**text).take_while(|(a, b)| a == b).count())
            .filter(|shared| *shared > 0)
    };
    texts.try_fold(first.len(), narrow).unwrap_or(0)
}

fn arranged(list: &List, order: Result<Vec<u64>, Error>) -> Value {
    order.map_or_else(Value::Err, |order| {
        List::from_fn(order.len(), |at| list[order[at] as usize].clone()).into()
    })
}

builtins!(
    /// The list in order, or in the order of `keys` if that is not empty. What is compared must be all
    /// integers, floats, objects, errors or strings. `natural` puts `"x2"` before `"x10"`. The task suspends
    /// meanwhile; after `set_thread_mode(0)` it does not, and errors are returned instead of raised.
    #[builtin(toaststunt)]
    fn sort(
        vm: &mut Vm,
        host: &mut Host,
        list: &List,
        keys: Option<&List>,
        natural: Option<Flag>,
        reversed: Option<Flag>,
    ) -> Result<Value, Stop> {
        let compared = keys.filter(|keys| !keys.is_empty()).unwrap_or(list);
        let keys = Keys::of(list, compared, is_set(natural));
        let sort = move || keys.map(|keys| keys.order(is_set(reversed)));
        if compared.item_bytes() <= MOST_BYTES_SORTED_AT_ONCE {
            return host.after_suspending(vm, arranged(list, sort()));
        }
        let list = list.clone();
        host.in_background(vm, |_| sort(), move |_, _, order| arranged(&list, order))
    }

    /// Every index at which the list holds `item`. The task suspends as for `sort()`.
    #[builtin(toaststunt)]
    fn all_members(vm: &mut Vm, host: &mut Host, item: &Value, list: &List) -> Result<Value, Stop> {
        // Copying the list for another thread would take longer than searching it here.
        let matches = (1_usize..).zip(list).filter(|(_, other)| item.equals(other, false));
        let indexes = Value::list(matches.map(|(index, _)| index.into()));
        host.after_suspending(vm, indexes)
    }
);
