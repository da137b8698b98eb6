//! The store follows the world, and is never far behind it.

use std::time::Duration;

use stampede_test_support::Tier;
use stampede_test_support::settings::seeds;
use stampede_value::SYSTEM;

use super::Served;

/// The promise is a second, which must leave the disk time to commit.
const LONGEST_UNSAVED: Duration = Duration::from_millis(500);

/// Tasks run between the slices of each save, and change what earlier slices have encoded.
#[test]
fn the_store_follows_every_kind_of_change() {
    for seed in seeds(2) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut served = Served::churning([Tier::Interpreted, Tier::Warm][seed as usize % 2], seed);
        for round in 0..9 {
            for _ in 0..40 {
                served.churn(6);
                served.moo.clock.advance(Duration::from_millis(random.u64(..200)));
                let mut steps = 0..random.choice([3, 20, 2000]).unwrap();
                served.store.poll_while(&mut served.moo.engine, &mut || steps.next().is_some());
                served.store.wait_for_disk().unwrap();
            }
            if round % 3 == 1 {
                served = served.reopened();
                served.churn(30);
            }
            served.moo.engine.vm.world.collect_garbage();
            served.save();
            served.assert_stored_is_live(format_args!("seed {seed}, round {round}"));
        }
        let done: usize = served.moo.eval("return $done;").parse().unwrap();
        assert!(done > 500, "only {done} changes succeeded");
    }
}

/// Every task keeps the sum at 0, and moves something between an object, a waif and a large list.
#[test]
fn a_save_made_in_slices_holds_one_moment() {
    let mut served = Served::new(&[("class", "create(#-1)"), ("accounts", "{}"), ("ledger", "{}")]);
    served.moo.verb("$class:new", "return new_waif();");
    served.moo.run(
        r#"add_property($class, "sum", 0, {player, "r"}); add_property($class, ":sum", 0, {player, "r"});
           for i in [1..300] $accounts = {@$accounts, create($class), $class:new()}; $ledger = {@$ledger, 0}; endfor"#,
    );
    served.save();
    let mut random = fastrand::Rng::with_seed(0);
    let mut slices = 0;
    for _ in 0..12 {
        let mark = served.store.save_soon();
        let mut busy_slices = 0..random.usize(5..40);
        while !served.store.has_reached(mark) {
            for _ in 0..if busy_slices.next().is_some() { 3 } else { 0 } {
                let [account, line] = [random.usize(1..=600), random.usize(1..=300)];
                served.moo.run(&format!(
                    "old = $accounts[{account}]; new = typeof(old) == WAIF ? $class:new() | old; new.sum = old.sum + 1;
                     $accounts[{account}] = new; $ledger[{line}] = $ledger[{line}] - 1;"
                ));
                slices += 1;
            }
            let mut steps = 0..2;
            served.store.poll_while(&mut served.moo.engine, &mut || steps.next().is_some());
            served.store.wait_for_disk().unwrap();
        }
        served.moo.run("$ledger[1] = $ledger[1] + 1;");
        served = served.reopened();
        let audit = "sum = 0; for x in ($ledger) sum = sum + x; endfor moved = -sum;
                     for x in ($accounts) sum = sum + x.sum; endfor return {sum, moved};";
        assert_eq!(served.moo.run(audit), format!("{{0, {slices}}}"));
    }
}

#[test]
fn values_that_the_store_holds_are_still_finalised_once() {
    let mut served = Served::new(&[("class", "create(#-1)"), ("ended", "0"), ("many", "{}"), ("cycle", "0")]);
    served.moo.verb("$class:new", "return new_waif();");
    served.moo.verb("$class:recycle :recycle", "$ended = $ended + 1;");
    served.moo.run(
        r#"add_property($class, "friends", {}, {player, "r"});
           for i in [1..200] $many = {@$many, $class:new()}; endfor
           $cycle = create($class, 1); for i in [1..200] $cycle.friends = {@$cycle.friends, $cycle}; endfor"#,
    );
    served.save();
    served.moo.run("$many[1..50] = {}; $cycle = 0;");
    for _ in 0..2 {
        served.save();
        served.moo.run("run_gc();");
        served.moo.settle();
        served.save();
        assert_eq!(served.moo.run("return $ended;"), "51");
        served = served.reopened();
    }
}

