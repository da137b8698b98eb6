//! A script: MOO code, with what each line should give written beside it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use stampede_test_support::{install_verb, settings};
use stampede_value::Dialect;

const EXPECT: &str = "// =>";
const EXPECT_OF_LAMBDAMOO: &str = "// lambdamoo =>";
/// Between the results of a line that runs more than once.
const THEN: &str = " | ";

pub struct Script {
    pub path: PathBuf,
    text: String,
}

/// A line's code, and what it should give in ToastStunt and in LambdaMOO.
fn parts(line: &str) -> (&str, Option<[&str; 2]>) {
    let Some((code, expected)) = line.split_once(EXPECT) else { return (line, None) };
    let (usual, lambdamoo) = expected.split_once(EXPECT_OF_LAMBDAMOO).unwrap_or((expected, expected));
    (code.trim_end(), Some([usual.trim(), lambdamoo.trim()]))
}

/// What each line gave, by its number. Line 0 has any error that ended the script.
fn results(report: &str) -> BTreeMap<usize, String> {
    let mut results = BTreeMap::<usize, String>::new();
    for (number, shown) in report.lines().map(|line| line.split_once(' ').unwrap()) {
        let earlier = results.entry(number.parse().unwrap()).or_default();
        earlier.extend([if earlier.is_empty() { "" } else { THEN }, shown]);
    }
    results
}

impl Script {
    /// All of them, or those whose path holds `STAMPEDE_ONLY`.
    pub fn all() -> Vec<Self> {
        let entries = |folder: &Path| {
            std::fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path())
        };
        let wanted = settings::only();
        let mut paths: Vec<_> =
            entries(Path::new("tests/scripts")).flat_map(|topic| entries(&topic)).collect();
        paths.retain(|path| {
            path.extension() == Some("moo".as_ref()) && path.to_string_lossy().contains(&wanted)
        });
        paths.sort();
        assert!(!paths.is_empty(), "no scripts");
        paths.into_iter().map(|path| Self { text: std::fs::read_to_string(&path).unwrap(), path }).collect()
    }

    fn has_tag(&self, tag: &str) -> bool {
        self.text.lines().any(|line| line.strip_prefix("// only: ").is_some_and(|tags| tags.contains(tag)))
    }

    pub fn runs_in(&self, dialect: Dialect) -> bool {
        !self.has_tag(dialect.pick(Dialect::ToastStunt, Dialect::LambdaMoo).name())
    }

    pub fn suspends(&self) -> bool {
        self.text.contains("suspend(")
    }

    /// Whether the old servers can run it.
    pub fn is_portable(&self) -> bool {
        !self.has_tag("stampede")
    }

    /// Statements that make an object with the script's verbs, and fork a task that runs it.
    pub fn program(&self) -> String {
        let mut verbs = vec![("main", Vec::new())];
        for (line, number) in self.text.lines().zip(1..) {
            if let Some(heading) = line.strip_prefix("@verb ") {
                verbs.push((heading, Vec::new()));
            } else if !line.trim_start().starts_with("//") {
                verbs.last_mut().unwrap().1.push(match parts(line) {
                    (code, Some(_)) => format!("$see({number}, `{{{}}} ! ANY');", code.trim_end_matches(';')),
                    (code, None) => code.to_owned(),
                });
            }
        }
        let mut program = String::from("subject = create(#-1);");
        for (heading, lines) in verbs {
            let (name, flags) = heading.split_once(' ').unwrap_or((heading, "rxd"));
            let (object, name) = name.strip_prefix('$').map_or(("subject", name), |name| ("#0", name));
            program += &install_verb(object, name, flags, &lines);
        }
        program + "fork (0) try subject:main(); except e (ANY) $see(0, {e}); endtry $finished = 1; endfork"
    }

    pub fn faults(&self, dialect: Dialect, report: &str) -> Vec<String> {
        let results = results(report);
        let lines = std::iter::once("").chain(self.text.lines()).enumerate();
        let fault = |(number, line)| {
            let expected = parts(line).1.map_or("", |expected| expected[dialect.pick(1, 0)]);
            let got = results.get(&number).map_or("", String::as_str);
            let (path, dialect) = (self.path.display(), dialect.name());
            (got != expected)
                .then(|| format!("{path}:{number} ({dialect})\n  expected {expected}\n  got      {got}"))
        };
        lines.filter_map(fault).collect()
    }

    /// Writes `report` into the file as what is expected of the dialect.
    pub fn record(&self, dialect: Dialect, report: &str) {
        let results = results(report);
        assert_eq!(results.get(&0), None, "{} ended early in {dialect:?}", self.path.display());
        let is_shared = self.runs_in(Dialect::ToastStunt) && self.runs_in(Dialect::LambdaMoo);
        let rewrite = |(line, number): (&str, usize)| {
            let (code, Some(mut expected)) = parts(line) else { return format!("{line}\n") };
            let got = results.get(&number).map_or("", String::as_str);
            expected[dialect.pick(1, 0)] = got;
            match expected {
                [usual, lambdamoo] if is_shared && usual != lambdamoo => {
                    format!("{code}  {EXPECT} {usual}  {EXPECT_OF_LAMBDAMOO} {lambdamoo}\n")
                }
                _ => format!("{code}  {EXPECT} {got}\n"),
            }
        };
        let text = std::fs::read_to_string(&self.path).unwrap();
        std::fs::write(&self.path, text.lines().zip(1..).map(rewrite).collect::<String>()).unwrap();
    }
}
