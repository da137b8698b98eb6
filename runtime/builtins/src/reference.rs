//! The reference page, `docs/builtins.md`, written from the declarations.

use stampede_value::Dialect;
use stampede_vm::ArgType;

use crate::declare::Declaration;
use crate::old_names::old_names;
use crate::parameters::Arity;
use crate::table::FAMILIES;

const INTRODUCTION: &str = "# Built-in functions

A call with the wrong number of arguments raises `E_ARGS`, and one with the wrong type raises `E_TYPE`.
A parameter with no type takes any value, and one in brackets may be left out. A function with nothing to
give returns 0. One that is for wizards raises `E_PERM` for anyone else. [Limits](limits.md) has the bounds
on sizes and work.

This page is written from the declarations in `runtime/builtins`. After changing one, run
`STAMPEDE_UPDATE=1 cargo test --test engine reference`.
";

/// The whole page, in Markdown.
pub fn reference_page() -> String {
    let mut page = format!("{INTRODUCTION}\n");
    for (title, _) in FAMILIES {
        page += &format!("- [{title}](#{})\n", title.to_lowercase().replace(',', "").replace(' ', "-"));
    }
    for (title, family) in FAMILIES {
        page += &format!("\n## {title}\n\n| Function | Dialect | What it does |\n|---|---|---|\n");
        for declared in *family {
            let dialect = declared.only_in.unwrap_or(Dialect::ToastStunt);
            let mut text = declared.manual.split_whitespace().collect::<Vec<_>>().join(" ");
            let in_lambdamoo = signature(declared, Dialect::LambdaMoo);
            if declared.only_in.is_none() && declared.lambdamoo_arguments < declared.parameters.len() {
                text += &format!(" LambdaMOO's form is `{in_lambdamoo}`.");
            }
            let cells = [format!("`{}`", signature(declared, dialect)), origin(declared).to_owned(), text];
            page += &format!("| {} |\n", cells.map(|cell| cell.replace('|', "\\|")).join(" | "));
        }
    }
    page
}

fn origin(declared: &Declaration) -> &'static str {
    let is_old = |dialect| old_names(dialect).any(|name| name == declared.name);
    match declared.only_in {
        _ if !is_old(Dialect::LambdaMoo) && !is_old(Dialect::ToastStunt) => "both; new in Stampede",
        Some(only) if !declared.kept_on_upgrade => only.pick("LambdaMOO", "ToastStunt"),
        _ => "both",
    }
}

fn signature(declared: &Declaration, dialect: Dialect) -> String {
    let types = dialect.pick(declared.lambdamoo_types, declared.toaststunt_types);
    let parameter = |(&(name, arity), kind): (&(&str, Arity), &ArgType)| {
        let name = name.trim_start_matches('_');
        let typed = match kind {
            ArgType::Any => name.to_owned(),
            _ => format!("{name}: {}", kind.name()),
        };
        match arity {
            Arity::Required => typed,
            Arity::Optional => format!("[{typed}]"),
            Arity::Rest => format!("@{typed}"),
            Arity::Host => unreachable!("a declaration leaves the host out"),
        }
    };
    let parameters: Vec<String> = declared.parameters_in(dialect).iter().zip(types).map(parameter).collect();
    format!("{}({})", declared.name, parameters.join(", "))
}
