//! `max_server_memory` holds however work gets run, and a wizard can still clean up.

use stampede_test_support::{CLASSIC, Client, Scratch, Server, eventually};

const OVER: &str = "over $server_options.max_server_memory";
const STOPPED: &str = "kept growing the server past $server_options.max_server_memory";
const ROOM_KILOBYTES: usize = 50_000;
/// The reserve and a few rations. Each program here wants 800 MB.
const SLACK_KILOBYTES: usize = 150_000;

/// `$who` is a programmer, whose `#0:hog()` adds 4 MB to `$hoard`. Anyone can log in by number.
const SET_UP: &str = r#"
    who = create(#1, #-1); who.programmer = 1; set_player_flag(who, 1); move(who, player.location);
    big = "x"; for i in [1..22] big = big + big; endfor
    for p in ({{"who", who}, {"big", big}, {"hoard", create(#-1, who)}, {"count", 0}})
      add_property(#0, @p, {player, "rw"});
    endfor"#;
const HOG: &str =
    r#"$count = $count + 1; add_property($hoard, tostr("p", $count), $big + "y", {$who, "r"});"#;
const CLEAN_UP: &str = "for name in (properties($hoard)) delete_property($hoard, name); suspend(0); endfor";

struct Limited {
    server: Server,
    wizard: Client,
    limit_kilobytes: usize,
    _scratch: Scratch,
}

impl Limited {
    fn start() -> Self {
        let scratch = Scratch::new();
        let server = scratch.start(&format!("{CLASSIC} -O --dialect toaststunt"));
        let mut wizard = server.wizard();
        wizard.eval(SET_UP);
        wizard.program("hog", HOG);
        wizard.program(
            "do_login_command",
            r#"return length(args) < 2 ? 0 | (args[2] == "wizard" ? #2 | toobj(args[2]));"#,
        );
        let limit_kilobytes = server.resident_kilobytes() + ROOM_KILOBYTES;
        wizard.eval(&format!(
            r#"add_property($server_options, "max_server_memory", {limit_kilobytes} * 1024, {{player, "r"}});
               load_server_options();"#
        ));
        Self { server, wizard, limit_kilobytes, _scratch: scratch }
    }

    fn log_in(&mut self, player: &str) -> Client {
        let mut client = self.server.connect();
        client.send(&format!("connect {player}"));
        client.skip_to("*** ");
        client
    }

    /// Starts `code` in a task that tells nobody of its fate.
    fn launch(&mut self, owner: &str, code: &str) {
        self.wizard.program("launch", &format!("player = #1; this:work({owner});"));
        self.wizard.program("work", &format!("set_task_perms(args[1]); {code}"));
        self.wizard.begin("#0:launch();");
    }

    /// Logs in afresh, past any notices.
    fn assert_held_and_recovers(mut self, what: &str) {
        let mut wizard = self.server.wizard();
        eventually("the work to end", || {
            wizard.begin(r#"return {"left", length(queued_tasks())};"#);
            wizard.skip_to("left").contains(", 0}").then_some(())
        });
        let peak = self.server.peak_kilobytes();
        assert!(peak < self.limit_kilobytes + SLACK_KILOBYTES, "{what}: {peak} for {}", self.limit_kilobytes);
        wizard.begin(&format!(r#"{CLEAN_UP} return "clean";"#));
        wizard.skip_to("clean");
        eventually("room to queue a task", || {
            (wizard.eval("set_task_perms($who); return `suspend(0) ! ANY';") == "0").then_some(())
        });
        self.server.wait_for_log(OVER);
    }
}

#[test]
fn work_that_is_already_queued_is_stopped() {
    for owner in ["$who", "#2"] {
        for code in [
            "for i in [1..200] fork (0) #0:hog(); endfork endfor",
            "for i in [1..200] fork (0) suspend(0); #0:hog(); endfork endfor",
            r#"for i in [1..200] after(i, #0, "hog"); endfor"#,
            r#"for i in [1..200] after_idle(#0, "hog"); endfor"#,
            r#"for i in [1..200] spawn(#0, "hog"); endfor"#,
        ] {
            let mut limited = Limited::start();
            limited.launch(owner, code);
            limited.server.wait_for_log(STOPPED);
            limited.assert_held_and_recovers(code);
        }
    }
}

#[test]
fn a_wizards_daemon_is_stopped() {
    let mut limited = Limited::start();
    limited.launch("#2", "fork (0) for i in [1..200] #0:hog(); suspend(0); endfor endfork");
    limited.server.wait_for_log(STOPPED);
    limited.assert_held_and_recovers("a daemon");
}

#[test]
fn dead_cycles_are_collected_before_the_limit_is_reached() {
    let mut limited = Limited::start();
    limited.wizard.lift_limits();
    // A collection that searches a long live list puts the next one off by more than there is room for.
    limited.wizard.eval(
        r#"items = {}; for i in [1..200000] items = {@items, "x"}; endfor
           $count = create(#0, 1); $count.count = items; items = 0;
           fresh = {}; for i in [1..2100] fresh = {@fresh, create(#0, 1)}; endfor suspend(0.5);"#,
    );
    limited.wizard.eval(r#"add_property(#1, "held", 0, {player, "rw"}); $big = $big[1..500000];"#);
    let add_cycle = r#"it = create(#1, 1); it.held = {it, $big + "y"}; return gc_stats()["purple"];"#;
    let mut made = 0;
    eventually("a collection", || {
        made += 1;
        assert!(limited.server.resident_kilobytes() < limited.limit_kilobytes, "after {made} cycles");
        (limited.wizard.eval(add_cycle).parse::<usize>().unwrap() < made).then_some(())
    });
}

#[test]
fn one_long_turn_is_stopped() {
    let mut limited = Limited::start();
    // It takes 100 MB, which is past the limit and a ration, and then waits for the watchdog.
    limited.wizard.lift_limits();
    limited.wizard.begin("for i in [1..25] #0:hog(); endfor while (1) endwhile");
    limited.wizard.skip_to("Task ran out of memory");
    limited.assert_held_and_recovers("one turn");
}

#[test]
fn recycle_verbs_are_stopped() {
    let mut limited = Limited::start();
    limited.wizard.program(":recycle", "#0:hog();");
    limited.launch("$who", "for i in [1..200] new_waif(); endfor");
    limited.server.wait_for_log(STOPPED);
    limited.assert_held_and_recovers("recycle verbs");
}

#[test]
fn forced_input_is_stopped() {
    for player in ["$who", "#2"] {
        let mut limited = Limited::start();
        limited.launch("#2", &format!(r#"for i in [1..200] force_input({player}, ";#0:hog()"); endfor"#));
        limited.server.wait_for_log("and the waiting input");
        limited.assert_held_and_recovers(player);
    }
}

#[test]
fn only_whoever_grew_the_server_is_refused() {
    let mut limited = Limited::start();
    let who = limited.wizard.eval("return $who;");
    let other = limited.wizard.eval(
        "other = create(#1, #-1); other.programmer = 1; set_player_flag(other, 1); move(other, player.location);
         return other;",
    );
    let (mut hog, mut bystander) = (limited.log_in(&who), limited.log_in(&other));
    let waiter = bystander.eval(r#"fork id (0) suspend(); notify(player, "woken"); endfork return id;"#);
    hog.send(&[";#0:hog()"; 200].join("\r\n"));
    hog.skip_to(STOPPED);
    hog.send(";1");
    hog.skip_to("Not run");
    assert_eq!(bystander.eval(&format!("return resume({waiter});")), "0");
    assert_eq!(bystander.line(), "woken");
    limited.assert_held_and_recovers("typed commands");
}

#[test]
fn once_many_owners_have_used_the_reserve_players_wait_until_a_wizard_makes_room() {
    let mut limited = Limited::start();
    let who = limited.wizard.eval("return $who;");
    let mut player = limited.log_in(&who);
    limited.wizard.program("fork_as", "set_task_perms(args[1]); fork (0) #0:hog(); endfork");
    limited.launch("#2", "for i in [1..200] this:fork_as(create(#-1)); endfor");
    limited.server.wait_for_log("only logins and wizards' commands and tasks will run");
    player.send(r#";"patient""#);
    player.skip_to("must wait");
    let mut wizard = limited.server.wizard();
    assert_eq!(wizard.eval("return $count + length(queued_tasks());"), "200", "none is lost");
    wizard.eval(&format!("for task in (queued_tasks()) kill_task(task[1]); endfor {CLEAN_UP}"));
    player.skip_to("patient");
    limited.assert_held_and_recovers("many owners");
}

#[test]
fn work_that_keeps_nothing_goes_on() {
    let mut limited = Limited::start();
    let who = limited.wizard.eval("return $who;");
    let mut player = limited.log_in(&who);
    limited.wizard.eval("$server_options.max_server_memory = 1; load_server_options();");
    limited.server.wait_for_log(OVER);
    for _ in 0..40 {
        assert_eq!(player.eval(r#"return length($big + "y");"#), "4194305");
        // This gives the garbage back, so that the next round takes new pages.
        limited.wizard.eval("return 0;");
    }
    // This password hash fills 32 MiB for a moment.
    let hash =
        limited.wizard.eval(r#"for i in [1..5] hash = crypt("a", "$y$jAT$salt"); endfor return hash;"#);
    assert!(hash.starts_with("\"$y$") || limited.server.log().contains("needs libxcrypt"), "{hash}");
}
