//! The workloads in perf/, and the databases that they run in.

use std::path::{Path, PathBuf};

const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/workloads.rs"));

pub struct Workload {
    /// Such as `kernel/sieve`.
    pub name: &'static str,
    /// The real core that it needs, if any.
    pub core: Option<&'static str>,
    /// What its verb `main` must return, as a literal.
    pub answer: &'static str,
    /// Names and code. `setup` runs once, before `main`.
    pub verbs: Vec<(&'static str, Vec<&'static str>)>,
}

pub fn all() -> Vec<Workload> {
    FILES.iter().map(|(name, text)| parse(name, text)).collect()
}

fn parse(name: &'static str, text: &'static str) -> Workload {
    let mut workload = Workload { name, core: None, answer: "", verbs: Vec::new() };
    for line in text.trim_start_matches('\u{feff}').lines().map(str::trim_end) {
        match line.split_once(' ').unwrap_or((line, "")) {
            ("@core", core) => workload.core = Some(core).filter(|core| *core != "bare"),
            ("@expect", answer) => workload.answer = answer,
            ("@verb", names) => workload.verbs.push((names, Vec::new())),
            ("#", _) => {}
            _ => workload.verbs.last_mut().into_iter().for_each(|(_, code)| code.push(line)),
        }
    }
    workload
}

/// The file for a core: the one named after it, or else one that is named after no core in `workloads`.
pub fn file_for<'a>(core: &str, files: &'a [PathBuf], workloads: &[Workload]) -> Option<&'a PathBuf> {
    let is_named = |file: &Path, core: &str| {
        file.file_name().is_some_and(|name| name.to_string_lossy().to_lowercase().contains(core))
    };
    let is_unclaimed =
        |file: &Path| !workloads.iter().filter_map(|it| it.core).any(|core| is_named(file, core));
    files.iter().find(|file| is_named(file, core)).or_else(|| files.iter().find(|file| is_unclaimed(file)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_embedded_workload_has_a_main_verb_and_an_answer() {
        assert!(all().iter().any(|workload| workload.name == "kernel/sieve"));
        for Workload { name, answer, verbs, .. } in all() {
            assert!(!answer.is_empty() && verbs.iter().any(|(verb, _)| *verb == "main"), "{name}");
        }
    }

    #[test]
    fn what_an_editor_adds_to_a_workload_is_ignored() {
        let workload = parse("a/b", "\u{feff}@expect 1 \r\n@verb setup \r\nreturn;");
        assert_eq!((workload.answer, workload.verbs), ("1", vec![("setup", vec!["return;"])]));
    }

    #[test]
    fn a_core_is_found_by_its_name_or_by_elimination() {
        let workloads = [parse("a/b", "@core lambdacore"), parse("a/c", "@core jhcore")];
        let files = ["cores/LambdaCore-latest.db", "mine.db"].map(PathBuf::from);
        assert_eq!(file_for("lambdacore", &files, &workloads), Some(&files[0]));
        assert_eq!(file_for("jhcore", &files, &workloads), Some(&files[1]));
        assert_eq!(file_for("jhcore", &files[..1], &workloads), None);
    }
}
