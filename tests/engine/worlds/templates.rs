//! The MOO code that worlds are made of.
//!
//! | In a template | Stands for |
//! |---|---|
//! | `<I>` `<F>` `<S>` `<L>` `<M>` `<O>` `<A>` | An integer, float, string, list, map, receiver, or anything |
//! | `<C>` `<X>` | A condition; a likely index |
//! | `<V>` `<G>` | A call of a verb further down; its arguments |
//! | `<U>` | A variable, used as if it had some other type |
//! | `<W>` | A statement that misuses a predefined variable |
//! | `<B>` `<H>` | A block; a change to the world |
//! | `<w>` and other small letters | One of the [`words`] |
//! | `NEXT` | The name of a verb further down |
//! | `IT`, `TYPE`, `<=>`, `<.>` | One of the [`VARIABLES`], its type, a value for it, and a use of it |
//!
//! A template that starts with `+` needs ToastStunt. `n` is the number of the turn, which each verb hands
//! on as its first argument. Code is compiled by about turn 200, so conditions on `n` make paths and types
//! that machine code meets for the first time.

pub type Templates = &'static [&'static str];

pub struct Variable {
    pub name: &'static str,
    /// The letter of the expressions that it usually holds.
    pub kind: char,
    pub type_name: &'static str,
    pub initial: Templates,
    pub uses: Templates,
}

#[rustfmt::skip]
pub const VARIABLES: &[Variable] = &[
    Variable { name: "o", kind: 'O', type_name: "OBJ", initial: RECEIVER_LEAVES, uses: RECEIVER_USES },
    Variable { name: "q", kind: 'O', type_name: "OBJ", initial: RECEIVER_LEAVES, uses: RECEIVER_USES },
    Variable { name: "i", kind: 'I', type_name: "INT", initial: &["1", "n % 3"], uses: INTEGER_USES },
    Variable { name: "j", kind: 'I', type_name: "INT", initial: &["2", "1", "n"], uses: INTEGER_USES },
    Variable { name: "f", kind: 'F', type_name: "FLOAT", initial: &["1.5", "tofloat(n)"], uses: FLOAT_USES },
    Variable { name: "s", kind: 'S', type_name: "STR", initial: &["\"xyz\"", "tostr(n, \"ab\")", "this.text"], uses: STRING_USES },
    Variable { name: "l", kind: 'L', type_name: "LIST", initial: &["{4, 5, 6}", "{n, 2, 3}", "this.items"], uses: LIST_USES },
    Variable { name: "t", kind: 'L', type_name: "LIST", initial: &["{1, {2, 3}}", "{tostr(n), {n}}"], uses: LIST_USES },
    Variable { name: "v", kind: 'A', type_name: "LIST", initial: &["n", "args[$]", "$values[n % 9 + 1]"], uses: LIST_USES },
    Variable { name: "m", kind: 'M', type_name: "MAP", initial: &["[1 -> n, \"a\" -> {2}]", "this.map"], uses: MAP_USES },
];

/// What a variable may hold before its first real value.
pub const PLACEHOLDERS: Templates = &["0", "0", "\"\"", "{}", "#-1", "0.0", "E_NONE", "+[]", "+false"];

#[rustfmt::skip]
const RECEIVER_USES: Templates = &[
    "IT:NEXT(<G>)", "IT:NEXT(n)", "IT:d(n)", "IT:d(<G>)", "IT.<p>", "(IT.misc = <A>)", "valid(IT)",
];
const INTEGER_USES: Templates = &["(IT + 1)", "(-IT)", "(IT < 2)", "args[IT]", "{7, 8}[IT]", "max(1, j, IT)"];
const FLOAT_USES: Templates = &["(IT * 2.0)", "sqrt(IT)", "floor(IT)", "floatstr(IT, 2)"];
const STRING_USES: Templates =
    &["(IT + \"x\")", "IT[1..1]", "index(IT, \"b\")", "strcmp(\"a\", IT)", "this.(IT)"];
#[rustfmt::skip]
const LIST_USES: Templates = &[
    "{@IT}", "{1, @IT}", "IT[1]", "length(IT)", "(2 in IT)", "({v, ?u} = IT)", "tostr(@IT)", "this:NEXT(n, @IT)",
    "setadd(IT, 1)",
];
const MAP_USES: Templates = &["IT[1]", "mapkeys(IT)", "maphaskey(IT, \"a\")"];

