//! What only stored or extreme source shows. The scripts in `tests/scripts/syntax` cover the rest.

use stampede_lang::ast::Program;
use stampede_lang::classic::{self, Encoding};
use stampede_lang::limits::{MAX_EXPRESSION_DEPTH, MAX_NODES, MAX_STATEMENT_DEPTH, MAX_VARIABLES};
use stampede_lang::{CompileError, ParseOptions, Style, parse, unparse, write_for_dump};
use stampede_value::Dialect;

const READABLE: Style = Style { parenthesize: false, indent: true };

fn stored(source: &str, version: u32) -> Result<Program, Vec<CompileError>> {
    parse(source.as_bytes(), &ParseOptions::stored(Dialect::ToastStunt, version, &|name| name == "length"))
}

fn listing(program: &Program) -> String {
    let mut text = Vec::new();
    write_for_dump(&mut text, program, &program.body);
    String::from_utf8(text).unwrap().trim_end().replace('\n', " ")
}

#[test]
fn later_keywords_in_old_code_are_renamed() {
    let program = stored("break = break_ + E_FLOAT.continue;", 1).unwrap();
    assert_eq!(listing(&program), r#"break__ = break_ + E_FLOAT_.("continue");"#);
    assert_eq!(program.warnings[0].to_string(), "Line 1:  Renaming old use of new keyword: break");
    assert_eq!(listing(&stored("E_FLOAT + e_file;", 4).unwrap()), "E_FLOAT + e_file_;");
}

#[test]
fn formats_before_floats_read_a_dot_as_a_property() {
    assert_eq!(listing(&stored("1.e5;", 2).unwrap()), "1 .e5;");
    assert_eq!(listing(&stored("1.e5;", 3).unwrap()), "100000.0;");
}

#[test]
fn each_format_has_its_own_predefined_variables() {
    let counts = [0, 3, 7, 13, 14, 17].map(|version| stored("", version).unwrap().predefined);
    assert_eq!(counts, [16, 18, 19, 20, 21, 24]);
}

#[test]
fn unknown_builtins_in_stored_code_become_call_function() {
    let program = stored("\nLength(Absent(1));", 17).unwrap();
    assert_eq!(listing(&program), r#"length(call_function("Absent", 1));"#);
    assert_eq!(program.warnings[0].to_string(), "Line 2:  Unknown built-in function: Absent");
}

/// What opens a level, what stands in the middle, and what closes a level.
const NESTINGS: &[[&str; 3]] = &[
    ["(", "1", ")"],
    ["{", "1", "}"],
    ["[1 -> ", "1", "]"],
    ["!", "1", ""],
    ["x = ", "1", ""],
    ["x ^ ", "1", ""],
    ["x[", "$", "]"],
    ["x ? ", "1", " | 1"],
    ["length(@", "1", ")"],
    ["`", "1", " ! ANY'"],
    ["{?x = ", "1", "} = 1"],
    ["if (1) ", "", "endif "],
    ["while (1) ", "break;", "endwhile "],
    ["fork (1) ", "", "endfork "],
    ["try ", "", "except (ANY) endtry "],
];
const CHAINS: &[&str] = &[" + 1", " && 1", "[1]", ".p", ":v()"];

/// Everything that walks a tree, on a stack far too small for it.
fn first_error(source: String) -> Option<String> {
    let walk = move || {
        let outcome = stored(&source, 17).map(|program| {
            assert!(
                stored(
                    &unparse(&program, READABLE).iter().map(|line| format!("{line}\n")).collect::<String>(),
                    17
                )
                .is_ok()
            );
            assert!(stored(&listing(&program), 17).is_ok(), "its dump does not load");
            classic::compile(&program, Encoding::of(program.dialect));
        });
        outcome.err().map(|errors| errors[0].message.clone())
    };
    std::thread::Builder::new().stack_size(256 << 10).spawn(walk).unwrap().join().unwrap()
}

#[test]
fn nesting_is_limited() {
    for [open, middle, close] in NESTINGS {
        let limit = if close.contains("end") { MAX_STATEMENT_DEPTH } else { MAX_EXPRESSION_DEPTH };
        let nested = |depth| format!("{}{middle}{};", open.repeat(depth), close.repeat(depth));
        assert_eq!(first_error(nested(limit as usize - 2)), None, "{open}");
        assert!(first_error(nested(100_000)).unwrap().contains("nested too deeply"), "{open}");
    }
}

#[test]
fn chains_are_limited() {
    for link in CHAINS {
        let chain = |length| format!("x{};", link.repeat(length));
        assert_eq!(first_error(chain(MAX_EXPRESSION_DEPTH as usize - 2)), None, "{link}");
        assert!(first_error(chain(100_000)).unwrap().contains("nested too deeply"), "{link}");
    }
    let chains_within_chains =
        format!("{}1{};", "(".repeat(100), format!("{})", " + 1".repeat(100)).repeat(100));
    assert!(first_error(chains_within_chains).unwrap().contains("nested too deeply"));
}

#[test]
fn a_scattering_loop_is_the_same_program_after_a_dump() {
    let typed = [
        "for {a, ?b = c, @rest}, key in (source)",
        "  for {d} in (rest)",
        "    continue key;",
        "    break d;",
        "  endfor",
        "endfor",
        "return last;",
    ];
    for (dialect, heading) in [
        (Dialect::ToastStunt, "for _scatter_item_1, key in (source) {a, ?b = c, @rest} = _scatter_item_1;"),
        (Dialect::LambdaMoo, "for _scatter_item_1 in ((_scatter_index_1 = 0) || source) key = "),
    ] {
        let parsed =
            |source: &str| parse(source.as_bytes(), &ParseOptions::new(dialect, &|_| false)).unwrap();
        let original = parsed(&typed.join(" "));
        assert!(listing(&original).starts_with(heading), "{}", listing(&original));
        let reloaded = parsed(&listing(&original));
        assert_eq!(unparse(&reloaded, READABLE), typed.map(Into::into));
        assert_eq!(reloaded.variables, original.variables);
        assert_eq!([&original, &reloaded].map(|program| program.body[1].line), [7, 7]);
    }
}

#[test]
fn size_is_limited() {
    let variables = |count| (0..count).map(|number| format!("v{number};")).collect::<String>();
    assert_eq!(first_error(variables(MAX_VARIABLES)), None);
    assert_eq!(first_error(variables(MAX_VARIABLES + 1)).unwrap(), "Too many variables (max. 10000)");
    let typed = |source: String| parse(source.as_bytes(), &ParseOptions::new(Dialect::ToastStunt, &|_| true));
    assert!(typed("return;".repeat(MAX_NODES as usize)).is_ok());
    let literals = typed(format!("{{{}1}};", "1,".repeat(MAX_NODES as usize))).unwrap_err();
    assert!(literals[0].message.starts_with("Program too large"));
    let errors = typed("$;".repeat(1000)).unwrap_err();
    assert_eq!((errors.len(), &*errors[100].message), (101, "Too many errors (max. 100)"));
}

#[test]
fn a_dump_keeps_what_a_listing_garbles() {
    let program = stored("(-1):a(3.141592653589793, 1.7976931348623157e308, x[(^).b]);", 17).unwrap();
    assert_eq!(
        unparse(&program, READABLE),
        ["-1:a(3.14159265358979, 1.79769313486232e+308, x[^.b]);".into()]
    );
    assert_eq!(listing(&program), "(-1):a(3.141592653589793e0, 1.7976931348623157e308, x[(^).b]);");
}
