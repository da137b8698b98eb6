//! The waifs and anonymous objects that come in a parcel. They are new ones, as the old ones were then.

use foldhash::HashSet;
use stampede_value::{Value, with_stack};
use stampede_world::World;

use super::image::{ObjectImage, is_same_verb};
use crate::sharing::identity;

fn address(value: &Value) -> Option<usize> {
    match value {
        Value::Waif(waif) => Some(waif.address()),
        Value::Anon(anon) => Some(anon.address()),
        _ => identity(value).map(|(address, _)| address),
    }
}

/// Whether two values differ in nothing but which waifs and anonymous objects they have.
pub(super) fn are_alike(world: &World, left: &Value, right: &Value) -> bool {
    Comparison { world, met: HashSet::default() }.values(left, right)
}

struct Comparison<'a> {
    world: &'a World,
    /// Pairs that are alike unless something else is found not to be.
    met: HashSet<(usize, usize)>,
}

impl Comparison<'_> {
    fn values(&mut self, left: &Value, right: &Value) -> bool {
        if left.as_str().is_none()
            && address(left).zip(address(right)).is_some_and(|pair| !self.met.insert(pair))
        {
            return true;
        }
        with_stack(|| match (left, right) {
            (Value::List(left), Value::List(right)) => self.all(left.iter(), right.iter()),
            (Value::Map(left), Value::Map(right)) => {
                self.all(left.keys(), right.keys()) && self.all(left.values(), right.values())
            }
            (Value::Waif(left), Value::Waif(right)) => {
                let [left, right] = [left, right].map(|waif| self.world.saved_waif(waif));
                (left.class, left.owner, left.values.len()) == (right.class, right.owner, right.values.len())
                    && left
                        .values
                        .iter()
                        .zip(&right.values)
                        .all(|(left, right)| left.0 == right.0 && self.values(&left.1, &right.1))
            }
            (Value::Anon(_), Value::Anon(_)) => {
                match [left, right]
                    .map(|anon| self.world.key_of(anon).map(|key| ObjectImage::of(self.world, key)))
                {
                    [Some(left), Some(right)] => self.objects(&left, &right),
                    [left, right] => left.is_none() && right.is_none(),
                }
            }
            (Value::Float(left), Value::Float(right)) => left.to_bits() == right.to_bits(),
            _ => left.tag() == right.tag() && left == right,
        })
    }

    fn all<'v>(
        &mut self,
        left: impl ExactSizeIterator<Item = &'v Value>,
        right: impl ExactSizeIterator<Item = &'v Value>,
    ) -> bool {
        left.len() == right.len() && left.zip(right).all(|(left, right)| self.values(left, right))
    }

    fn objects(&mut self, left: &ObjectImage, right: &ObjectImage) -> bool {
        let outline = |image: &ObjectImage| {
            (
                image.parents.clone(),
                image.owner,
                image.name.clone(),
                image.flags,
                image.verbs.len(),
                image.properties.len(),
            )
        };
        outline(left) == outline(right)
            && left.verbs.iter().zip(&right.verbs).all(|(left, right)| is_same_verb(left, right))
            && left.properties.iter().zip(&right.properties).all(|(left, right)| {
                (&left.name, left.owner, left.flags) == (&right.name, right.owner, right.flags)
                    && self.all(left.value.iter(), right.value.iter())
            })
    }
}

/// The addresses of the waifs and anonymous objects that these values reach.
pub(super) fn reached(world: &World, mut pending: Vec<Value>) -> HashSet<usize> {
    let mut seen = HashSet::default();
    let mut handles = HashSet::default();
    while let Some(value) = pending.pop() {
        let Some(address) =
            address(&value).filter(|&address| value.as_str().is_none() && seen.insert(address))
        else {
            continue;
        };
        match &value {
            Value::List(list) => pending.extend_from_slice(list),
            Value::Map(map) => pending.extend(map.keys().chain(map.values()).cloned()),
            Value::Waif(waif) => {
                pending.extend(waif.properties.borrow().iter().map(|(_, item)| item.clone()))
            }
            _ => pending.extend_from_slice(world.object_of(&value).map_or(&[], |object| object.own_values())),
        }
        handles.extend(matches!(value, Value::Waif(_) | Value::Anon(_)).then_some(address));
    }
    handles
}

/// Ends the copies that were not used, without their `recycle` verbs: the world never saw them.
pub(super) fn discard(world: &mut World, copies: impl Iterator<Item = Value>, used: &HashSet<usize>) {
    let unused = copies.filter(|copy| address(copy).is_some_and(|address| !used.contains(&address)));
    world.discard_unfinalized(unused.collect());
}
