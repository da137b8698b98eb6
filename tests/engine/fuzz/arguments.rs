//! Every built-in, given mostly the types it declares and values from near the edges.

use fastrand::Rng;
use stampede_test_support::quoted;
use stampede_test_support::settings::seeds;
use stampede_value::{Dialect, Type, Value};
use stampede_vm::{ArgType, Builtin};

use super::sandbox::Sandbox;

const CALLS_PER_WORLD: usize = 250;

/// `$things` holds an owner who is no wizard, some objects and, in ToastStunt, what else is not a literal.
const FURNISH: &str = r#"
    owner = create(#-1);
    set_player_flag(owner, 1);
    owner.programmer = 1;
    base = create(#-1, owner);
    base.f = 1;
    add_property(base, "p", {1}, {owner, "rw"});
    add_property(base, ":p", 0, {owner, "rw"});
    add_verb(base, {owner, "rxd", "v"}, {"this", "none", "this"});
    set_verb_code(base, "v", {"return args ? call_function(\"new_waif\") | 1;"});
    add_property(#0, "things", {owner, base, create(base), create(base)}, {#2, "r"});
    fork (1000) endfork"#;
const FURNISH_TOASTSTUNT: &str = r#"
    $things = {@$things, create($things[2], 1), $things[2]:v(1), true, false};
    file_writeline(file_open("a", "w+tn"), "some text");
    file_open("a", "r+bf");
    sqlite_open(":memory:");"#;

const INTEGERS: &str = "0 1 1 1 2 2 3 4 8 10 16 -1 -1 -2 65 255 256 2147483647 2147483648 -2147483648 4294967296 \
    9223372036854775807 (-9223372036854775807-1)";
const FLOATS: &str = "0.0 -0.0 0.001 1.0 -1.0 0.5 2.5 1e-320 1e19 -1e19 1.7e308 -1.7e308";
const OBJECTS: &str =
    "#-1 #-1 #-3 #0 #1 #2 #99 #9223372036854775807 $things[1] $things[2] $things[2] $things[3] $things[4]";
/// Strings that some built-in gives a meaning to, between bars.
const WORDS: &str = "|a|a|p|p|v|v|b/c|name|rw|rxd|rc|this|none|any|with|r+tn|w+bf|a-tn|SEEK_SET|SEEK_CUR|SEEK_END|644|md5|sha1|\
    embedded-types|binary|hold-input|request|INIT|MAIN|tostr|time_sliced|max_stack_depth|LIMIT_COLUMN|select 1, ?|\
    select 'a' regexp ?|:memory:|return 1;|$1$|$5$rounds=1000$|$6$|$2a$04$|$2x$04$|$2|_J9..|saltsaltsaltsaltsaltsalt|\
    $argon2id$v=19$m=8,t=1,p=1$c2FsdHNhbHQ$|s/a/|$1|/g|[red]|[null]|{\"a\":|\\ud83d|\\u00|#1|0x|1e|inf|é";
const MARKS: &[&str] = &[
    "~", "~0", "~00", "~0A", "~FF", "%", "%(", "%)", "%1", "%|", "*", "+", "?", "[", "]", "^", "$", "(", ")",
    "\\", "\"", "{", "}", ",", ".", "-", " ", "=", "/", "0", "9", "A", "|int",
];

fn pick<'a>(random: &mut Rng, choices: impl Iterator<Item = &'a str>) -> &'a str {
    random.choice(choices.collect::<Vec<_>>()).unwrap()
}

fn string(random: &mut Rng) -> String {
    let word = |random: &mut Rng| pick(random, WORDS.split('|'));
    let piece = |random: &mut Rng| if random.bool() { word(random) } else { random.choice(MARKS).unwrap() };
    quoted(&match random.u8(..20) {
        0..10 => word(random).to_owned(),
        10 => piece(random).repeat(random.usize(..600)),
        _ => (0..random.usize(..7)).map(|_| piece(random)).collect(),
    })
}

fn several(random: &mut Rng, mut item: impl FnMut(&mut Rng) -> String) -> String {
    (0..random.usize(..5)).map(|_| item(random)).collect::<Vec<_>>().join(", ")
}

fn any_type(random: &mut Rng) -> ArgType {
    let types = [
        Type::Int,
        Type::Float,
        Type::Str,
        Type::Str,
        Type::Obj,
        Type::List,
        Type::Map,
        Type::Err,
        Type::Waif,
    ];
    ArgType::Only(random.choice(types).unwrap())
}

fn value(random: &mut Rng, kind: ArgType, dialect: Dialect, depth: u8) -> String {
    let of = |random: &mut Rng, kind| value(random, kind, dialect, depth + 1);
    match kind {
        ArgType::Any => {
            let kind = any_type(random);
            value(random, kind, dialect, depth)
        }
        ArgType::Number => {
            let kind = if random.bool() { Type::Int } else { Type::Float };
            of(random, ArgType::Only(kind))
        }
        ArgType::Only(Type::Int) => pick(random, INTEGERS.split_whitespace()).into(),
        ArgType::Only(Type::Float) => pick(random, FLOATS.split(' ')).into(),
        ArgType::Only(Type::Obj) => pick(random, OBJECTS.split(' ')).into(),
        ArgType::Only(Type::Str) => string(random),
        ArgType::Only(Type::Err) => "E_PERM".into(),
        ArgType::Only(Type::List) if depth < 3 => match random.u8(..8) {
            0 => format!("{{{}, @{{{}}}}}", of(random, ArgType::Only(Type::Obj)), several(random, string)),
            1 => format!("match({}, \"%(.%)%(.*%)\")", string(random)),
            2..5 => format!("{{{}}}", several(random, |random| of(random, ArgType::Any))),
            _ => {
                let kind = any_type(random);
                format!("{{{}}}", several(random, |random| of(random, kind)))
            }
        },
        ArgType::Only(Type::Map) if depth < 3 && dialect == Dialect::ToastStunt => {
            format!(
                "[{}]",
                several(random, |random| format!("{} -> {}", string(random), of(random, ArgType::Any)))
            )
        }
        ArgType::Only(_) => format!("$things[{}]", random.usize(1..=dialect.pick(4, 8))),
    }
}

fn call(random: &mut Rng, builtin: &Builtin, dialect: Dialect) -> String {
    let count = random.usize(builtin.min_args..=builtin.max_args.unwrap_or(builtin.min_args + 3));
    let argument = |place| {
        let declared = builtin.types.get(place).copied().filter(|_| random.u8(..) > 5);
        let kind = match declared.unwrap_or(ArgType::Any) {
            // Most parameters that take anything are first, and want an object.
            ArgType::Any if place == 0 && random.bool() => ArgType::Only(Type::Obj),
            kind => kind,
        };
        value(random, kind, dialect, 0)
    };
    format!("{}({})", builtin.name, (0..count).map(argument).collect::<Vec<_>>().join(", "))
}

/// Whether a dump could hold it, and its remembered sizes are right.
fn is_sound(value: &Value) -> bool {
    match value {
        Value::Unbound => false,
        Value::Float(number) => number.is_finite(),
        Value::Str(text) => !text.contains(&0),
        Value::List(list) => {
            list.item_bytes() == list.iter().map(Value::bytes).sum::<usize>() && list.iter().all(is_sound)
        }
        Value::Map(map) => map.keys().chain(map.values()).all(is_sound),
        _ => true,
    }
}

#[test]
fn no_arguments_break_a_built_in() {
    let (mut calls, mut results) = (0, 0);
    for seed in seeds(24) {
        let random = &mut Rng::with_seed(seed);
        let dialect = if seed % 4 == 0 { Dialect::LambdaMoo } else { Dialect::ToastStunt };
        let (mut sandbox, mut table) = (Sandbox::new(dialect), stampede_builtins::table(dialect));
        // No job finishes after it.
        table.retain(|builtin| builtin.name != "shutdown");
        sandbox.run(&[FURNISH, dialect.pick("", FURNISH_TOASTSTUNT)].concat(), seed).unwrap();
        for _ in 0..CALLS_PER_WORLD {
            let builtin = random.choice(&table).unwrap();
            let permissions = if random.u8(..5) == 0 { "set_task_perms($things[1]); " } else { "" };
            let code = format!("{permissions}return {};", call(random, builtin, dialect));
            let result = sandbox.run(&code, seed);
            assert!(result.iter().all(is_sound), "STAMPEDE_SEED={seed}: {code} gave {result:?}");
            (calls, results) = (calls + 1, results + usize::from(result.is_some()));
        }
    }
    println!("{results} of {calls} calls gave a result");
    assert!(results > calls / 5);
}

#[test]
fn decoding_undoes_encoding() {
    let mut sandbox = Sandbox::new(Dialect::ToastStunt);
    for seed in seeds(300) {
        let random = &mut Rng::with_seed(seed);
        let bytes = Value::list((0..random.usize(..40)).map(|_| Value::Int(random.u8(..).into())));
        let safe = random.u8(..2);
        let code = format!(
            "binary = decode_base64(encode_base64(encode_binary({bytes:?}), {safe}), {safe});
             return parse_json(generate_json(decode_binary(encode_binary(decode_binary(binary)), 1)));"
        );
        assert_eq!(sandbox.run(&code, seed), Some(bytes), "STAMPEDE_SEED={seed}");
    }
}