pub fn words(letter: char) -> Templates {
    match letter {
        'p' => &[
            "n", "n", "items", "text", "misc", "peer", "peers", "extra", "name", "owner", "location", "r",
            "none",
        ],
        'r' => &["n", "items", "text", "misc", "peer", "extra"],
        'z' => &["#4", "#5", "#5", "#6", "#7", "#8"],
        'y' => &["#5", "#6", "#7", "#8", "#9"],
        'v' => &["b", "c", "d"],
        'w' => &["#2", "#10"],
        'k' => &[
            "ANY",
            "ANY",
            "ANY",
            "E_TYPE",
            "E_TYPE, E_RANGE, E_PERM",
            "E_PROPNF, E_VERBNF, E_INVIND",
            "@{E_DIV}",
        ],
        'b' => &["length", "tostr", "pass", "valid", "typeof", "setadd", "index", "name", "owner"],
        // The predefined variables. Frames keep the first two in their headers.
        'd' => &[
            "this", "this", "this", "player", "player", "player", "caller", "verb", "args", "argstr", "dobj",
            "INT",
        ],
        'x' => &["o", "q", "i", "j", "f", "s", "l", "t", "v", "u"],
        _ => unreachable!("no words for <{letter}>"),
    }
}

/// What needs no further expansion, and what does.
#[rustfmt::skip]
pub fn expressions(kind: char) -> (Templates, Templates) {
    match kind {
        'I' => (&["i", "i", "j", "j", "n", "this.n", "0", "1", "2", "3", "(-5)", "9223372036854775807", "ticks_left()"], INTEGERS),
        'F' => (&["f", "f", "f", "0.5", "(-2.0)", "0.0", "1e300"], FLOATS),
        'S' => (&["s", "s", "s", "this.text", "\"\"", "\"a\"", "\"Ab\"", "verb", "argstr"], STRINGS),
        'L' => (&["l", "l", "l", "t", "this.items", "args", "{}", "{1, 2}", "{\"a\", {2}}"], LISTS),
        'M' => (&["m", "m", "this.map", "[]", "[1 -> 2, \"a\" -> {3}]"], MAPS),
        'O' => (&["this", "this", "this", "o", "o", "q", "<z>", "$thing", "this.peer"], RECEIVERS),
        'X' => (&["1", "1", "1", "2", "$", "$", "+^", "i", "n % 2 + 1"], &["<I>", "$ - 1"]),
        'C' => (TURNS, CONDITIONS),
        'G' => (&["n", "n", "n, <x>", "@args", "n, <d>"], &["n, <A>", "n, <A>", "n, <O>", "n, @<L>", "n, @listdelete(args, 1)", "n, <I>, <A>", "<I>"]),
        _ => (&["v", "v", "this.misc", "<d>", "<d>", "<x>", "E_DIV", "#-1", "$values[n % 9 + 1]", "+true"], ANYTHING),
    }
}

