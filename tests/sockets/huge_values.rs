//! Built-ins given values that are very deep or share structure, and patterns that never finish.

use stampede_test_support::{CLASSIC, Client, Scratch, Server};

/// A million levels of recursion take several gigabytes of stack in a debug build. A release build needs no
/// more than the default.
const TASK_MEMORY: u64 = if cfg!(debug_assertions) { 8 << 30 } else { 0 };

fn start(options: &str, seconds: u32) -> (Scratch, Server, Client) {
    let scratch = Scratch::new();
    let server = scratch.start(&format!("{CLASSIC} -O {options}"));
    let mut wizard = server.wizard();
    wizard.eval(&format!(
        r#"for option in ({{{{"fg_ticks", 100000000}}, {{"fg_seconds", {seconds}}}, {{"max_concat_catchable", 1}},
                           {{"max_task_memory", {TASK_MEMORY}}}}})
             add_property($server_options, @option, {{#2, "r"}});
           endfor
           load_server_options();
           add_property(#1, ":inner", 0, {{#2, "rw"}});"#
    ));
    (scratch, server, wizard)
}

fn nests_a_million_deep(jit: &str) {
    let (_scratch, _server, mut wizard) = start(&format!("--dialect toaststunt --jit {jit}"), 60);
    let lists = "a = b = {}; for i in [1..1000000] a = {a}; b = {b}; endfor
        return {length(toliteral(a)), length(generate_json(a)), value_bytes(a), equal(a, b), encode_binary(a)};";
    assert_eq!(wizard.eval(lists), r#"{2000002, 2000002, 32000032, 1, ""}"#);
}

#[test]
fn lists_nest_a_million_deep_interpreted() {
    nests_a_million_deep("off");
}

#[test]
fn lists_nest_a_million_deep_compiled() {
    nests_a_million_deep("eager");
}

#[test]
fn comparing_and_freeing_a_deep_list_take_no_stack() {
    for jit in ["off", "eager"] {
        let (_scratch, server, mut wizard) = start(&format!("--dialect toaststunt --jit {jit}"), 60);
        wizard.eval(
            r#"add_property(#0, "pair", {{}, {}}, {#2, "r"});
               {a, b} = $pair; for i in [1..1000000] a = {a}; b = {b}; endfor $pair = {a, b};"#,
        );
        let before = server.peak_kilobytes();
        let code = "{a, b} = $pair; $pair = 0; found = {a == b, a in {b}}; a = 0; b = 0; return found;";
        assert_eq!(wizard.eval(code), "{1, 1}");
        // Recursion takes at least 160 MB.
        assert!(server.peak_kilobytes() < before + 40_000, "{before} to {}", server.peak_kilobytes());
    }
}

#[test]
fn maps_nest_until_they_reach_the_size_limit() {
    let (_scratch, _server, mut wizard) = start("--dialect toaststunt", 60);
    let maps =
        "m = []; depth = 0; while (deeper = `[1 -> m] ! E_QUOTA') m = deeper; depth = depth + 1; endwhile
        return {depth > 800000, length(generate_json(m)) == 6 * depth + 2, length(value_hash(m))};";
    assert_eq!(wizard.eval(maps), "{1, 1, 64}");
}

#[test]
fn waifs_are_measured_however_they_nest_or_share() {
    let (_scratch, _server, mut wizard) = start("--dialect toaststunt", 60);
    wizard.eval(
        r#"add_verb(#1, {#2, "xd", "holding"}, {"this", "none", "this"});
           set_verb_code(#1, "holding", {"w = new_waif(); w.inner = args[1]; return w;"});"#,
    );
    let deep = "w = 0; for i in [1..1000000] w = #1:holding(w); endfor return value_bytes(w);";
    assert_eq!(wizard.eval(deep), "72000016");
    let shared = "w = 0; for i in [1..200] w = #1:holding({w, w}); endfor return value_bytes({w, w});";
    assert_eq!(wizard.eval(shared), i64::MAX.to_string());
}

#[test]
fn shared_lists_stop_doubling_and_printing_at_the_limits() {
    for (dialect, doublings) in [("toaststunt", 19), ("lambdamoo", 21)] {
        let (_scratch, _server, mut wizard) = start(&format!("--dialect {dialect}"), 60);
        let code = r#"add_property($server_options, "max_string_concat", 100000, {#2, "r"}); load_server_options();
            v = {1}; count = 0; while (twice = `{v, v} ! E_QUOTA') v = twice; count = count + 1; endwhile
            return {count, `toliteral(v) ! ANY', `value_hash(v) ! ANY', `encode_binary(v) ! ANY'};"#;
        assert_eq!(wizard.eval(code), format!("{{{doublings}, E_QUOTA, E_QUOTA, E_QUOTA}}"));
    }
}

#[test]
fn wrapping_a_list_again_and_again_stops() {
    for dialect in ["toaststunt", "lambdamoo"] {
        let (_scratch, _server, mut wizard) = start(&format!("--dialect {dialect}"), 60);
        // Shared structure comes near the limit without the millions of levels that it stands for.
        let code = r#"add_property($server_options, "max_list_value_bytes", 268435456, {#2, "r"}); load_server_options();
            part = {1}; for i in [1..12] part = {part, part}; endfor
            v = {}; while (`v = {@v, part} ! E_QUOTA') endwhile
            depth = 0; while (depth < 100000 && `v = {v} ! E_QUOTA') depth = depth + 1; endwhile
            return {depth > 0, depth < 100000};"#;
        assert_eq!(wizard.eval(code), "{1, 1}");
    }
}

#[test]
fn the_log_names_the_size_limit_that_ended_a_task() {
    for (option, growth) in [
        ("max_string_concat", r#"x = "a"; while (1) x = x + x; endwhile"#),
        ("max_string_concat", r#"x = "a"; while (1) x = tostr(x, x); endwhile"#),
        ("max_list_value_bytes", "x = {}; while (1) x = {x, x}; endwhile"),
        ("max_map_value_bytes", "x = []; while (1) x[length(x)] = 1; endwhile"),
    ] {
        let (_scratch, mut server, mut wizard) = start("--dialect toaststunt", 60);
        wizard.eval(&format!(
            r#"add_property($server_options, "{option}", 5000, {{#2, "r"}});
               $server_options.max_concat_catchable = 0; load_server_options();"#
        ));
        wizard.program("grow", growth);
        wizard.begin("$grow();");
        assert!(wizard.line().ends_with("Task ran out of seconds"));
        server.wait_for_log(&format!("#0:grow, line 3, passed $server_options.{option} (5000)"));
    }
}

#[test]
fn endless_matches_end_their_task() {
    let (_scratch, _server, mut wizard) = start("--dialect toaststunt", 1);
    for call in [
        r#"match(text[1..64], "%(a*a%)*b")"#,
        r#"rmatch(text, "%(a*%)%1%1b")"#,
        r#"pcre_match(text[1..64] + "b", "^(a+)+$")"#,
        // Each start is within PCRE's own limit, but there are a million of them.
        r#"pcre_match(text, "a?(?=a*+$)a*+[bc]")"#,
        // Too large to look at the time before each item.
        r#"pcre_match(text + "c", "^(?:a(?=[ab]*+c))*?[de]|^x" + text[1..16000])"#,
        r#"pcre_match(text, "(*F)|a?(?=a*+$)a*+[bc]|^x" + text[1..16000])"#,
        r#"pcre_replace(text, "s/a?(?=a*+$)a*+[bc]//")"#,
    ] {
        wizard.begin(&format!(r#"text = "a"; for i in [1..20] text = text + text; endfor {call};"#));
        let (first_line, causes) = (wizard.line(), ["out of seconds", "Resource limit", "match limit"]);
        assert!(causes.iter().any(|cause| first_line.contains(cause)), "{call} gave {first_line}");
        wizard.skip_to("(End of traceback)");
    }
    assert_eq!(wizard.eval("return 1;"), "1");
}
