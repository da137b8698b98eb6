//! Programs that try to use up the server by way of its tasks.

use stampede_test_support::{CLASSIC, Client, Scratch, Server, eventually};

const LIMIT: &str = "$server_options.max_task_memory (16777216 bytes)";
/// Far above the limit and what the watchdog's delay lets through, and far below what these programs want.
const CEILING_KILOBYTES: usize = 1 << 20;
/// Loading the options has the process measured before the next turn, with no wait for the watchdog.
const LOOK: &str = "load_server_options(); suspend(0);";
const MEGABYTE: &str = r#"big = "x"; for i in [1..20] big = big + big; endfor"#;

fn set_option(wizard: &mut Client, name: &str, value: &str) {
    wizard.eval(&format!(
        r#"`add_property($server_options, "{name}", 0, {{player, "r"}}) ! E_INVARG'; $server_options.{name} = {value}; load_server_options();"#
    ));
}

fn in_both_tiers(test: impl Fn(&mut Server, &mut Client)) {
    for jit in ["off", "eager"] {
        let scratch = Scratch::new();
        let mut server = scratch.start(&format!("{CLASSIC} -O --dialect toaststunt --jit {jit}"));
        let mut wizard = server.wizard();
        set_option(&mut wizard, "max_task_memory", "16 * 1024 * 1024");
        wizard.eval("fork (9999) endfork");
        test(&mut server, &mut wizard);
        assert_eq!(wizard.eval("return length(queued_tasks());"), "1", "the innocent task alone is left");
        assert!(server.resident_kilobytes() < CEILING_KILOBYTES);
    }
}

#[test]
fn a_fork_bomb_is_ended() {
    in_both_tiers(|server, wizard| {
        wizard.program("bomb", "for i in [1..2] fork (0) this:bomb(); endfork endfor");
        wizard.begin("#0:bomb();");
        assert!(wizard.skip_to(LIMIT).contains("in #0:bomb"));
        server.wait_for_log(LIMIT);
    });
}

