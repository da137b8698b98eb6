//! The world that `stampede serve` makes when it has none, built from the MOO source beside this file.

mod outline;

use stampede_value::{Dialect, ObjId, Str, Value};
use stampede_world::World;

pub const WIZARD: ObjId = 3;

/// Objects are numbered in the order in which they appear.
const SOURCE: &[&str] = &[
    include_str!("system.moo"),
    include_str!("root.moo"),
    include_str!("beginning.moo"),
    include_str!("room.moo"),
    include_str!("things.moo"),
    include_str!("player.moo"),
    include_str!("builder.moo"),
    include_str!("programmer.moo"),
    include_str!("help.moo"),
];

/// Without a password, nobody can log in as the wizard.
pub fn build(dialect: Dialect, wizard_password: Option<&str>) -> World {
    let mut world =
        outline::build(&SOURCE.concat(), dialect, WIZARD).expect("the tests build the starter world");
    if let Some(password) = wizard_password {
        let salt = format!("$2y$10${}", random_text(22));
        let hash = stampede_builtins::unix_crypt(password.as_bytes(), salt.as_bytes());
        let hash = Value::from(hash.ok().flatten().map(Str::from).expect("the salt is well formed"));
        let property = world.find_property(WIZARD, &"password".into()).expect("players have passwords");
        world.set_property_value(property, hash);
    }
    world
}

/// Eighty random bits that are easy to read out and to type.
pub fn new_password() -> String {
    random_text(16)
}

fn random_text(length: usize) -> String {
    const UNAMBIGUOUS: &[u8; 32] = b"abcdefghijkmnpqrstuvwxyz23456789";
    let mut bytes = vec![0; length];
    getrandom::fill(&mut bytes).expect("the system has a source of randomness");
    bytes.iter().map(|&byte| char::from(UNAMBIGUOUS[usize::from(byte) % UNAMBIGUOUS.len()])).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_verb_compiles_in_both_dialects() {
        for dialect in [Dialect::LambdaMoo, Dialect::ToastStunt] {
            let (world, builtins) = (build(dialect, None), stampede_builtins::table(dialect));
            assert!(world.is_wizard(WIZARD) && world.is_player(WIZARD));
            for verb in world.objects().flat_map(|(_, object)| object.verbs()) {
                let is_builtin = |name: &str| builtins.iter().any(|builtin| builtin.name == name);
                let complaints = match verb.program.as_ref().unwrap().syntax(&is_builtin) {
                    Ok(program) => program.warnings.clone(),
                    Err(errors) => errors,
                };
                assert_eq!(complaints, [], "in {}", verb.names);
            }
        }
    }
}
