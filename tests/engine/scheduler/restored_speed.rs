//! A restored task does no more work than one that was never saved: it copies no more, and interprets no more.

use stampede_jit::JitOptions;
use stampede_test_support::*;
use stampede_value::Dialect;

use crate::allocator::bytes_allocated;

/// The bytes in `l`, in `s` and in a daemon's property.
const LARGE: usize = 16 << 10;

const VALUES: &str = r#"l = {0}; s = "0123456789abcdef"; for i in [1..10] l = {@l, @l}; s = s + s; endfor
                        this.OWN = {@l, 0};"#;

/// Each is the body of an endless loop. `OWN` is a property of the daemon's own, and `wait` suspends two calls deep.
const ROUNDS: &[&str] = &[
    r#"for i in [1..9] l[i] = l[i] + 1; this.OWN[i] = i; s = s + "x"; l = {@l, i}; endfor suspend();"#,
    "for i in [1..9] this.OWN = {@this.OWN, i}; l = listappend(l, i); l = listdelete(l, 1); endfor suspend();",
    "l = {@l, suspend()};",
    "l = {@l, 1, @{2, 3}, length(s), @args, this:wait(), 4};",
    "l[1] = this:wait(); s = s + tostr(suspend());",
    "l[2 + suspend()] = 5; l = listset(l, suspend(), 3);",
    "this.OWN = {@this.OWN, this:wait()}; this.OWN[1 + suspend()] = 8;",
    "try for i in ({1, 2}) l = {@l, `suspend() ! ANY'}; endfor finally l = {@l, @{suspend()}}; endtry",
];

/// The loop in a fork, in a fork that another makes later, and in a verb that a fork calls.
const DAEMONS: &[&str] = &[
    "VALUES fork (0) LOOP endfork",
    "VALUES fork (0) suspend(); fork (0) LOOP endfork endfork",
    "if (args[1]) fork (0) this:(verb)(0); endfork return; endif VALUES LOOP",
];

#[derive(Debug)]
struct Work {
    allocated: usize,
    interpreted_ticks: u64,
    ticks: u64,
}

fn run_a_round(moo: &mut Moo) {
    moo.eval("for task in (queued_tasks()) resume(task[1], 1); endfor");
    moo.settle();
}

/// What a few rounds take, once their code is warm.
fn measure(moo: &mut Moo) -> Work {
    (0..6).for_each(|_| run_a_round(moo));
    let allocated = bytes_allocated();
    let before = moo.engine.vm.jit_stats().clone();
    (0..6).for_each(|_| run_a_round(moo));
    let after = moo.engine.vm.jit_stats();
    Work {
        allocated: bytes_allocated() - allocated,
        interpreted_ticks: after.interpreted_ticks - before.interpreted_ticks,
        ticks: after.ticks - before.ticks,
    }
}