#[test]
fn a_bomb_of_spawned_calls_is_ended_with_all_its_programmers_tasks() {
    in_both_tiers(|_, wizard| {
        wizard.program(
            "bomb",
            r#"spawn(this, "bomb"); after(0, this, "bomb"); after_idle(this, "bomb"); suspend();"#,
        );
        wizard.begin(r#"set_verb_info(#0, "bomb", {create(#-1), "rxd", "bomb"}); spawn(#0, "bomb");"#);
        wizard.skip_to(LIMIT);
    });
}

#[test]
fn tasks_that_each_hold_a_large_value_are_ended() {
    in_both_tiers(|_, wizard| {
        wizard.program(
            "hoard",
            &format!(
                "{MEGABYTE} set_task_local(1, {{big}}); big = 0; fork (0) this:hoard(); endfork suspend();"
            ),
        );
        wizard.begin("fork (0) #0:hoard(); endfork");
        assert!(wizard.skip_to(LIMIT).contains("in #0:hoard"));
    });
}

#[test]
fn tasks_that_share_a_large_value_are_left_alone() {
    in_both_tiers(|_, wizard| {
        wizard.program("share", "for i in [1..1000] mine = {args[1], i}; fork (5000) mine; endfork endfor");
        wizard.eval(&format!("{MEGABYTE} for i in [1..20] #0:share(big); {LOOK} endfor"));
        assert_eq!(wizard.eval("return queued_tasks(0, 1);"), "20001");
        wizard.eval("for t in (queued_tasks()[1..20000]) kill_task(t[1]); yin(); endfor");
    });
}

#[test]
fn a_running_task_that_hoards_runs_out_of_memory() {
    in_both_tiers(|_, wizard| {
        // No one list holds the strings, so no limit on a value's size stops this.
        wizard.program("hoard", "big = args[1] + tostr(args[2]); for i in [1..20000] endfor return this:hoard(args[1], args[2] + 1) + big;");
        set_option(wizard, "max_stack_depth", "10 ^ 12");
        set_option(wizard, "fg_ticks", "10 ^ 12");
        wizard.begin(&format!("{MEGABYTE} #0:hoard(big, 1);"));
        wizard.skip_to("Task ran out of memory");
        wizard.skip_to("(End of traceback)");
    });
}

#[test]
fn hoarders_do_not_inherit_each_others_memory() {
    const HOARDERS: usize = 4;
    in_both_tiers(|server, wizard| {
        // `seconds_left()` first falls once the watchdog has noted the process's size. The hoarder then takes twice
        // its limit and waits to be caught, which it would not be in memory that the last one left behind.
        wizard.program(
            "hoard",
            r#"{big, ?depth = 0} = args; while (!depth && seconds_left() == 30) endwhile
               mine = big + "y"; while (depth == 32) endwhile return this:hoard(big, depth + 1) + mine;"#,
        );
        set_option(wizard, "bg_seconds", "30");
        set_option(wizard, "bg_ticks", "10 ^ 12");
        wizard.begin(&format!("{MEGABYTE} for i in [1..{HOARDERS}] fork (0) #0:hoard(big); endfork endfor"));
        for _ in 0..HOARDERS {
            wizard.skip_to("Task ran out of memory");
            wizard.skip_to("(End of traceback)");
        }
        assert!(server.peak_kilobytes() < CEILING_KILOBYTES / 3, "{}", server.peak_kilobytes());
    });
}

#[test]
fn only_wizards_queue_tasks_while_the_server_is_over_its_memory() {
    in_both_tiers(|server, wizard| {
        // The ballast is more than one turn may take.
        wizard.eval(&format!(r#"{MEGABYTE} add_property(#0, "ballast", {{}}, {{player, ""}}); for i in [1..20] $ballast = {{@$ballast, big + "y"}}; suspend(0); endfor"#));
        set_option(wizard, "max_server_memory", "1");
        assert_eq!(wizard.eval("set_task_perms(#1); return `suspend(0) ! ANY';"), "E_QUOTA");
        server.wait_for_log("$server_options.max_server_memory");
        set_option(wizard, "max_server_memory", "0");
        assert_eq!(wizard.eval("set_task_perms(#1); return suspend(0);"), "0");
    });
}

#[test]
fn a_huge_stack_depth_is_capped_and_can_suspend() {
    in_both_tiers(|_, wizard| {
        set_option(wizard, "max_task_memory", "0");
        for option in ["max_stack_depth", "fg_ticks", "bg_ticks"] {
            set_option(wizard, option, "9223372036854775807");
        }
        wizard.program(
            "dive",
            "try return this:dive(); except (E_MAXREC) suspend(0); return length(callers()); endtry",
        );
        let depth: u32 = wizard.eval("return #0:dive();").parse().unwrap();
        assert!((49_990..50_010).contains(&depth), "{depth}");
    });
}

/// `#0:make()` gives a waif or an anonymous object, with a property `held`, whose `recycle` verb is `code`.
fn with_recycle_verb(make: &str, code: &str, test: impl Fn(&mut Server, &mut Client)) {
    let scratch = Scratch::new();
    let mut server = scratch.start(&format!("{CLASSIC} -O --dialect toaststunt"));
    let mut wizard = server.wizard();
    wizard.lift_limits();
    wizard
        .eval(r#"for name in ({"held", ":held", "count"}) add_property(#0, name, 0, {player, "r"}); endfor"#);
    wizard.program("make", make);
    for verb in ["recycle", ":recycle"] {
        wizard.program(verb, &format!("$count = $count + 1; {code}"));
    }
    test(&mut server, &mut wizard);
    eventually("the queue to empty", || {
        let left = r#"before = $count; run_gc(); suspend(0); suspend(0);
            return {waif_stats()["total"], $count - before};"#;
        (wizard.eval(left) == "{0, 0}").then_some(())
    });
    assert!(server.peak_kilobytes() < CEILING_KILOBYTES / 2, "{}", server.peak_kilobytes());
}

const WAIF: &str = "return new_waif();";
const ANONYMOUS: &str = "return create(#0, 1);";
const CYCLE: &str = "made = create(#0, 1); made.held = made; return made;";

#[test]
fn recycle_verbs_that_breed_are_stopped() {
    for (make, litter) in [(WAIF, 3), (WAIF, 2000), (ANONYMOUS, 2000), (CYCLE, 2500)] {
        with_recycle_verb(make, &format!("for i in [1..{litter}] #0:make(); endfor"), |server, wizard| {
            wizard.eval("#0:make(); run_gc();");
            assert_eq!(wizard.eval("return 1;"), "1");
            server.wait_for_log("recycle verbs keep making more values to recycle, of class #0");
        });
    }
}

#[test]
fn recycle_verbs_that_breed_large_values_are_stopped() {
    let large = format!("{MEGABYTE} for i in [1..5] #0:make().held = big + tostr(i); endfor");
    let chained = "chain = 0; for i in [1..2000] link = #0:make(); link.held = chain; chain = link; endfor";
    for (make, code) in [(WAIF, &large[..]), (ANONYMOUS, &large), (CYCLE, &large), (WAIF, chained)] {
        with_recycle_verb(make, code, |server, wizard| {
            set_option(wizard, "max_task_memory", "16 * 1024 * 1024");
            wizard.eval("#0:make(); run_gc();");
            server.wait_for_log(&format!("values waiting for their recycle verbs held more than {LIMIT}"));
        });
    }
}

#[test]
fn a_family_that_would_take_years_to_die_out_is_stopped() {
    let code = "if (this.held) for i in [1..2000] #0:make().held = this.held - 1; endfor endif";
    with_recycle_verb(WAIF, code, |server, wizard| {
        wizard.eval("#0:make().held = 5;");
        server.wait_for_log("recycle verbs keep making more values to recycle, of class #0");
    });
}

#[test]
fn one_value_of_a_late_generation_is_no_runaway() {
    // 1 leaves a successor, and more leaves that many children.
    let code = "if (this.held == 1) $held = #0:make(); $held.held = 1; return; endif
                for i in [1..this.held] #0:make(); endfor";
    with_recycle_verb(WAIF, code, |server, wizard| {
        wizard.eval("#0:make().held = 1; for i in [1..10] suspend(0); $held = 0; endfor suspend(0);");
        // The successor and the children wait together.
        wizard.eval("$count = 0; $held.held = 2; $held = 0; #0:make().held = 110000;");
        eventually("every verb", || (wizard.eval("return $count;") == "110004").then_some(()));
        assert!(!server.log().contains("LIMIT"));
    });
}

#[test]
fn a_large_family_that_dies_out_has_every_recycle_verb_called() {
    let code = "if (this.held) for i in [1..400] #0:make().held = this.held - 1; endfor endif";
    with_recycle_verb(WAIF, code, |server, wizard| {
        wizard.eval("#0:make().held = 2;");
        eventually("every verb", || (wizard.eval("return $count;") == "160401").then_some(()));
        assert!(!server.log().contains("LIMIT"));
    });
}

#[test]
fn lag_is_logged_with_its_verb_and_line() {
    in_both_tiers(|server, wizard| {
        set_option(wizard, "task_lag_threshold", "0.2");
        set_option(wizard, "fg_ticks", "10 ^ 12");
        wizard.program("hog", "while (seconds_left() > 3) endwhile");
        wizard.eval("#0:hog();");
        server.wait_for_log("in #0:hog, line 1");
    });
}
