//! Builds a world from an outline. Each line that starts with `@` begins an entry:
//!
//! ```text
//! @object lamp "brass lamp" parent=thing location=first_room flags=r    known as $lamp
//! @property lit rc 0                                                    defines one; `-` is no permissions
//! @set description "It needs polishing."                                overrides an inherited one
//! @verb "rub pol*ish" this none none                                    a command; its code follows
//! @method toggle                                                        a verb that only code can call
//! ```
//!
//! Values are MOO constants, may name objects as `$lamp`, and may run over several lines.

use std::rc::Rc;

use anyhow::{Context, Result, bail};
use stampede_lang::ast::{Expr, StmtKind};
use stampede_lang::{ParseOptions, parse};
use stampede_value::{Dialect, ObjId, SYSTEM, Str, Value};
use stampede_world::{
    ArgSpec, Flag, Parents, Preposition, PropertyFlags, Verb, VerbArgs, VerbFlags, VerbProgram, World,
};

struct Entry<'a> {
    object: ObjId,
    directive: &'a str,
    /// All that follows the directive.
    text: &'a str,
}

/// `owner` owns everything.
pub(super) fn build(source: &str, dialect: Dialect, owner: ObjId) -> Result<World> {
    let mut builder = Builder { world: World::new(dialect), owner };
    let mut entries = Vec::new();
    for entry in source.trim_start_matches('@').split("\n@") {
        let (directive, text) = first_word(entry);
        if directive == "object" {
            builder.create(first_word(text).0)?;
        }
        entries.push(Entry { object: builder.world.max_object(), directive, text });
    }
    // An object may inherit from a later one, so overrides wait for every definition.
    entries.sort_by_key(|entry| entry.directive == "set");
    for entry in entries {
        builder.apply(&entry).with_context(|| format!("in @{} {}", entry.directive, entry.text))?;
    }
    Ok(builder.world)
}

fn first_word(text: &str) -> (&str, &str) {
    text.split_once(char::is_whitespace).unwrap_or((text, ""))
}

/// The words of the first line, and the other lines.
fn heading(text: &str) -> Result<(Vec<String>, &str)> {
    let (line, rest) = text.split_once('\n').unwrap_or((text, ""));
    Ok((shlex::split(line).context("unbalanced quotes")?, rest))
}

struct Builder {
    world: World,
    owner: ObjId,
}

impl Builder {
    fn create(&mut self, handle: &str) -> Result<()> {
        let id = self.world.create(Parents::default(), self.owner)?;
        Ok(self.world.add_property(SYSTEM, handle.into(), Value::Obj(id), self.owner, PropertyFlags::READ)?)
    }

    fn named(&self, handle: &Str) -> Result<Value> {
        self.world.property(SYSTEM, handle).with_context(|| format!("there is no ${handle}"))
    }

    fn apply(&mut self, &Entry { object, directive, text }: &Entry) -> Result<()> {
        match directive {
            "object" => self.describe_object(object, &heading(text)?.0),
            "property" => self.define_property(object, text),
            "set" => {
                let (name, value) = first_word(text);
                let property = self.world.find_property(object, &name.into()).context("no such property")?;
                self.world.set_property_value(property, self.constant(value)?);
                Ok(())
            }
            "verb" | "method" => self.define_verb(object, text),
            _ => bail!("unknown directive"),
        }
    }

    fn describe_object(&mut self, id: ObjId, words: &[String]) -> Result<()> {
        let [_, name, settings @ ..] = words else { bail!("an object needs a handle and a name") };
        self.world.set_name(id, name.into());
        for setting in settings {
            let object = |handle: &str| self.named(&handle.into())?.as_obj().context("not an object");
            match setting.split_once('=') {
                Some(("parent", parent)) => self.world.set_parents(id, Parents::One(object(parent)?))?,
                Some(("location", place)) => self.world.set_location(id, object(place)?, None),
                Some(("flags", names)) => {
                    for name in names.split(',') {
                        self.world.set_flag(id, object_flag(name)?, true);
                    }
                }
                _ => bail!("unknown setting {setting}"),
            }
        }
        Ok(())
    }

    fn define_property(&mut self, object: ObjId, text: &str) -> Result<()> {
        let (name, rest) = first_word(text);
        let (letters, value) = first_word(rest);
        let flags = [('r', PropertyFlags::READ), ('w', PropertyFlags::WRITE), ('c', PropertyFlags::CHOWN)];
        let bits = flags.iter().filter(|(letter, _)| letters.contains(*letter)).map(|(_, flag)| flag.0).sum();
        Ok(self.world.add_property(
            object,
            name.into(),
            self.constant(value)?,
            self.owner,
            PropertyFlags(bits),
        )?)
    }

    fn define_verb(&mut self, object: ObjId, text: &str) -> Result<()> {
        let (words, code) = heading(text)?;
        let mut flags = VerbFlags(VerbFlags::READ.0 | VerbFlags::DEBUG.0);
        let specifier = |word: &String| ArgSpec::parse(word.as_bytes()).context("bad argument specifier");
        let args = match &words[..] {
            [_] => {
                flags.0 |= VerbFlags::EXECUTE.0;
                VerbArgs::THIS_NONE_THIS
            }
            [_, direct, preposition, indirect] => VerbArgs {
                direct: specifier(direct)?,
                preposition: Preposition::parse(preposition.as_bytes()).context("bad preposition")?,
                indirect: specifier(indirect)?,
            },
            _ => bail!("a verb needs its names, and a command its three argument specifiers"),
        };
        let (code, dialect) = (format!("{}\n", code.trim_end()), self.world.dialect());
        let program = Some(Rc::new(VerbProgram::from_source(code.into_bytes(), dialect, dialect.format())));
        self.world
            .add_verb(object, Verb { names: (&words[0]).into(), owner: self.owner, flags, args, program });
        Ok(())
    }

    fn constant(&self, text: &str) -> Result<Value> {
        let options = ParseOptions::new(self.world.dialect(), &|_| false);
        let program = parse(format!("{text};").as_bytes(), &options).map_err(|errors| errors[0].clone())?;
        match program.body.first().map(|statement| &statement.kind) {
            Some(StmtKind::Expr(expression)) => self.evaluate(expression),
            _ => bail!("a value is missing"),
        }
    }

    fn evaluate(&self, expression: &Expr) -> Result<Value> {
        match expression {
            Expr::Literal(value) => Ok(value.clone()),
            Expr::List(items) => {
                items.iter().map(|item| self.evaluate(&item.value)).collect::<Result<_>>().map(Value::List)
            }
            Expr::Property { name, .. } => self.named(&self.evaluate(name)?.to_str()),
            _ => bail!("not a constant"),
        }
    }
}

fn object_flag(name: &str) -> Result<Flag> {
    Ok(match name {
        "r" => Flag::Read,
        "f" => Flag::Fertile,
        "player" => Flag::Player,
        "programmer" => Flag::Programmer,
        "wizard" => Flag::Wizard,
        _ => bail!("unknown flag {name}"),
    })
}
