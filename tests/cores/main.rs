//! Plays real cores through the `telnet` program. They are other people's work and are not kept here, so
//! this runs only when asked for: `STAMPEDE_CORES=DIRECTORY cargo test --test cores`.

mod compiling;
mod replaying;
mod tours;
mod way_back;

use stampede_test_support::{CLASSIC, Client, Program, Scratch, Server, settings};

const PROGRAM: [&str; 6] = [
    "@program gong:strike",
    r#"player:tell("You strike it.");"#,
    "fork (1)",
    r#"player:tell("The gong rings on.");"#,
    "endfork",
    ".",
];

/// Logs in as the wizard, plays, and shuts the server down.
fn session<T>(mut server: Server, play: impl FnOnce(&mut Client<Program>) -> T) -> T {
    let mut wizard = Client::over(Program::start(&format!("telnet 127.0.0.1 {}", server.port)));
    ask(&mut wizard, "connect wizard", "*** Connected ***");
    let result = play(&mut wizard);
    ask(&mut wizard, ";shutdown()", "*** Shutting down");
    assert!(server.wait_for_exit().success());
    result
}

#[track_caller]
fn ask(wizard: &mut Client<Program>, command: &str, answer: &str) -> String {
    wizard.send_bytes(format!("{command}\n").as_bytes());
    wizard.skip_to(answer)
}

fn build_restart_and_find_it_all(core: &str, dig: &str) {
    let cores = settings::cores();
    let scratch = Scratch::new();
    scratch.write("in.db", std::fs::read(cores.join(core)).unwrap());
    let room: String = session(scratch.start(&format!("{CLASSIC} -O")), |wizard| {
        let dug = ask(wizard, dig, "Observatory (#");
        ask(wizard, "@create $thing named gong", "You now have gong");
        ask(wizard, "@verb gong:strike this none none rxd", "dded");
        ask(wizard, &PROGRAM.join("\n"), "Verb programmed");
        ask(wizard, "strike gong", "The gong rings on.");
        ask(wizard, "help @dig", "must be an existing room");
        dug.split("Observatory (#").nth(1).unwrap().chars().take_while(char::is_ascii_digit).collect()
    });
    std::fs::rename(scratch.path("out.db"), scratch.path("in.db")).unwrap();
    session(scratch.start(&format!("{CLASSIC} -O")), |wizard| {
        ask(wizard, &format!(";#{room}.name"), "\"Observatory\"");
        ask(wizard, "@list gong:strike", "fork (1)");
        ask(wizard, "strike gong", "You strike it.");
        wizard.skip_to("The gong rings on.");
    });
}

#[test]
fn lambdacore() {
    build_restart_and_find_it_all("lambdacore.db", "@dig Observatory");
}

#[test]
fn toastcore() {
    build_restart_and_find_it_all("toastcore.db", "@dig Observatory");
}

#[test]
fn jhcore() {
    build_restart_and_find_it_all("jhcore.db", "@dig up to Observatory");
}
