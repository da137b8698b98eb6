//! Types the same commands at Stampede and at an old server, and compares what they print.
//!
//! Each line of a tour is a command. One that starts with `> ` is input for the command before it.

use stampede_value::Dialect;

use crate::client::{Client, quoted};
use crate::scratch::{CLASSIC, Scratch};
use crate::transcript::{Keep, Transcript, digest};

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

const DAYS: &str = "Mon Tue Wed Thu Fri Sat Sun";
const MONTHS: &str = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec";

/// Hides dates, clock times, time stamps, durations and new passwords, so that any day's tour prints the same.
fn without_chance(line: &str) -> String {
    // Cores give a length of time in the months that lie ahead.
    if let Some((start, _)) = line.split_once("expire in") {
        return format!("{start}expire in *");
    }
    let words: Vec<&str> = line.split(' ').filter(|word| !word.is_empty()).collect();
    let word = |index: usize| words.get(index).copied().unwrap_or_default();
    let is_among =
        |names: &str, index| names.split(' ').any(|name| word(index).trim_start_matches('"') == name);
    let digits = |index| word(index).trim_matches(|c: char| !c.is_ascii_digit());
    let is_clock =
        |index| digits(index).contains(':') && digits(index).chars().all(|c| c == ':' || c.is_ascii_digit());
    let is_month = |index| is_among(MONTHS, index) && !digits(index + 1).is_empty();
    let is_chance = |index: usize| {
        let before = index.checked_sub(1);
        is_clock(index)
            || is_month(index)
            || is_among(DAYS, index) && is_month(index + 1)
            || before.is_some_and(|before| is_month(before) || is_clock(before) && digits(index).len() == 4)
            || digits(index).len() == 10
                && digits(index).parse::<u32>().is_ok_and(|stamp| stamp > 1_500_000_000)
            || word(index + 1).starts_with("second")
            || word(index).starts_with("second")
            || before.is_some_and(|before| word(before) == "password")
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
fn walk(mut wizard: Client, steps: &[Vec<&str>]) -> Vec<String> {
    wizard.send("connect wizard");
    wizard.skip_to("*** Connected ***");
    let mut perform = |lines: &[&str]| {
        lines.iter().chain(&["settle!"]).for_each(|line| wizard.send(line));
        let printed = std::iter::repeat_with(|| wizard.line()).take_while(|line| !line.ends_with(DONE));
        printed.map(|line| without_chance(&line) + "\n").collect::<String>()
    };
    perform(&[
        r#";add_verb(player, {player, "rd", "settle!"}, {"none", "none", "none"})"#,
        &format!(r#";set_verb_code(player, "settle!", {{{}}})"#, quoted(SETTLE)),
    ]);
    // Cores greet the wizard in tasks of their own. They also print progress when short of seconds, which to JHCore
    // means fewer than `bg_seconds`, so `seconds_left()` is made to stand still.
    perform(&[
        ";suspend(1)",
        r#";add_verb(#0, {player, "rxd", "bf_seconds_left"}, {"this", "none", "this"})"#,
        r#";set_verb_code(#0, "bf_seconds_left", {"return 600;"})"#,
    ]);
    for (option, value) in [("fg_seconds", 600), ("bg_seconds", 600), ("protect_seconds_left", 1)] {
        perform(&[
            &format!(r#";`add_property($server_options, "{option}", 0, {{player, "r"}}) ! ANY'"#),
            &format!(";{{$server_options.{option} = {value}, load_server_options()}}"),
        ]);
    }
    assert!(perform(&[";seconds_left() * 1001"]).contains("600600"));
    perform(&[r#";eval("for task in (queued_tasks()) kill_task(task[1]); endfor")"#]);
    steps.iter().map(|step| perform(step)).collect()
}

/// `name` is that of the transcript.
pub fn check_tour(name: &str, world: &[u8], dialect: Dialect, tour: &str, keep: Keep) {
    let steps = steps(tour);
    let scratch = Scratch::new();
    scratch.write("in.db", world);
    let mut transcript = Transcript::open(name, dialect, keep);
    let mut walked = None;
    // What a step prints depends on the world, and on all the steps before it.
    let mut history = digest(world);
    let expect = |(index, step): (usize, &Vec<&str>)| {
        history = digest(format!("{history} {step:?}"));
        transcript.answer(step[0], &history, |old_server| {
            walked.get_or_insert_with(|| walk(old_server.start(&scratch).connect(), &steps))[index].clone()
        })
    };
    let expected: Vec<_> = steps.iter().enumerate().map(expect).collect();
    assert!(expected.iter().filter(|printed| !printed.is("")).count() >= 100, "the tour went nowhere");
    transcript.finish();
    for jit in ["auto", "eager"] {
        let mut command = scratch.command(&format!("{CLASSIC} -O --dialect {} --jit {jit}", dialect.name()));
        command.env("TZ", "UTC");
        let server = scratch.start_command(command);
        let differences: Vec<String> =
            (steps.iter().zip(expected.iter().zip(walk(server.connect(), &steps))))
                .filter(|(_, (expected, printed))| !expected.is(printed))
                .map(|(step, (expected, printed))| format!("{}\nold:\n{expected}\nnew:\n{printed}", step[0]))
                .collect();
        assert!(differences.is_empty(), "with --jit {jit}:\n{}", differences.join("\n"));
    }
}
