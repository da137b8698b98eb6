//! Types the same commands at Stampede and at an old server, and compares what they print.
//! docs/testing.md has the command, and the environment variables that these tests read.
//!
//! Each line of a tour is a command. One that starts with `> ` is input for the command before it.

#[expect(dead_code, reason = "the socket tests use the rest")]
#[path = "../sockets/support.rs"]
mod support;

use std::path::PathBuf;

use stampede_value::Dialect;

use support::{BARE_WORLD, CLASSIC, Client, Scratch, quoted};

const DONE: &str = "=done=";

/// A command that waits for the tasks that are about to run, and then prints [`DONE`].
const SETTLE: &str = r#"
    for turn in [1..100]
      busy = 0;
      for task in (queued_tasks()) busy = busy || (task[2] >= 0 && task[2] <= time() + 1); endfor
      if (!busy) break; endif
      suspend(turn > 90);
    endfor
    notify(player, "=done=");"#;

/// Each command with its further lines of input.
fn steps(tour: &str) -> Vec<Vec<&str>> {
    let mut steps = Vec::<Vec<_>>::new();
    for line in tour.lines().filter(|line| !line.is_empty() && !line.starts_with("//")) {
        match line.strip_prefix("> ") {
            Some(input) => steps.last_mut().unwrap().push(input),
            None => steps.push(vec![line]),
        }
    }
    steps
}

/// Hides clock times, time stamps, short durations and new passwords.
fn without_chance(line: &str) -> String {
    let words: Vec<&str> = line.split(' ').filter(|word| !word.is_empty()).collect();
    let is_chance = |index: usize| {
        let digits = words[index].trim_matches(|c: char| !c.is_ascii_digit());
        let is_clock = digits.contains(':') && digits.chars().all(|c| c == ':' || c.is_ascii_digit());
        is_clock
            || digits.len() == 10 && digits.parse::<u32>().is_ok_and(|stamp| stamp > 1_500_000_000)
            || words.get(index + 1).is_some_and(|next| next.starts_with("second"))
            || words[index].starts_with("second")
            || index > 0 && words[index - 1] == "password"
    };
    if !(0..words.len()).any(is_chance) {
        return line.to_owned();
    }
    (0..words.len())
        .map(|index| if is_chance(index) { "*" } else { words[index] })
        .collect::<Vec<_>>()
        .join(" ")
}

/// What each step prints.
fn walk(mut wizard: Client, steps: &[Vec<&str>]) -> Vec<Vec<String>> {
    wizard.send("connect wizard");
    wizard.skip_to("*** Connected ***");
    let mut perform = |lines: &[&str]| {
        lines.iter().chain(&["settle!"]).for_each(|line| wizard.send(line));
        let printed = std::iter::repeat_with(|| wizard.line()).take_while(|line| !line.ends_with(DONE));
        printed.map(|line| without_chance(&line)).collect()
    };
    perform(&[
        r#";add_verb(player, {player, "rd", "settle!"}, {"none", "none", "none"})"#,
        &format!(r#";set_verb_code(player, "settle!", {{{}}})"#, quoted(SETTLE)),
    ]);
    // Cores greet the wizard in tasks of their own, and print progress when short of seconds. To JHCore that
    // means fewer than `bg_seconds`.
    perform(&[
        ";suspend(1)",
        r#";`add_property($server_options, "fg_seconds", 0, {player, "r"}) ! ANY'"#,
        r#";`add_property($server_options, "bg_seconds", 0, {player, "r"}) ! ANY'"#,
        ";{$server_options.fg_seconds = 1200, $server_options.bg_seconds = 600, load_server_options()}",
    ]);
    perform(&[r#";eval("for task in (queued_tasks()) kill_task(task[1]); endfor")"#]);
    steps.iter().map(|step| perform(step)).collect()
}

fn compare(world: &[u8], dialect: Dialect, tour: &str) {
    let (steps, scratch) = (steps(tour), Scratch::new());
    scratch.write("in.db", world);
    let expected = walk(scratch.start_old_server(dialect).connect(), &steps);
    assert!(expected.iter().filter(|printed| !printed.is_empty()).count() >= 100, "the tour went nowhere");
    for jit in ["auto", "eager"] {
        let server = scratch.start(&format!("{CLASSIC} -O --dialect {} --jit {jit}", dialect.name()));
        let printed = walk(server.connect(), &steps);
        let differences: Vec<String> = (steps.iter().zip(expected.iter().zip(&printed)))
            .filter(|(_, (expected, printed))| expected != printed)
            .map(|(step, (expected, printed))| {
                format!("{}\n  old: {expected:#?}\n  new: {printed:#?}", step[0])
            })
            .collect();
        assert!(differences.is_empty(), "with --jit {jit}:\n{}", differences.join("\n"));
    }
}

fn tour_core(file: &str, dialect: Dialect) {
    let cores = PathBuf::from(std::env::var_os("STAMPEDE_CORES").expect("STAMPEDE_CORES names a directory"));
    compare(&std::fs::read(cores.join(file)).unwrap(), dialect, include_str!("core.txt"));
}

#[test]
#[ignore = "needs LAMBDAMOO and STAMPEDE_CORES"]
fn lambdacore_prints_what_lambdamoo_does() {
    tour_core("lambdacore.db", Dialect::LambdaMoo);
}

#[test]
#[ignore = "needs LAMBDAMOO and STAMPEDE_CORES"]
fn jhcore_prints_what_lambdamoo_does() {
    tour_core("jhcore.db", Dialect::LambdaMoo);
}

#[test]
#[ignore = "needs TOASTSTUNT and STAMPEDE_CORES"]
fn toastcore_prints_what_toaststunt_does() {
    tour_core("toastcore.db", Dialect::ToastStunt);
}

#[test]
#[ignore = "needs LAMBDAMOO"]
fn the_bare_world_prints_what_lambdamoo_does() {
    compare(BARE_WORLD.as_bytes(), Dialect::LambdaMoo, include_str!("bare.txt"));
}

#[test]
#[ignore = "needs TOASTSTUNT"]
fn the_bare_world_prints_what_toaststunt_does() {
    compare(BARE_WORLD.as_bytes(), Dialect::ToastStunt, include_str!("bare.txt"));
}
