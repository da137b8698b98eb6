//! Random verbs, made by filling in templates.
//!
//! In a template, `<I>`, `<F>`, `<S>`, `<L>`, `<M>` and `<O>` stand for an expression of that type, `<A>`
//! for one of any type, `<C>` for a condition, `<X>` for a likely index, `<V>` for a call of a later
//! verb, `<B>` for a block and `<E>` for an edit of a large value.
//! Types are usually right, so that programs get somewhere, and sometimes not.
//! A template that starts with `+` needs ToastStunt.

use stampede_value::Dialect;

type Templates = &'static [&'static str];

/// What needs no further expansion, and what does.
fn templates(kind: char) -> (Templates, Templates) {
    match kind {
        'I' => (INTEGER_LEAVES, INTEGERS),
        'F' => (&["f", "f", "g", "0.5", "2.0", "-1.25", "0.0", "1e300"], FLOATS),
        'S' => (&["s", "s", "this.text", r#""""#, r#""a""#, r#""Ab""#, r#""abc""#, "verb"], STRINGS),
        'L' => (&["l", "l", "l", "t", "this.items", "args", "{}", "{1, 2}", r#"{"a", {2}}"#], LISTS),
        'M' => (&["m", "m", "[]", r#"[1 -> 2, "a" -> {3}]"#], MAPS),
        'O' => (
            &["this", "this", "this", "this", "#7", "#8", "#6", "caller"],
            &["(<C> ? <O> | <O>)", "parent(<O>)"],
        ),
        'X' => (&["1", "1", "1", "2", "$", "$", "+^", "i", "j"], &["<I>", "$ - 1", "(<I>) % 2 + 1"]),
        'C' => (&["i", "j", "s", "l", "v", "args", "1", "0"], CONDITIONS),
        _ => (&["v", "v", "this.anything", "E_DIV", "#-1", "unset", "+true", "+false"], ANYTHING),
    }
}

#[rustfmt::skip]
const INTEGER_LEAVES: Templates = &[
    "i", "i", "i", "j", "j", "k", "this.n", "0", "1", "1", "2", "3", "(-1)", "7", "(-5)", "64", "1000",
    "4294967296", "9223372036854775807", "ticks_left()",
];
#[rustfmt::skip]
const INTEGERS: Templates = &[
    "(<I> + <I>)", "(<I> + <I>)", "(<I> - <I>)", "(<I> * <I>)", "(<I> / <I>)", "(<I> % <I>)", "(<I> / 2)",
    "(<I> % 4)", "(<I> % -3)", "(<I> ^ 2)", "(2 ^ (<I> % 70))", "(-<I>)", "(!<C>)", "(<C> ? <I> | <I>)",
    "(<I> < <I>)", "(<A> == <A>)", "(<A> in <L>)", "(i = <I>)", "(j = j + 1)", "length(<L>)", "length(<S>)",
    "length(args)", "typeof(<A>)", "abs(<I>)", "min(<I>, <I>)", "max(<I>, <I>)", "toint(<F> % 1e9)",
    "valid(<O>)", "index(<S>, <S>)", "<O>.n", "this.items[<X>]", "args[1]", "(<I> && <I>)", "(<I> || <I>)",
    "`<I> ! ANY => <I>'", "<O>:c(<I>)", "(($fuel = $fuel - 1) > 0 && suspend(0))", "(<O> in {<A>, <O>, @<L>})",
    "+(<I> &. <I>)", "+(<I> |. <I>)", "+(<I> ^. <I>)", "+(<I> << <I> % 66)", "+(<I> >> <I> % 66)", "+(~<I>)",
    "+(<S> in <S>)", "l[i]", "l[j]", "`<O>.missing ! E_PROPNF => j'", "this:c(i)", "toint(caller_perms())",
];
#[rustfmt::skip]
const FLOATS: Templates = &[
    "(<F> + <F>)", "(<F> - <F>)", "(<F> * <F>)", "(<F> / <F>)", "(<F> % <F>)", "(-<F>)", "(<F> ^ 2)",
    "tofloat(<I>)", "abs(<F>)", "min(<F>, <F>)", "max(<F>, <F>)", "sqrt(<F>)", "(<C> ? <F> | <F>)", "(g = <F>)",
];
#[rustfmt::skip]
const STRINGS: Templates = &[
    "(<S> + <S>)", "(s + <S>)", "<S>[<X>]", "<S>[<X>..<X>]", "tostr(<A>)", "tostr(<S>, <I>)", "toliteral(<A>)",
    "strsub(<S>, \"a\", <S>)", "(<S> || <S>)", "(s = <S>)",
];
#[rustfmt::skip]
const LISTS: Templates = &[
    "{<A>}", "{<I>, <A>}", "{@<L>, <A>}", "{<A>, @<L>}", "{@<L>, @<L>}", "{@<L>, <I>, @<L>}", "<L>[<X>..<X>]",
    "listappend(<L>, <A>)", "listinsert(<L>, <A>, <I>)", "listdelete(<L>, 1)", "listset(<L>, <A>, 1)",
    "setadd(<L>, <A>)", "setremove(<L>, <A>)", "(<C> ? <L> | <L>)", "(l = <L>)", "({i, @t} = <L>)",
    "+(<L> + <L>)", "+mapkeys(<M>)",
];
const MAPS: Templates = &["[<I> -> <A>]", "[<S> -> <A>, <I> -> <I>]", "mapdelete(<M>, 1)", "(m = <M>)"];
#[rustfmt::skip]
const CONDITIONS: Templates = &[
    "(<I> < <I>)", "(<I> >= <I>)", "(<I> == <I>)", "(<F> <= <F>)", "(<F> != <F>)", "(<S> > <S>)", "(<S> == <S>)",
    "(<A> != <A>)", "(<C> && <C>)", "(<C> || <C>)", "(!<C>)", "(i % 2)", "(typeof(<A>) == LIST)", "<A>",
];
#[rustfmt::skip]
const ANYTHING: Templates = &[
    "<I>", "<I>", "<I>", "<F>", "<S>", "<L>", "<O>", "<V>", "<V>", "<L>[<X>]", "(v = <A>)", "(<C> ? <A> | <A>)",
    "(<A> || <A>)", "`<A> ! ANY'", "`<A> ! E_TYPE, E_RANGE => <A>'", "(l[<X>] = <A>)", "(this.anything = <A>)",
    "<O>.(<C> ? \"n\" | <S>)", "callers(1)[1]", "+<M>", "+<M>[<I>]", "+`m[<S>] ! E_RANGE => 0'",
];
const CALLS: Templates = &[
    "<O>:NEXT(<I>)",
    "this:NEXT(<I>, <A>)",
    "this:NEXT(@args)",
    "this:NEXT(i)",
    "this:NEXT(@<L>)",
    "this:(\"NEXT\")(<I>, @<L>)",
];

#[rustfmt::skip]
const SIMPLE_STATEMENTS: Templates = &[
    "i = <I>;", "j = <I>;", "j = j + <I>;", "k = k * 3 + <I>;", "f = <F>;", "f = f + <F>;", "s = <S>;",
    "s = s + <S>;", "l = <L>;", "t = l;", "l = {@l, <A>};", "l = setadd(l, <A>);", "l = listdelete(l, <I>);",
    "l[<X>] = <A>;", "l[<X>] = l[<X>] + <I>;", "t[$][1] = <A>;", "t[$] = {@t[$], <A>};", "l[<X>..<X>] = <L>;",
    "s[<X>] = <S>;", "s[<X>..<X>] = <S>;", "v = <A>;", "v = <V>;", "v = <V>;", "v = v + v;", "unset = <A>;", "<A>;",
    "this.n = this.n + <I>;", "this.items = {@this.items, <A>};", "this.items[<X>] = <A>;",
    "this.text = this.text + <S>;", "<O>.anything = <A>;", "{i, j} = {j, <I>};", "{v, ?j = <I>, @t} = <L>;",
    "{?v, ?unset, ?k = <I>} = args;", "$note(<A>, ticks_left());", "($fuel = $fuel - 1) > 0 && suspend(0);",
    "<C> && raise(E_INVARG, <S>, <A>);", "+m[<I>] = <A>;", "+m[<S>] = <I>;", "+m = <M>;", "+m[\"a\"][1] = <A>;",
    "l = l[<X>..<X>];", "s = s[<X>..$];", "this.items = this.items[<X>..$];", "this.items[<X>..<X>] = <L>;",
    "this.text[<X>..<X>] = <S>;", "t[$][<X>..<X>] = <L>;", "t[$] = t[$][<X>..$];", "l[j] = l[j] + l[1] * l[j];",
    "v = {l[j], <A>, l[j], t[$][1], t[$][1]};", "v = l[j]; l[j] = l[1]; l[1] = v;", "k = l[j] + (j = <I>) + l[j];",
    "f = f * <F>; g = g / f - <F>;", "v = f * f - g; g = 2.0 * f * g; f = v;", "g = f * 1e300; g = 0.5; f = f - g;",
    "l[i] = l[j] + l[i];", "l[j] = <F>;", "t = l; l[i] = k; v = t[i];", "v = {s[i], s[j], t[j][1]};",
];
/// For verbs whose values start large enough to be cut, to be edited across a call, or to need a map's index.
#[rustfmt::skip]
const EDITS_OF_LARGE_VALUES: Templates = &[
    "l = this:push(l, <A>);", "l = this:push(l, i);", "l = this:relay(l, <I>);", "t = this:push(l, <I>);",
    "t = l; l = this:push(l, <I>);", "l = this:push(l, l[1..2]);", "l = this:guarded(l, <I>);",
    "l = `this:put(l, <I>, <A>) ! ANY => l';", "l = this:put(l, j, l[j]);", "v = {l[1], l = this:chop(l), l[1]};",
    "v = {s, s = this:grow(s, <S>)};", "s = this:grow(s, <S>);", "s = this:grow(s, s[1..3]);", "s = this:chop(s);",
    "this.items = this:push(this.items, <I>);", "k = length(l) + length(l = this:push(l, k));",
    "s = s[<I> % 9 + 1..$]; v = {s[1], s[2] == s[1], s == $long_text[$ - length(s) + 1..$]};",
    "s = s[4..$]; s = s + \"z\"; v = s[$ - 2..$];", "s[1..2] = \"\"; v = s[j..j + 3];", "v = s[i..j];",
    "l = l[2..$]; l = {@l, <I>};", "l = listdelete(l, j); l = {@l, i}; l[j] = k;", "l[1..j] = {}; v = l[1];",
    "v = s[1..j] + <S> + <S> + \"tail\" + s;", "v = this.text + s + (s = <S>) + s;", "v = tostr(i) + s + <A>;",
    "{v, ?j = 2, @t} = l;", "{v, k, @t} = l[1..<I> % 4];", "{@t} = args;",
    "+m = this:put(m, <I>, <I>);", "+m = this:put(m, <S>, <A>);", "+v = m; m[<I>] = <I>; v = v[1];",
    "+m = mapdelete(m, mapkeys(m)[j]);", "+k = m[j] + m[\"Key 7\"];", "+v = {m[\"a\"], m = mapdelete(m, \"a\")};",
    "+v = m[<A>];", "+v = [\"b\" -> <I>, \"A\" -> <A>, 3 -> i][<C> ? \"a\" | \"b\"];",
    "+v = [\"z\" -> (j = j + 1), \"y\" -> j];", "+v = [\"z\" -> j, \"y\" -> j, \"Z\" -> 1];", "+v = [2 -> i, 1 -> [\"x\" -> j]];",
    "+w.p = {@w.p, <I>}; v = w.p;", "+v = w.p; w.p = {@w.p, i}; w.p[1] = <I>; t = w.p;",
    "+try\nw.p = {@w.p, {w}}; except (E_RECMOVE)\nendtry\nv = length(w.p); w.p = w.p[1..1];",
    "l = l[3..$]; for k in [1..60]\nl = {@l, k}; endfor\nv = {@l}; l = l[1..50];",
    "+w.p = {@w.p, $holder(0)}; k = length(w.p); w.p = listdelete(w.p, k);",
];
/// Such a verb starts with one of these, since most verbs fail before they get far.
const RUNS_OF_EDITS: Templates = &[
    "for j in [1..3]\ntry\n<E>\nexcept (ANY)\nendtry\n<E>\n<E>\n$note(l, s, t, v);\nendfor\n",
    "for j in [1..4]\n<E>\n$note(l, s, t, v);\n<E>\nendfor\n",
];
const CHANGES: Templates = &[
    "chparent(#7, <C> ? #5 | #6);",
    "set_verb_code(#5, \"c\", {tostr(\"return \", <I>, \";\")});",
    "set_verb_code(#4, \"b\", {\"return this:c(@args);\"});",
    "set_verb_info(#5, \"c\", {player, <C> ? \"rx\" | \"rd\", \"c\"});",
    "clear_property(this, \"n\");",
    "#4.n = <A>;",
    "set_property_info(#4, \"n\", {player, \"c\"});",
    // Owners take turns by the time they have used, so another owner must never get a waiting task.
    "<C> && !($fuel = 0) && set_task_perms(#4);",
];
const COMPOUND_STATEMENTS: Templates = &[
    "if (<C>)\n<B>endif",
    "if (<C>)\n<B>else\n<B>endif",
    "if (<C>)\n<B>elseif (<C>)\n<B>endif",
    "if (<C>)\nreturn <A>;\nendif",
    "if (<C>)\nj = j + i;\nendif",
    "if (<C>)\nk = 3 * k + i;\nelse\nk = k / 2;\nj = k % 4;\nendif",
    "if (<C>)\nv = i;\ni = j;\nj = v;\nelseif (<C>)\ni = <I>;\nelse\nj = (j = 1) - j;\nendif",
    "k = <I> + (<C> ? i - j | (j = k));\n<B>",
    "try\n<B>except (ANY)\nendtry",
    "try\n<B>except (E_TYPE, E_RANGE)\n<B>except v (ANY)\n$note(v);\nendtry",
    "try\n<B>finally\n<B>endtry",
];
const LOOPS: Templates = &[
    "for i in [1..6]\n<B>endfor",
    "for i in [-2..20]\n<B>endfor",
    "for j in [<I>..<I>]\n<B>endfor",
    "for i in [1..length(l)]\nk = k + l[i] - l[j];\n<B>$note(l[i], l[j]);\nendfor",
    "for i in [<I>..2]\n<B>v = <C> && {l[i], s[i], t[j]};\nendfor",
    "for i in [1..3]\nv = <V>;\n<B>endfor",
    "for v in (<L>)\n<B>endfor",
    "for j in ({1, 2, 3, 4, 5, <A>})\n<B>endfor",
    "while ((k = k + 1) % 8)\n<B>endwhile",
    "while v (j < 9)\nj = j + 1;\n<B>endwhile",
    "+for v, unset in (<M>)\n<B>endfor",
    "+for v, j in (<S>)\n<B>endfor",
];
const EXITS: Templates = &["if (<C>)\nbreak;\nendif", "if (<C>)\ncontinue;\nendif"];
const FORKS: Templates =
    &["if (($fuel = $fuel - 1) > 0)\nfork (0)\n<B>$note(i, l, ticks_left());\nendfork\nendif"];

const STARTS: Templates = &[
    "{i, @t} = args;",
    "i = args[1];",
    "{i, ?v = 0, @t} = args;",
    "i = length(args);",
    "{i, ?v = 0} = args;",
];
/// Each is there only if the verb mentions its variable.
#[rustfmt::skip]
const INITIAL_VALUES: &[(char, &str)] = &[
    ('j', "2"), ('k', "3"), ('f', "1.5"), ('g', "-2.0"), ('s', "\"xy\""), ('l', "{4, 5, 6}"), ('t', "{1, {2}}"),
    ('m', "[1 -> 1, \"a\" -> {2}]"), ('v', "i"),
];

const LARGE_VALUES: &[(char, &str)] =
    &[('s', "$long_text + \".\""), ('l', "{@$long_list, 6}"), ('m', "mapdelete($large_map, 0)")];

pub struct Grammar {
    random: fastrand::Rng,
    dialect: Dialect,
    /// 0 for `a`, which may call `b`, which may call `c`.
    level: usize,
    in_loop: bool,
    has_large_values: bool,
    text: String,
}

impl Grammar {
    pub fn new(random: fastrand::Rng, dialect: Dialect, level: usize) -> Self {
        Self { random, dialect, level, in_loop: false, has_large_values: false, text: String::new() }
    }

    pub fn with_large_values(self, has_large_values: bool) -> Self {
        Self { has_large_values, ..self }
    }

    pub fn verb(mut self) -> Vec<String> {
        if self.has_large_values && self.level == 0 {
            self.fill(RUNS_OF_EDITS, 1);
        }
        for _ in 0..self.random.usize(1..=[3, 2, 1][self.level]) {
            self.statement([2, 1, 0][self.level]);
        }
        let start = self.choose(STARTS);
        let is_used =
            |name: char| self.text.split(|c: char| !c.is_alphanumeric()).any(|word| word.chars().eq([name]));
        let used: Vec<_> = INITIAL_VALUES.iter().filter(|(name, _)| is_used(*name)).collect();
        let results: String = used.iter().map(|(name, _)| format!(", {name}")).collect();
        let end = if self.level == 2 { "return i;".into() } else { format!("return {{i{results}}};") };
        let large = |name| LARGE_VALUES.iter().find(|large| large.0 == name && self.has_large_values);
        let initial = used.iter().map(|small| large(small.0).unwrap_or(small));
        // It is left out of the results, since the servers print such values differently.
        let holder = is_used('w').then_some(&('w', "$holder(i == 2)"));
        let initial = initial.chain(holder).map(|(name, value)| format!("{name} = {value};"));
        [start.into()]
            .into_iter()
            .chain(initial)
            // One statement to a line, so that line numbers match a listing's.
            .chain(self.text.replace("; ", ";\n").lines().filter(|line| !line.is_empty()).map(Into::into))
            .chain([end])
            .collect()
    }

    fn one_in(&mut self, odds: u32) -> bool {
        self.random.u32(..odds) == 0
    }

    fn choose(&mut self, templates: Templates) -> &'static str {
        let template = templates[self.random.usize(..templates.len())];
        match template.strip_prefix('+') {
            Some(_) if self.dialect == Dialect::LambdaMoo => self.choose(templates),
            extended => extended.unwrap_or(template),
        }
    }

    fn fill(&mut self, templates: Templates, depth: u32) {
        let template = self.choose(templates).replace("NEXT", if self.level == 0 { "b" } else { "c" });
        let mut rest = template.as_str();
        while let Some((before, after)) = rest.split_once('<') {
            self.text += before;
            rest = match after.as_bytes() {
                [kind, b'>', ..] => {
                    self.expand(char::from(*kind), depth);
                    &after[2..]
                }
                _ => {
                    self.text.push('<');
                    after
                }
            };
        }
        self.text += rest;
    }

    fn expand(&mut self, kind: char, depth: u32) {
        match kind {
            'B' => (0..self.random.usize(1..=2)).for_each(|_| self.statement(depth.saturating_sub(1))),
            'E' => self.fill(EDITS_OF_LARGE_VALUES, 0),
            'V' if self.level == 2 => self.text += "pass(@args)",
            'V' => self.fill(CALLS, depth.saturating_sub(1)),
            'I' | 'F' | 'S' | 'L' | 'M' | 'O' if self.one_in(60) => self.fill(&["(<A>)"], depth),
            'A' if depth == 0 && !self.one_in(3) => {
                let kind = ['I', 'I', 'F', 'S', 'L'][self.random.usize(..5)];
                self.expand(kind, 0);
            }
            _ if depth == 0 || self.one_in(if matches!(kind, 'A' | 'C') { 8 } else { 3 }) => {
                self.fill(templates(kind).0, 0)
            }
            'O' | 'X' if !self.one_in(4) => self.fill(templates(kind).0, 0),
            _ => self.fill(templates(kind).1, depth - 1),
        }
    }

    fn statement(&mut self, depth: u32) {
        let in_loop = self.in_loop;
        match self.random.u8(..100) {
            ..35 if depth > 0 => {
                self.in_loop = true;
                self.fill(LOOPS, depth);
            }
            35..68 if depth > 0 => self.fill(COMPOUND_STATEMENTS, depth),
            68..70 if depth > 0 => {
                self.in_loop = false;
                self.fill(FORKS, depth);
            }
            70..78 if in_loop => self.fill(EXITS, 1),
            78..84 => self.fill(CHANGES, 1),
            roll if self.has_large_values && roll % 3 > 0 => self.fill(EDITS_OF_LARGE_VALUES, 1),
            _ => self.fill(SIMPLE_STATEMENTS, 2),
        }
        self.in_loop = in_loop;
        self.text.push('\n');
    }
}
