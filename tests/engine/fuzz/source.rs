//! Feeds damaged programs to everything that reads MOO source or a syntax tree.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use fastrand::Rng;
use stampede_lang::ast::{Program, StmtKind};
use stampede_lang::{ParseOptions, Style, classic, parse, unparse, write_for_dump};
use stampede_test_support::settings::seeds;
use stampede_test_support::{DIALECTS, Moo, Setup, Tier};
use stampede_vm::Vm;
use stampede_vm::bytecode::Form;

use crate::programs::grammar::Grammar;

const QUICK_CASES: u64 = 3000;

const PIECES: &str = r#"( ) [ ] { } , ; @ ? | = => -> .. . : .: ` ' ! ~ - ^ $ ^. |. && < " \ # #-1 /* */ 0 1e 1. .5 -0.0
    -1 9223372036854775808 1.7976931348623157e308 x X args in ANY E_FILE true if elseif else endif for endfor
    while endwhile fork endfork try except finally endtry break continue return absent( _scatter_item_1"#;

/// Whole statements and expressions that the grammar does not make.
const PHRASES: &[&str] = &[
    "for {a, ?b = i, @t}, key in (l) break key; continue a; endfor",
    "for {x} in (args) for {y}, x in (x) break x; endfor endfor",
    "for _scatter_item_1 in ((_scatter_index_1 = 0) || l) x = _scatter_index_1 = _scatter_index_1 + 1;",
    "for _scatter_item_1 in (l) {i} = _scatter_item_1;",
    "while x (1) try continue x; finally break; endtry endwhile",
    "fork x (0) fork (x) return; endfork endfork",
    "args = player = this = NUM = dobjstr = 0;",
    "args[$][^..$] = {@args, @args}",
    "$a.:b:(c)(@$d())",
];

fn damaged_source(random: &mut Rng, vm: &Vm) -> Vec<u8> {
    let mut source =
        Grammar::new(random.fork(), vm.dialect(), random.usize(..3)).verb().join("\n").into_bytes();
    let pieces: Vec<&str> = PIECES.split_whitespace().collect();
    for _ in 0..random.usize(1..4) {
        let mut boundary = || {
            let near = random.usize(..=source.len());
            source[near..]
                .iter()
                .position(|byte| b" \n(".contains(byte))
                .map_or(near, |distance| near + distance)
        };
        let (at, other) = (boundary(), boundary());
        let word = source[at..].iter().skip(1).take_while(|byte| byte.is_ascii_alphanumeric()).count() + 1;
        let (length, inserted) = match random.u8(..8) {
            0 => (0, vec![random.u8(..)]),
            1 => (random.usize(..20), Vec::new()),
            2 => (0, source[other..].iter().take(random.usize(..60)).copied().collect()),
            3 | 4 => (0, format!(" {} ", random.choice(PHRASES).unwrap()).into_bytes()),
            5 => (0, random.choice(&pieces).unwrap().as_bytes().to_vec()),
            _ => (word, format!(" {}", random.choice(&pieces).unwrap()).into_bytes()),
        };
        source.splice(at..source.len().min(at + length), inserted);
    }
    source
}

fn dump_of(program: &Program) -> Vec<u8> {
    let mut text = Vec::new();
    write_for_dump(&mut text, program, &program.body);
    text
}

/// Returns whether it compiles.
fn exercise(vm: &Vm, source: &[u8], version: u32) -> bool {
    let is_builtin = |name: &str| vm.builtins().find(name).is_some();
    let options = ParseOptions::stored(vm.dialect(), version, &is_builtin);
    let program = match parse(source, &options) {
        Ok(program) => Rc::new(program),
        Err(errors) => {
            assert!(!errors.is_empty() && errors.iter().all(|error| error.offset <= source.len()));
            return false;
        }
    };
    let listing = unparse(&program, Style { parenthesize: false, indent: true });
    if let Some(last) = program.body.last().filter(|last| matches!(last.kind, StmtKind::Return(_))) {
        assert_eq!(last.line as usize, listing.len(), "lines are not those of the listing");
    }
    // A saved task's offsets are counted in the program as it will be read back.
    let reloaded = parse(&dump_of(&program), &options).expect("its dump does not load");
    assert_eq!(dump_of(&reloaded), dump_of(&program));
    assert_eq!(classic::disassemble(&reloaded, &|_| 0), classic::disassemble(&program, &|_| 0));
    for (debug, form) in [(true, Form::Fast), (false, Form::Fast), (true, Form::Restored)] {
        vm.lower(&program, debug, form).unwrap();
    }
    true
}

#[test]
fn damaged_source_is_refused_or_survives_a_dump() {
    let worlds = DIALECTS.map(|dialect| Moo::bare(Setup::new(dialect, Tier::Interpreted)));
    let (mut done, mut compiled) = (0, 0);
    for seed in seeds(QUICK_CASES) {
        let mut random = Rng::with_seed(seed);
        let vm = &worlds[random.usize(..2)].engine.vm;
        let (source, newest) = (damaged_source(&mut random, vm), vm.dialect().format());
        let version = if random.u8(..8) == 0 { random.u32(..=newest) } else { newest };
        let outcome = catch_unwind(AssertUnwindSafe(|| exercise(vm, &source, version)));
        let text = String::from_utf8_lossy(&source);
        compiled +=
            u64::from(outcome.unwrap_or_else(|_| panic!("STAMPEDE_SEED={seed}, format {version}:\n{text}")));
        done += 1;
    }
    println!("{compiled} of them compiled");
    assert!(compiled * 50 > done, "too few cases get past the parser");
}
