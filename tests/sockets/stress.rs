//! `stampede stress`, at tiny sizes.

use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use stampede_test_support::{Finished, Scratch, eventually};

use crate::tls::make_certificate;

fn results(scratch: &Scratch, arguments: &str, code: i32) -> (Value, Finished) {
    let finished = scratch.run(&format!("stress {arguments} --json r.json"), "");
    assert_eq!(finished.code, Some(code), "{finished:?}");
    (serde_json::from_str(&scratch.read("r.json")).unwrap(), finished)
}

#[track_caller]
fn assert_measured(row: &Value, fields: &[&str]) {
    for field in fields {
        assert!(row[field].as_f64() > Some(0.0), "no {field} in {row}");
    }
}

fn peer(name: &str, wrapper: &str) -> String {
    let program = shlex::try_quote(env!("CARGO_BIN_EXE_stampede")).unwrap();
    format!(
        "--vs \"{name}={wrapper} {program} --jit off -O -4 127.0.0.1 --no-ipv6 {{db}} {{out}} -p {{port}}\""
    )
}

#[test]
fn world_measures_each_server_and_the_store_on_a_sound_generated_world() {
    let scratch = Scratch::new();
    let arguments = format!("world --scale 0.005 --keep big.db --runs 2 {}", peer("other", ""));
    let (results, finished) = results(&scratch, &arguments, 0);
    for (index, name) in ["stampede", "other"].into_iter().enumerate() {
        let row = &results["servers"][index];
        assert!(row["name"] == name && row["runs"].as_array().unwrap().len() == 2, "{row}");
        assert_measured(
            row,
            &["first_reply_seconds", "resident_mb", "checkpoint_seconds", "longest_pause_ms"],
        );
    }
    assert_measured(
        &results["store"],
        &["import_seconds", "size_mb", "add_property_ms", "first_reply_seconds"],
    );
    assert!(finished.stdout.contains("Longest pause"), "{finished:?}");

    assert_eq!(scratch.run("check big.db", "").code, Some(0));
    let census = r#"verbs = clear = 0; for it in (children(#4)) verbs = verbs + length(verbs(it));
        for name in (properties(#4)) clear = clear + is_clear_property(it, name); endfor suspend(0); endfor
        return {length(children(#4)), verbs, (100 * clear / 160 + 78) / 156};"#;
    let finished = scratch.run(&format!("eval --db big.db '{census}'"), "");
    assert!(finished.stdout.contains("{160, 140, 85}"), "{finished:?}");
}

#[test]
fn world_takes_the_users_dump_and_names_a_server_whose_checkpoint_fails() {
    let scratch = Scratch::new();
    let before = scratch.read("in.db");
    scratch.write("full-disk.sh", r#"ulimit -f 1; exec "$@""#);
    let fickle = peer("fickle", "sh full-disk.sh");
    let (results, finished) = results(&scratch, &format!("world in.db --runs 1 {fickle}"), 1);
    assert_measured(&results["servers"][0], &["checkpoint_seconds"]);
    assert_eq!(results["servers"][1]["error"], "its checkpoint failed", "{finished:?}");
    assert_eq!(scratch.read("in.db"), before);
}

#[test]
fn stalls_measures_what_a_case_does() {
    let scratch = Scratch::new();
    let write = "while (1) $it = {$it, random_bytes(10000)}[2..2]; suspend(0.01); endwhile";
    scratch.write("writer.stall", format!("\u{feff}# Bytes that do not compress\r\n@trouble\r\n{write}"));
    let (results, finished) = results(&scratch, "stalls writer.stall --seconds 1 --runs 2", 0);
    let row = &results["cases"][0];
    assert_measured(row, &["longest_wait_ms", "written_mb_per_second", "most_resident_mb"]);
    assert!(row["name"] == "writer" && row["lost_seconds"].is_f64() && row["runs"][1].is_object(), "{row}");
    assert!(finished.stdout.contains("\nwriter "), "{finished:?}");
}

#[test]
fn stalls_asks_the_restarted_world_what_was_lost() {
    let scratch = Scratch::new();
    for (name, kept) in [("none", 0), ("all", 1_000_000)] {
        let add = r#"add_verb(#0, {player, "rxd", "server_started"}, {"this", "none", "this"});"#;
        scratch.write(
            name,
            format!("@setup\n{add}\nset_verb_code(#0, \"server_started\", {{\"$beat = {kept};\"}});"),
        );
    }
    let (results, _) = results(&scratch, "stalls none all --seconds 0.1", 0);
    assert_measured(&results["cases"][0], &["lost_seconds"]);
    assert_eq!(results["cases"][1]["lost_seconds"], 0.0);
}

#[test]
fn stalls_runs_the_built_in_cases_by_name() {
    let (results, _) = results(&Scratch::new(), "stalls -k idle -k garb --seconds 0.2", 0);
    let names: Vec<_> = results["cases"].as_array().unwrap().iter().map(|row| row["name"].clone()).collect();
    assert_eq!(names, ["idle", "garbage"]);
}

#[test]
fn stalls_says_why_a_case_failed_and_goes_on() {
    let scratch = Scratch::new();
    let cases = [
        ("typo", "# A comment\n@trouble\nx = ;", "trouble does not compile: {\"Line 3"),
        ("early", "@setup\n1 / 0;", "in @setup: it failed with \"Division by zero"),
        ("late", "@trouble\n1 / 0;", "line 1:  Division by zero"),
        ("stuck", "@trouble\nwhile (1) crypt(\"x\"); endwhile", "killed for giving no answer in 5 seconds"),
        (
            "greedy",
            "@setup\nx = \"x\"; for i in [1..22] x = x + x; endfor\n\
             for i in [1..200] create($kind).v = tostr(i, x); endfor suspend(60);",
            "killed for having over 300 MB",
        ),
        (
            "clients",
            "@setup\ncode = {\"argstr == \\\"go away\\\" && ($it = $it + 1) == 3 && shutdown();\"};\n\
             set_verb_code(#0, \"do_login_command\", code);\n@clients 3 go away",
            "closed the connection",
        ),
    ];
    for (name, text, _) in cases {
        scratch.write(name, text);
    }
    let files = cases.map(|(name, ..)| name).join(" ");
    let (results, finished) =
        results(&scratch, &format!("stalls {files} --seconds 60 --max-wait 5 --max-memory 300MB"), 1);
    for (index, (name, _, cause)) in cases.into_iter().enumerate() {
        let error = results["cases"][index]["error"].as_str().unwrap_or_default();
        assert!(error.contains(cause), "{name}: {error}");
    }
    finished.assert_fails_naming(&["6 of 6 cases failed"]);
}

#[test]
fn restarts_carry_every_line_on_both_command_lines_and_over_tls() {
    let scratch = Scratch::new();
    make_certificate(&scratch, "moo");
    for (options, command_line) in [("--scale 0.001", "serve"), ("in.db --classic", "classic")] {
        let tls = "--tls-players 2 --tls-cert moo.crt --tls-key moo.key";
        let (results, _) =
            results(&scratch, &format!("restarts {options} --players 5 --restarts 2 {tls}"), 0);
        assert_eq!(results["command_line"], json!(command_line));
        assert_eq!(results["pause_seconds"].as_array().unwrap().len(), 2);
        assert!(results["lines"].as_u64() >= Some(5 * 3), "{results}");
        assert_measured(&results, &["median_pause_seconds", "longest_pause_seconds", "keeper_mb"]);
    }
}

#[test]
fn restarts_fail_if_a_player_is_dropped() {
    let scratch = Scratch::new();
    let mut server = scratch.start(stampede_test_support::CLASSIC);
    let mut wizard = server.wizard();
    wizard.program("server_restarted", "boot_player(max_object());");
    wizard.begin("shutdown();");
    server.wait_for_exit();
    let finished = scratch.run("stress restarts out.db --players 3 --restarts 1", "");
    finished.assert_fails_naming(&["player 3: line ", "closed the connection"]);
}

#[test]
fn ctrl_c_leaves_no_server_and_no_file() {
    for arguments in [
        "world in.db --runs 1000",
        "stalls -k idle --seconds 3600",
        "restarts in.db --players 2 --restarts 1000",
    ] {
        let scratch = Scratch::new();
        let temporary = scratch.path("tmp");
        std::fs::create_dir(&temporary).unwrap();
        let mut command = scratch.command(&format!("stress {arguments}"));
        let child =
            command.env("TMPDIR", &temporary).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let entries = || temporary.read_dir().unwrap().flatten();
        eventually("a server", || entries().find(|entry| entry.path().join("world/control.sock").exists()));
        kill_process(Pid::from_child(&child), Signal::INT).unwrap();
        let output = child.wait_with_output().unwrap();
        assert!(String::from_utf8_lossy(&output.stderr).contains("interrupted"), "{output:?}");
        assert_eq!(entries().count(), 0, "{arguments}");
        let is_ours = |process: std::fs::DirEntry| {
            process.path().join("cwd").read_link().is_ok_and(|directory| directory.starts_with(&temporary))
        };
        eventually("the servers' end", || {
            (!std::fs::read_dir("/proc").unwrap().flatten().any(is_ours)).then_some(())
        });
    }
}

#[test]
fn mistakes_are_named() {
    let scratch = Scratch::new();
    scratch.write("bad.stall", "@setup\n@truble\n");
    for (arguments, cause) in [
        ("world missing.db", "missing.db"),
        ("world bad.stall", "bad.stall"),
        ("world --scale 0", "from 0.001 to 100"),
        ("world in.db --scale 2", "cannot be used with"),
        ("world --scale 0.001 --keep in.db", "cannot write in.db"),
        ("world --vs 'a=./missing {db} {out} {port}'", "cannot run ./missing"),
        ("stalls -k nothing", "--list"),
        ("stalls bad.stall", "bad.stall: line 2"),
        ("restarts --tls-players 1", "--tls-cert"),
        ("restarts --tls-players 1 --tls-cert in.db --tls-key in.db", "TLS certificate in.db"),
        ("restarts --players 1 --tls-players 2 --tls-cert a --tls-key b", "more than the 1"),
    ] {
        scratch.run(&format!("stress {arguments}"), "").assert_fails_naming(&[cause]);
    }
}
