//! Random verbs, made by filling in [templates](super::templates).
//!
//! Each world gets its own few themes and its own subset of the templates, so that a handful of features meet
//! again and again in it, rather than all of them once.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use stampede_value::Dialect;

use super::templates::{self, Templates, Theme, VARIABLES, Variable};
use super::tree::{Role, Tree};

/// Each may call those after it.
pub const VERB_NAMES: [&str; 4] = ["a", "b", "c", "d"];

pub struct Grammar {
    pub random: fastrand::Rng,
    pub dialect: Dialect,
    pub has_several_owners: bool,
    themes: Vec<&'static Theme>,
    /// Decides which templates this world leaves out.
    taste: u64,
    /// One expression in this many has the wrong type.
    mistakes: u32,
    /// Its verbs are all short and seldom fail, so that whole chains of them are inlined and their results seen.
    is_terse: bool,
    /// The position in [`VERB_NAMES`] of the verb being written.
    level: usize,
    may_pass: bool,
    /// The predefined variable that this verb mostly mentions, so that what is done to it has a sequel.
    favourite: &'static str,
}

/// What a template's `IT` stands for, and whose type it is taken to have.
#[derive(Clone, Copy)]
struct Subject {
    name: &'static str,
    variable: &'static Variable,
}

impl Grammar {
    pub fn new(seed: u64) -> Grammar {
        let mut random = fastrand::Rng::with_seed(seed);
        let has_several_owners = random.u8(..3) == 0;
        let mut themes: Vec<_> = templates::THEMES.iter().collect();
        themes.push(if has_several_owners { &templates::PERMISSIONS } else { &templates::FORKS });
        random.shuffle(&mut themes);
        themes.truncate(random.usize(1..=4));
        let is_terse = random.u8(..3) == 0;
        Grammar {
            dialect: if random.u8(..4) == 0 { Dialect::LambdaMoo } else { Dialect::ToastStunt },
            has_several_owners,
            themes,
            taste: random.u64(..),
            mistakes: if is_terse { 1000 } else { [15, 60, 1000][random.usize(..3)] },
            is_terse,
            level: 0,
            may_pass: false,
            favourite: "this",
            random,
        }
    }

    pub fn one_in(&mut self, odds: u32) -> bool {
        self.random.u32(..odds) == 0
    }

