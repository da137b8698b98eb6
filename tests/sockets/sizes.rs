//! `sizes`, as an operator uses it.

use std::process::Stdio;
use std::time::SystemTime;

use serde_json::{Value as Json, json};
use stampede_test_support::{Client, Scratch, Server, eventually};

/// `$board` is #4, and belongs to Ann, who is #5.
fn with_board(scratch: &Scratch, options: &str) -> (Server, Client) {
    let server = scratch.start(&format!("serve world --import in.db --no-ipv6 -p 0 {options}"));
    let mut wizard = server.wizard();
    wizard.lift_limits();
    wizard.eval(
        r#"add_property(#0, "board", create(#-1), {#2, "r"}); $board.name = "Board";
           $board.owner = create(#-1); #5.name = "Ann";
           for name in ({"posts", "rules", "spare"}) add_property($board, name, {}, {#5, "r"}); endfor"#,
    );
    (server, wizard)
}

const TOAST: &str = "--dialect toaststunt";

/// Gives `$board` the waif properties `next` and `data`, and a verb `new` that makes its waifs.
fn with_waifs(wizard: &mut Client) {
    wizard.eval(
        r#"for name in ({":next", ":data"}) add_property($board, name, 0, {#2, "r"}); endfor
           add_verb($board, {#2, "rxd", "new"}, {"this", "none", "this"});
           set_verb_code($board, "new", {"return new_waif();"});"#,
    );
}

/// A time at which all that has happened is on disk.
fn saved(scratch: &Scratch) -> String {
    assert_eq!(scratch.run("history world '#0'", "").code, Some(0));
    format!("@{:.6}", SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64())
}

#[track_caller]
fn text(scratch: &Scratch, arguments: &str) -> String {
    let finished = scratch.run(&format!("sizes {arguments}"), "");
    assert_eq!(finished.code, Some(0), "{finished:?}");
    finished.stdout
}

#[track_caller]
fn report(scratch: &Scratch, arguments: &str) -> Json {
    serde_json::from_str(&text(scratch, &format!("{arguments} --json -"))).unwrap()
}

#[track_caller]
fn number(wizard: &mut Client, expression: &str) -> u64 {
    wizard.eval(&format!("return {expression};")).parse().unwrap()
}

fn column(rows: &Json, field: &str) -> Json {
    rows.as_array().unwrap().iter().map(|row| row[field].clone()).collect()
}

#[track_caller]
fn row<'a>(rows: &'a Json, field: &str, name: &str) -> &'a Json {
    let found = rows.as_array().unwrap().iter().find(|row| row[field] == name);
    found.unwrap_or_else(|| panic!("no {name} in {rows}"))
}

fn append(property: &str, count: usize) -> String {
    format!(r#"for n in [1..{count}] {property} = {{@{property}, tostr("a secret ", n)}}; endfor "#)
}

#[test]
fn a_property_that_grows_is_named_while_the_server_runs_and_after_it_is_killed() {
    let scratch = Scratch::new();
    let (mut server, mut wizard) = with_board(&scratch, "");
    wizard.eval(&(append("$board.rules", 900) + &append("$board.posts", 10) + &append("$board.spare", 10)));
    let before = number(&mut wizard, "value_bytes($board.posts)");
    let since = saved(&scratch);
    wizard
        .eval(&(append("$board.posts", 500) + r#"$board.spare = 0; add_property(#5, "new", 7, {#5, "r"});"#));
    let after = number(&mut wizard, "value_bytes($board.posts)");
    let arguments = format!("world --since {since}");

    let running = report(&scratch, &arguments);
    assert_eq!(running["properties"][0]["property"], "#4.rules");
    let growth = &running["growth"];
    let expected = json!([
        {"property": "#4.posts", "object": "#4", "name": "Board", "system_name": "$board", "handles": 0,
         "before": before, "after": after, "change": after - before},
        {"property": "#5.new", "object": "#5", "name": "Ann", "system_name": null, "handles": 0,
         "before": 0, "after": 16, "change": 16},
    ]);
    assert_eq!(growth["properties"], expected);
    assert_eq!(column(&growth["objects"], "object"), json!(["#4", "#5"]));
    assert_eq!(growth["owners"][0]["owner_name"], "Ann");
    assert_eq!(growth["is_earliest"], false);

    server.signal(libc::SIGKILL);
    server.wait_for_exit();
    assert_eq!(report(&scratch, &arguments), running);
    let shown = text(&scratch, &arguments);
    let first = shown.lines().skip_while(|line| !line.ends_with("Growth of properties")).nth(1).unwrap();
    let first = first.split_whitespace().collect::<Vec<_>>().join(" ").replace(',', "");
    assert_eq!(first, format!("+{} {before} {after} #4.posts (Board $board)", after - before));
    assert!(!shown.contains("secret") && !running.to_string().contains("secret"));
}

#[test]
fn sizes_are_those_of_the_built_ins_in_both_dialects() {
    for dialect in ["", TOAST] {
        let scratch = Scratch::new();
        let (_server, mut wizard) = with_board(&scratch, dialect);
        wizard.eval(r#"$board.posts = {1.5, "text", {{}, E_PERM}}; create($board).rules = "its own";"#);
        let sizes = report(&scratch, "world --top 100");
        let mut total = 0;
        for id in 0..=6 {
            let bytes = number(&mut wizard, &format!("object_bytes(#{id})"));
            assert_eq!(row(&sizes["objects"], "object", &format!("#{id}"))["bytes"], bytes);
            total += bytes;
        }
        assert_eq!(sizes["total"], json!({"bytes": total, "objects": 7, "tasks": 0}));
        for name in ["#4.posts", "#6.rules"] {
            let bytes = number(&mut wizard, &format!("value_bytes({name})"));
            assert_eq!(row(&sizes["properties"], "property", name)["bytes"], bytes);
        }
        assert!(!sizes.to_string().contains("#6.posts"), "a clear property takes no room of its own");
        assert_eq!(row(&sizes["owners"], "owner", "#5")["bytes"], number(&mut wizard, "object_bytes(#4)"));
        assert_eq!(
            column(&report(&scratch, "world --top 2")["objects"], "object").as_array().unwrap().len(),
            2
        );
    }
}

#[test]
fn growth_inside_waifs_and_anonymous_objects_is_charged_to_the_property_that_holds_them() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = with_board(&scratch, TOAST);
    with_waifs(&mut wizard);
    wizard.eval(
        r#"outer = $board:new(); outer.next = $board:new(); outer.next.data = {}; $board.posts = ["key" -> {outer}];
           $board.rules = create($board, 1); $board.rules.spare = {};"#,
    );
    let since = saved(&scratch);
    wizard.eval(&format!(
        r#"inner = $board.posts["key"][1].next; {} {}"#,
        append("inner.data", 300),
        append("$board.rules.spare", 200)
    ));
    let grown = &report(&scratch, &format!("world --since {since}"))["growth"]["properties"];
    assert_eq!(column(grown, "property"), json!(["#4.posts", "#4.rules"]));
    assert_eq!(column(grown, "handles"), json!([2, 1]));
    let expected = ["value_bytes($board.posts)", "value_bytes($board.rules) + object_bytes($board.rules)"];
    assert_eq!(column(grown, "after"), json!(expected.map(|size| number(&mut wizard, size))));
}

#[test]
fn a_shared_handle_counts_once_for_its_nearest_holder() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = with_board(&scratch, TOAST);
    with_waifs(&mut wizard);
    // A ring of 50, all in `spare`. `posts` is met first, and leads to them all.
    wizard.eval(
        r#"ring = {}; for n in [1..50] ring = {@ring, create($board, 1)}; endfor
           for n in [1..50] ring[n].spare = ring[n % 50 + 1]; endfor
           $board.spare = ring; $board.posts = $board:new(); $board.posts.next = ring[1];
           fork (9999) return ring; endfork"#,
    );
    let sizes = report(&scratch, "world --since 1d");
    let handles =
        ["#4.posts", "#4.spare"].map(|name| &row(&sizes["properties"], "property", name)["handles"]);
    assert_eq!(handles, [1, 50]);
    assert_eq!(sizes["tasks"][0]["handles"], 0);
}

#[test]
fn waiting_tasks_are_named_one_by_one_and_by_owner_and_verb() {
    for dialect in ["", TOAST] {
        let scratch = Scratch::new();
        let (_server, mut wizard) = with_board(&scratch, dialect);
        wizard.program("nap", "x = 1; set_task_perms(#5); suspend();");
        wizard.program("hoard", &format!("pile = {{}}; {} this:nap(); return pile;", append("pile", 500)));
        wizard.program("storm", "for n in [1..args[1]] fork (9999) return; endfork endfor");
        wizard.program("start", "fork id (0) this:hoard(); endfork suspend(0); return id;");
        wizard.eval("#0:storm(100);");
        let since = saved(&scratch);
        let id = number(&mut wizard, "#0:start()");
        wizard.eval("#0:storm(200);");

        let arguments = format!("world --since {since}");
        let sizes = report(&scratch, &arguments);
        let mut largest = sizes["tasks"][0].clone();
        let bytes = largest["bytes"].take().as_u64().unwrap();
        assert!((14_000..18_000).contains(&bytes), "{bytes}");
        let expected = json!({"id": id, "owner": "#5", "owner_name": "Ann", "verb": "#0:nap", "line": 3,
                              "first_verb": "#0:start", "handles": 0, "bytes": null});
        assert_eq!(largest, expected);
        assert_eq!([&sizes["tasks"][1]["verb"], &sizes["tasks"][1]["line"]], [&json!("#0:storm"), &json!(3)]);
        assert_eq!(column(&sizes["task_groups"], "tasks"), json!([300, 1]));
        let ann = row(&sizes["owners"], "owner", "#5");
        assert_eq!(ann["bytes"], bytes + number(&mut wizard, "object_bytes(#4)"));

        let growth = &sizes["growth"];
        assert_eq!([&growth["tasks"][0]["id"], &growth["tasks"][0]["before"]], [id, 0]);
        let storm = &growth["task_groups"][0];
        assert_eq!(storm["verb"], "#0:storm");
        assert_eq!(storm["change"], 2 * storm["before"].as_u64().unwrap());
        let shown = text(&scratch, &arguments);
        assert!(
            shown.contains(&format!("task {id} of #5 (Ann) in #0:nap, line 3, from #0:start\n")),
            "{shown}"
        );
        assert!(shown.contains("300 tasks of #2 (Wizard) in #0:storm\n"), "{shown}");
    }
}

#[test]
fn a_time_before_the_history_gives_its_start_and_one_to_come_is_refused() {
    let scratch = Scratch::new();
    let (_server, _wizard) = with_board(&scratch, "");
    let growth = &report(&scratch, "world --since 1d")["growth"];
    assert_eq!(growth["is_earliest"], true);
    assert_eq!(growth["total_before"], report(&scratch, "in.db")["total"]);
    assert!(text(&scratch, "world --since 1d").contains("compares with the earliest state"));
    assert!(
        text(&scratch, &format!("world --since {}", saved(&scratch))).ends_with("Nothing has grown since.\n")
    );
    scratch.run("sizes world --since 2200-01-01", "").assert_fails_naming(&["outside the history"]);
}

#[test]
fn a_world_without_history_says_why_it_cannot_compare() {
    let scratch = Scratch::new();
    let (_server, _wizard) = with_board(&scratch, "--keep-history 0");
    saved(&scratch);
    let refused = eventually("the import to be forgotten", || {
        Some(scratch.run("sizes world --since 1h", "")).filter(|finished| finished.code != Some(0))
    });
    refused.assert_fails_naming(&["--keep-history 0"]);
    assert!(text(&scratch, "world").contains("#4.posts"));
    scratch.run("sizes in.db --since 1h", "").assert_fails_naming(&["in.db has none", "--against"]);
}

#[test]
fn a_server_that_does_not_answer_is_measured_as_last_saved() {
    let scratch = Scratch::new();
    let (server, _wizard) = with_board(&scratch, "");
    saved(&scratch);
    server.signal(libc::SIGSTOP);
    let finished = scratch.run("sizes world", "");
    server.signal(libc::SIGCONT);
    assert!(finished.stdout.contains("#4.posts"), "{finished:?}");
    assert!(finished.stderr.contains("as it was last saved: the server did not save"), "{finished:?}");
}

#[test]
fn two_dumps_are_compared() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = with_board(&scratch, "");
    scratch.run("export world old.db", "");
    wizard.eval(&append("$board.posts", 50));
    saved(&scratch);
    scratch.run("export world new.db", "");
    let growth = &report(&scratch, "new.db --against old.db")["growth"];
    assert_eq!(growth["against"], "old.db");
    assert_eq!(growth["properties"][0]["property"], "#4.posts");
    assert_eq!(growth["properties"][0]["after"], number(&mut wizard, "value_bytes($board.posts)"));
    assert_eq!(report(&scratch, "world --against old.db")["growth"], *growth);
}

#[test]
fn names_cannot_steer_the_terminal() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = with_board(&scratch, TOAST);
    wizard.eval(
        r#"bad = "a" + chr(27) + "[2J" + chr(7); $board.name = #2.name = bad; $board.owner = #999;
           add_property(#0, bad, #5, {#2, "r"}); add_verb(#0, {#2, "rxd", bad}, {"this", "none", "this"});
           set_verb_code(#0, bad, {"fork (9999) return; endfork"}); #0:(bad)();"#,
    );
    let shown = text(&scratch, "world --json sizes.json");
    for place in
        ["#4.posts (BAD, $board)", "#0.BAD", "(Ann, $BAD)", "of #2 (BAD) in #0:BAD", "#999, with 1 object"]
    {
        assert!(shown.contains(&place.replace("BAD", "a\u{fffd}[2J\u{fffd}")), "no {place} in {shown}");
    }
    assert!(!shown.contains(['\x1b', '\x07']) && !scratch.read("sizes.json").contains("\\u001b"));
}

#[test]
fn bad_files_and_options_are_refused_by_name() {
    let scratch = Scratch::new();
    let world = scratch.read("in.db");
    scratch.write("cut.db", &world[..world.len() / 2]);
    scratch.write("notes.txt", "Dear diary\n");
    for directory in ["empty", "broken"] {
        std::fs::create_dir(scratch.path(directory)).unwrap();
    }
    scratch.write("broken/world.sqlite", "Dear diary\n".repeat(1000));
    for (arguments, cause) in [
        ("missing.db", "cannot read missing.db"),
        ("missing --since 1h", "cannot read missing"),
        ("in.db --against missing.db", "cannot read missing.db"),
        ("cut.db", "cut.db, line"),
        ("in.db --against notes.txt", "notes.txt, line 1"),
        ("empty", "holds no world"),
        ("empty --since 1h", "holds no world"),
        ("broken", "is damaged"),
        ("broken --since 1h", "is damaged"),
        ("broken --json broken/world.sqlite", "holds the world"),
        ("in.db --json ./in.db", "holds the world"),
        ("in.db --top 0", "--top"),
        ("in.db --since 1h --against in.db", "cannot be used with"),
    ] {
        scratch.run(&format!("sizes {arguments}"), "").assert_fails_naming(&[cause]);
    }
    assert_eq!(scratch.read("in.db"), world);
}

#[test]
fn a_closed_pipe_is_no_error() {
    let scratch = Scratch::new();
    for json in ["-", "sizes.json"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = scratch.command(&format!("sizes in.db --json {json}"));
        assert!(command.stdout(writer).stderr(Stdio::null()).status().unwrap().success());
    }
    assert!(scratch.read("sizes.json").contains("#0.server_options"));
}
