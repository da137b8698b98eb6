//! Finds workloads, in the program or in files, and the world that each runs in.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use super::workloads::Workload;
use crate::{output, source};

const BUILT_IN: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/workloads.rs"));
const BARE: &str = "bare";

/// A workload in one world.
pub struct Job<'a> {
    pub name: String,
    pub workload: &'a Workload,
    /// None for the bare world.
    pub core: Option<&'a Path>,
    /// The workload may have been written for another core, in which it has another answer, or none.
    pub may_be_foreign: bool,
}

pub fn built_in() -> anyhow::Result<Vec<Workload>> {
    BUILT_IN
        .iter()
        .map(|(name, text)| Workload::parse(name, None, &text.lines().collect::<Vec<_>>()))
        .collect()
}

/// The files, and the `.moo` files in the folders, group by group.
pub fn read(paths: &[PathBuf]) -> anyhow::Result<Vec<Workload>> {
    let mut workloads: Vec<Workload> = Vec::new();
    for path in paths {
        let mut files = Vec::new();
        if path.is_dir() {
            find_files(path, &mut files).with_context(|| format!("cannot read {}", path.display()))?;
            ensure!(!files.is_empty(), "{} holds no .moo file", path.display());
        } else {
            files.push(path.clone());
        }
        for file in files {
            let shown = output::printable(&file.to_string_lossy());
            let lines = source::read_lines(&file).with_context(|| format!("cannot read {shown}"))?;
            let name = Some(name_of(&file)).filter(|name| workloads.iter().all(|it| it.name != *name));
            workloads.push(Workload::parse(&name.unwrap_or(shown.clone()), Some(shown), &lines)?);
        }
    }
    workloads.sort_by(|a, b| a.group.cmp(&b.group));
    Ok(workloads)
}

/// Hidden files are editors' own, and links to folders could go round in a circle.
fn find_files(folder: &Path, files: &mut Vec<PathBuf>) -> std::io::Result<()> {
    let mut entries = std::fs::read_dir(folder)?.collect::<Result<Vec<_>, _>>()?;
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    entries.sort_by_key(|entry| entry.file_name());
    for entry in entries {
        let path = entry.path();
        if entry.file_type()?.is_dir() {
            find_files(&path, files)?;
        } else if path.extension().is_some_and(|it| it.eq_ignore_ascii_case("moo")) {
            files.push(path);
        }
    }
    Ok(())
}

pub fn stem_of(file: &Path) -> String {
    output::printable(&file.file_stem().unwrap_or_default().to_string_lossy())
}

fn name_of(file: &Path) -> String {
    match file.parent().and_then(Path::file_name) {
        Some(folder) => format!("{}/{}", output::printable(&folder.to_string_lossy()), stem_of(file)),
        None => stem_of(file),
    }
}

fn is_named(file: &Path, core: &str) -> bool {
    file.file_name().is_some_and(|name| name.to_string_lossy().to_lowercase().contains(core))
}

/// The real core that it asks for.
pub fn core_of(workload: &Workload) -> Option<&str> {
    workload.core.as_deref().filter(|core| *core != BARE)
}

/// The file for a core: the one named after it, or else one that is named after no core in `workloads`.
fn file_for<'a>(core: &str, files: &'a [PathBuf], workloads: &[Workload]) -> Option<&'a PathBuf> {
    let is_unclaimed = |file: &Path| !workloads.iter().filter_map(core_of).any(|core| is_named(file, core));
    files.iter().find(|file| is_named(file, core)).or_else(|| files.iter().find(|file| is_unclaimed(file)))
}

/// None if the workload needs a core that was not given.
pub fn jobs_for<'a>(workload: &'a Workload, cores: &'a [PathBuf], all: &[Workload]) -> Vec<Job<'a>> {
    let job = |core, may_be_foreign| Job { name: workload.name.clone(), workload, core, may_be_foreign };
    if let Some(core) = core_of(workload) {
        // A file that is named after LambdaCore may be any version of it, with any changes.
        let in_file = |file: &'a PathBuf| job(Some(file), workload.file.is_none() || !is_named(file, core));
        return file_for(core, cores, all).map(in_file).into_iter().collect();
    }
    match cores {
        _ if workload.file.is_none() || workload.core.is_some() => vec![job(None, false)],
        [] | [_] => vec![job(cores.first().map(PathBuf::as_path), false)],
        _ => {
            let name = |core| format!("{} in {}", workload.name, stem_of(core));
            cores.iter().map(|core| Job { name: name(core), ..job(Some(core), false) }).collect()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_built_in_workload_is_well_formed_and_has_an_answer() {
        let workloads = built_in().unwrap();
        assert!(workloads.iter().any(|workload| workload.name == "kernel/sieve"));
        for Workload { name, answer, .. } in workloads {
            assert!(answer.is_some(), "{name}");
        }
    }

    #[test]
    fn a_core_is_found_by_its_name_or_by_elimination() {
        let workloads = ["@core LambdaCore", "@core jhcore"]
            .map(|line| Workload::parse("a", None, &[line, "@verb main"]).unwrap());
        let files = ["cores/LambdaCore-latest.db", "mine.db"].map(PathBuf::from);
        assert_eq!(file_for("lambdacore", &files, &workloads), Some(&files[0]));
        assert_eq!(file_for("jhcore", &files, &workloads), Some(&files[1]));
        assert_eq!(file_for("jhcore", &files[..1], &workloads), None);
    }
}
