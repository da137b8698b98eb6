//! A world as text, which is how it travels to a judge and how a failure shows it.
//!
//! ```text
//! @world DIALECT turns N latency N stress N
//! @turn N                           statements that a wizard runs in that turn; 0 sets the world up
//! @verb OBJECT OWNER FLAGS NAMES    a verb's code
//! ```
//!
//! Every world starts as `base.world`.

use stampede_value::{Dialect, Value};

const BASE: &str = include_str!("base.world");

pub struct World {
    pub dialect: Dialect,
    pub turns: usize,
    /// As in [`stampede_jit::JitOptions`].
    pub latency: u32,
    pub stress: Option<u32>,
    /// Programs, each with its turn.
    pub programs: Vec<(usize, String)>,
}

impl World {
    pub fn parse(text: &str) -> World {
        let (settings, sections) = text.split_once('\n').expect("a world has a line of settings");
        let ["@world", dialect, "turns", turns, "latency", latency, "stress", stress] = words(settings)[..]
        else {
            panic!("these are not settings: {settings}")
        };
        World {
            dialect: if dialect == Dialect::LambdaMoo.name() {
                Dialect::LambdaMoo
            } else {
                Dialect::ToastStunt
            },
            turns: turns.parse().unwrap(),
            latency: latency.parse().unwrap(),
            stress: stress.parse().ok().filter(|period| *period > 0),
            programs: format!("\n{BASE}{sections}").split("\n@").skip(1).map(program).collect(),
        }
    }
}

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

fn program(section: &str) -> (usize, String) {
    let (heading, code) = section.split_once('\n').unwrap_or((section, ""));
    match words(heading)[..] {
        ["turn", turn] => (turn.parse().unwrap(), code.into()),
        ["verb", object, owner, flags, ref names @ ..] => {
            let names = names.join(" ");
            let lines = Value::list(code.lines().map(Value::str));
            let install = format!(
                r#"add_verb({object}, {{{owner}, "{flags}", "{names}"}}, {{"this", "none", "this"}});
                   (errors = set_verb_code({object}, length(verbs({object})), {lines:?})) && raise({{"{names}", errors}});"#
            );
            (0, install)
        }
        _ => panic!("this is not a heading: @{heading}"),
    }
}