#[rustfmt::skip]
const TURNS: Templates = &[
    "(n % 2)", "(n % 2)", "(n % 3)", "(n % 3 == 0)", "(n % 7 == 0)", "(n > 225)", "(n < 215)", "(n > 220 && n % 2)",
    "(n % 41 == 0)", "(n < 40)", "(i > 1)", "(i % 2)", "args", "<x>",
];
#[rustfmt::skip]
const CONDITIONS: Templates = &[
    "(<I> < <I>)", "(<I> == <I>)", "(<F> <= <F>)", "(<S> == <S>)", "(<A> != <A>)", "(<O> == <O>)", "(<C> && <C>)",
    "(<C> || <C>)", "(!<C>)", "(typeof(<A>) == OBJ)", "(<O> in this.peers)", "(caller == this)", "valid(<O>)",
    "caller_perms().wizard", "<A>", "(s[1..2] == <S>)", "(<S> < <S>)", "((<C> ? s[1] | \"X\") == \"x\")",
    "(<A> == \"ab\")", "(<A> == 1)", "(<L> == {})", "+maphaskey(<M>, <S>)", "(index(<S>, <S>) == 1)", "(index(s, \"XY\", <C>) != 1)",
];
#[rustfmt::skip]
const INTEGERS: Templates = &[
    "(<I> + <I>)", "(<I> - <I>)", "(<I> * <I>)", "(<I> / <I>)", "(<I> % 4)", "(<C> ? <I> | <I>)", "(<A> == <A>)",
    "(<A> in <L>)", "(j = <I>)", "length(<L>)", "length(<S>)", "length(args)", "typeof(<A>)", "min(<I>, <I>)",
    "<O>.n", "<O>.n", "this.items[<X>]", "l[<X>]", "args[1]", "`<I> ! ANY => <I>'", "toint(caller_perms())",
    "toint(player)", "index(<S>, <S>)", "(this.n = <I>)", "<O>.r", "+(<I> &. <I>)",
    "index(<S>, s[$])", "index(s, \"B\", <C>)", "abs(<I>)", "(<I> % j)", "{<I>, <I>}[2]", "length(<S> + <S>)",
];
#[rustfmt::skip]
const FLOATS: Templates = &[
    "(<F> + <F>)", "(<F> * <F>)", "(<F> / <F>)", "(-<F>)", "tofloat(<I>)", "(<C> ? <F> | <F>)", "(f = <F>)",
];
#[rustfmt::skip]
const STRINGS: Templates = &[
    "(<S> + <S>)", "(s + <S>)", "<S>[<X>]", "<S>[<X>..<X>]", "tostr(<A>, <A>)", "toliteral(<A>)", "(<S> || <S>)",
    "(s = <S>)", "<O>.text", "<O>.name", "(this.text = <S>)", "(s + <S> + tostr(<V>))", "tostr(s, <S>)",
    "strsub(<S>, <S>, <S>)", "strsub(s, \"Y\", <S>, <C>)", "tostr(<I>, <O>)",
];
#[rustfmt::skip]
const LISTS: Templates = &[
    "{<A>}", "{<A>, <A>}", "{@<L>, <A>}", "{<A>, @<L>}", "{@<L>, @<L>}", "<L>[<X>..<X>]", "listappend(<L>, <A>)",
    "listdelete(<L>, 1)", "setadd(<L>, <A>)", "setremove(<L>, <A>)", "(<C> ? <L> | <L>)", "(l = <L>)",
    "<O>.items", "<O>.peers", "(this.items = <L>)", "t[$]", "{@args}", "+mapvalues(<M>)",
    "listinsert(<L>, <A>)", "listinsert(<L>, <A>, j)", "listappend(<L>, <A>, i)", "listdelete(<L>, j)",
    "args[2..$]", "listdelete(args, 2)", "{<A>, <A>, <A>}[<X>..<X>]", "listdelete({<A>, <A>}, 2)",
];
const MAPS: Templates =
    &["[<I> -> <A>]", "[\"a\" -> <L>, 1 -> <A>]", "mapdelete(<M>, 1)", "(m = <M>)", "<O>.map"];
#[rustfmt::skip]
pub const RECEIVER_LEAVES: Templates = &[
    "this", "this", "<z>", "<y>", "$thing", "this.peer", "this.peers[n % $ + 1]", "$things[n % $ + 1]",
];
#[rustfmt::skip]
const RECEIVERS: Templates = &[
    "(<C> ? <O> | <O>)", "<O>.peer", "this.peers[n % $ + 1]", "$things[n % $ + 1]", "{<O>, <O>}[n % 2 + 1]",
    "(o = <O>)", "(caller == #-1 ? this | caller)", "+<z>:new()", "+`create(<z>, 1) ! E_PERM => this'",
];
#[rustfmt::skip]
const ANYTHING: Templates = &[
    "<I>", "<I>", "<F>", "<S>", "<S>", "<L>", "<L>", "<O>", "<O>", "<V>", "<V>", "<V>", "<L>[<X>]", "(v = <A>)",
    "(<C> ? <A> | <A>)", "(<A> || <A>)", "(<C> && <A>)", "`<A> ! <k>'", "`<A> ! <k> => <A>'", "`<U> ! ANY'",
    "(l[<X>] = <A>)", "(<O>.misc = <A>)", "`<O>.<p> ! ANY'", "<O>.(<C> ? \"n\" | \"text\")", "callers(1)",
    "see(<A>)", "+<M>", "+`<M>[<I>] ! E_RANGE => 0'",
];
#[rustfmt::skip]
pub const CALLS: Templates = &[
    "<O>:NEXT(<G>)", "<O>:NEXT(<G>)", "<O>:NEXT(<G>)", "this:NEXT(<G>)", "o:NEXT(<G>)", "q:NEXT(n)",
    "$thing:NEXT(<G>)",
    "<O>:(<C> ? \"NEXT\" | \"d\")(<G>)", "`<A>:NEXT(<G>) ! <k>'",
];
pub const PASSES: Templates = &["pass(@args)", "pass(@args)", "pass(<G>)", "call_function(\"pass\", n)"];

