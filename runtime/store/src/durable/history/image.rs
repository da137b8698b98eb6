//! An object, a verb or a property as plain data, which one world can give to another.

use stampede_value::{ObjId, Str, Value};
use stampede_world::{Object, ObjectKey, Parents, PropertyFlags, Verb, World};

use crate::durable::rows::decoder::Decoder;
use crate::durable::rows::encoder::Encoder;
use crate::durable::rows::fields::{Field, structs};

pub(super) struct PropertyImage {
    /// The same in every save of one store, whatever the property is called.
    pub identity: u64,
    pub name: Str,
    pub is_defined_here: bool,
    /// None if it is clear.
    pub value: Option<Value>,
    pub owner: ObjId,
    pub flags: PropertyFlags,
}

#[derive(Default)]
pub(super) struct ObjectImage {
    /// The first two come first, since they are all that it takes to make an object.
    pub parents: Parents,
    pub owner: ObjId,
    pub name: Str,
    pub flags: u32,
    pub location: ObjId,
    /// Its number may be another object's now.
    pub is_location_gone: bool,
    /// Its index among the location's contents.
    pub position: usize,
    pub verbs: Vec<Verb>,
    pub properties: Vec<PropertyImage>,
}

structs! {
    PropertyImage { identity, name, is_defined_here, value, owner, flags }
    ObjectImage { parents, owner, name, flags, location, is_location_gone, position, verbs, properties }
}

/// The identity and name of each of the object's properties, its own first.
pub(super) fn properties_of<'a>(
    world: &'a World,
    object: &'a Object,
) -> impl Iterator<Item = (u64, &'a Str)> {
    std::iter::once(object)
        .chain(world.ancestors(object).map(|(_, ancestor)| ancestor))
        .flat_map(Object::keyed_definitions)
}

impl ObjectImage {
    pub fn of(world: &World, key: ObjectKey) -> Self {
        let object = &world[key];
        let image = |(index, (identity, name)): (usize, (u64, &Str))| {
            let property = world.find_property(key, name)?;
            Some(PropertyImage {
                identity,
                name: name.clone(),
                is_defined_here: index < object.property_names().len(),
                value: world.property(key, name).filter(|_| !property.is_clear),
                owner: property.owner,
                flags: property.flags,
            })
        };
        let mut neighbours = world.object(object.location()).into_iter().flat_map(Object::content_ids);
        Self {
            parents: object.parents().clone(),
            owner: object.owner(),
            name: object.name().clone(),
            flags: object.flags(),
            location: object.location(),
            is_location_gone: false,
            position: neighbours.position(|id| key == id.into()).unwrap_or(0),
            verbs: object.verbs().into(),
            properties: properties_of(world, object).enumerate().filter_map(image).collect(),
        }
    }
}

pub(super) fn is_same_verb(left: &Verb, right: &Verb) -> bool {
    let text =
        |verb: &Verb| verb.program.as_deref().map(|program| crate::spelling::verb(program).into_owned());
    (&left.names, left.owner, left.flags, left.args) == (&right.names, right.owner, right.flags, right.args)
        && text(left) == text(right)
}
