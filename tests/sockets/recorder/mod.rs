//! The flight recorder, and the commands that read it.
//!
//! On a loaded machine any stall may rightly be put down to the host, and there may be others besides. So a test
//! looks at what the server was doing, or repeats what it plants until the stall that it wants is there.

mod causes;
mod files;
mod profiles;

use serde_json::Value;
use stampede_test_support::{CLASSIC, Client, Scratch, Server, eventually};

const SERVE: &str = "serve world --no-ipv6 -p 0";

/// Statements that keep the server busy for so many milliseconds of its own time.
fn spin(milliseconds: u32) -> String {
    format!(
        "end = usage()[2] + {milliseconds}.0 / 1000.0; l = {{}}; x = 0; for i in [1..3000] l = {{@l, i}}; endfor
         while (usage()[2] < end) for i in [1..20] x = x + (-i in l); endfor endwhile"
    )
}

fn start_classic(scratch: &Scratch, options: &str) -> (Server, Client) {
    let server = scratch.start(&format!("{CLASSIC} --dialect toaststunt {options}"));
    let mut wizard = server.wizard();
    wizard.lift_limits();
    wizard.eval(r#"add_property($server_options, "bg_ticks", 2 ^ 50, {player, "r"});"#);
    (server, wizard)
}

#[track_caller]
fn json(scratch: &Scratch, arguments: &str) -> Value {
    let finished = scratch.run(&format!("{arguments} --json -"), "");
    assert_eq!(finished.code, Some(0), "{finished:?}");
    serde_json::from_str(&finished.stdout).unwrap()
}

#[track_caller]
fn list(scratch: &Scratch, arguments: &str, name: &str) -> Vec<Value> {
    json(scratch, arguments)[name].as_array().unwrap().clone()
}

fn stalls(scratch: &Scratch, home: &str) -> Vec<Value> {
    list(scratch, &format!("lag {home}"), "stalls")
}

/// Does `plant` until there is a stall that `is_wanted`.
#[track_caller]
fn stall_from(
    scratch: &Scratch,
    home: &str,
    mut plant: impl FnMut(),
    is_wanted: impl Fn(&Value) -> bool,
) -> Value {
    eventually("the stall", || {
        plant();
        let stalls = stalls(scratch, home);
        println!("{stalls:?}");
        stalls.into_iter().find(|stall| is_wanted(stall) && stall["unfinished"] == false)
    })
}

/// Its cause, or what the host held up.
fn activity(stall: &Value) -> &str {
    stall["during"].as_str().or(stall["cause"].as_str()).unwrap()
}

/// As TIME is given on the command line.
fn now() -> String {
    format!("@{:.6}", std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64())
}

fn kill(mut server: Server) {
    server.signal(libc::SIGKILL);
    server.wait_for_exit();
}
