//! Each cause of lag is planted, and then named.

use stampede_test_support::{Client, Scratch, eventually};

use super::{SERVE, activity, json, kill, list, now, spin, stall_from, stalls, start_classic};

/// Types the lines, and waits until they are done.
fn type_in(client: &mut Client, lines: &str) {
    lines.lines().for_each(|line| client.send(line));
    client.send("say done");
    client.skip_to("You say, \"done\"");
}

/// In the starter world, on its first room.
fn program(wizard: &mut Client, verb: &str, specifiers: &str, code: &str) {
    type_in(
        wizard,
        &format!("@verb $first_room:{verb} {specifiers}\n@program $first_room:{verb}\n{code}\n."),
    );
}

#[test]
fn four_planted_causes_are_named_after_the_server_is_killed() {
    let scratch = Scratch::new();
    let mut server = scratch.start(SERVE);
    let password = server.wait_for_log("wizard password: ").rsplit(' ').next().unwrap().to_owned();
    let [mut wizard, mut alice] =
        [format!("connect wizard {password}"), "create Alice secret".into()].map(|login| {
            let mut client = server.connect();
            type_in(&mut client, &login);
            client
        });
    type_in(
        &mut wizard,
        r#";for name in ({"fg_ticks", "fg_seconds", "bg_ticks", "bg_seconds"}) add_property($server_options, name, 2 ^ 40, {player, "r"}); endfor
;add_property($first_room, "posts", {}, {player, "r"})
;add_property($first_room, "left", 0, {player, "r"})"#,
    );
    let work = "this none this";
    program(&mut wizard, "guests", "none none none", "this:visitors();");
    let quadratic = "seen = {};\nend = ftime() + 0.5;\nwhile (ftime() < end)\nfor i in [1..100]\nseen = setadd(seen, tostr(random()));\nendfor\nendwhile";
    program(&mut wizard, "visitors", work, quadratic);
    program(&mut wizard, "beat", work, &spin(10));
    let heart =
        "fork (0)\nfor i in [1..40]\nthis:beat();\nsuspend(0.01);\nendfor\nplayer:tell(\"rested\");\nendfork";
    program(&mut wizard, "pulse", "none none none", heart);
    program(&mut wizard, "utility", work, &spin(1));
    let storm = "this.left = 300;\nfor i in [1..300]\nfork (0)\nthis:utility();\n(this.left = this.left - 1) || player:tell(\"calm\");\nendfork\nendfor";
    program(&mut wizard, "storm", "none none none", storm);
    let post = "for i in [1..2000]\nthis.posts = {@this.posts, tostr(\"post \", i)};\nendfor";
    program(&mut wizard, "post", "none none none", post);
    scratch.run("history world", "");

    let start = now();
    wizard.send("pulse");
    wizard.skip_to("rested");
    let after_heartbeat = now();
    type_in(&mut alice, "guests\npost");
    alice.send("storm");
    alice.skip_to("calm");
    let end = now();
    // Nothing asks the server to write its records. A link to them, with no socket beside it, shows when it has.
    eventually("the records", || {
        let _ = std::fs::remove_file(scratch.path("watch/recorder"));
        std::fs::create_dir_all(scratch.path("watch")).unwrap();
        std::os::unix::fs::symlink(scratch.path("world/recorder"), scratch.path("watch/recorder")).unwrap();
        let until = json(&scratch, "profile --recorded watch")["until"].as_f64()?;
        (until >= end[1..].parse().unwrap()).then_some(()).or_else(|| {
            type_in(&mut wizard, ";$first_room:beat()");
            None
        })
    });
    scratch.run("history world", "");
    kill(server);

    let found = stalls(&scratch, "world");
    let stall = |command: &str| {
        let of_command = found.iter().filter(|stall| stall["command"] == command);
        let longest = of_command.max_by_key(|stall| stall["seconds"].as_f64().map(f64::to_bits));
        longest.unwrap_or_else(|| panic!("no {command} in {found:?}"))
    };
    let (guests, storm) = (stall("guests"), stall("storm"));
    assert_eq!((guests["verb"].as_str(), guests["line"].as_u64()), (Some("#2:visitors"), Some(5)));
    assert_eq!(guests["stack"][1], serde_json::json!({"verb": "#2:guests", "line": 1}));
    assert_eq!([activity(guests), activity(storm)], ["task", "tasks"]);
    assert_eq!([&storm["verb"], &storm["task"]], ["#2:utility", "fork in storm"]);
    assert_eq!([&guests["player_name"], &storm["player_name"]], ["Alice"; 2]);
    let text = scratch.run("lag world", "").stdout;
    assert!(
        text.contains("#2:visitors, line 5, in setadd():  seen = setadd(seen, tostr(random()));"),
        "{text}"
    );

    let heartbeat =
        json(&scratch, &format!("profile --recorded world --since {start} --until {after_heartbeat}"));
    assert_eq!([&heartbeat["verbs"][0]["verb"], &heartbeat["players"][0]["name"]], ["#2:beat", "Wizard"]);
    let later = json(&scratch, &format!("profile --recorded world --since {after_heartbeat} --until {end}"));
    assert_eq!([&later["players"][0]["name"], &later["owners"][0]["name"]], ["Alice", "Wizard"]);
    let sizes = json(&scratch, &format!("sizes world --since {start}"));
    assert_eq!(sizes["growth"]["properties"][0]["property"], "#2.posts");
}

