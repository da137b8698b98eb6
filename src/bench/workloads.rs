//! The format of a workload's file.

use anyhow::{anyhow, bail, ensure};

use crate::load::reply::shown;

pub struct Workload {
    /// Such as `kernel/sieve`.
    pub name: String,
    pub group: String,
    /// None if it is built in.
    pub file: Option<String>,
    /// What follows `@core`, in lower case.
    pub core: Option<String>,
    /// What its verb `main` must return, as a literal.
    pub answer: Option<String>,
    pub verbs: Vec<Verb>,
}

pub struct Verb {
    pub names: String,
    /// That of its `@verb`.
    pub line: usize,
    /// A line for each of the file's, so that the compiler's line numbers lead back there.
    pub code: Vec<String>,
}

impl Workload {
    pub fn parse(name: &str, file: Option<String>, lines: &[impl AsRef<[u8]>]) -> anyhow::Result<Workload> {
        let group = name.rsplit_once('/').map_or("workloads", |(group, _)| group).into();
        let mut workload =
            Workload { name: name.into(), group, file, core: None, answer: None, verbs: Vec::new() };
        for (line, number) in lines.iter().zip(1..) {
            let added = workload.add_line(decode(line.as_ref()).trim_end(), number);
            added.map_err(|error| anyhow!("{}: {error}", workload.place(number)))?;
        }
        let end = workload.place(lines.len().max(1));
        ensure!(
            workload.has_verb("main"),
            "{end}: the file ends with no \"@verb main\", which is what is timed"
        );
        Ok(workload)
    }

    /// Such as `mine.moo:12`.
    pub fn place(&self, line: usize) -> String {
        format!("{}:{line}", self.file.as_ref().unwrap_or(&self.name))
    }

    pub fn has_verb(&self, name: &str) -> bool {
        self.verbs
            .iter()
            .flat_map(|verb| verb.names.split_whitespace())
            .any(|it| it.eq_ignore_ascii_case(name))
    }

    fn add_line(&mut self, line: &str, number: usize) -> anyhow::Result<()> {
        let (word, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let rest = rest.trim_start();
        let mut code = "";
        match word {
            "@core" | "@expect" | "@verb" if rest.is_empty() => bail!("{word} needs something after it"),
            "@core" => ensure!(self.core.replace(rest.to_lowercase()).is_none(), "there is already a @core"),
            "@expect" => ensure!(self.answer.replace(rest.into()).is_none(), "there is already an @expect"),
            "@verb" => {
                if let Some(name) = rest.split_whitespace().find(|name| self.has_verb(name)) {
                    bail!("there is already a verb {}", shown(name.as_bytes()));
                }
                let names = rest.split_whitespace().collect::<Vec<_>>().join(" ");
                self.verbs.push(Verb { names, line: number, code: Vec::new() });
                return Ok(());
            }
            _ if word.starts_with('@') => {
                bail!("{} is not @verb, @expect or @core; if it is code, indent it", shown(word.as_bytes()))
            }
            _ if line.is_empty() || line.split_whitespace().next() == Some("#") => {}
            _ => code = line,
        }
        match self.verbs.last_mut() {
            Some(verb) => verb.code.push(code.into()),
            None => ensure!(
                code.is_empty(),
                "this text is outside any verb; start one with @verb, or a comment with \"# \""
            ),
        }
        Ok(())
    }
}

/// UTF-8, or else Latin-1.
fn decode(line: &[u8]) -> String {
    str::from_utf8(line).map_or_else(|_| line.iter().copied().map(char::from).collect(), String::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> anyhow::Result<Workload> {
        Workload::parse("a/b", Some("b.moo".into()), &text.lines().collect::<Vec<_>>())
    }

    #[test]
    fn what_an_editor_adds_to_a_workload_is_ignored() {
        let workload = parse("@expect\t1 \n \n@verb  main \n  # Why.\n#0:f(); ").unwrap();
        assert_eq!(workload.answer.unwrap(), "1");
        assert_eq!(workload.verbs[0].names, "main");
        assert_eq!(workload.verbs[0].code, ["", "#0:f();"]);
    }

    #[test]
    fn mistakes_are_named_with_their_line() {
        for (text, message) in [
            ("", "b.moo:1: the file ends with no \"@verb main\""),
            ("@verb setup\nreturn;", "b.moo:2: the file ends with no"),
            ("\nreturn 1;\n@verb main", "b.moo:2: this text is outside any verb"),
            ("@verb main\n@expects 1", "b.moo:2: @expects is not"),
            ("@verb", "b.moo:1: @verb needs"),
            ("@verb main\n@verb other MAIN", "b.moo:2: there is already a verb MAIN"),
            ("@expect 1\n@expect 2", "b.moo:2: there is already an @expect"),
        ] {
            let error = parse(text).err().unwrap().to_string();
            assert!(error.starts_with(message), "{error}");
        }
    }
}