/// Forks every kind of daemon, with the `d` bit and without. Returns how many there are.
fn fork_daemons(moo: &mut Moo) -> usize {
    moo.verb("#4:wait", "return args ? suspend() | this:wait(1);");
    let mut count = 0;
    for (daemon, round) in DAEMONS.iter().flat_map(|daemon| ROUNDS.iter().map(move |round| (daemon, round))) {
        for flags in ["rxd", "rx"] {
            count += 1;
            let name = format!("daemon{count}");
            let note = "this.OWN_note = {length(l), l[1..3], l[$ - 3..$], length(s), length(this.OWN), this.OWN[2]};";
            let code = daemon.replace("LOOP", &format!("while (1) {round} {note} endwhile"));
            moo.verb(&format!("#4:{name}"), &code.replace("VALUES", VALUES).replace("OWN", &name));
            let start = format!(
                r#"for name in ({{"{name}", "{name}_note"}}) add_property(#4, name, 0, {{#1, "r"}}); endfor
                   set_verb_info(#4, "{name}", {{#1, "{flags}", "{name}"}}); #4:{name}(7);"#
            );
            assert_eq!(moo.eval(&start), "0");
        }
    }
    count
}

/// The work of the daemons and what they have made, after so many restarts before they begin and between rounds.
fn run_daemons(dialect: Dialect, tier: Tier, early: usize, late: usize) -> (Work, String) {
    let mut moo = Moo::town(Setup::new(dialect, tier));
    let count = fork_daemons(&mut moo);
    (0..early).for_each(|_| drop(moo.restart()));
    moo.settle();
    for _ in 0..2 {
        (0..late).for_each(|_| drop(moo.restart()));
        run_a_round(&mut moo);
    }
    let work = measure(&mut moo);
    assert_eq!(moo.eval("return length(queued_tasks());"), count.to_string());
    let notes = r#"all = {}; for name in (properties(#4)) if (index(name, "_note")) all = {@all, #4.(name)[1..6]}; endif endfor
                   return all;"#;
    (work, moo.eval(notes))
}

fn compare_daemons(dialect: Dialect, tier: Tier, restarts: &[(usize, usize)]) {
    let run = || {
        let (usual, usual_values) = run_daemons(dialect, tier, 0, 0);
        assert!(usual_values.starts_with("{{"), "{usual_values}");
        for &(early, late) in restarts {
            let (restored, values) = run_daemons(dialect, tier, early, late);
            let report = format!("{restored:?} after {early} and {late} restarts, and otherwise {usual:?}");
            assert_eq!(values, usual_values);
            assert_eq!(restored.ticks, usual.ticks);
            // One daemon that copied its value would do so at least three times.
            assert!(restored.allocated < usual.allocated + 2 * LARGE, "{report}");
            assert!(restored.interpreted_ticks <= usual.interpreted_ticks, "{report}");
        }
        Ok(())
    };
    stampede::on_vm_thread(run).unwrap();
}

#[test]
fn daemons_copy_no_more_after_a_restart() {
    for dialect in [Dialect::ToastStunt, Dialect::LambdaMoo] {
        compare_daemons(dialect, Tier::Interpreted, &[(1, 0), (0, 1), (2, 2)]);
    }
}

#[test]
fn daemons_interpret_no_more_after_a_restart() {
    compare_daemons(Dialect::ToastStunt, Tier::Eager, &[(0, 1), (1, 1)]);
}

#[test]
fn an_interrupted_reader_goes_on_changing_its_values_in_place() {
    in_both_tiers(|moo| {
        let alice = moo.log_in(ALICE);
        moo.verb(
            "#4:ask",
            r#"$state = []; l = {}; for i in [1..2000] $state[i] = 0; l = {@l, 0}; endfor
               while (1) l = {@l, `length(l) > 2000 ? suspend() | read() ! ANY'}; $state[1] = l[2001]; endwhile"#,
        );
        moo.send(alice, "ask");
        moo.restart();
        moo.engine.start();
        moo.settle();
        let work = measure(moo);
        assert!(work.allocated < 6 * LARGE, "{work:?}");
        assert_eq!(moo.eval("return {$state[1], length(queued_tasks())};"), "{E_INTRPT, 1}");
    });
}

#[test]
fn restored_tasks_share_machine_code_with_their_calls_inlined() {
    let run = || {
        let mut moo = Moo::town(Setup::with_jit(
            Dialect::ToastStunt,
            JitOptions { latency: Some(1), ..JitOptions::default() },
        ));
        moo.verb("#4:double", "return args[1] * 2;");
        // No one task turns often enough to be compiled, and they differ in which variables have a value.
        moo.eval(
            "for n in [1..40] if (n > 20) extra = n; endif
               fork (0) for i in [1..20] x = #4:double(i); endfor $log = {x, `extra ! ANY => 0'}; endfork
             endfor",
        );
        moo.restart();
        moo.settle();
        assert_eq!(moo.log(), "{40, 40}");
        assert!(moo.engine.vm.jit_stats().inlinings > 0);
        Ok(())
    };
    stampede::on_vm_thread(run).unwrap();
}