#[test]
fn a_stopped_process_is_put_down_to_the_host_at_work_and_at_rest() {
    let scratch = Scratch::new();
    let (server, mut wizard) = start_classic(&scratch, "");
    wizard.program("spin", &format!(r#"notify(player, "begun"); {}"#, spin(100)));
    let stop = || {
        server.signal(libc::SIGSTOP);
        std::thread::sleep(std::time::Duration::from_millis(400));
        server.signal(libc::SIGCONT);
    };
    let is_host =
        |stall: &serde_json::Value| stall["cause"] == "host" && stall["starved_seconds"].as_f64() > Some(0.3);
    let at_rest = || {
        wizard.eval("return 1;");
        stop();
        wizard.eval("return 1;");
    };
    stall_from(&scratch, "out.db", at_rest, |stall| is_host(stall) && stall["verb"].is_null());
    let at_work = || {
        wizard.eval(r#"fork (0.01) $spin(); endfork"#);
        std::thread::sleep(std::time::Duration::from_millis(50));
        stop();
        wizard.skip_to("begun");
    };
    stall_from(&scratch, "out.db", at_work, |stall| is_host(stall) && stall["verb"] == "#0:spin");
}

#[test]
fn a_blocking_call_is_named_with_its_built_in() {
    let scratch = Scratch::new();
    // It takes the connection, and never answers.
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let (_server, mut wizard) = start_classic(&scratch, "-o");
    let url = format!("http://{}/", silent.local_addr().unwrap());
    wizard.program("fetch", &format!(r#"set_thread_mode(0); curl("{url}", 0, 1);"#));
    let stall = stall_from(
        &scratch,
        "out.db",
        || drop(wizard.eval("$fetch();")),
        |stall| stall["cause"] == "blocking",
    );
    assert_eq!([&stall["builtin"], &stall["verb"]], ["curl", "#0:fetch"]);
    assert_eq!(stall["line"], 2);
}

#[test]
fn the_servers_own_work_is_named() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = start_classic(&scratch, "");
    // A restart writes the whole world.
    wizard.eval(r#"add_property(#0, "big", {}, {player, "r"}); for i in [1..200000] $big = {@$big, tostr(i)}; endfor"#);
    let restart = || assert_eq!(scratch.run("restart out.db", "").code, Some(0));
    stall_from(&scratch, "out.db", restart, |stall| activity(stall) == "restart");

    wizard.program("recycle", &spin(2));
    let litter =
        || drop(wizard.eval("l = {}; for i in [1..60] l = {@l, create(#0, 1)}; endfor fork (0) endfork"));
    stall_from(&scratch, "out.db", litter, |stall| activity(stall) == "collecting");
    wizard.begin("shutdown();");
    wizard.rest();
}

#[test]
fn a_task_that_is_still_running_when_the_server_is_killed_is_there() {
    let scratch = Scratch::new();
    let (server, mut wizard) = start_classic(&scratch, "");
    wizard.program("hog", &spin(800_000));
    wizard.begin("$hog();");
    eventually("the stall", || {
        stalls(&scratch, "out.db").into_iter().find(|stall| stall["verb"] == "#0:hog")
    });
    kill(server);
    let hogs: Vec<_> =
        stalls(&scratch, "out.db").into_iter().filter(|stall| stall["verb"] == "#0:hog").collect();
    assert!(matches!(&hogs[..], [hog] if hog["unfinished"] == true && hog["task_id"].is_i64()), "{hogs:?}");
    assert!(scratch.run("lag out.db", "").stdout.contains(" ms or more: "));
    assert_eq!(list(&scratch, "profile --recorded out.db", "verbs")[0]["verb"], "#0:hog");
}

#[test]
fn the_log_names_the_line_of_a_task_that_the_host_has_held_up() {
    for options in ["--jit eager", "--jit off --no-recorder"] {
        let scratch = Scratch::new();
        let (mut server, mut wizard) = start_classic(&scratch, options);
        wizard.eval(
            r#"add_property(#0, "big", {}, {player, "r"}); for i in [1..100000] $big = {@$big, i}; endfor"#,
        );
        // The watchdog has seen the turn once its seconds have begun to run down.
        wizard.program(
            "slow",
            r#"left = seconds_left(); while (seconds_left() == left) x = -random() in $big; y = `y ! ANY => 0' + x; endwhile
               server_log("searching");
               end = ftime() + 2.5;
               while (ftime() < end) y = 1; x = -random() in $big; y = y + x; endwhile"#,
        );
        // It does not ask `usage()`, since a busy host takes the processor away in that call, and samples pile up there.
        // Its own time is less than half of the threshold.
        wizard.eval(r#"add_property($server_options, "task_lag_threshold", 1.5, {player, "r"});"#);
        wizard.begin("$slow();");
        server.wait_for_log("searching");
        server.signal(libc::SIGSTOP);
        std::thread::sleep(std::time::Duration::from_millis(1900));
        server.signal(libc::SIGCONT);
        let line = server.wait_for_log("LAG: ");
        // With no sampler it is whichever line the interpreter stops at.
        let place =
            if options.contains("--no-recorder") { "in #0:slow, line " } else { "in #0:slow, line 10" };
        assert!(line.contains(place), "{line}");
    }
}

#[test]
fn a_wait_that_is_spread_over_two_short_turns_is_a_stall() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = start_classic(&scratch, "");
    // A line waits out one turn, and its answer the next.
    wizard.program(
        "churn",
        "while (1) end = ftime() + 0.035; while (ftime() < end) endwhile suspend(0); endwhile",
    );
    wizard.eval("fork (0) $churn(); endfork");
    let is_wanted = |stall: &serde_json::Value| activity(stall) == "tasks" && stall["verb"] == "#0:churn";
    stall_from(&scratch, "out.db", || drop(wizard.eval("return 1;")), is_wanted);
}

#[test]
fn a_task_that_is_stuck_in_a_built_in_is_named_by_where_it_began() {
    let scratch = Scratch::new();
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let (server, mut wizard) = start_classic(&scratch, "-o");
    let url = format!("http://{}/", silent.local_addr().unwrap());
    wizard.eval(r#"add_property($server_options, "bg_seconds", 900, {player, "r"});"#);
    wizard.program("fetch_from_afar", &format!(r#"suspend(0); set_thread_mode(0); curl("{url}", 0, 100);"#));
    wizard.begin("$fetch_from_afar();");
    let is_stuck =
        |stall: &serde_json::Value| stall["verb"] == "#0:fetch_from_afar" && stall["unfinished"] == true;
    eventually("the stall", || stalls(&scratch, "out.db").into_iter().find(is_stuck));
    kill(server);
    let text = scratch.run("lag out.db", "").stdout;
    assert!(
        text.contains("inside one built-in, from \"fetch_from_afar\" by #2\n    its turn began at #0:"),
        "{text}"
    );
}

#[test]
fn an_operation_that_ends_its_task_keeps_its_samples() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = start_classic(&scratch, "");
    wizard.program("handle_task_timeout", r#"notify(#2, "aborted"); return 1;"#);
    // It compares two vast trees, and then finds that the result would be too large.
    wizard.program(
        "add",
        "a = b = 1; for i in [1..20] a = {a, a}; b = {b, b}; endfor l = {{a, 1}}; return setadd(l, {b, 2});",
    );
    let bytes = wizard.eval("a = 1; for i in [1..20] a = {a, a}; endfor return value_bytes(a) * 3 / 2;");
    wizard.eval(&format!(r#"add_property($server_options, "max_list_value_bytes", {bytes}, {{player, "r"}}); load_server_options();"#));
    eventually("a sample", || {
        wizard.begin("$add();");
        wizard.skip_to("aborted");
        list(&scratch, "profile --recorded out.db", "builtins")
            .into_iter()
            .find(|builtin| builtin["name"] == "setadd")
    });
}
