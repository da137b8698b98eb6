//! One random program, and the world that it runs in.

use stampede_test_support::install_verb;
use stampede_value::{Dialect, List, Value};

use super::grammar::Grammar;

pub const DOES_NOT_COMPILE: &str = "does not compile";

/// `#4` has the properties and the verbs `a`, `b` and `c`. Its children `#5` and `#6` override `c`, and
/// `#7` and `#8` are theirs. `#9` is the class of waifs and anonymous objects. A case programs the first three verbs of this table.
const VERBS: &[(&str, &str, &str)] = &[
    ("#4", "a", ""),
    ("#4", "b", ""),
    ("#5", "c", ""),
    ("#6", "c", "return pass(@args) + 1;"),
    ("#4", "c", "return args ? args[1] | 0;"),
    ("#4", "push", "{l, v} = args; return {@l, v};"),
    ("#4", "put", "{m, k, v} = args; m[k] = v; return m;"),
    ("#4", "chop", "{l} = args; return l[2..$];"),
    ("#4", "grow", "{s, more} = args; return s + more;"),
    ("#4", "relay", "{l, v} = args; return this:push(l, v);"),
    ("#4", "guarded", "{l, v} = args; try return {@l, v}; finally $note(length(l)); endtry"),
    ("#9", "new", "return call_function(\"new_waif\");"),
    ("#0", "holder", "w = args[1] ? create(#9, 1) | #9:new(); w.p = {1, 2}; return w;"),
    ("#0", "note", "$see(0, {value_bytes(args) < 9000 ? args | \"large\"});"),
    ("#0", "handle_task_timeout", "$note(args[1], args[3]); return 1;"),
    ("#0", "handle_uncaught_error", "$note(args[1..3], args[5]); return 1;"),
    (
        "#0",
        "run_case",
        r#"{ticks, verbs} = args;
           $report = {};
           $finished = 0;
           $fuel = 6;
           chparent(#7, #5);
           set_property_info(#4, "n", {player, "rc"});
           #4.n = 1; #4.items = {1, 2, 3}; #4.text = "ab"; #4.anything = 0;
           for object in ({#7, #8})
             for name in (properties(#4))
               clear_property(object, name);
             endfor
           endfor
           for i in [1..3]
             {object, name} = {{#4, "a"}, {#4, "b"}, {#5, "c"}}[i];
             set_verb_info(object, name, {player, verbs[i][1], name});
             set_verb_code(object, name, verbs[i][2]) && $note(name, "does not compile");
           endfor
           $server_options.bg_ticks = ticks;
           for call in ({{#7, 1}, {#7, 2}, {#8, 0}, {#7, 5}, {#7, -3}, {#8, 2.5}})
             fork (0)
               $note(call[1]:a(call[2]), ticks_left());
             endfork
           endfor
           while (queued_tasks())
             suspend(0);
           endwhile
           $server_options.bg_ticks = 1000000;
           suspend(0);
           for object in ({#7, #8})
             $note(parent(object), object.n, object.items, object.text, object.anything);
           endfor
           $finished = 1;"#,
    ),
];

/// Statements that turn the bare world into the one that cases need.
pub fn world() -> String {
    let mut code = String::from(
        r#"for parent in ({#-1, #4, #4, #5, #6, #-1}) create(parent); endfor
           for name in ({"n", "items", "text", "anything"}) add_property(#4, name, 0, {player, "rc"}); endfor
           add_property(#0, "fuel", 0, {player, "rw"});
           for name in ({"p", ":p"}) add_property(#9, name, 0, {player, "rw"}); endfor
           for name in ({"long_text", "long_list"}) add_property(#0, name, name == "long_text" ? "" | {}, {player, "r"}); endfor
           for n in [1..48] $long_text = tostr($long_text, "Word", n); $long_list = {@$long_list, n % 9 ? n | tostr(n)}; endfor
           add_property(#0, "large_map", eval("m = [\"a\" -> {2}]; for n in [0..20] m[n] = m[tostr(\"key \", n)] = n; endfor return m;")[2], {player, "r"});
           for option in ({"max_string_concat", "max_list_concat", "max_list_value_bytes", "max_map_value_bytes", "max_concat_catchable"})
             add_property($server_options, option, 30000, {player, "r"});
           endfor
           $server_options.max_list_concat = 2000; $server_options.max_list_value_bytes = $server_options.max_map_value_bytes = 300000;
           load_server_options();
           $finished = 1;"#,
    );
    for (object, name, source) in VERBS {
        code += &install_verb(object, name, "rxd", &[source.to_string()]);
    }
    code
}

#[derive(Clone)]
pub struct Case {
    ticks: i64,
    /// The flags and lines of `a`, `b` and `c`.
    verbs: [(&'static str, Vec<String>); 3],
}

impl Case {
    pub fn new(seed: u64, dialect: Dialect) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let ticks = if random.u8(..3) == 0 { random.i64(100..400) } else { random.i64(1000..3000) };
        let verbs = [0, 1, 2].map(|level| {
            let flags = if random.u8(..5) == 0 { "rx" } else { "rxd" };
            (flags, Grammar::new(random.fork(), dialect, level).with_large_values(seed % 3 == 1).verb())
        });
        Self { ticks, verbs }
    }

    pub fn is_line_after_a_verb(&self, line: usize) -> bool {
        self.verbs.iter().any(|(_, lines)| lines.len() + 1 == line)
    }

    /// ToastStunt cuts positions in lists and strings to 32 bits, which Stampede does not copy.
    pub fn without_huge_integers(mut self) -> Self {
        for line in self.verbs.iter_mut().flat_map(|(_, lines)| lines) {
            *line = line.replace("4294967296", "429").replace("9223372036854775807", "922");
        }
        self
    }

    /// For `#0:run_case`.
    pub fn arguments(&self) -> List {
        let verb = |(flags, lines): &(&str, Vec<String>)| {
            Value::list([Value::str(flags), Value::list(lines.iter().map(Value::str))])
        };
        List::from([Value::Int(self.ticks), Value::list(self.verbs.iter().map(verb))])
    }

    pub fn literal(&self) -> String {
        Value::List(self.arguments()).to_literal().to_string()
    }

    /// Takes out every line, or run of lines, that `still_fails` can do without.
    pub fn shrink(mut self, mut still_fails: impl FnMut(&Case) -> bool) -> Self {
        for length in (1..=12).rev().cycle().take(24) {
            for verb in 0..self.verbs.len() {
                for start in (0..self.verbs[verb].1.len()).rev() {
                    let mut smaller = self.clone();
                    let lines = &mut smaller.verbs[verb].1;
                    if start + length <= lines.len() {
                        lines.drain(start..start + length);
                        self = if still_fails(&smaller) { smaller } else { self };
                    }
                }
            }
        }
        self
    }
}

impl std::fmt::Display for Case {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        writeln!(f, "with {} ticks", self.ticks)?;
        let mut verbs = VERBS.iter().zip(&self.verbs);
        verbs.try_for_each(|((object, name, _), (flags, lines))| {
            writeln!(f, "@verb {object}:{name} {flags}\n{}", lines.join("\n"))
        })
    }
}