#[test]
fn a_row_larger_than_a_block_is_stored() {
    let mut served =
        Served::new(&[("before", "create(#-1)"), ("thing", "create(#-1)"), ("after", "create(#-1)")]);
    served.moo.run(
        r#"s = "0123456789abcdef"; for i in [1..18] s = s + s; endfor
           add_verb($thing, {player, "r", s}, {"this", "none", "this"}); $after.name = "after";"#,
    );
    served.save();
    served.assert_stored_is_live("a verb of 4 MB");
    let entries = served.aside(|path| {
        stampede_store::history::list(path, Some(&"$after.name".parse().unwrap()), None)
            .unwrap()
            .entries
            .len()
    });
    assert_eq!(entries, 1);
}

/// Plays the main loop, which sleeps for as long as the store lets it, through bursts of changes and long lulls.
#[test]
fn a_kill_loses_no_change_that_is_half_a_second_old() {
    let mut served = Served::new(&[("changes", "0")]);
    let mut random = fastrand::Rng::with_seed(0);
    let mut made_at = Vec::new();
    let mut most_lost = 0;
    for _ in 0..120 {
        served.moo.run("$changes = $changes + 1;");
        made_at.push(served.moo.engine.host.now());
        let mut lull = Duration::from_millis(*random.choice(&[1, 20, 90, 390, 5000]).unwrap());
        served.store.poll(&mut served.moo.engine);
        while !lull.is_zero() {
            let sleep = served.store.next_poll().map_or(lull, |due| due.min(lull));
            served.moo.clock.advance(sleep);
            lull -= sleep;
            // Just before it wakes is the worst moment for a kill.
            let saved =
                served.stored(|dump| dump.world.property(SYSTEM, &"changes".into()).unwrap().as_int());
            let lost = &made_at[saved.unwrap() as usize..];
            let age = lost.first().map_or(Duration::ZERO, |&made| served.moo.engine.host.now() - made);
            assert!(age <= LONGEST_UNSAVED, "a change that is {age:?} old is not stored");
            most_lost = most_lost.max(lost.len());
            if !lull.is_zero() {
                served.store.poll(&mut served.moo.engine);
            }
        }
    }
    assert!(most_lost > 1, "changes are saved in batches");
}

/// A change to a large map is stored by its entries' places, which a start must find as they were.
#[test]
fn large_maps_with_odd_keys_come_back_in_order() {
    for (keys, change) in [
        ("$class:new()", "$map = mapdelete($map, mapkeys($map)[$]);"),
        ("create($class, 1)", "$map[mapkeys($map)[$]] = 1000;"),
        (
            "create($class, 1)",
            "for key in (mapkeys($map)[1..5]) `recycle(key) ! ANY'; endfor $map[mapkeys($map)[50]] = random();",
        ),
        (
            "i % 2 ? i | tostr(i)",
            "$other = mapdelete($map, mapkeys($map)[$]); $map = mapdelete($map, mapkeys($map)[$]);",
        ),
    ] {
        let mut served = Served::new(&[("class", "create(#-1)"), ("map", "[]"), ("other", "0")]);
        served.moo.verb("$class:new", "return new_waif();");
        served.moo.run(&format!(
            r#"long = "z"; for i in [1..12] long = long + long; endfor
               $map[long] = 0; for i in [1..200] $map[{keys}] = i; endfor"#
        ));
        served.save();
        for _ in 0..3 {
            served.moo.run(change);
            let values = served.moo.run("return mapvalues($map);");
            // The second lets go of the old version.
            served.save();
            served.save();
            served = served.reopened();
            assert_eq!(served.moo.run("return mapvalues($map);"), values, "{change}");
        }
    }
}

#[test]
fn a_crash_with_more_values_pending_than_a_save_lists_still_finalises_the_stored_ones() {
    let mut served = Served::new(&[("held", "{}"), ("count", "0")]);
    served.moo.verb("#0:recycle :recycle", "$count = $count + 1;");
    served.moo.verb("#0:make", "return args[1] % 2 ? new_waif() | create(#0, 1);");
    served.moo.run("for i in [1..2000] $held = {@$held, #0:make(i)}; endfor");
    served.save();
    served.moo.run("$held = 0;");
    for _ in 0..3 {
        served.moo.clock.advance(Duration::from_secs(1));
        served.store.poll(&mut served.moo.engine);
        served.store.wait_for_disk().unwrap();
    }
    assert_eq!(served.moo.engine.vm.world.pending_finalization().len(), 2000);
    let mut served = served.reopened();
    served.moo.settle();
    assert_eq!(served.moo.run("return {$held, $count};"), "{0, 2000}");
}
