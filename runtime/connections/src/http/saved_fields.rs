//! What is known of an unfinished message, for `#[serde(with)]`. Until its end, it has only numbers and strings.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use stampede_value::{Map, Value};

use crate::latin1::Bytes;

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Field {
    Number(i64),
    Text(Bytes),
}

impl From<&Value> for Field {
    fn from(value: &Value) -> Self {
        value.as_int().map_or_else(|| Field::Text(Bytes(value.to_str().to_vec())), Field::Number)
    }
}

impl From<Field> for Value {
    fn from(field: Field) -> Self {
        match field {
            Field::Number(number) => Value::Int(number),
            Field::Text(Bytes(text)) => Value::str(text),
        }
    }
}

pub fn serialize<S: Serializer>(message: &Map, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(message.keys().map(Field::from).zip(message.values().map(Field::from)))
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Map, D::Error> {
    let fields = Vec::<(Field, Field)>::deserialize(deserializer)?;
    Ok(fields.into_iter().map(|(name, value)| (Value::from(name), Value::from(value))).collect())
}
