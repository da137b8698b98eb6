//! Lists the workloads in perf/, so that `stampede bench` has them wherever it is installed.

use std::io;
use std::path::{Path, PathBuf};

fn entries(directory: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = directory.read_dir()?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=perf");
    let mut list = String::new();
    for group in entries(Path::new("perf"))?.iter().filter(|path| path.is_dir()) {
        for path in entries(group)?.iter().filter(|path| path.extension().is_some_and(|it| it == "moo")) {
            let name = path.strip_prefix("perf")?.with_extension("");
            list += &format!(
                "({name:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/\", {path:?}))),\n"
            );
        }
    }
    Ok(std::fs::write(Path::new(&std::env::var("OUT_DIR")?).join("workloads.rs"), format!("&[{list}]"))?)
}
