//! Random sessions: hostile lines for the command parser, mixed with connections that come and go and
//! tasks that meddle with them. Nothing may panic, and once all have left the scheduler must be empty.

use fastrand::Rng;
use stampede_connections::{ConnectionId, Event};
use stampede_test_support::settings::seeds;
use stampede_test_support::*;

const QUICK_CASES: u64 = 30;
const ACTIONS: usize = 400;

const FRAGMENTS: &str = "look|take|echo|me|here|Alice|al|#|#2|#-1|#99999999999999999999|$|$log|:|;|\"|\\|\"\"| |  |\t|*|in|in front of|\
    on top|of|out|off|with|.|.pr|.program|#4:echo|me:|.flush|PREFIX|OUTPUTSUFFIX|#$#|#$\"|PROXY|TCP4|::1|1.2.3.4|80|connect|\
    connect #2|connect #3|connect #1|~|~0D~0A|~ZZ|GET / HTTP/1.1~0A|Content-Length: 3~0A|return 1;|é";

/// What the verb `do` does, by number. `who` is a connection, and `id` a task.
const DEEDS: &[&str] = &[
    "read()",
    "read(who)",
    "read(who, 1)",
    r#"call_function("read_http", "request", who)"#,
    "boot_player(who)",
    r#"call_function("switch_player", who, players()[$pick($)])"#,
    r#"force_input(who, "do " + tostr($pick(30)), $pick(2) - 1)"#,
    r#"force_input(players()[$pick($)], "echo")"#,
    "flush_input(who, 1)",
    r#"set_connection_option(who, {"hold-input", "disable-oob", "binary", "intrinsic-commands"}[$pick($)], $pick(2) - 1)"#,
    "suspend(0)",
    "suspend()",
    "resume(id, E_PERM)",
    "kill_task(id)",
    "kill_task(task_id())",
    r#"after($pick(2) - 1, #4, "do", {tostr($pick(30))})"#,
    r#"after_idle(#4, "do", {tostr($pick(30))})"#,
    "after_cancel(id)",
    "{queued_tasks(), task_stack(id), queue_info(who), connection_options(who)}",
    "set_player_flag(create(#-1), 1)",
    "toint(who) > 5 && recycle(who)",
    "toint(who) > 5 && renumber(who)",
    r#"call_function("connection_name_lookup", who, 1)"#,
];

fn prepare(moo: &mut Moo, random: &mut Rng) {
    let choose = "all = {player, @connected_players(1)}; who = all[$pick($)]; all = {{0}, @queued_tasks()}; id = all[$pick($)][1];";
    let deeds = DEEDS.iter().zip(1..).map(|(deed, number)| format!("elseif (n == {number}) {deed};\n"));
    // Choices come from the seed, not from `random()`, so that a failure can be replayed.
    moo.eval(&format!("$state = {};", random.u32(..)));
    moo.verb(
        "#0:pick",
        "$state = ($state * 1103515245 + 12345) % 2147483648; return $state / 65536 % args[1] + 1;",
    );
    moo.verb("#4:do", &format!("{choose} n = toint(args[1]); if (0)\n{}endif", deeds.collect::<String>()));
    moo.verb(
        "#4:echo huh say emote eval",
        "notify(player, toliteral({verb, args, argstr, dobj, dobjstr, prepstr, iobj, iobjstr}));",
    );
    moo.eval(r#"set_verb_code(#0, "do_login_command", {"$pick(4) == 1 && #4:do(tostr($pick(30)));", "return $pick(3) == 1 && players()[$pick($)];"});"#);
    for hook in
        ["user_*", "do_out_of_band_command", "do_command", "do_blank_command", "handle_uncaught_error"]
    {
        if random.bool() {
            moo.verb(&format!("#0:{hook}"), "$pick(4) == 1 && #4:do(tostr($pick(30)));");
        }
    }
    if random.u8(..4) == 0 {
        moo.option("trusted_proxies", r#"{"127.0.0.2"}"#);
    }
}

fn random_line(random: &mut Rng) -> Vec<u8> {
    let fragments: Vec<&str> = FRAGMENTS.split('|').collect();
    let mut line = Vec::new();
    for _ in 0..random.usize(..8) {
        match random.u8(..12) {
            0 => line.push(random.u8(b' '..)),
            1 if line.len() < 200 => line = line.repeat(random.usize(..400)),
            choice => {
                line.extend(random.choice(&fragments).unwrap().bytes().chain((choice > 4).then_some(b' ')))
            }
        }
    }
    line
}

/// Returns how many bytes the clients were sent.
fn play(seed: u64) -> usize {
    let random = &mut Rng::with_seed(seed);
    let moo = &mut Moo::town(Setup::new(DIALECTS[random.usize(..2)], Tier::Interpreted));
    let mut open: Vec<ConnectionId> = vec![moo.log_in(WIZARD)];
    prepare(moo, random);
    for _ in 0..ACTIONS {
        let Some(&id) = random.choice(&open).filter(|_| random.u8(..16) > 0) else {
            open.push(moo.accept(PORT));
            continue;
        };
        match random.u8(..32) {
            0 => moo.deliver(Event::Ended(id)),
            1 => moo.deliver(Event::TelnetCommand(id, random_line(random))),
            2 => moo.deliver(Event::Binary(id, random_line(random))),
            3..12 => moo.type_ahead(id, &format!("do {}", random.usize(1..=DEEDS.len()))),
            12..22 => moo.deliver(Event::Line(id, random_line(random))),
            _ => (0..random.u8(..8)).for_each(|_| moo.step()),
        }
        open.retain(|id| !moo.recorder().closed.contains(id));
    }
    moo.eval(r#"delete_verb(#4, "do");"#);
    open.iter().for_each(|&id| moo.deliver(Event::Ended(id)));
    assert!(open.iter().all(|id| moo.recorder().closed.contains(id)));
    let clear = "for t in (queued_tasks()) kill_task(t[1]); endfor for who in (queue_info()) flush_input(who); endfor";
    assert_eq!(moo.eval(clear), "0");
    moo.run_until(|moo| moo.engine.host.jobs.is_empty());
    moo.settle();
    assert_eq!(moo.eval("return {queued_tasks(), queue_info(), connected_players(1)};"), "{{}, {}, {}}");
    moo.recorder().output.values().map(Vec::len).sum()
}

#[test]
fn random_sessions_leave_nothing_behind() {
    let (mut sessions, mut output) = (0, 0);
    for seed in seeds(QUICK_CASES) {
        let outcome = std::panic::catch_unwind(|| stampede::on_vm_thread(|| Ok(play(seed))).unwrap());
        output += outcome.unwrap_or_else(|_| panic!("STAMPEDE_SEED={seed}"));
        sessions += 1;
    }
    println!("{sessions} sessions gave {output} bytes of output");
    assert!(output > 1000 * sessions);
}
