//! The `.stall` files: those in perf/stalls, and the user's own.

use std::path::Path;

use anyhow::{Context, bail, ensure};

use crate::output::printable;
use crate::source;

const MAX_CLIENTS: u32 = 10_000;

macro_rules! built_in {
    ($($name:literal),*) => {
        [$(($name, include_str!(concat!("../../perf/stalls/", $name, ".stall")))),*]
    };
}

const BUILT_IN: [(&str, &str); 9] = built_in!(
    "idle",
    "add-property",
    "big-list",
    "big-map",
    "many-waifs",
    "busy-tasks",
    "garbage",
    "finalisers",
    "logins"
);

/// Code has an empty line for each line of the file that is not its own, so that the compiler's errors give
/// the file's numbers.
#[derive(Debug, Default, PartialEq)]
pub struct Case {
    pub name: String,
    /// Runs to its end before anything is measured.
    pub setup: Vec<Vec<u8>>,
    /// Runs in the background while the bystander types.
    pub trouble: Vec<Vec<u8>>,
    pub clients: Vec<Clients>,
}

/// They connect all at once, and each sends the line.
#[derive(Debug, PartialEq)]
pub struct Clients {
    pub count: u32,
    pub line: Vec<u8>,
}

pub fn built_in() -> anyhow::Result<Vec<Case>> {
    BUILT_IN.iter().map(|(name, text)| parse(name, text.lines().map(str::as_bytes))).collect()
}

pub fn read(path: &Path) -> anyhow::Result<Case> {
    let name = printable(&path.file_stem().unwrap_or_default().to_string_lossy());
    source::read_lines(path)
        .and_then(|lines| parse(&name, lines.iter().map(Vec::as_slice)))
        .with_context(|| format!("cannot use the case {}", path.display()))
}

fn first_word(text: &[u8]) -> (&[u8], &[u8]) {
    let (word, rest) = text.split_at(text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len()));
    (word, rest.trim_ascii_start())
}

fn parse<'a>(name: &str, lines: impl Iterator<Item = &'a [u8]>) -> anyhow::Result<Case> {
    let mut case = Case { name: name.into(), ..Case::default() };
    let mut section = None;
    for (index, line) in lines.map(<[u8]>::trim_ascii).enumerate() {
        let number = index + 1;
        let code = match first_word(line) {
            (b"" | b"#", _) => continue,
            (b"@setup", rest) => {
                section = Some(&mut case.setup);
                rest
            }
            (b"@trouble", rest) => {
                section = Some(&mut case.trouble);
                rest
            }
            (b"@clients", rest) => {
                case.clients.push(parse_clients(rest).with_context(|| format!("line {number}"))?);
                continue;
            }
            // A line of MOO code may begin with @ too, inside a list, so only a lone word is taken for a mistake.
            ([b'@', word @ ..], b"") if word.iter().all(u8::is_ascii_alphabetic) => {
                bail!("line {number}: @{} is none of @setup, @trouble and @clients", word.escape_ascii())
            }
            _ => line,
        };
        let lines = section
            .as_mut()
            .with_context(|| format!("line {number}: code must follow @setup or @trouble"))?;
        lines.resize(index, Vec::new());
        lines.push(code.into());
    }
    ensure!(section.is_some() || !case.clients.is_empty(), "it has no @setup, @trouble or @clients");
    Ok(case)
}

fn parse_clients(text: &[u8]) -> anyhow::Result<Clients> {
    let (count, line) = first_word(text);
    match String::from_utf8_lossy(count).parse() {
        Ok(count @ 1..=MAX_CLIENTS) if !line.is_empty() => Ok(Clients { count, line: line.into() }),
        _ => bail!("@clients needs a number from 1 to {MAX_CLIENTS}, and then the line that each sends"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse_text(text: &str) -> anyhow::Result<Case> {
        parse("mine", text.lines().map(str::as_bytes))
    }

    #[test]
    fn every_file_in_the_folder_is_built_in() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("perf/stalls");
        let built_in = built_in().unwrap();
        for file in folder.read_dir().unwrap() {
            let case = read(&file.unwrap().path()).unwrap();
            assert!(built_in.contains(&case), "{}", case.name);
        }
    }

    #[test]
    fn code_keeps_its_line_numbers() {
        let case = parse_text("# Why\n@trouble\n  #0.x = 1;\n@clients 2\tsay hi\n@setup y = 2;").unwrap();
        assert_eq!(case.trouble, ["", "", "#0.x = 1;"].map(str::as_bytes));
        assert_eq!(case.setup, ["", "", "", "", "y = 2;"].map(str::as_bytes));
        assert_eq!(case.clients, [Clients { count: 2, line: "say hi".into() }]);
    }

    #[test]
    fn mistakes_are_named_with_their_lines() {
        for (text, cause) in [
            ("# Nothing\n", "it has no @setup"),
            ("\nx = 1;", "line 2: code must follow"),
            ("@setup\n@truble", "line 2: @truble is none of"),
            ("@clients 5", "line 1: @clients needs"),
            ("@clients many hello", "line 1: @clients needs"),
        ] {
            let error = format!("{:#}", parse_text(text).unwrap_err());
            assert!(error.starts_with(cause), "{error}");
        }
    }
}