/// Statements with one theme, of which each world has its own share.
pub struct Theme {
    pub simple: Templates,
    pub compound: Templates,
}

#[rustfmt::skip]
pub const THEMES: &[Theme] = &[
    // Calls.
    Theme {
        simple: &[
            "v = <V>;", "<V>;", "<x> = <V>;", "l = {@l, <V>};", "v = {<A>, <V>, <A>};", "this.misc = <V>;",
            "{v, @t} = {<V>, <V>};", "v = <O>:NEXT(n, <V>);", "o = <O>;", "q = o;\no = <O>;",
            "n % 5 && (v = this:(verb)(n - 1));", "v = eval(\"return #5:d(1);\");", "move(<y>, <C> ? #4 | #5);",
        ],
        compound: &["for o in (this.peers)\nv = o:NEXT(<G>);\n<B>endfor", "for i in [1..2]\nv = <V>;\n<B>endfor"],
    },
    // Variables that change type.
    Theme {
        simple: &["IT = <C> ? <=> | <_>;", "v = typeof(IT) == TYPE && <.>;", "<x> = <A>;", "{<x>, <x>} = {<x>, <x>};"],
        compound: &[
            "IT = <_>;\nfor i in [1..3]\nif (typeof(IT) == TYPE)\nu = <.>;\nsee(u);\nendif\nIT = <=>;\nendfor",
            "IT = <_>;\nfor j in ({0, 1, 2})\nv = j && <.>;\n<B>IT = <=>;\nendfor",
            "if (<C>)\nIT = <_>;\nendif\n<B>v = `<.> ! ANY';",
            "for <x> in ({<A>, <A>})\n<B>endfor",
            "{u, @t} = $values[n / 235 * 5 + 2..$];\nfor i in [1..3]\nv = u + u;\nendfor",
        ],
    },
    // Predefined variables.
    Theme {
        simple: &[
            "v = {<d>, <d>};", "<x> = <d>;", "v = <C> ? `<U> ! ANY' | <d>;", "<d> = <A>;",
            "this = <O>;", "player = <w>;", "args = {n, <A>};", "args[$] = <A>;", "dobjstr = <S>;", "v = dobjstr;",
        ],
        compound: &["for <d> in ({<O>})\n<B>endfor", "if (<C>)\n`<U> ! ANY';\nelse\n<B>endif"],
    },
    // Updates in place, of values that may have other holders.
    Theme {
        simple: &[
            "l = {@l, <A>};", "l[<X>] = <A>;", "l[<X>] = l[<X>] + <I>;", "t[$][1] = <A>;", "t[$] = {@t[$], <A>};",
            "s = s + <S>;", "s[<X>] = <S>;", "l = l[<X>..$];", "l[<X>..<X>] = <L>;", "l = setadd(l, <A>);",
            "t = {l, l};\nl[1] = <I>;", "v = l;", "v = s;", "this.items = l;", "l = <O>.items;", "this.text = s;",
            "v = {this.items, this.items[1] = <I>, this.items};", "v = {l[1], l = <L>, l[1]};",
            "v = {this.text, <V>, this.text};", "this.items[<X>] = <V>;", "this.items = {@this.items, <V>};",
            "o.items = {@o.items, <A>};", "<O>.items[<X>] = <I>;", "this.items = this.items[<X>..$];",
            "this.text = this.text + <S>;", "o.text = q.text + <S>;", "this.items[1] = this.items[1] + 1;",
            "+m[<I>] = <A>;", "+m[\"a\"][1] = <A>;", "+this.map[n % 5] = <A>;", "+v = m;", "+o.map[\"a\"] = l;",
            "t = {{1, 2}, l};\nt[<X>][<X>] = <I>;", "v = l[1];\nl[1] = <A>;\nsee(v);", "v = this.text;\nthis.text = <S>;\nsee(v);",
            "u = t[$];\nt = <L>;\nsee(u);", "l = this:push(l, <A>);", "this.misc = this.misc + <A>;",
            "this.items = {@this.items[n % 2 + 1..$], <A>};", "l = {@l[2..$], <A>};", "o.items = {@q.items[<X>..<X>], <A>};",
            "v = n % 16 ? {\"a\", s} | s;\nv[1] = v[1] + \"\";\nsee(typeof(v) == STR, v);",
            "t = {@l[<X>..<X>], l[1]};", "t = {{n}, {n, 1}};\nt[1] = {@t[n % 2 + 1], 0};\nsee(t);",
        ],
        compound: &[
            "for v in (l)\nl[1] = <A>;\n<B>endfor", "for v in (this.items)\nthis.items = {<A>, v};\nendfor",
            "for i in [1..length(l)]\nj = j + l[i] - l[1];\n<B>endfor",
            "for i in [1..n / 60]\nv = `l[i] ! E_RANGE';\nendfor", "for i in [1..2]\nu = v + v;\nendfor", "+for v, u in (<M>)\n<B>endfor",
        ],
    },
    // Properties.
    Theme {
        simple: &[
            "this.n = this.n + <I>;", "<O>.n = <I>;", "<O>.misc = <A>;", "this.peer = <O>;", "<x> = <O>.<p>;",
            "v = `<O>.<p> ! E_PROPNF, E_PERM => <A>';", "<O>.<r> = <O>.<r>;", "<O>.name = <S>;",
            "`clear_property(<O>, \"<r>\") ! ANY';", "<O>.(<C> ? \"n\" | \"misc\") = <I>;",
        ],
        compound: &[
            "for q in ($things)\nv = {v, q.<p>}[n % 2 + 1];\nendfor", "v = this.n;\nfor i in [1..3]\nthis.n = this.n + i;\nendfor\nsee(v);",
        ],
    },
    // Scatters.
    Theme {
        simple: &[
            "{n, ?<x>} = args;", "{n, ?v = <A>, @t} = args;", "{?u, ?<x> = <V>} = <L>;", "{i, j} = {j, <I>};",
            "{<x>, @l} = l;", "{@t, <x>} = <L>;", "v = {o, s} = {<O>, <S>};", "{?<d>, @t} = {<A>};", "{v, u} = <V>;",
        ],
        compound: &["try\n{v, <x>} = <L>;\nexcept (E_ARGS)\n<B>endtry"],
    },
    // Errors.
    Theme {
        simple: &[
            "<C> && raise(E_INVARG, <S>, <A>);", "v = `<V> ! <k> => <A>';", "j = 6 / (n % 4);", "j = 99 / (n - 250);", "<C> && <U>;",
            "v = {<A>, `{<A>, <V>} ! <k>'};", "<C> && u;", "j = {1, 2, 3}[n % 251 / 80 + 1];",
        ],
        compound: &[
            "try\n<B>except u (<k>)\nsee(u);\nendtry", "try\nv = <V>;\nexcept (E_DIV)\n<B>except v (ANY)\nendtry",
            "try\n<B>finally\n<B>endtry", "try\nreturn <A>;\nfinally\n<B>endtry",
        ],
    },
    // Branches, loops and numbers.
    Theme {
        simple: &["i = <I>;", "j = j + <I>;", "f = f * <F> + <F>;", "s = <S>;", "l = <L>;", "see(<A>, ticks_left());",
            "see(index(s, \"XY\") != 1, index(<S>, \"ab\") == 1, strsub(s, <S>, \"-\"));", "see(s[1..2] == \"XY\", s[$ - 1..$] == \"ab\");",
            "see(s[1..2] == (n > 230 ? s[1] + s[2] | \"xy\"));", "see(s + \"-\" + (n > 230 ? s | \"\"));", "see(f * 1e300 * tofloat(n / 240 * 999999999999) + f);"],
        compound: &[
            "if (<C>)\n<B>endif", "if (<C>)\n<B>else\n<B>endif", "if (<C>)\nreturn <A>;\nendif",
            "if (<C>)\nj = j + i;\nelse\ni = j * 3;\nendif", "for i in [1..3]\n<B>endfor",
            "for i in [1..n % 4]\n<B>if (<C>)\nbreak;\nendif\nendfor", "for q in [#5..#7]\n<B>endfor",
            "for i in [1..2]\nsee(f);\nfor j in [1..3]\nf = f * f - <F>;\nendfor\nendfor", "for i in [1..2]\nj = j * 5 + i * 9;\nendfor",
            "k = 0;\nwhile ((k = k + 1) < 3)\ntry\nif (<C>)\ncontinue;\nendif\nfinally\n<B>endtry\nendwhile",
        ],
    },
    // Suspension, and changes made by the very code that they affect.
    Theme {
        simple: &["<C> && suspend(0);", "v = {<A>, n % 9 || suspend(0), <A>};", "+<C> && yin(0, 950);",
            // These have no branch, so machine code is running when the change comes.
            "eval({\"\", \"set_verb_code(#1, \\\"layer\\\", {\\\"return 7;\\\"});\"}[(n == 250) + 1]);\nsee(#2:layer());",
            "eval({\"\", \"$reprogram(#4, \\\"d\\\");\"}[(n == 250) + 1]);\nsee(#4:NEXT(n));",
        ],
        compound: &["if (n % 83 == 60)\n<H>endif", "if (n == 230)\n<H>endif", "for i in [1..2]\nv = <V>;\nif (n == 240)\n<H>endif\nendfor"],
    },
];

