//! Twenty players are recorded through the relay, and replayed. The other server is the old one if the settings name
//! it, and otherwise our interpreter.

use serde_json::Value;
use stampede_test_support::{CLASSIC, Client, OldServer, Scratch, Server, settings};
use stampede_value::Dialect;

const PLAYERS: usize = 20;
const PASSWORD: &str = "Corr3ctHorse";
const PLAY: &str = r#"say Hello, NEXT.
@who
@dig Study of NAME
@create $thing named gongNAME
@verb gongNAME:strike this none none rxd
@program gongNAME:strike
suspend(0);
player.location:announce_all("It rings ", random(9), " times at ", ctime(), {" here.", " and there."}[random(2)]);
.
strike gongNAME
@edit gongNAME:strike
"return task_id();
compile
quit
@list gongNAME:strike
@send NEXT
About the gong
"Have you heard it?
send
@mail
@read last
;;fork (600) endfork
@forked
;1 / 0
@version
@password PASSWORD PASSWORD2
@audit
@quit"#;

fn name(number: usize) -> String {
    format!("Player{}", char::from(b'A' + (number % PLAYERS) as u8))
}

fn log_in(relay: &Server, line: &str) -> Client {
    let mut client = relay.connect();
    client.send(line);
    client.skip_to("*** ");
    client
}

fn record_and_replay(core: &str, dialect: Dialect) {
    let scratch = Scratch::new();
    scratch.write("in.db", std::fs::read(settings::cores().join(core)).unwrap());
    let old_server = OldServer::of(dialect);
    let server =
        old_server.as_ref().map_or_else(|| scratch.start(&format!("{CLASSIC} -O")), |it| it.start(&scratch));
    let beside = Scratch::new();
    let mut relay = beside.start(&format!("record play.rec --listen 0 --to 127.0.0.1:{}", server.port));
    let mut wizard = log_in(&relay, "connect wizard");
    wizard.send(";$login.create_enabled = 1");
    wizard.skip_to("=> 1");
    for name in (0..PLAYERS).map(name) {
        let mut player = log_in(&relay, &format!("create {name} {PASSWORD}"));
        // A programmer must have one.
        player.send("@describe me as new here");
        player.skip_to("Description set");
        wizard.send(&format!("@programmer {name}"));
        wizard.skip_to("have been notified");
    }
    let connect = |number| log_in(&relay, &format!("connect {} {PASSWORD}", name(number)));
    let mut players: Vec<_> = (0..PLAYERS).map(connect).collect();
    for line in PLAY.replace("PASSWORD", PASSWORD).lines() {
        for (number, player) in players.iter_mut().enumerate() {
            player.send(&line.replace("NAME", &name(number)).replace("NEXT", &name(number + 1)));
        }
    }
    let heard: Vec<_> = players.iter_mut().flat_map(Client::rest).collect();
    for sign in ["It rings", "successfully compiled", "Composing a letter", "Queue ID"] {
        assert!(heard.iter().any(|line| line.contains(sign)), "no {sign:?} in {heard:#?}");
    }
    relay.signal(libc::SIGTERM);
    relay.wait_for_exit();
    assert!(!beside.read("play.rec").contains(PASSWORD));

    let mut replay = beside.command("replay play.rec --json report.json");
    replay.arg("--db").arg(scratch.path("in.db"));
    if let Some(old_server) = old_server {
        replay.arg("--vs").arg(old_server.as_peer());
    }
    let finished = replay.output().unwrap();
    assert!(
        finished.status.success(),
        "{}",
        String::from_utf8_lossy(&[finished.stdout, finished.stderr].concat())
    );
    let report: Value = serde_json::from_str(&beside.read("report.json")).unwrap();
    assert_eq!(report["logins"], 2 * PLAYERS + 1);
    assert!(report["total"]["count"].as_u64().unwrap() as usize > PLAYERS * PLAY.lines().count(), "{report}");
    assert!(report["worlds"]["changed"].as_u64().unwrap() as usize > 10 * PLAYERS, "{report}");
    assert!(!report["notes"].to_string().contains("log in"), "{report}");
}

#[test]
fn lambdacore_agrees_with_its_old_server() {
    record_and_replay("lambdacore.db", Dialect::LambdaMoo);
}

#[test]
fn toastcore_agrees_with_its_old_server() {
    record_and_replay("toastcore.db", Dialect::ToastStunt);
}