    /// A template that the dialect has, and usually one that this world likes.
    pub fn choose(&mut self, templates: Templates) -> &'static str {
        loop {
            let template = templates[self.random.usize(..templates.len())];
            let is_liked =
                BuildHasherDefault::<DefaultHasher>::default().hash_one((self.taste, template)) % 3 != 0;
            let is_possible = !template.starts_with('+') || self.dialect == Dialect::ToastStunt;
            if is_possible && (is_liked || self.one_in(8)) {
                return template.trim_start_matches('+');
            }
        }
    }

    pub fn verb(&mut self, level: usize, may_pass: bool) -> Tree {
        self.level = level;
        self.may_pass = may_pass;
        self.favourite = self.choose(templates::words('d'));
        // Like a core's accessors, these are inlined whole and may never need a frame.
        let is_lean = level > 0 && (self.is_terse || self.one_in(2));
        let count = match level {
            _ if self.is_terse => usize::from(self.one_in(3)),
            0 => self.random.usize(1..=3),
            _ if is_lean => usize::from(!self.one_in(3)),
            _ => self.random.usize(1..=2),
        };
        let mut body: Vec<Tree> = (0..count).map(|_| self.outer_statement()).collect();
        let is_caller = level < 2 || self.one_in(2) && (may_pass || level == 2);
        if is_caller && !makes_a_call(&text_of(&body)) {
            let call = self.fill("result = <V>;\n", Role::Statements, 1);
            body.insert(self.random.usize(..=body.len()), call);
        }
        if self.one_in(if self.is_terse { 2 } else { 3 }) {
            let misuse = self.pick(templates::MISUSES, Role::Statements, 1);
            body.insert(self.random.usize(..=body.len()) / 2, misuse);
        }
        let end = self.end(&text_of(&body), is_lean);
        let end = self.fill(&end, Role::Statements, 1);
        let start = if is_lean { templates::STARTS[0] } else { self.choose(templates::STARTS) };
        let mut variables: Vec<_> = variables_in(&format!("{}{end}", text_of(&body))).collect();
        variables.retain(|variable| variable.name != "v" || !start.contains("?v"));
        let body = self.with_variables(&variables, body);
        Tree::Node(Role::Statements, vec![Tree::text(format!("{start}\n")), body, end])
    }

    /// A `return` that shows what `body` did.
    fn end(&mut self, body: &str, is_lean: bool) -> String {
        let mut results: Vec<&str> = variables_in(body).map(|variable| variable.name).collect();
        results.extend(mentions(body, "result").then_some("result"));
        let uses_favourite = mentions(body, self.favourite);
        results.extend(uses_favourite.then_some(self.favourite));
        results.extend((0..self.random.usize(..2)).map(|_| "<d>"));
        let results = results.join(", ");
        let level = self.level;
        match level {
            0 => format!("return see({{{results}}}, ticks_left());\n"),
            _ if is_lean && mentions(body, "result") => "return (n % 5) ? result | <d>;\n".into(),
            _ if is_lean && uses_favourite && !self.one_in(3) => format!("return {};\n", self.favourite),
            _ if is_lean => format!("return {};\n", self.choose(templates::LEAN_RESULTS)),
            _ => format!("return {{{results}}};\n"),
        }
    }

    /// Gives the variables their values before `body`. Sometimes that is in a loop's first round, so that each
    /// has had another type.
    fn with_variables(&mut self, variables: &[&Variable], body: Vec<Tree>) -> Tree {
        let body = Tree::Node(Role::Statements, body);
        let values = self.assignments(variables, self.mistakes);
        if !self.one_in(3) {
            return Tree::Node(Role::Statements, vec![values, body]);
        }
        let placeholders = self.assignments(variables, 1);
        let head = Tree::text("for round in [0..1]\nif (round)\n");
        Tree::Node(
            Role::Statements,
            vec![placeholders, head, body, Tree::text("endif\n"), values, Tree::text("endfor\n")],
        )
    }

    /// One in `odds` gets a placeholder.
    fn assignments(&mut self, variables: &[&Variable], odds: u32) -> Tree {
        let assign = |variable: &&Variable| {
            let values = if self.one_in(odds) { templates::PLACEHOLDERS } else { variable.initial };
            let statement = format!("{} = {};\n", variable.name, self.choose(values));
            self.fill(&statement, Role::Statements, 0)
        };
        Tree::Node(Role::Statements, variables.iter().map(assign).collect())
    }

    /// Often behind a handler, so that one error does not hide the rest of the world.
    fn outer_statement(&mut self) -> Tree {
        let statement = self.statement(if self.level == 0 { 2 } else { 1 });
        if !self.one_in(if self.level == 0 { 2 } else { 5 }) {
            return statement;
        }
        let handler =
            if self.one_in(2) { "except u (ANY)\nsee(u);\nendtry\n" } else { "except (ANY)\nendtry\n" };
        Tree::Node(Role::Statements, vec![Tree::text("try\n"), statement, Tree::text(handler)])
    }

    fn statement(&mut self, depth: u32) -> Tree {
        let theme = self.themes[self.random.usize(..self.themes.len())];
        let is_compound = depth > 0 && self.one_in(2);
        let template = self.choose(if is_compound { theme.compound } else { theme.simple });
        self.fill(&format!("{template}\n"), Role::Statements, depth.max(1))
    }

    /// Statements that change the world, and carry on if they cannot.
    pub fn change(&mut self) -> Tree {
        let is_of_permission = self.has_several_owners && self.one_in(3);
        let change =
            self.choose(if is_of_permission { templates::CHANGES_OF_PERMISSION } else { templates::CHANGES });
        // A verb that is named twice is the same verb.
        let change = change.replace("<v>", self.choose(templates::words('v')));
        self.fill(&format!("try\n{change}\nexcept (ANY)\nendtry\n"), Role::Statements, 0)
    }

    fn variable(&mut self) -> &'static Variable {
        let variable = &VARIABLES[self.random.usize(..VARIABLES.len())];
        if variable.kind == 'M' && self.dialect == Dialect::LambdaMoo { self.variable() } else { variable }
    }

    pub fn fill(&mut self, template: &str, role: Role, depth: u32) -> Tree {
        // Worlds are about objects, so the receivers, which come first, get more than their share.
        let variable = if self.one_in(2) { &VARIABLES[self.random.usize(..2)] } else { self.variable() };
        self.fill_about(Subject { name: variable.name, variable }, template, role, depth)
    }

    fn fill_about(&mut self, subject: Subject, template: &str, role: Role, depth: u32) -> Tree {
        // The last verb calls one that the harness defines.
        let next =
            VERB_NAMES.get(self.level + 1 + usize::from(self.level < 2 && self.one_in(5))).unwrap_or(&"last");
        let template = template.replace("NEXT", next).replace("IT", subject.name);
        let template = template.replace("== TYPE", &format!("== {}", subject.variable.type_name));
        let mut parts = Vec::new();
        let mut rest = template.as_str();
        while let Some(at) = rest.as_bytes().windows(3).position(|hole| hole[0] == b'<' && hole[2] == b'>') {
            parts.push(Tree::text(&rest[..at]));
            parts.push(self.expand(subject, char::from(rest.as_bytes()[at + 1]), depth));
            rest = &rest[at + 3..];
        }
        parts.push(Tree::text(rest));
        Tree::Node(role, parts)
    }

    fn pick(&mut self, templates: Templates, role: Role, depth: u32) -> Tree {
        let template = self.choose(templates);
        self.fill(template, role, depth)
    }

    fn expand(&mut self, subject: Subject, kind: char, depth: u32) -> Tree {
        let below = depth.saturating_sub(1);
        match kind {
            'd' if !self.one_in(4) => Tree::text(self.favourite),
            'a'..='z' => Tree::text(self.choose(templates::words(kind))),
            'B' => Tree::Node(
                Role::Statements,
                (0..self.random.usize(1..=2)).map(|_| self.statement(below)).collect(),
            ),
            'H' => self.change(),
            'W' => self.pick(templates::WRONG_OPERANDS, Role::Statements, 0),
            'V' if self.may_pass && self.one_in(2) => self.pick(templates::PASSES, Role::Expression, below),
            'V' => self.pick(templates::CALLS, Role::Expression, below),
            '_' => self.pick(templates::PLACEHOLDERS, Role::Expression, 0),
            '=' => self.expand(subject, subject.variable.kind, depth),
            '.' => {
                let template = self.choose(subject.variable.uses);
                self.fill_about(subject, template, Role::Expression, below)
            }
            'U' => {
                let name = if self.one_in(4) { self.choose(templates::words('x')) } else { self.favourite };
                let misused = Subject { name, variable: self.variable() };
                self.expand(misused, '.', depth)
            }
            'I' | 'F' | 'S' | 'L' | 'M' | 'O' if self.one_in(self.mistakes) => {
                self.fill("(<A>)", Role::Expression, below)
            }
            _ => {
                let (leaves, compounds) = templates::expressions(kind);
                let is_leaf = depth == 0 || self.one_in(if kind == 'A' { 4 } else { 2 });
                let role = if kind == 'G' { Role::Fixed } else { Role::Expression };
                if is_leaf { self.pick(leaves, role, 0) } else { self.pick(compounds, role, below) }
            }
        }
    }
}

fn text_of(statements: &[Tree]) -> String {
    statements.iter().map(Tree::to_string).collect()
}

fn makes_a_call(text: &str) -> bool {
    text.contains("pass(") || VERB_NAMES.iter().any(|name| text.contains(&format!(":{name}(")))
}

fn variables_in(text: &str) -> impl Iterator<Item = &'static Variable> {
    VARIABLES.iter().filter(move |variable| mentions(text, variable.name))
}

fn mentions(text: &str, variable: &str) -> bool {
    let is_in_word = |c: char| c.is_alphanumeric() || matches!(c, '_' | '"');
    text.split(|c| !is_in_word(c)).any(|word| word == variable)
}
