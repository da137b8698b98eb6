//! Playing in the starter world.

use stampede_test_support::{Client, Scratch, Server};

fn start(scratch: &Scratch, dialect: &str) -> (Server, Client, Client) {
    let mut server = scratch.start(&format!("serve --no-ipv6 -p 0 --dialect {dialect}"));
    let password = server.wait_for_log("wizard password: ").rsplit(' ').next().unwrap().to_owned();
    let [wizard, alice] = [format!("connect wizard {password}"), "create Alice secret".into()].map(|login| {
        let mut client = server.connect();
        play(&mut client, &[(&login, "Type \"help\"")]);
        client
    });
    (server, wizard, alice)
}

/// Types each command, and waits for a line that holds its answer.
#[track_caller]
fn play(client: &mut Client, exchanges: &[(&str, &str)]) {
    for (command, answer) in exchanges {
        command.lines().for_each(|line| client.send(line));
        client.skip_to(answer);
    }
}

#[test]
fn logging_in_needs_the_exact_password() {
    let scratch = Scratch::new();
    let (server, mut wizard, mut alice) = start(&scratch, "toaststunt");
    play(&mut wizard, &[(r#";$find_player("alice").password"#, "=> \"$2y$10$")]);
    play(&mut alice, &[("@password secret Other", "Password changed.")]);
    play(
        &mut server.connect(),
        &[
            ("connect alice other", "not their password"),
            ("connect nobody x", "not their password"),
            ("create ALICE x", "That name is taken."),
            ("create #3 x", "A name is a letter"),
            ("who", "Alice (#"),
            ("connect alice Other", "The Corral"),
        ],
    );
}

#[test]
fn players_talk_build_and_throw_the_ball() {
    let scratch = Scratch::new();
    let (_server, mut wizard, mut alice) = start(&scratch, "toaststunt");
    play(
        &mut alice,
        &[
            ("\"hello", "You say, \"hello\""),
            (":waves.", "Alice waves."),
            ("help", "throw ball"),
            ("help dig", "@describe OBJECT"),
            ("frobnicate", "I don't understand that."),
            ("take wizard", "You can't take that."),
            ("take ball", "You take the ball."),
            ("@dig north to Rose Garden", "The way back is \"south\"."),
            ("n", "Rose Garden"),
            ("@describe here as \"Roses, as far as you can see.\"", "Description set."),
            ("@create brass lamp", "You now have brass lamp"),
            ("drop lamp", "You drop the brass lamp."),
            ("look", "Roses, as far as you can see."),
            ("go south", "The Corral"),
            ("@describe here as mine", "Permission denied."),
            ("throw ball", "high into the air"),
            ("", "The ball lands"),
            (";1", "You are not a programmer."),
        ],
    );
    play(&mut wizard, &[("", "Alice says, \"hello\""), ("", "Alice arrives."), ("", "The ball lands")]);
}

#[test]
fn programmers_write_verbs_and_manage_tasks() {
    for dialect in ["toaststunt", "lambdamoo"] {
        let scratch = Scratch::new();
        let (_server, mut wizard, mut alice) = start(&scratch, dialect);
        play(&mut wizard, &[("@programmer alice", "now a programmer"), (";fork (999) endfork", "=> 0")]);
        play(
            &mut alice,
            &[
                (";1 + 2", "=> 3"),
                (r#";"a;b\";""#, r#"=> "a;b\";""#),
                (";x = 2; return x * x;", "=> 4"),
                (";`player.password ! ANY'", "=> E_PERM"),
                (";`$register(\"Eve\", \"x\") ! ANY'", "=> E_PERM"),
                ("@create bell", "You now have bell"),
                ("@verb bell:ring", "Added"),
                ("@program bell:ring\n1 +;\n.", "Line 1:  syntax error"),
                ("@program ball:throw\n.", "Permission denied."),
                ("@program bell:ring\nfork(999)endfork player:tell(\"Ding!\");\n.", "Verb programmed."),
                ("@list bell:ring", " 1:  fork (999)"),
                ("ring bell", "Ding!"),
                ("@tasks", ":ring line 2  Alice"),
                ("@kill all", "Killed 1."),
                ("@kill 1", "There is no task 1."),
            ],
        );
        play(&mut wizard, &[("@tasks", "1 task.")]);
    }
}

#[test]
fn a_wizard_profiles_the_world() {
    let scratch = Scratch::new();
    let (_server, mut wizard, mut alice) = start(&scratch, "lambdamoo");
    play(&mut alice, &[("@profile", "Only wizards")]);
    play(
        &mut wizard,
        &[
            ("@profile report", "No profile has been taken."),
            ("@profile what", "Usage: @profile"),
            ("@profile start", "Profiling."),
            ("look\n@profile stop", ":look ("),
            ("@profile #0:nothing", "not in the profile"),
            ("@profile 1", "Tasks ran for"),
        ],
    );
}
