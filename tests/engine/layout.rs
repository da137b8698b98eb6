//! The rules of docs/architecture.md for what may import what.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use stampede_test_support::Scratch;
use syn::visit::{self, Visit};

type ModulePath = Vec<String>;

/// The paths that a file names, outside its tests.
#[derive(Default)]
struct Mentions(Vec<ModulePath>);

impl Mentions {
    fn add_tree(&mut self, prefix: &[String], tree: &syn::UseTree) {
        let longer = |name: &syn::Ident| [prefix, &[name.to_string()]].concat();
        match tree {
            syn::UseTree::Path(path) => self.add_tree(&longer(&path.ident), &path.tree),
            syn::UseTree::Name(name) => self.0.push(longer(&name.ident)),
            syn::UseTree::Rename(rename) => self.0.push(longer(&rename.ident)),
            syn::UseTree::Glob(_) => self.0.push(prefix.to_vec()),
            syn::UseTree::Group(group) => group.items.iter().for_each(|item| self.add_tree(prefix, item)),
        }
    }
}

impl Visit<'_> for Mentions {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.add_tree(&[], &item.tree);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        if path.segments.len() > 1 {
            self.0.push(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        }
        visit::visit_path(self, path);
    }

    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        if item.ident != "tests" {
            visit::visit_item_mod(self, item);
        }
    }
}

/// Adds each source file under `folder` by its module's path.
fn find_modules(folder: &Path, module: &[String], found: &mut BTreeMap<ModulePath, PathBuf>) {
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_string_lossy().into_owned();
        let child = [module, std::slice::from_ref(&name)].concat();
        if path.is_dir() {
            find_modules(&path, &child, found);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            found.insert(if name == "lib" || name == "mod" { module.to_vec() } else { child }, path);
        }
    }
}

/// The files of a crate that each of its files imports from.
fn imports(source: &Path) -> BTreeMap<PathBuf, BTreeSet<PathBuf>> {
    let mut modules = BTreeMap::new();
    find_modules(source, &[], &mut modules);
    let resolve = |from: &[String], path: &[String]| {
        let supers = path.iter().take_while(|name| *name == "super").count();
        let absolute = match &*path[0] {
            "crate" => path[1..].to_vec(),
            "self" => [from, &path[1..]].concat(),
            _ => [&from[..from.len() - supers], &path[supers..]].concat(),
        };
        (0..=absolute.len()).rev().find_map(|length| modules.get(&absolute[..length])).cloned()
    };
    let of_module = |(module, file): (&ModulePath, &PathBuf)| {
        let mut mentions = Mentions::default();
        mentions.visit_file(&syn::parse_file(&std::fs::read_to_string(file).unwrap()).unwrap());
        (file.clone(), mentions.0.iter().filter_map(|path| resolve(module, path)).collect())
    };
    modules.iter().map(of_module).collect()
}

/// Each import that leaves its file's folder, and from which imports lead back to that file.
fn circles_across_folders(source: &Path) -> Vec<String> {
    let imports = imports(source);
    let leads_to = |start: &PathBuf, goal: &PathBuf| {
        let mut seen = BTreeSet::new();
        let mut pending = vec![start];
        while let Some(file) = pending.pop() {
            pending.extend(imports[file].iter().filter(|&next| seen.insert(next)));
        }
        seen.contains(goal)
    };
    let edges = imports.iter().flat_map(|(file, others)| others.iter().map(move |other| (file, other)));
    let faults = edges.filter(|(file, other)| file.parent() != other.parent() && leads_to(other, file));
    faults.map(|(file, other)| format!("{} -> {}", file.display(), other.display())).collect()
}

#[test]
fn no_circle_of_imports_crosses_a_folder() {
    let crates = std::fs::read_dir("runtime").unwrap().map(|entry| entry.unwrap().path().join("src"));
    let faults: Vec<String> =
        crates.chain(["src".into()]).flat_map(|source| circles_across_folders(&source)).collect();
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
}

#[test]
fn a_circle_is_noticed() {
    let scratch = Scratch::new();
    std::fs::create_dir(scratch.path("inner")).unwrap();
    scratch.write("lib.rs", "mod inner; mod outer;");
    scratch.write("outer.rs", "use crate::inner::{deep::Thing};");
    scratch.write("inner/mod.rs", "pub mod deep;");
    scratch.write("inner/deep.rs", "fn work() { super::super::outer::help(); }");
    assert_eq!(circles_across_folders(&scratch.path("")).len(), 2);
    scratch.write("inner/deep.rs", "");
    assert_eq!(circles_across_folders(&scratch.path("")), [""; 0]);
}

#[test]
fn bytecode_imports_nothing_else_in_the_vm() {
    let folder = Path::new("runtime/vm/src/bytecode");
    let imports = imports(Path::new("runtime/vm/src"));
    let imported: BTreeSet<_> =
        imports.iter().filter(|(file, _)| file.starts_with(folder)).flat_map(|(_, all)| all).collect();
    assert!(!imported.is_empty() && imported.iter().all(|file| file.starts_with(folder)), "{imported:?}");
}
