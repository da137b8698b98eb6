//! The stored form of each plain type. A record is its fields in the order given here, so changing
//! that order or adding to it needs a new version of the store.

use std::rc::Rc;
use std::time::{Duration, SystemTime};

use stampede_value::{Dialect, Str, Value};
use stampede_world::{OwnPermissions, Parents, PropertyFlags, Verb, VerbProgram};

use super::decoder::Decoder;
use super::encoder::Encoder;
use super::scopes;
use crate::spelling;
use stampede_tasks::records::{
    ActivationRecord, BuiltinRecord, ForkRecord, FrameRecord, Holder, Progress, StackEntry, StackRecord,
    TaskBody, TaskRecord,
};

pub trait Field: Sized {
    fn put(&self, encoder: &mut Encoder);
    fn get(decoder: &mut Decoder) -> Option<Self>;
}

/// Types that are stored as another.
macro_rules! converted {
    ($($type:ty: $stored:ty, |$own:ident| $put:expr, |$other:ident| $get:expr;)*) => {
        $(impl Field for $type {
            #[inline]
            fn put(&self, encoder: &mut Encoder) {
                let $own = self;
                encoder.put::<$stored>(&$put);
            }

            #[inline]
            fn get(decoder: &mut Decoder) -> Option<Self> {
                let $other: $stored = decoder.get()?;
                $get
            }
        })*
    };
}

macro_rules! structs {
    ($($type:ident { $($field:ident),* })*) => {
        $(impl Field for $type {
            fn put(&self, encoder: &mut Encoder) {
                $(encoder.put(&self.$field);)*
            }

            fn get(decoder: &mut Decoder) -> Option<Self> {
                Some(Self { $($field: decoder.get()?),* })
            }
        })*
    };
}

pub(in crate::durable) use structs;

/// Each variant has a byte of its own, and then its fields.
macro_rules! enums {
    ($($type:ident { $($tag:literal $variant:ident { $($field:tt: $name:ident),* })* })*) => {
        $(impl Field for $type {
            fn put(&self, encoder: &mut Encoder) {
                match self {
                    $(Self::$variant { $($field: $name),* } => {
                        encoder.byte($tag);
                        $(encoder.put($name);)*
                    })*
                }
            }

            fn get(decoder: &mut Decoder) -> Option<Self> {
                match decoder.byte()? {
                    $($tag => {
                        $(let $name = decoder.get()?;)*
                        Some(Self::$variant { $($field: $name),* })
                    })*
                    _ => None,
                }
            }
        })*
    };
}

converted! {
    u32: i64, |number| i64::from(*number), |number| number.try_into().ok();
    usize: i64, |count| *count as i64, |number| number.try_into().ok();
    u64: i64, |number| *number as i64, |number| Some(number as u64);
    PropertyFlags: u32, |flags| flags.0.into(), |bits| bits.try_into().ok().map(PropertyFlags);
    bool: i64, |truth| i64::from(*truth), |number| Some(number != 0);
    Str: Value, |text| text.clone().into(), |value| value.as_str().cloned();
    Parents: Value, |parents| parents.to_value(), |value| Parents::from_value(&value);
    Dialect: u32, |dialect| dialect.format(), |format| Some(Dialect::of_format(format));
    SystemTime: (usize, u32), |time| {
        let since_epoch = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        (since_epoch.as_secs() as usize, since_epoch.subsec_nanos())
    }, |time| SystemTime::UNIX_EPOCH.checked_add(Duration::new(time.0 as u64, time.1));
}

structs! {
    TaskRecord { id, due, body, extras }
    ActivationRecord { this, receiver, definer, player, programmer, debug, threaded, verb, verb_names }
    StackRecord { encoding, is_portable, local, root_fork, function_id, max_depth, frames }
    OwnPermissions { owner, flags }
    Progress { operands, temp, pc, error_pc }
    BuiltinRecord { step, indirections, name, state }
}

enums! {
    TaskBody {
        0 Fork { 0: fork }
        1 Suspended { stack: frames, value: result }
        2 Interrupted { stack: frames, status: text }
    }
    StackEntry { 0 Value { 0: value } 1 Catch { 0: handlers } 2 Finally { 0: offset } 3 Clear {} }
    Holder { 0 Object { 0: id } 1 Task { 0: id } }
}