/// Owners take turns by the time they have used, so a world has either forks or several owners.
pub const FORKS: Theme = Theme {
    simple: &["v = <V>;"],
    compound: &["if ($fuel > 0)\n$fuel = 0;\nfork (0)\n<B>see(v, this);\nendfork\nendif"],
};
pub const PERMISSIONS: Theme = Theme {
    simple: &[
        "`set_task_perms(<w>) ! ANY';",
        "set_task_perms(caller_perms());",
        "v = caller_perms();",
        "`set_task_perms({#2, #10}[n / 250 % 2 + 1]) ! ANY';\n#4.locked = n;",
    ],
    compound: &["if (caller_perms().wizard)\n<B>else\nraise(E_PERM);\nendif"],
};

#[rustfmt::skip]
pub const CHANGES: Templates = &[
    "$reprogram(<z>, \"<v>\");", "$reprogram(#4, \"<v>\");", "delete_verb(<z>, \"<v>\");",
    "set_verb_code(#4, \"<v>\", verb_code(#4, \"<v>\"));", "set_verb_info(<z>, \"<v>\", {#2, \"rx\", \"<v>\"});",
    "chparent(<y>, <z>);", "chparent(<y>, <z>);", "chparent(<y>, #-1);", "recycle(<y>);", "renumber(#9);",
    "#10.wizard = !#10.wizard;", "u = #0;\nu.thing = <y>;", "$thing = <y>;", "$thing = $things[$];", "<z>.<r> = $values[n % 9 + 1];", "<z>.peer = $things[n % $ + 1];",
    "clear_property(<y>, \"<r>\");", "delete_property(#4, \"<r>\");", "add_property(<z>, \"none\", 1, {#2, \"r\"});",
    "delete_property(#4, \"extra\");\nadd_property(#4, \"extra\", \"new\", {#2, \"rw\"});",
    "set_property_info(#4, \"<r>\", {#2, \"rw\", \"none\"});", "$protect(\"<b>\");",
    "+chparents(<y>, {<z>, #1});", "+recycle(#8);\nrecreate(#8, <z>);", "+$things = {<z>:new(), create(<z>, 1), <y>};",
    "+recycle($things[$]);", "+chparent($things[$], <z>);", "+$int_proto = <y>;",
];
#[rustfmt::skip]
pub const CHANGES_OF_PERMISSION: Templates = &[
    "set_property_info(<z>, \"<r>\", {<w>, \"\"});", "set_property_info(<z>, \"<r>\", {<w>, \"r\"});",
    "#10.wizard = !#10.wizard;", "<z>.owner = <w>;", "set_verb_info(<z>, \"<v>\", {<w>, \"rxd\", \"<v>\"});",
];

