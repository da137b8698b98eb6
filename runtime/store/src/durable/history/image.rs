//! An object, a verb or a property as plain data, which one world can give to another.

use stampede_value::{ObjId, Str, Value, Waif};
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

/// Each value has the identity and the name of its property.
pub(super) struct WaifImage {
    pub class: ObjId,
    pub owner: ObjId,
    pub values: Vec<((u64, Str), Value)>,
}

structs! {
    WaifImage { class, owner, values }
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

    /// Its parents, its owner and the properties that it defines, with no values.
    pub fn into_outline(mut self) -> Self {
        self.verbs.clear();
        self.properties.retain(|property| property.is_defined_here);
        self.properties.iter_mut().for_each(|property| property.value = None);
        self
    }
}

impl WaifImage {
    pub fn of(world: &World, waif: &Waif) -> Self {
        let class = world.waif_class(waif);
        let own = waif.properties.borrow();
        let value = |(identity, name): (u64, &Str)| {
            let (_, value) = own.iter().find(|(key, _)| *key == identity)?;
            Some(((identity, name.clone()), value.clone()))
        };
        let values =
            class.into_iter().flat_map(|class| properties_of(world, class)).filter_map(value).collect();
        Self { class: waif.class.get(), owner: waif.owner.get(), values }
    }

    /// A property that was restored has another identity. Gives the names of those that the class has lost.
    pub fn fill(self, world: &World, waif: &Waif) -> Vec<Str> {
        let defined = || world.object(self.class).into_iter().flat_map(|class| properties_of(world, class));
        let mut values: Vec<(u64, Value)> = Vec::new();
        let mut lost = Vec::new();
        for ((identity, name), value) in self.values {
            let found = defined()
                .find(|(known, _)| *known == identity)
                .or_else(|| defined().find(|(_, known)| known.eq_ignore_case(&name)));
            match found.filter(|(key, _)| values.iter().all(|(taken, _)| taken != key)) {
                Some((key, _)) => values.push((key, value)),
                None => lost.push(name),
            }
        }
        world.fill_waif(waif, values);
        lost
    }
}

pub(super) fn is_same_verb(left: &Verb, right: &Verb) -> bool {
    let text =
        |verb: &Verb| verb.program.as_deref().map(|program| crate::spelling::verb(program).into_owned());
    (&left.names, left.owner, left.flags, left.args) == (&right.names, right.owner, right.flags, right.args)
        && text(left) == text(right)
}
