//! A frame's source and the names of its variables, which many tasks share, are stored once as a large value:
//! the list of the source and then the names.

use foldhash::HashMap;
use stampede_value::{Str, Value};

use super::decoder::Decoder;
use super::encoder::Encoder;
use super::large_values::LargeValues;

/// Those used lately are kept even when no task has them, up to this many bytes.
const MOST_BYTES: usize = 8 << 20;
/// Bounds the search among scopes with the same source.
const MOST_ALIKE: usize = 8;

#[derive(Default)]
pub struct Scopes {
    by_hash: HashMap<(u32, usize), Vec<Value>>,
    bytes: usize,
}

impl Scopes {
    fn get(&mut self, source: &Str, variables: &[(Str, Value)], large: &mut LargeValues) -> Value {
        if self.bytes > MOST_BYTES {
            std::mem::take(self).by_hash.values().flatten().for_each(|scope| large.suspect(scope));
        }
        let parts = || std::iter::once(source).chain(variables.iter().map(|(name, _)| name));
        let is_it = |scope: &&Value| {
            let known = scope.as_list().into_iter().flatten().filter_map(Value::as_str);
            known.zip(parts()).all(|(known, part)| known.ptr_eq(part) || known == part)
        };
        let alike = self.by_hash.entry((source.folded_hash(), variables.len())).or_default();
        if let Some(scope) = alike.iter().find(is_it) {
            return scope.clone();
        }
        if alike.len() == MOST_ALIKE {
            large.suspect(&alike.remove(0));
        }
        let scope = Value::list(parts().cloned().map(Value::Str));
        self.bytes += scope.bytes();
        alike.push(scope.clone());
        scope
    }
}

pub fn put(encoder: &mut Encoder, source: &Str, variables: &[(Str, Value)]) {
    let scope = encoder.ledger.scopes.get(source, variables, &mut encoder.ledger.large);
    encoder.shared(&scope);
    variables.iter().for_each(|(_, value)| encoder.put(value));
}

pub fn get(decoder: &mut Decoder) -> Option<(Str, Vec<(Str, Value)>)> {
    let scope: Value = decoder.get()?;
    let (source, names) = scope.as_list()?.split_first()?;
    let mut variables = Vec::with_capacity(names.len());
    for name in names {
        variables.push((name.as_str()?.clone(), decoder.get()?));
    }
    Some((source.as_str()?.clone(), variables))
}
