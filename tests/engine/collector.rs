//! Collecting, finalising and freeing in slices, as MOO code meets them.

use std::cell::RefCell;
use std::time::Duration;

use stampede_tasks::ManualClock;
use stampede_test_support::{ALICE, Moo, Setup, Tier, in_both_tiers};
use stampede_value::{Dialect, List, Value, remains};
use stampede_vm::Builtin;

thread_local! {
    static CLOCK: RefCell<Option<ManualClock>> = const { RefCell::new(None) };
}

/// Children and waifs of `#0` have `next` and `other`, and count their `recycle` calls in `$count`.
fn define_class(moo: &mut Moo, recycle: &str) {
    moo.run(
        r#"for name in ({"next", "other", ":next", "count", "at", "also"})
             add_property(#0, name, 0, {player, "rw"});
           endfor"#,
    );
    moo.verb("#0:recycle :recycle", &format!("$count = $count + 1; {recycle}"));
    moo.verb("#0:waif", "return new_waif();");
}

/// A town in which `spend()` takes a millisecond.
fn with_slow_recycle_verb(recycle: &str, test: impl FnOnce(&mut Moo) + Send) {
    let run = || {
        let table = stampede_builtins::table(Dialect::ToastStunt);
        let model = *table.iter().find(|builtin| builtin.name == "dump_database").unwrap();
        let spend = Builtin {
            name: "spend",
            function: |_, _| {
                CLOCK.with_borrow(|clock| clock.as_ref().unwrap().advance(Duration::from_millis(1)));
                Ok(Value::ZERO)
            },
            ..model
        };
        let setup = Setup { builtins: vec![spend], ..Setup::new(Dialect::ToastStunt, Tier::Interpreted) };
        let mut moo = Moo::town(setup);
        CLOCK.set(Some(moo.clock.clone()));
        define_class(&mut moo, &format!("spend(); {recycle}"));
        test(&mut moo);
        Ok(())
    };
    stampede::on_vm_thread(run).unwrap();
}

fn count(moo: &mut Moo) -> usize {
    moo.run("return $count;").parse().unwrap()
}

/// Calls `#0:act()` between the slices of one collection after another. All that `$at` reaches must stay.
fn act_between_slices(moo: &mut Moo, rng: &mut fastrand::Rng, acts: usize) {
    for _ in 0..acts {
        let world = &mut moo.engine.vm.world;
        world.request_collection();
        world.collect_some(rng.usize(1..6));
        assert!(moo.engine.run_hook("act", List::new()).is_some());
    }
}

#[test]
fn a_task_that_moves_round_a_ring_between_slices_keeps_it_alive() {
    for tier in [Tier::Interpreted, Tier::Eager, Tier::Warm] {
        let run = || {
            let moo = &mut Moo::town(Setup::new(Dialect::ToastStunt, tier));
            define_class(moo, "");
            moo.run(
                "ring = {create(#0, 1), create(#0, 1), create(#0, 1), create(#0, 1), create(#0, 1)};
                 for i in [1..5] ring[i].next = ring[i % 5 + 1]; ring[i].other = {ring[(i + 2) % 5 + 1]}; endfor
                 $at = ring[1];",
            );
            for act in ["$at = $at.next;", "$at = $at.other[1];", "$at = `$at.next ! ANY';"] {
                moo.verb("#0:act", act);
                act_between_slices(moo, &mut fastrand::Rng::with_seed(1), 2000);
                moo.run(r#"delete_verb(#0, "act");"#);
            }
            moo.settle();
            assert_eq!(count(moo), 0, "{tier:?}");
            assert_eq!(moo.eval("$at = 0; run_gc(); suspend(0); return $count;"), "5");
            Ok(())
        };
        stampede::on_vm_thread(run).unwrap();
    }
}

#[test]
fn generated_programs_lose_nothing_between_slices_and_leave_nothing() {
    const STATEMENTS: [&str; 12] = [
        "$at = $at.next;",
        "$at = $at.next.next;",
        "$at = $at.other[$];",
        "$at = $at.other[1].next;",
        "$also = $at.next;",
        "$also = $at;",
        "{at, also} = {$also, $at}; $at = at; $also = also;",
        "$at.next = $also;",
        "at = $at; at.other = {@at.other[$..$], $also};",
        "at = $at; at.other[$] = at.next;",
        "link = #0:waif(); link.next = $also; $at.other = {link, $at};",
        "made = #0:make(); made.next = $at.next; $at.next = made;",
    ];
    // It raises at an object that was finalised too soon.
    const SEARCH: &str = "seen = {}; todo = {$at, $also};
        while (todo)
          {it, @todo} = todo;
          if (typeof(it) == LIST) todo = {@todo, @it};
          elseif (typeof(it) == WAIF) todo = {@todo, it.next};
          elseif (!(it in seen)) seen = {@seen, it}; todo = {@todo, it.next, it.other};
          endif
        endwhile
        return length(seen);";
    in_both_tiers(|moo| {
        define_class(moo, "$count = $count - (typeof(this) == WAIF);");
        moo.verb(
            "#0:make",
            "$state = $state + 1; it = create(#0, 1); it.next = it; it.other = {it}; return it;",
        );
        moo.run("$state = 0; $at = #0:make(); $also = #0:make();");
        for seed in 0..12 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut arm = |number| format!("elseif (choice == {number}) {}", rng.choice(STATEMENTS).unwrap());
            let arms: String = (0..7).map(&mut arm).collect();
            let choose = "$log = {($log ? $log[1] | 1) * 75 % 65537}; choice = $log[1] % 7;";
            moo.verb("#0:act", &format!("{choose} if (0) {arms} endif"));
            act_between_slices(moo, &mut rng, 400);
            moo.run(r#"delete_verb(#0, "act");"#);
            while {
                let before = count(moo);
                moo.run("run_gc();");
                moo.settle();
                moo.run("run_gc();");
                moo.settle();
                count(moo) > before
            } {}
            assert_eq!(moo.run(SEARCH), moo.run("return $state - $count;"), "seed {seed}");
        }
    });
}

#[test]
fn commands_take_turns_with_any_number_of_recycle_verbs() {
    for made in ["#0:waif();", "create(#0, 1);", "it = create(#0, 1); it.next = it;"] {
        with_slow_recycle_verb("", |moo| {
            moo.verb("#2:look", "notify(player, tostr($count));");
            let alice = moo.log_in(ALICE);
            moo.run(&format!("for i in [1..3000] {made} endfor run_gc();"));
            let mut last = 0;
            for most in [51].into_iter().chain([3; 200]) {
                moo.type_ahead(alice, "look");
                moo.step();
                let now: usize = moo.output(alice)[0].parse().unwrap();
                assert!((1..=most).contains(&(now - last)), "{last}, then {now}");
                last = now;
            }
            moo.settle();
            assert_eq!(count(moo), 3000);
        });
    }
}

#[test]
fn a_task_that_outruns_the_recycle_verbs_waits_for_them_and_its_owner_can_type() {
    // A tenth of a millisecond for each.
    with_slow_recycle_verb("", |moo| {
        moo.run(r#"set_verb_code(#0, "recycle", {"($count = $count + 1) % 10 || spend();"});"#);
        moo.option("bg_ticks", "100000");
        moo.verb("#2:look", "notify(player, tostr($at - $count));");
        moo.verb(
            "#2:storm",
            "set_task_perms(player);
             for turn in [1..40] for i in [1..3000] #0:waif(); endfor $at = $at + 3000; suspend(0); endfor",
        );
        let alice = moo.log_in(ALICE);
        moo.type_ahead(alice, "storm");
        let mut most_waiting = 0;
        for _ in 0..3000 {
            moo.type_ahead(alice, "look");
            (0..3).for_each(|_| moo.step());
            let waiting = moo.output(alice).into_iter().map(|line| line.parse::<usize>().unwrap());
            most_waiting = waiting.fold(most_waiting, usize::max);
        }
        assert_eq!(moo.run("return {$at, $count};"), "{120000, 120000}");
        assert!((50_000..70_000).contains(&most_waiting), "{most_waiting}");
    });
}

#[test]
fn a_few_values_are_finalised_in_order_before_the_next_task() {
    with_slow_recycle_verb("$log = {@$log, this.next};", |moo| {
        let program = "for i in [1..20] it = i % 2 ? #0:waif() | create(#0, 1); it.next = i; endfor
                       it = 0; suspend(0); return $log;";
        assert_eq!(
            moo.eval(program),
            "{20, 18, 16, 14, 12, 10, 8, 6, 4, 2, 1, 3, 5, 7, 9, 11, 13, 15, 17, 19}"
        );
    });
}

#[test]
fn a_long_chain_does_not_take_a_turn_for_each_link() {
    in_both_tiers(|moo| {
        define_class(moo, "");
        moo.run("chain = 0; for i in [1..5000] link = #0:waif(); link.next = chain; chain = link; endfor");
        (0..20).for_each(|_| moo.step());
        assert_eq!(count(moo), 5000);
    });
}

const LARGE: &str = "large = {}; for i in [1..40000] large = {@large, #0:waif()}; endfor";

#[test]
fn a_large_value_is_freed_between_tasks_however_it_is_lost() {
    let losses = [
        "",
        "it = create(#0); it.next = large; large = 0; recycle(it); $count = 0;",
        "fork id (9) large; endfork large = 0; kill_task(id);",
    ];
    in_both_tiers(|moo| {
        define_class(moo, "");
        for loss in losses {
            moo.run(&format!("$count = 0; {LARGE} {loss}"));
            assert!(remains::exist(), "{loss}");
            moo.settle();
            assert_eq!((remains::exist(), count(moo)), (false, 40_000));
        }
    });
}

#[test]
fn a_dump_lists_what_is_in_a_value_that_is_being_freed() {
    in_both_tiers(|moo| {
        define_class(moo, "");
        moo.run(LARGE);
        assert!(moo.restart().contains("40000 values pending finalization"));
        moo.settle();
        assert_eq!(count(moo), 40_000);
    });
}

#[test]
fn a_checkpoint_lists_dead_cycles_without_collecting_in_the_server() {
    in_both_tiers(|moo| {
        define_class(moo, "");
        moo.run("for i in [1..10] it = create(#0, 1); it.next = it; endfor run_gc();");
        moo.engine.vm.world.collect_some(30);
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("out.db");
        stampede_store::checkpoint(&moo.engine, &path).unwrap().wait().unwrap();
        assert!(std::fs::read_to_string(path).unwrap().contains("10 values pending finalization"));
        assert_eq!(moo.run(r#"return {gc_stats()["purple"], gc_stats()["white"]};"#), "{10, 0}");
    });
}
