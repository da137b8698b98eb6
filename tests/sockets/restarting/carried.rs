//! What players and the world still have after a restart.

use std::io::{Read, Write};
use std::net::TcpListener;

use stampede_test_support::{Client, Scratch, eventually, free_port, patient, socket_to};
use tokio_tungstenite::tungstenite::{self, Message};

use super::{BOTH_WAYS, DIALECTS, Service, Way, join, let_anyone_in, write_script};
use crate::tls::{make_certificate, tls_stream};
use crate::websockets::{exchange, open};

#[test]
fn the_world_hears_of_a_restart_and_of_no_disconnection() {
    for way in BOTH_WAYS {
        let service = Service::start(way, "");
        let mut wizard = service.server.wizard();
        wizard.eval(r#"add_property(#0, "heard", {}, {#2, "r"});"#);
        for hook in [
            "user_disconnected",
            "user_client_disconnected",
            "user_connected",
            "server_started",
            "server_restarted",
        ] {
            wizard.program(hook, "$heard = {@$heard, verb};");
        }
        let _stranger = service.server.connect();
        eventually("the stranger", || {
            (wizard.eval("return length(connected_players(1));") == "2").then_some(())
        });
        let facts = "return {connected_players(1), connection_info(player), listeners(), connection_options(player)};";
        let logged_in_at = "t = time(); s = connected_seconds(player); return t == time() ? t - s | time() - connected_seconds(player);";
        let before = [wizard.eval(facts), wizard.eval(logged_in_at)];
        service.restart();
        service.restart();
        assert_eq!([wizard.eval(facts), wizard.eval(logged_in_at)], before);
        assert_eq!(wizard.eval("return $heard;"), r#"{"server_restarted", "server_restarted"}"#);
        let _newcomer = service.server.connect();
        eventually("a new number", || {
            (wizard.eval("return connected_players(1);") == "{#-4, #-3, #2}").then_some(())
        });
    }
}

#[test]
fn all_that_is_half_done_goes_on() {
    for way in BOTH_WAYS {
        let service = Service::start(way, "");
        let mut wizard = service.server.wizard();
        let_anyone_in(&mut wizard);
        wizard.program("do_out_of_band_command", "notify(player, argstr);");
        wizard.program("typed", "return 0;");
        let [mut typist, mut programmer, mut reader, mut held, mut browser, mut framed] =
            [(); 6].map(|()| join(Client::to_port(service.server.port)));
        let mut stranger = service.server.connect();

        stranger.send_bytes(b"hello\r\nunfin");
        assert_eq!(stranger.line(), r#""hello""#);
        typist.send_bytes(b";1\r\n;\"caf\xc3\xff\xfa\xc9Core");
        assert_eq!(typist.line(), "{1, 1}");
        programmer.send(".program #0:typed\r\nx = 6;");
        programmer.skip_to("Now programming");
        reader.begin(r#"notify(player, "reading"); return read();"#);
        assert_eq!(reader.line(), "reading");
        let holder = held.eval(r#"set_connection_option(player, "hold-input", 1); return player;"#);
        held.send(";\"first\"\r\n;\"second\"\r\n#$#seen");
        assert_eq!(held.line(), "#$#seen");
        browser.begin(
            r#"set_connection_option(player, "binary", 1); notify(player, "ready~0A");
               m = read_http("request"); set_connection_option(player, "binary", 0); return {m["uri"], m["headers"], m["body"]};"#,
        );
        assert_eq!(browser.line(), "ready");
        browser.send_bytes(b"POST /x HTTP/1.1\r\nContent-Length: 4\r\n\r\nab");
        framed.send("PREFIX <<\r\nSUFFIX >>\r\n;0");
        framed.skip_to(">>");
        let due =
            r#"d = {}; for t in (queued_tasks()) if (t[2] > 0) d = {@d, t[1..2]}; endif endfor return d;"#;
        wizard.eval("fork (5000) endfork fork (0) suspend(9000); endfork suspend(0.01);");
        let waiting = wizard.eval(due);

        service.restart();
        service.restart();

        assert_eq!(wizard.eval(due), waiting);
        stranger.send("ished");
        assert_eq!(stranger.line(), r#""unfinished""#);
        typist.send_bytes(b".Ping\xff\xf0\xa9\"\r\n");
        assert_eq!([typist.line(), typist.line()], ["~FF~FA~C9Core.Ping~FF~F0", "{1, \"café\"}"]);
        programmer.send("return x * 7;\r\n.");
        programmer.skip_to("Verb programmed");
        assert_eq!(wizard.eval("return #0:typed();"), "42");
        reader.send("an answer");
        assert_eq!(reader.line(), r#"{1, {1, "an answer"}}"#);
        wizard.eval(&format!(r#"set_connection_option({holder}, "hold-input", 0);"#));
        assert_eq!([held.line(), held.line()], [r#"{1, "first"}"#, r#"{1, "second"}"#]);
        browser.send_bytes(b"cd");
        assert_eq!(browser.line(), r#"{1, {1, {"/x", ["Content-Length" -> "4"], "abcd"}}}"#);
        framed.send(";7");
        assert_eq!([(); 3].map(|()| framed.line()), ["<<", "{1, 7}", ">>"]);
    }
}

#[test]
fn output_that_a_client_has_not_read_arrives_whole_and_once() {
    const LINES: usize = 24_000;
    let scratch = Scratch::new();
    make_certificate(&scratch, "moo");
    let mut service = Service::start_in(scratch, Way::Served, "-t 0 -r moo.crt -k moo.key", |_| {});
    let port = service.server.logged_port("To connect with TLS");
    let mut wizard = service.server.wizard();
    wizard.lift_limits();
    let_anyone_in(&mut wizard);
    wizard.eval(r#"add_property($server_options, "max_queued_output", 2 ^ 26, {player, "r"}); load_server_options();"#);
    let mut plain = join(service.server.connect());
    let mut secure = join(Client::over(tls_stream(&service.scratch, "moo", port, "")));
    let players = [plain.eval("return player;"), secure.eval("return player;")].join(", ");
    let padding = "x".repeat(500);
    wizard.eval(&format!(
        r#"for p in ({{{players}}}) for i in [1..{LINES}] notify(p, tostr(i, "{padding}")); endfor endfor"#
    ));
    let backlog =
        format!("for p in ({{{players}}}) if (!buffered_output_length(p)) return 0; endif endfor return 1;");
    for part in 0..3 {
        assert!(part > 0 || wizard.eval(&backlog) == "1");
        service.restart();
        for number in part * LINES / 3 + 1..=(part + 1) * LINES / 3 {
            assert_eq!([plain.line(), secure.line()], [(); 2].map(|()| format!("{number}{padding}")));
        }
    }
    assert_eq!([plain.eval("return 1;"), secure.eval("return 1;")], ["1", "1"]);
}

#[test]
fn tls_and_websocket_players_stay_until_either_side_closes() {
    let scratch = Scratch::new();
    make_certificate(&scratch, "moo");
    let mut service =
        Service::start_in(scratch, Way::Served, "-t 0 --websocket-port 0 -r moo.crt -k moo.key", |_| {});
    let tls_port = service.server.logged_port("To connect with TLS");
    let web_port = service.server.logged_port("To play in a browser");
    let mut wizard = service.server.wizard();
    let_anyone_in(&mut wizard);
    let mut players = Vec::new();
    for _ in 0..3 {
        let mut web = open(tls_stream(&service.scratch, "moo", web_port, ""), None).unwrap();
        exchange(&mut web, "join");
        let mut secure = join(Client::over(tls_stream(&service.scratch, "moo", tls_port, "-tls1_2")));
        secure.send_bytes(b";6 *");
        players.push((secure, web));
        service.restart();
    }
    for (secure, web) in &mut players {
        secure.send(" 7");
        assert_eq!(secure.line(), "{1, 42}");
        assert_eq!(secure.eval(r#"return connection_info(player)["TLS"]["version"];"#), r#""TLSv1.2""#);
        assert_eq!(exchange(web, Message::Ping("there?".into())), Message::Pong("there?".into()));
        web.send(r#";eval("s = \"é\"; for i in [1..18] s = s + s; endfor return s;")"#.into()).unwrap();
        let mut text = String::new();
        while !text.ends_with('\n') {
            let Message::Text(part) = web.read().unwrap() else { panic!("a character was cut") };
            text += &part;
        }
        assert_eq!(text, format!("{{1, {{1, \"{}\"}}}}\r\n", "é".repeat(1 << 18)));
    }
    assert_eq!(service.processes().len(), 4);

    let (mut secure, mut web) = players.pop().unwrap();
    secure.send(";boot_player(player)");
    assert_eq!(secure.rest(), ["*** Disconnected ***"]);
    web.send(";boot_player(player)".into()).unwrap();
    assert!(std::iter::from_fn(|| web.read().ok()).last().unwrap().is_close());
    drop(players);
    eventually("the players to have gone", || {
        (wizard.eval("return connected_players();") == "{#2}").then_some(())
    });
    eventually("the relays to end", || (service.processes().len() == 2).then_some(()));
}

#[test]
fn a_handshake_may_span_restarts() {
    let mut service = Service::start(Way::Served, "--websocket-port 0");
    let mut socket = socket_to(service.server.logged_port("To play in a browser"));
    socket.write_all(b"HEAD / HTTP/1.1\r\nHost: moo.test\r\n\r\n").unwrap();
    let mut page = Client::over(socket.try_clone().unwrap());
    while !page.line().is_empty() {}
    service.restart();
    service.restart();
    let mut web: tungstenite::WebSocket<_> = open(socket, None).unwrap();
    assert_eq!(exchange(&mut web, "connect wizard"), Message::text("*** Connected ***\r\n"));
    service.restart();
    assert_eq!(exchange(&mut web, ";1"), Message::text("{1, 1}\r\n"));
}

#[test]
fn the_worlds_own_ports_and_connections_stay() {
    let scratch = Scratch::new();
    make_certificate(&scratch, "own");
    let service = Service::start_in(scratch, Way::Served, "", |_| {});
    let mut wizard = service.server.wizard();
    let_anyone_in(&mut wizard);
    let far_end = TcpListener::bind("127.0.0.1:0").unwrap();
    let far_port = far_end.local_addr().unwrap().port();
    let outbound = wizard.eval(&format!(r#"return open_network_connection("127.0.0.1", {far_port});"#));
    let mut far_end = Client::over(patient(far_end.accept().unwrap().0));
    let own = free_port();
    let given = service.server.port;
    wizard.eval(&format!(
        r#"listen(#0, {own}, ["TLS" -> 1, "certificate" -> "own.crt", "key" -> "own.key", "print-messages" -> 1]);
           unlisten({given}); listen(#0, {given}, ["print-messages" -> 1]);"#
    ));
    let listeners = wizard.eval("return listeners();");
    service.restart();
    service.restart();
    assert_eq!(wizard.eval("return listeners();"), listeners);
    join(Client::over(tls_stream(&service.scratch, "own", own, "")));
    join(service.server.connect());
    wizard.begin(&format!(r#"notify({outbound}, "out"); return read({outbound});"#));
    assert_eq!(far_end.line(), "out");
    far_end.send("in");
    assert_eq!(wizard.line(), r#"{1, {1, "in"}}"#);
    wizard.eval(&format!("unlisten({given}); boot_player({outbound});"));
    assert_eq!(far_end.stream().read(&mut [0]).unwrap(), 0);
    service.restart();
    assert_eq!(wizard.eval("return length(listeners());"), "1");
}

#[test]
fn files_and_databases_stay_open_and_a_long_job_is_interrupted() {
    let scratch = Scratch::new();
    for directory in ["files", "executables"] {
        std::fs::create_dir(scratch.path(directory)).unwrap();
    }
    scratch.write("files/lines", "one\ntwo\n");
    write_script(&scratch, "executables/slow", "while [ -e in.db ]; do sleep 0.1; done");
    let service = Service::start_in(scratch, Way::Classic, "", |_| {});
    let mut wizard = service.server.wizard();
    wizard.eval(
        r#"file_readline(file_open("lines", "r-tn")); file_close(file_open("lines", "r-tn"));
           for name in ({":memory:", "kept.sqlite"})
             sqlite_query(sqlite_open(name), "CREATE TABLE t (x); INSERT INTO t VALUES (5)");
           endfor
           sqlite_open(":memory:");
           fork (0) notify(player, toliteral(`exec({"slow"}) ! ANY')); endfork"#,
    );
    service.restart();
    assert_eq!(wizard.line(), "E_INTRPT");
    assert_eq!(wizard.eval(r#"return {file_readline(1), file_open("lines", "r-tn")};"#), r#"{"two", 3}"#);
    let query = r#""INSERT INTO t VALUES (6); SELECT sum(x) FROM t""#;
    assert_eq!(
        wizard.eval(&format!("return {{sqlite_query(1, {query}), sqlite_query(2, {query})}};")),
        "{{{11}}, {{11}}}"
    );
    std::fs::remove_file(service.scratch.path("in.db")).unwrap();
    eventually("the program to be reaped", || (service.processes().len() == 2).then_some(()));

    wizard.eval(r#"sqlite_query(2, "BEGIN");"#);
    service.try_restart("").assert_fails_naming(&["SQLite database 2", "transaction"]);
}

#[test]
fn tasks_that_keep_waiting_for_hashes_and_files_are_not_interrupted() {
    let scratch = Scratch::new();
    std::fs::create_dir(scratch.path("files")).unwrap();
    let service = Service::start_in(scratch, Way::Served, "", |_| {});
    let mut wizard = service.server.wizard();
    wizard.eval(
        r#"add_property($server_options, "suspend_blocking_builtins", 1, {#2, "r"}); add_property(#0, "stop", 0, {#2, "r"});
           fork (0)
             f = file_open("count", "w+tf"); n = 0;
             while (!$stop) file_writeline(f, crypt(tostr(n = n + 1), "ab")); suspend(0); endwhile
             notify(player, tostr(file_count_lines(f) == n));
           endfork"#,
    );
    for _ in 0..3 {
        service.restart();
    }
    wizard.send(";$stop = 5");
    assert_eq!([wizard.line(), wizard.line()], ["{1, 5}", "1"]);
}

#[test]
fn a_task_goes_on_reading_in_either_dialect() {
    for (way, dialect) in BOTH_WAYS.into_iter().flat_map(|way| DIALECTS.map(|dialect| (way, dialect))) {
        let service = Service::start(way, dialect);
        let mut wizard = service.server.wizard();
        wizard.begin(r#"notify(player, "reading"); return {read(), read()};"#);
        assert_eq!(wizard.line(), "reading");
        service.restart();
        wizard.send("one");
        service.try_restart("-4 127.0.0.1 -p 0 --dialect x").assert_fails_naming(&["--dialect"]);
        service.restart();
        service.restart();
        wizard.send("two");
        assert_eq!(wizard.line(), r#"{1, {1, {"one", "two"}}}"#);
    }
}

#[test]
fn a_lambdamoo_world_still_forgets_its_readers_in_a_crash() {
    let mut service = Service::start(Way::Served, "--dialect lambdamoo");
    let mut wizard = service.server.wizard();
    wizard.begin(r#"notify(player, "reading"); try read(); finally #2.name = "Woken"; endtry"#);
    assert_eq!(wizard.line(), "reading");
    service.restart();
    // It has the server save.
    service.scratch.run("history moo", "");
    service.server.signal(libc::SIGKILL);
    service.server.wait_for_exit();
    eventually("every process to end", || service.processes().is_empty().then_some(()));
    let again = service.scratch.start("serve moo -p 0");
    assert_eq!(again.wizard().eval("suspend(0); return #2.name;"), r#""Wizard""#);
}

#[test]
fn dead_cycles_are_still_finalised() {
    for way in BOTH_WAYS {
        let service = Service::start(way, "");
        let mut wizard = service.server.wizard();
        wizard.eval(
            r#"c = create(#-1); add_property(c, "other", 0, {#2, "r"}); add_property(#0, "calls", 0, {#2, "r"});
               add_verb(c, {#2, "rxd", "recycle"}, {"this", "none", "this"}); set_verb_code(c, 1, {"$calls = $calls + 1;"});
               for i in [1..5] a = create(c, 1); a.other = a; endfor"#,
        );
        service.restart();
        eventually("the calls", || (wizard.eval("run_gc(); return $calls;") == "5").then_some(()));
    }
}
