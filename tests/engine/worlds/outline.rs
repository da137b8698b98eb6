//! A whole random world, in the form that [`super::world`] reads: its objects, their verbs, and what is done
//! to them while they run.

use stampede_value::Dialect;

use super::grammar::{Grammar, VERB_NAMES};
use super::tree::{Role, Tree};

pub fn generate(seed: u64) -> Tree {
    let mut grammar = Grammar::new(seed);
    let turns = if grammar.one_in(8) { 500 } else { 280 };
    let mut sections = vec![settings(&mut grammar, turns), objects(&mut grammar)];
    for level in 0..VERB_NAMES.len() {
        sections.extend(verbs(&mut grammar, level));
    }
    for _ in 0..grammar.random.usize(..6) {
        let turn =
            if grammar.one_in(5) { grammar.random.usize(1..200) } else { grammar.random.usize(205..265) };
        let heading = Tree::text(format!("@turn {turn}\nn = {turn};\n"));
        sections.push(Tree::Node(Role::Statements, vec![heading, grammar.change()]));
    }
    Tree::Node(Role::Fixed, sections)
}

fn settings(grammar: &mut Grammar, turns: usize) -> Tree {
    let latency = grammar.random.u32(1..=6);
    let stress = if grammar.one_in(8) { [1, 3, 7][grammar.random.usize(..3)] } else { 0 };
    Tree::text(format!("@world {} turns {turns} latency {latency} stress {stress}\n", grammar.dialect.name()))
}

/// `#4` is the root of `#5` to `#9`, and `#10` is a programmer.
fn objects(grammar: &mut Grammar) -> Tree {
    let mut statements = Vec::new();
    for child in 6..=9 {
        statements.push(format!("chparent(#{child}, #{});", grammar.random.usize(4..child)));
    }
    // An object with a verb of its own is a class of its own to a call site.
    if grammar.one_in(3) {
        statements
            .push(r#"for o in [#5..#9] add_verb(o, {#2, "", "own"}, {"any", "any", "any"}); endfor"#.into());
    }
    for _ in 0..grammar.random.usize(..3) {
        statements.push(grammar.choose(OWN_VALUES).into());
    }
    if grammar.has_several_owners {
        statements.extend((0..2).map(|_| r#"set_property_info(<z>, "<r>", {<w>, "r"});"#.into()));
    }
    if grammar.dialect == Dialect::ToastStunt && grammar.one_in(3) {
        statements.push("$int_proto = $str_proto = $list_proto = $float_proto = $err_proto = <z>;".into());
    }
    statements.push(format!("$things = {};", grammar.choose(THINGS)));
    statements.push("#4.peers = $things;".into());
    statements.push("#4.peer = $things[$];".into());
    let mut parts = vec![Tree::text("@turn 0\n")];
    parts.extend(
        statements.iter().map(|statement| grammar.fill(&format!("{statement}\n"), Role::Statements, 0)),
    );
    Tree::Node(Role::Fixed, parts)
}

const OWN_VALUES: &[&str] = &["<y>.n = 7;", "<y>.items = {8, 9};", "<y>.misc = \"own\";", "<y>.peer = <z>;"];

/// The receivers of the turns, in rotation.
const THINGS: &[&str] = &[
    "{<y>}",
    "{<y>}",
    "{<y>, <y>}",
    "{<z>, <y>, <y>}",
    "{#4, #5, #6, #7, #8, #9}",
    "+{<z>:new()}",
    "+{create(<z>, 1)}",
    "+{<y>, <z>:new(), create(<z>, 1)}",
];

/// The root's verb of this level, perhaps an overriding one, and the code that `$reprogram()` puts in their place.
fn verbs(grammar: &mut Grammar, level: usize) -> Vec<Tree> {
    let name = VERB_NAMES[level];
    // With a colon it serves waifs too, and the last is also what move() calls.
    let names = format!("{name} :{name}{}", if name == "d" { " enterfunc" } else { "" });
    let mut verbs = vec![verb(grammar, level, "#4", &names)];
    if grammar.one_in(3) {
        let object = format!("#{}", grammar.random.usize(5..=7));
        verbs.push(verb(grammar, level, &object, &names));
    }
    if level > 0 {
        verbs.push(verb(grammar, level, "#1", &format!("spare_{name}")));
    }
    verbs
}

fn verb(grammar: &mut Grammar, level: usize, object: &str, names: &str) -> Tree {
    let owner = if grammar.has_several_owners && grammar.one_in(2) { "#10" } else { "#2" };
    let flags = if grammar.one_in(7) { "rx" } else { "rxd" };
    let heading = Tree::text(format!("@verb {object} {owner} {flags} {names}\n"));
    let code = grammar.verb(level, !matches!(object, "#4" | "#1"));
    Tree::Node(Role::Statements, vec![heading, code])
}
