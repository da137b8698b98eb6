//! The admin address: its token, metrics, live profiles, and killing tasks.

use std::collections::HashSet;
use std::io::{Read, Write};
use std::ops::RangeBounds;
use std::os::unix::fs::PermissionsExt;

use serde_json::Value;
use stampede_test_support::{CLASSIC, Client, Scratch, Server, eventually, socket_to};

const HOG: &str = "x = 1; while (1) x = (x * 31 + 7) % 1000003 % 7919 % 613; endwhile";

struct Pages {
    port: u16,
    token: String,
}

struct Answer {
    status: u16,
    head: String,
    body: String,
}

fn start(scratch: &Scratch, options: &str) -> (Server, Client, Pages) {
    start_as(scratch, CLASSIC, options)
}

fn start_as(scratch: &Scratch, command: &str, options: &str) -> (Server, Client, Pages) {
    let mut server = scratch.start(&format!("{command} --dialect toaststunt --admin 0 {options}"));
    let pages = Pages {
        port: server.logged_port("The dashboard is at"),
        token: scratch.read("admin-token").trim().into(),
    };
    let mut wizard = server.wizard();
    wizard.lift_limits();
    (server, wizard, pages)
}

impl Pages {
    fn send(&self, request: &str, headers: &str) -> Answer {
        let mut link = socket_to(self.port);
        let host = format!("Host: 127.0.0.1:{}", self.port);
        write!(link, "{request} HTTP/1.1\r\n{host}\r\nConnection: close\r\n{headers}\r\n").unwrap();
        let mut text = String::new();
        link.read_to_string(&mut text).unwrap();
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        Answer { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
    }

    fn authorization(&self) -> String {
        format!("Authorization: Bearer {}\r\n", self.token)
    }

    fn ask(&self, request: &str) -> Answer {
        self.send(request, &self.authorization())
    }

    fn json(&self, request: &str) -> Value {
        serde_json::from_str(&self.ask(request).body).unwrap()
    }

    /// A server that is slow to get to it says only that it will.
    #[track_caller]
    fn kill(&self, request: &str) {
        let status = self.ask(request).status;
        assert!(matches!(status, 200 | 202), "{status}");
    }

    /// A busy server answers with what it last saw, so no one reading is sure to be current.
    #[track_caller]
    fn wait_for_metric(&self, name: &str, wanted: impl RangeBounds<f64>) {
        let prefix = format!("stampede_{name} ");
        eventually(name, || {
            let page = self.ask("GET /metrics").body;
            let value = page.lines().find_map(|line| line.strip_prefix(&prefix))?;
            wanted.contains(&value.parse().unwrap()).then_some(())
        });
    }
}

#[test]
fn there_are_no_admin_pages_unless_asked_for() {
    let scratch = Scratch::new();
    assert!(!scratch.start(CLASSIC).log().contains("ADMIN"));
    assert!(!scratch.path("admin-token").exists());
}

#[test]
fn only_the_token_opens_the_pages_and_only_from_their_own_site() {
    let scratch = Scratch::new();
    let (_server, mut wizard, pages) = start(&scratch, "");
    let id = wizard.eval("fork id (1000) endfork return id;");
    let kill = format!("POST /api/tasks/{id}/kill");
    let wrong = format!("Authorization: Bearer {}\r\n", &pages.token[1..]);
    let cookie = format!("Cookie: token={}\r\n", pages.token);
    let routes = [
        "GET /metrics",
        "GET /api/status",
        "GET /api/recent-profile",
        "GET /api/flame.svg",
        "GET /api/tasks",
        "GET /api/stalls",
        "GET /api/recorded-profile",
        "GET /api/source?verb=%230:x",
        "POST /api/profile",
        "POST /api/chains/1/kill",
        &kill,
    ];
    for request in routes {
        for headers in ["", &wrong, &cookie] {
            assert_eq!(pages.send(request, headers).status, 401, "{request} with {headers}");
        }
        for foreign in ["Origin: http://127.0.0.1:1\r\n", "Sec-Fetch-Site: cross-site\r\n"] {
            let answer = pages.send(request, &(pages.authorization() + foreign));
            assert!(
                answer.status == 403 && !answer.head.contains("access-control"),
                "{request} with {foreign}"
            );
        }
    }
    let page = pages.send("GET /", "");
    assert!(page.status == 401 && page.head.contains("frame-ancestors 'none'"));
    assert_eq!(pages.ask(&kill.replace("POST", "GET")).status, 405);
    assert_eq!(pages.send("GET /health", "").body, "ok\n");
    assert_eq!(wizard.eval("return length(queued_tasks());"), "1");

    pages.kill(&kill);
    eventually("the task to be gone", || (pages.ask(&kill).status == 404).then_some(()));
    assert_eq!(wizard.eval("return queued_tasks();"), "{}");
    for query in ["seconds=-1", "seconds=NaN", "seconds=1e9", "rate=0", "native=maybe"] {
        assert_eq!(pages.ask(&format!("POST /api/profile?{query}")).status, 400, "{query}");
    }
}

#[test]
fn the_token_is_private_shown_once_and_kept() {
    let scratch = Scratch::new();
    let (server, _, first) = start(&scratch, "");
    assert!(
        server
            .log()
            .contains(&format!("admin pages: http://127.0.0.1:{}/#token={}", first.port, first.token))
    );
    assert_eq!(scratch.path("admin-token").metadata().unwrap().permissions().mode() & 0o077, 0);
    drop(server);
    let (server, _, second) = start(&scratch, "");
    assert!(second.token == first.token && !server.log().contains(&first.token));

    scratch.write("mine", "\u{feff}a-token-of-my-own-choosing\r\n");
    let (_server, _, pages) = start(&scratch, "--admin-token-file mine");
    assert_eq!(pages.ask("GET /metrics").status, 401);
    assert_eq!(Pages { token: "a-token-of-my-own-choosing".into(), ..pages }.ask("GET /metrics").status, 200);

    scratch.write("mine", "short");
    let weak = scratch.run(&format!("{CLASSIC} --admin 0 --admin-token-file mine"), "");
    weak.assert_fails_naming(&["mine", "at least 16"]);
    let taken = scratch.run(&format!("{CLASSIC} --admin {}", second.port), "");
    taken.assert_fails_naming(&["admin pages", "in use"]);
}

#[test]
fn metrics_count_and_escape_names() {
    let scratch = Scratch::new();
    let (server, mut wizard, pages) = start(&scratch, "");
    // The empty line that greets a connection counts too.
    pages.wait_for_metric("commands_total", 3.0..=3.0);
    wizard.eval(r#"player.name = "a\"} 1 \\" + chr(10); for i in [1..3] fork (1000) endfork endfor"#);
    wizard.eval("return 0;");
    pages.wait_for_metric("commands_total", 5.0..=5.0);
    let _visitor = server.connect();
    for (name, value) in [
        ("owner_waiting_tasks{owner=\"#2\",name=\"a\\\"} 1 \\\\\u{fffd}\"}", 3.0),
        ("connections", 2.0),
        ("waiting_tasks", 3.0),
        ("connected_players", 1.0),
        ("profiling", 0.0),
    ] {
        pages.wait_for_metric(name, value..=value);
    }
    pages.wait_for_metric("resident_memory_bytes", 1e6..);
    pages.wait_for_metric("ticks_total", 1.0..);
}

#[test]
fn a_hog_is_seen_profiled_and_killed_in_both_tiers() {
    for jit in ["off", "auto"] {
        let scratch = Scratch::new();
        let (_server, mut wizard, pages) = start(&scratch, &format!("--jit {jit}"));
        wizard.program("hog", HOG);
        wizard.begin("$hog();");
        let running = eventually("the hog", || {
            Some(pages.json("GET /api/status")["running"].take())
                .filter(|task| task["stack"][0]["verb"] == "#0:hog")
        });
        pages.wait_for_metric("lag_seconds", 0.5..);

        let finished = scratch.run(
            &format!("profile --attach {} --token-file admin-token --seconds 1 --json r.json", pages.port),
            "",
        );
        let report: Value = serde_json::from_str(&scratch.read("r.json")).unwrap();
        let hog = &report["verbs"][0];
        // A sample may fall on either line of the loop.
        let line = hog["hottest_line"].as_u64().filter(|line| (2..=3).contains(line)).unwrap();
        assert_eq!((&hog["verb"], &report["commands"][0]["name"]), (&"#0:hog".into(), &"eval".into()));
        assert!(
            hog["ticks"].as_u64() > Some(0) && finished.stdout.contains(&format!("> {line}  ")),
            "{finished:?}"
        );
        pages.wait_for_metric("profiling", 0.0..=0.0);

        pages.kill(&format!("POST /api/tasks/{}/kill", running["id"]));
        assert_eq!(wizard.eval("return 7;"), "7");
    }
}

#[test]
fn a_task_inside_one_slow_built_in_is_killed_by_its_turn() {
    let scratch = Scratch::new();
    let (_server, mut wizard, pages) = start(&scratch, "");
    wizard.begin(r#"s = "a"; for i in [1..18] s = s + s; endfor while (1) match(s, "a*a*a*b"); endwhile"#);
    let status = eventually("the hog", || {
        Some(pages.json("GET /api/status")).filter(|status| status["held_seconds"].as_f64() > Some(1.0))
    });
    let kill = format!("POST /api/turns/{}/kill", status["turn"]);
    assert_eq!(pages.ask(&kill).status, 200);
    assert_eq!(wizard.eval("return 7;"), "7");
    assert_eq!(pages.ask(&kill).status, 404);
}

#[test]
fn profiles_overlap_and_one_that_is_abandoned_stops() {
    let scratch = Scratch::new();
    let (_server, mut wizard, pages) = start(&scratch, "");
    wizard.program("work", "return 1;");
    let mut abandoned = socket_to(pages.port);
    write!(abandoned, "POST /api/profile?seconds=3000 HTTP/1.1\r\nHost: x\r\n{}\r\n", pages.authorization())
        .unwrap();
    pages.wait_for_metric("profiling", 1.0..=1.0);
    wizard.eval("$work(); profile_start(); $work();");
    assert_eq!(pages.json("POST /api/profile?seconds=0")["verbs"], serde_json::json!([]));
    drop(abandoned);
    assert!(wizard.eval("$work(); profile_stop(); return profile_report();").contains(r##""#0:work", "##));
    let calls = r##"for row in (profile_report()) if (row[1] == "#0:work") return row[4]; endif endfor"##;
    assert_eq!(wizard.eval(calls), "2");
    pages.wait_for_metric("profiling", 0.0..=0.0);
}

#[test]
fn attaching_names_what_is_wrong() {
    let scratch = Scratch::new();
    let (_server, _, pages) = start(&scratch, "");
    scratch.write("wrong", "0123456789abcdef0123");
    let attach =
        |more| scratch.run(&format!("profile --seconds 0.1 --attach 127.0.0.1:{}{more}", pages.port), "");
    attach("").assert_fails_naming(&["--token-file"]);
    attach(" --token-file wrong").assert_fails_naming(&["did not accept"]);
    assert!(attach(&format!("/#token={}", pages.token)).stdout.contains("No verb ran."));
}

#[test]
fn the_metrics_follow_saving_and_the_history() {
    let scratch = Scratch::new();
    let serve = "serve moo --import in.db --no-ipv6 -p 0";
    let (_server, mut wizard, pages) = start_as(&scratch, serve, "--admin-token-file admin-token");
    pages.wait_for_metric("history_bytes", ..=0.0);
    for _ in 0..20 {
        wizard.eval("#1.name = random_bytes(10000);");
        assert_eq!(scratch.run("history moo", "").code, Some(0));
    }
    pages.wait_for_metric("saves_total", 20.0..);
    pages.wait_for_metric("store_written_bytes_total", 200_000.0..);
    pages.wait_for_metric("history_bytes", 100_000.0..);
    pages.wait_for_metric("store_world_bytes", 10_000.0..200_000.0);
    pages.wait_for_metric("unsaved_seconds", ..=0.0);
    pages.wait_for_metric("last_save_age_seconds", 0.5..1000.0);
}

impl Pages {
    fn found(&self, query: &str) -> Vec<String> {
        let answer = self.json(&format!("GET /api/tasks?{query}"));
        answer["tasks"].as_array().unwrap().iter().map(|task| task["id"].to_string()).collect()
    }
}

#[test]
fn a_search_reaches_every_waiting_task() {
    let scratch = Scratch::new();
    let (_server, mut wizard, pages) = start(&scratch, "");
    wizard.eval("for i in [1..12000] fork (9000 - i / 2) endfork endfor");
    wizard.program("nap", "suspend(20000);");
    wizard.program("errand", "set_task_perms(#1); fork id (0) $nap(); endfork suspend(0); return id;");
    let napper = wizard.eval(r#"#1.name = "Zo & Co"; return $errand();"#);
    eventually("the nap", || (pages.found("verb=%230:nap") == [napper.clone()]).then_some(()));
    wizard.program("plan", "set_task_perms(#1); fork id (30000) endfork return id;");
    let plan = wizard.eval("return $plan();");
    for query in ["owner=%231", "owner=1", "owner=zo+%26", "verb=PLA&owner=", &format!("id={plan}")] {
        assert_eq!(pages.found(query), [plan.as_str()], "{query}");
    }
    assert_eq!(pages.found("verb=errand"), [napper], "an outer frame");
    assert!(pages.found("verb=plan&owner=2").is_empty());

    eventually("the soonest", || pages.json("GET /api/status")["waiting"].get(99).map(drop));

    let mut listed = Vec::new();
    let mut after = Some(String::new());
    while let Some(place) = after {
        let page = pages.json(&format!("GET /api/tasks?limit=1000&after={place}"));
        assert_eq!((&page["matches"], &page["earlier"]), (&12002.into(), &listed.len().into()));
        listed.extend(page["tasks"].as_array().unwrap().iter().map(|task| task["id"].to_string()));
        after = page["next"].as_str().map(str::to_owned);
    }
    assert_eq!(listed.last(), Some(&plan));
    assert_eq!(listed.iter().collect::<HashSet<_>>().len(), 12002);
    for (query, complaint) in [("id=x", "id must"), ("limit=0", "from 1 to 1000"), ("after=7", "after must")]
    {
        let answer = pages.ask(&format!("GET /api/tasks?{query}"));
        assert!(answer.status == 400 && answer.body.contains(complaint), "{query}: {}", answer.body);
    }
}

#[test]
fn a_chain_that_keeps_forking_is_killed_whole() {
    let scratch = Scratch::new();
    let (mut server, mut wizard, pages) = start(&scratch, "");
    // Each is replaced by another, and leaves one behind that waits, so there are always more.
    wizard.program("breed", "fork (0) $breed(); endfork fork (1000) endfork");
    let bystander = wizard.eval("fork id (1000) endfork return id;");
    let chain = wizard.eval("for i in [1..500] fork (0) $breed(); endfork endfor return task_id();");
    let runaway = eventually("the runaway", || {
        Some(pages.json("GET /api/status")["busy_chains"][0].clone()).filter(|chain| chain["runaway"] == true)
    });
    assert_eq!((runaway["id"].to_string(), &runaway["player"]["object"]), (chain.clone(), &"#2".into()));

    let kill = format!("POST /api/chains/{chain}/kill?wait=600");
    assert!(pages.json(&kill)["tasks"].as_u64() >= runaway["tasks"].as_u64().map(|tasks| tasks - 2));
    assert_eq!(pages.found(""), [bystander]);
    assert_eq!(pages.json("GET /api/status")["busy_chains"], serde_json::json!([]));
    assert_eq!(pages.ask(&kill).status, 404);
    server.wait_for_log(&format!("Chain {chain} was killed"));
    for request in ["POST /api/chains/x/kill", "POST /api/chains/1/kill?wait=-1", "GET /api/source?verb=look"]
    {
        assert_eq!(pages.ask(request).status, 400, "{request}");
    }
}

#[test]
fn killing_a_chain_ends_its_running_turn_even_if_nobody_waits() {
    let scratch = Scratch::new();
    let (_server, mut wizard, pages) = start(&scratch, "");
    wizard.begin(&format!("fork (0) #1.name = \"ran\"; endfork {HOG}"));
    let chain = eventually("the hog", || pages.json("GET /api/status")["running"]["chain"]["id"].as_i64());
    pages.kill(&format!("POST /api/chains/{chain}/kill?wait=0"));
    eventually("the fork to go", || (wizard.eval("return queued_tasks();") == "{}").then_some(()));
    assert_ne!(wizard.eval("return #1.name;"), "\"ran\"");
}

#[test]
fn stalls_and_recorded_profiles_are_served_for_a_window() {
    let scratch = Scratch::new();
    let (server, mut wizard, pages) = start(&scratch, "");
    wizard.program("slow", "end = ftime() + 0.3; while (ftime() < end) for i in [1..9999] endfor endwhile");
    wizard.eval("$slow();");
    let stall = eventually("the stall", || {
        let answer = pages.json("GET /api/stalls");
        answer["stalls"].as_array().unwrap().iter().find(|stall| stall["verb"] == "#0:slow").cloned()
    });
    assert!(stall["summary"].as_str().unwrap().contains("Wizard"), "{stall}");
    let at = stall["at"].as_f64().unwrap();
    let around = pages.json(&format!("GET /api/recorded-profile?since={}&until={}", at - 2.0, at + 2.0));
    assert_eq!(
        (&around["verbs"][0]["verb"], &around["players"][0]["player"]),
        (&"#0:slow".into(), &"#2".into())
    );
    let long_ago = format!("until={}", at - 9000.0);
    assert_eq!(pages.json(&format!("GET /api/stalls?{long_ago}"))["count"], 0);
    assert_eq!(pages.json(&format!("GET /api/recorded-profile?{long_ago}"))["samples"], 0);
    for query in ["since=yesterday", "until=NaN", "since=1800000000000", "since=9&until=8", "limit=0"] {
        assert_eq!(pages.ask(&format!("GET /api/stalls?{query}")).status, 400, "{query}");
    }

    drop(server);
    let (_server, _, pages) = start(&scratch, "--no-recorder");
    assert_eq!(pages.ask("GET /api/stalls").status, 409);
}
