//! A crowd that is logging in, beside the players who have.

use std::time::Duration;

use stampede_connections::ConnectionId;
use stampede_test_support::*;
use stampede_value::Dialect;

use super::lag::town_where_time_is_spent;

const CROWD: usize = 30;

/// Each guess takes a second. Bob is playing, and the crowd has been greeted.
fn town_with_a_crowd(login: &str) -> (Moo, ConnectionId, Vec<ConnectionId>) {
    let mut moo = town_where_time_is_spent(Setup::new(Dialect::ToastStunt, Tier::Interpreted));
    let bob = moo.log_in(BOB);
    moo.verb("#4:wave", r#"$log = {@$log, "wave"}; notify(player, "You wave.");"#);
    let code = format!(r#"if (args) spend(); $log = {{@$log, "hash"}}; {login} endif"#);
    moo.eval(&format!(r#"set_verb_code(#0, "do_login_command", {{{}}});"#, quoted(&code)));
    let crowd = (0..CROWD).map(|_| moo.connect_to(PORT)).collect();
    (moo, bob, crowd)
}

#[test]
fn a_command_goes_before_the_rest_of_the_crowd() {
    let (mut moo, bob, crowd) = town_with_a_crowd("");
    crowd.iter().for_each(|&id| moo.type_ahead(id, "guess"));
    for _ in 0..CROWD {
        moo.step();
        moo.type_ahead(bob, "wave");
        moo.step();
        assert_eq!(moo.log(), r#"{"hash", "wave"}"#);
    }
}

#[test]
fn a_reply_is_released_before_the_next_hash() {
    let (mut moo, bob, crowd) = town_with_a_crowd("");
    moo.type_ahead(bob, "wave");
    moo.type_ahead(crowd[0], "guess");
    moo.engine.run_ready(Duration::from_millis(2));
    assert_eq!(moo.log(), r#"{"wave"}"#);
}

#[test]
fn what_logins_leave_to_do_does_not_pile_up_before_a_command() {
    let (mut moo, bob, crowd) = town_with_a_crowd("");
    moo.eval(r#"set_verb_code(#0, "do_login_command", {"set_player_flag(o = create(#-1), 1); return o;"});"#);
    moo.verb(
        "#0:user_created",
        r#"set_task_perms(player); fork (0) spend(); $log = {@$log, "fork"}; endfork"#,
    );
    crowd.iter().for_each(|&id| moo.type_ahead(id, "create"));
    (0..CROWD).for_each(|_| moo.step());
    moo.log();
    moo.type_ahead(bob, "wave");
    moo.run_until(|moo| !moo.output(bob).is_empty());
    let log = moo.log();
    assert!(log.matches("fork").count() <= 1, "{log}");
    moo.settle();
    assert_eq!(moo.eval("return length(connected_players());"), (CROWD + 1).to_string());
}

#[test]
fn the_crowd_is_served_in_order_beside_a_storm() {
    let (mut moo, _, crowd) = town_with_a_crowd(r#"notify(player, "No.");"#);
    moo.eval_as(ALICE, "fork (0) while (1) spend(); suspend(0); endwhile endfork");
    crowd.iter().for_each(|&id| moo.type_ahead(id, "guess\nguess"));
    for &id in crowd.iter().chain(&crowd) {
        moo.step();
        moo.step();
        assert_eq!(moo.output(id), ["No."]);
    }
}