impl Field for ForkRecord {
    fn put(&self, encoder: &mut Encoder) {
        encoder.put(&self.activation);
        scopes::put(encoder, &self.source, &self.variables);
        encoder.put(&(self.language_version, self.first_line));
    }

    fn get(decoder: &mut Decoder) -> Option<Self> {
        let activation = decoder.get()?;
        let (source, variables) = match decoder.referents.version {
            1 => decoder.get().map(|(variables, source)| (source, variables))?,
            _ => scopes::get(decoder)?,
        };
        Some(Self {
            activation,
            variables,
            source,
            language_version: decoder.get()?,
            first_line: decoder.get()?,
        })
    }
}

impl Field for FrameRecord {
    fn put(&self, encoder: &mut Encoder) {
        encoder.put(&self.activation);
        encoder.put(&self.language_version);
        scopes::put(encoder, &self.source, &self.variables);
        encoder.put(&self.progress);
        encoder.put(&self.builtin);
    }

    fn get(decoder: &mut Decoder) -> Option<Self> {
        let (activation, language_version) = decoder.get()?;
        let (source, variables) =
            if decoder.referents.version == 1 { decoder.get()? } else { scopes::get(decoder)? };
        Some(Self {
            activation,
            language_version,
            source,
            variables,
            progress: decoder.get()?,
            builtin: decoder.get()?,
        })
    }
}

/// It refers to no other row, so it can be read alone.
impl Field for Verb {
    fn put(&self, encoder: &mut Encoder) {
        encoder.bytes(&self.names);
        encoder.number(self.owner);
        encoder.number(self.saved_permissions());
        encoder.number(self.args.preposition.0.into());
        let own_format = encoder.world.dialect().format();
        encoder.put(
            &self.program.as_ref().map(|program| program.source().map_or(own_format, |(_, format)| format)),
        );
        if let Some(program) = &self.program {
            encoder.bytes(spelling::remembered(program));
        }
    }

    fn get(decoder: &mut Decoder) -> Option<Self> {
        let names = if decoder.referents.version == 1 { decoder.get()? } else { decoder.text()? };
        let mut verb = Verb::from_saved(names, decoder.get()?, decoder.get()?, decoder.get()?);
        if let Some(format) = decoder.get()? {
            verb.program =
                Some(Rc::new(VerbProgram::from_source(decoder.bytes()?, decoder.referents.dialect, format)));
        }
        Some(verb)
    }
}

impl Field for i64 {
    #[inline]
    fn put(&self, encoder: &mut Encoder) {
        encoder.number(*self);
    }

    #[inline]
    fn get(decoder: &mut Decoder) -> Option<Self> {
        decoder.number()
    }
}

impl Field for Value {
    #[inline]
    fn put(&self, encoder: &mut Encoder) {
        encoder.value(self);
    }

    #[inline]
    fn get(decoder: &mut Decoder) -> Option<Self> {
        decoder.placed_value()
    }
}

impl<T: Field> Field for Option<T> {
    fn put(&self, encoder: &mut Encoder) {
        encoder.put(&self.is_some());
        self.iter().for_each(|inner| encoder.put(inner));
    }

    fn get(decoder: &mut Decoder) -> Option<Self> {
        Some(if decoder.get()? { Some(decoder.get()?) } else { None })
    }
}

impl<T: Field> Field for Vec<T> {
    fn put(&self, encoder: &mut Encoder) {
        encoder.put(&self.len());
        self.iter().for_each(|item| encoder.put(item));
    }

    fn get(decoder: &mut Decoder) -> Option<Self> {
        let count = decoder.count()?;
        let mut items = Vec::with_capacity(count);
        for _ in 0..count {
            items.push(decoder.get()?);
        }
        Some(items)
    }
}

impl<A: Field, B: Field> Field for (A, B) {
    fn put(&self, encoder: &mut Encoder) {
        encoder.put(&self.0);
        encoder.put(&self.1);
    }

    fn get(decoder: &mut Decoder) -> Option<Self> {
        Some((decoder.get()?, decoder.get()?))
    }
}
