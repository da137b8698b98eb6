//! Logging in and leaving, and the hooks and messages on the way.

use stampede_connections::Event;
use stampede_test_support::*;

fn log_hooks(moo: &mut Moo, object: &str) {
    moo.verb(&format!("{object}:user_*"), "$log = {@$log, {this, verb, @args, connected_players()}};");
}

#[test]
fn logging_in_twice_redirects() {
    everywhere(|moo| {
        log_hooks(moo, "#0");
        let first = moo.log_in(ALICE);
        moo.eval("fork (0) $state = `read(#2) ! ANY'; endfork suspend(0);");
        let second = moo.connect_to(PORT);
        assert_eq!(moo.send(second, "connect #2"), ["*** Redirecting old connection to this port ***"]);
        assert_eq!(moo.output(first), ["*** Redirecting connection to new port ***"]);
        assert!(moo.recorder().closed.contains(&first));
        assert_eq!(moo.log(), r#"{{#0, "user_connected", #2, {#2}}, {#0, "user_reconnected", #2, {#2}}}"#);
        assert_eq!(moo.eval("return $state;"), "E_INVARG");
    });
}

#[test]
fn moving_to_another_listener_tells_both() {
    everywhere(|moo| {
        moo.log_in(ALICE);
        log_hooks(moo, "#0");
        log_hooks(moo, "#4");
        moo.verb("#4:do_login_command", "return #2;");
        moo.eval("listen(#4, 8888);");
        let second = moo.connect_to(8888);
        assert!(moo.output(second).is_empty());
        assert_eq!(
            moo.log(),
            r#"{{#0, "user_client_disconnected", #2, {}}, {#4, "user_connected", #2, {#2}}}"#
        );
    });
}

#[test]
fn a_player_made_during_login_is_created() {
    everywhere(|moo| {
        log_hooks(moo, "#0");
        moo.option("create_msg", r#"{"Welcome", 3, "in"}"#);
        moo.eval(
            r#"set_verb_code(#0, "do_login_command", {"set_player_flag(o = create(#-1), 1); return o;"});"#,
        );
        let id = moo.connect_to(PORT);
        assert_eq!(moo.output(id), ["Welcome", "in"]);
        assert_eq!(moo.log(), r#"{{#0, "user_created", #6, {#6}}}"#);
    });
}

#[test]
fn booting_hides_at_once_and_closes_after_the_task() {
    everywhere(|moo| {
        let (alice, bob) = (moo.log_in(ALICE), moo.log_in(BOB));
        log_hooks(moo, "#0");
        assert_eq!(moo.eval("before = connected_players(); boot_player(#2); notify(#2, \"lost\"); recycle(#3); return before;"), "{#3, #2}");
        moo.settle();
        assert_eq!([moo.output(alice), moo.output(bob)], [["*** Disconnected ***"], ["*** Recycled ***"]]);
        assert_eq!(moo.log(), r#"{{#0, "user_disconnected", #2, {#3}}}"#);
        assert_eq!(moo.eval("return {connected_players(1), queue_info()};"), "{{}, {}}");
    });
}

#[test]
fn lines_typed_ahead_outlive_the_connection() {
    everywhere(|moo| {
        let alice = moo.log_in(ALICE);
        log_hooks(moo, "#0");
        moo.verb(
            "#4:ask",
            "while (1) line = `read() ! ANY'; $log = {@$log, line}; if (!line) return; endif endwhile",
        );
        moo.type_ahead(alice, "ask\nanswer");
        moo.deliver(Event::Ended(alice));
        moo.settle();
        assert_eq!(moo.log(), r#"{{#0, "user_client_disconnected", #2, {}}, "answer", E_INVARG}"#);
        assert_eq!(moo.eval("return queue_info();"), "{}");
    });
}

#[test]
fn a_connection_that_never_logs_in_times_out() {
    let mut moo = Moo::town(Setup::new(stampede_value::Dialect::ToastStunt, Tier::Interpreted));
    moo.option("connect_timeout", "1");
    let (silent, alice) = (moo.connect_to(PORT), moo.log_in(ALICE));
    moo.run_until(|moo| moo.recorder().closed.contains(&silent));
    assert_eq!(moo.output(silent), ["*** Timed-out waiting for login. ***"]);
    assert!(!moo.recorder().closed.contains(&alice));
    moo.settle();
    assert_eq!(moo.engine.next_wakeup(), None);
}

#[test]
fn switching_players_takes_the_input_and_the_reader_along() {
    in_both_tiers(|moo| {
        let id = moo.log_in(ALICE);
        log_hooks(moo, "#0");
        moo.verb("#4:become", "switch_player(player, #3, 1);");
        moo.verb("#4:who", "notify(player, player.name);");
        assert_eq!(moo.send(id, "SUFFIX done\nbecome\nwho"), ["done", "Bob", "done"]);
        assert_eq!(moo.log(), r#"{{#0, "user_disconnected", #2, {#3}}, {#0, "user_connected", #3, {#3}}}"#);
        moo.eval("fork (0) $state = read(#3); endfork suspend(0); switch_player(#3, #2, 1);");
        moo.send(id, "line");
        assert_eq!(moo.eval("return $state;"), r#""line""#);
    });
}

#[test]
fn connections_are_named_as_each_old_server_names_them() {
    everywhere(|moo| {
        moo.log_in(ALICE);
        let expected = moo.engine.vm.dialect().pick(r#""port 7777 from client, port 50000""#, r#""client""#);
        assert_eq!(moo.eval("return connection_name(#2);"), expected);
        assert_eq!(moo.eval_as(BOB, "return `connection_name(#2) ! ANY';"), "E_PERM");
    });
}

#[test]
fn a_trusted_proxy_names_its_client_before_the_greeting() {
    in_both_tiers(|moo| {
        moo.eval(r#"set_verb_code(#0, "do_login_command", {"notify(player, connection_name(player, 0) + argstr);"});"#);
        let header = "PROXY TCP4 192.0.2.7 192.0.2.1 4242 23";
        let stranger = moo.connect_to(PORT);
        assert_eq!(
            moo.send(stranger, header)[1],
            format!("port 7777 from client [127.0.0.2], port 50000{header}")
        );

        moo.option("trusted_proxies", r#"{"127.0.0.2"}"#);
        let proxied = moo.connect_to(PORT);
        assert!(moo.output(proxied).is_empty());
        moo.type_ahead(proxied, &format!("{header}\n!"));
        moo.run_until(|moo| moo.recorder().output.get(&proxied).is_some_and(|output| output.contains(&b'!')));
        let name = "port 23 from host-at-192.0.2.7 [192.0.2.7], port 4242";
        assert_eq!(moo.output(proxied), [name.to_owned(), format!("{name}!")]);

        moo.verb("#0:do_blank_command", "return 1;");
        let greeted = moo.connect_to(PORT);
        assert_eq!(moo.output(greeted).len(), 1);
    });
}

#[test]
fn http_requests_that_arrive_together_are_read_one_by_one() {
    in_both_tiers(|moo| {
        let alice = moo.log_in(ALICE);
        moo.eval(r#"set_connection_option(#2, "binary", 1);
                    fork (0) while (1) uri = read_http("request", #2)["uri"]; $log = {@$log, uri}; endwhile endfork suspend(0);"#);
        for bytes in ["GET /a HTTP/1.1\r\n\r\nGET /b HTTP/1.1\r\n\r\nGET /", "c HTTP/1.1\r\n\r\n"] {
            moo.deliver(Event::Binary(alice, bytes.into()));
        }
        moo.settle();
        assert_eq!(moo.log(), r#"{"/a", "/b", "/c"}"#);
    });
}

#[test]
fn forced_input_is_bounded() {
    in_both_tiers(|moo| {
        let code = r#"line = "x"; for i in [1..24] line = line + line; endfor
                      for n in [1..9] if (`force_input(#2, line) ! ANY' == E_QUOTA) break; endif endfor
                      flush_input(#2); return n;"#;
        assert_eq!(moo.eval_as(ALICE, code), "5");
    });
}