#[rustfmt::skip]
pub const STARTS: Templates = &[
    "n = args[1];", "n = args[1];", "{n, ?v = 0, @t} = args;", "{n, ?v = 0, ?u} = args;", "{n, @t} = args;",
];
pub const LEAN_RESULTS: Templates = &["<d>", "<d>", "this", "this.<r>", "(this == player)", "<I>", "<A>"];
/// Any verb may have one of these, whatever its world's themes.
pub const MISUSES: Templates = &[
    "<C> && `<U> ! ANY';\n",
    "if (<C>)\ntry\n<U>;\nexcept (ANY)\nendtry\nendif\n",
    "if (n % 2)\n`<U> ! ANY';\nendif\n",
    "if (<C>)\ntry\n<W>\nexcept (ANY)\nendtry\nendif\n",
    "if (n % 2)\ntry\n<W>\nexcept (ANY)\nendtry\nendif\n",
];
/// Statements that need a list or an integer where they have a predefined variable.
#[rustfmt::skip]
pub const WRONG_OPERANDS: Templates = &[
    "u = {@<d>};", "u = {n, @<d>, n};", "{u} = <d>;", "{?u, @t} = <d>;", "for u in (<d>)\nendfor",
    "for u in [<d>..2]\nendfor", "u = args[<d>];", "u = n in <d>;", "this:d(@<d>);", "u = min(@<d>);",
];
