//! What is stored of a connection. In a script, `>` begins what the client sends and `<` what the server does.

use super::parse_mask;
use super::transcript::{Rules, Secrets, Transcript};
use crate::recording::{Action, Login, STAND_IN};

const WELCOME: &str = "<Welcome! Type `connect NAME PASSWORD'.\nEnjoy.\n";
const CONNECTED: &str = "<*** Connected ***\n";
const REFUSED: &str = "<Either that player does not exist, or has a different password.\n";
/// In a script, these stand for IAC WILL ECHO and IAC WONT ECHO.
const ECHO_OFF: &str = "<off";
const ECHO_ON: &str = "<on";

fn relay_rules() -> Rules {
    Rules { masks: Vec::new(), login_messages: Some(Vec::new()) }
}

fn play(transcript: &mut Transcript, rules: &Rules, script: &[&str]) -> Vec<String> {
    for step in script {
        match (*step, step.split_at(1)) {
            (ECHO_OFF, _) => transcript.hear_output(b"\xff\xfb\x01", rules),
            (ECHO_ON, _) => transcript.hear_output(b"\xff\xfc\x01", rules),
            (_, (">", text)) => transcript.hear_bytes(text.as_bytes(), rules),
            (_, (_, text)) => transcript.hear_output(text.as_bytes(), rules),
        }
    }
    transcript.settle(rules);
    let describe = |action| match action {
        Action::Input(text) => String::from_utf8_lossy(&text).replace(STAND_IN, "*"),
        Action::Login(Login { name, is_new, has_password, .. }) => format!(
            "[{} {}{}]",
            if is_new { "new" } else { "login" },
            name.escape_ascii(),
            if has_password { " *" } else { "" }
        ),
        other => format!("[{other:?}]"),
    };
    transcript.take_actions().into_iter().map(describe).collect()
}

fn stored_under(rules: &Rules, script: &[&str]) -> Vec<String> {
    play(&mut Transcript::new(Secrets::default(), false), rules, script)
}

/// After the welcome.
fn stored(script: &[&str]) -> Vec<String> {
    stored_under(&relay_rules(), &[&[WELCOME], script].concat())
}

/// After Ann has logged in with this password.
fn stored_in_play(password: &str, script: &[&str]) -> Vec<String> {
    stored(&[&[&format!(">connect Ann {password}\n"), CONNECTED], script].concat()).split_off(1)
}

#[test]
fn only_the_name_of_the_successful_login_is_stored() {
    let mistakes =
        [">conect Ann secret\n", ">connect secret Ann\n", ">secret\n", ">help secret\n", ">look\n"];
    for mistake in mistakes {
        for answer in [REFUSED, WELCOME, "<Nein.\n", "<"] {
            let script =
                [">who\n", "<Nobody.\n", mistake, answer, ">co Ann secret\n", CONNECTED, ">say hi Ann\n"];
            let is_ambiguous = mistake.starts_with(">connect") && answer == "<";
            let login = if is_ambiguous { "[login  *]" } else { "[login Ann *]" };
            assert_eq!(stored(&script)[..2], ["who", login], "{script:?}");
            assert_eq!(stored(&[mistake, answer]), [""; 0]);
        }
    }
    assert_eq!(stored(&[">connect secret Ann\nconnect Ann secret\n", REFUSED, CONNECTED]), ["[login  *]"]);
    assert_eq!(stored(&[">create Ann \"a b c\"\n", "<*** Created ***\n"]), ["[new Ann *]"]);
    assert_eq!(stored(&[">create Ann secret\n", CONNECTED]), ["[new Ann *]"]);
    let redirected = "<\x1b[1m*** Redirecting old connection to this port ***\x1b[0m\r\n";
    assert_eq!(stored(&[">connect guest\n", redirected]), ["[login guest]"]);
}

#[test]
fn a_login_of_an_unknown_form_has_no_name() {
    for answer in [REFUSED, "<Nein.\n"] {
        let script = [">connect secret Ann\n", answer, ">enter Ann secret\n", CONNECTED, ">say secret\n"];
        assert_eq!(stored(&script), ["[login  *]", "say *"]);
    }
    assert_eq!(stored(&[">connect secret Ann\nenter Ann secret\n", REFUSED, CONNECTED]), ["[login  *]"]);
    assert_eq!(stored(&[">Ann\nsecret\n", "<Password:\n", CONNECTED]), ["[login  *]"]);
}

#[test]
fn a_password_at_its_own_prompt_is_not_stored() {
    let scripts: [&[&str]; 5] = [
        &[">connect Ann\n", "<Password: ", ECHO_OFF, ">help\n", ECHO_ON, "<\n", CONNECTED, ">look\n"],
        &[">connect Ann\nsecret\nlook\n", "<Password: ", ECHO_OFF, ECHO_ON, CONNECTED],
        &[">connect Ann\nsecret\nlook\n", "<Password: ", CONNECTED],
        &["<Name: ", ">Ann\n", "<Password: ", ">say it\n", CONNECTED, ">look\n"],
        &[">Ann\n", "<Password:\n", ">secret\n", "<Password again:\n", ">secret\n", CONNECTED, ">look\n"],
    ];
    for script in scripts {
        assert_eq!(stored(script), ["[login Ann *]", "look"], "{script:?}");
    }
}

#[test]
fn commands_typed_ahead_are_stored_once_the_login_has_succeeded() {
    let packet = ">connect Ann secret\r\nxyzzy\r\nwho\r\n@password secret other\r\n";
    let expected = ["[login Ann *]", "xyzzy", "who", "@password * *"];
    assert_eq!(
        stored_under(&relay_rules(), &[packet, WELCOME, "<*** Conn", ">", "<ected ***\r\n"]),
        expected
    );
    assert_eq!(stored(&[packet, REFUSED, WELCOME, WELCOME]), [""; 0]);
    assert_eq!(stored(&[">connect Ann\nxyzzy\n", CONNECTED]), ["[login Ann]", "xyzzy"]);
}

#[test]
fn a_login_without_a_message_is_known_by_the_play() {
    let play = [">look\n", "<A hall.\n", ">say hi\n", "<You say hi.\n", ">xyzzy\n"];
    let after = |login: &[&str]| stored(&[login, &play].concat());
    assert_eq!(after(&[">connect Ann secret\n", "<Hello.\n"]), ["[login Ann *]", "look", "say hi", "xyzzy"]);
    assert_eq!(
        after(&[">connect Ann x\n", "<No.\n", ">enter Ann pw\n"])[..3],
        ["[login Ann *]", "[Withheld]", "look"]
    );
    assert_eq!(after(&[">connect s3cret Ann\n"])[0], "[login  *]");
    assert_eq!(after(&[">connect Ann secret\n", "<A hall.\n"])[0], "[login Ann *]");
    let packet = ">connect Ann secret\nlook\nsay hi\n";
    assert_eq!(stored(&[packet, "<A hall.\nYou say hi.\n"]), ["[login Ann *]", "look", "say hi"]);
    for answer in [WELCOME, "<Wie bitte?\n", "<Nein.\nNoch einmal.\n"] {
        let script =
            [">connect secret Ann\n", "<Nein.\n", ">look\n", answer, ">say hi\n", answer, ">i\n", answer];
        assert_eq!(stored(&script), [""; 0]);
    }
}

#[test]
fn a_login_message_can_be_named() {
    let rules = Rules { login_messages: Some(vec!["You wake".into()]), ..relay_rules() };
    assert_eq!(
        stored_under(&rules, &[">co Ann pw\n", "<-- You wake up. --\n", ">xyzzy\n"]),
        ["[login Ann *]", "xyzzy"]
    );
    assert_eq!(stored(&["<Wait until you see *** Connected ***\n", ">conect Ann pw\n"]), [""; 0]);
}

#[test]
fn a_server_names_its_own_logins() {
    let rules = Rules::default();
    let mut transcript = Transcript::new(Secrets::default(), false);
    assert_eq!(play(&mut transcript, &rules, &[">create ann secret\n", CONNECTED]), [""; 0]);
    transcript.log_in(Login { name: "Ann".into(), ..Login::default() }, &rules);
    transcript.log_in(Login { name: "Bob".into(), ..Login::default() }, &rules);
    assert_eq!(play(&mut transcript, &rules, &[">say secret\n"]), ["[new Ann *]", "say *"]);
}

#[test]
fn passwords_in_commands_are_masked() {
    let masked = [
        ("@password old new", "@password * *"),
        ("#$\"@password old new", "#$\"@password * *"),
        (r"@pass\word old new", r"@pass\word * *"),
        ("2password old new", "2password * *"),
        ("/password old new", "/password * *"),
        ("@passord old new", "@passord * *"),
        ("@apssword old new", "@apssword * *"),
        ("@password=new", "@password=*"),
        ("conect Other pw", "conect * *"),
        ("  @PASSW \"o l d\" n\\ ew", "  @PASSW * *"),
        ("@pasword old new", "@pasword * *"),
        ("@pass old \"new one", "@pass * *"),
        ("password old new", "password * *"),
        ("@my-password new", "@my-password *"),
        ("@newpassword Bob is new", "@newpassword Bob is *"),
        ("@new-password-cg Bob new", "@new-password-cg Bob *"),
        ("@make-player Bob bob@example.org new", "@make-player Bob bob@example.org *"),
        ("@name Bob old", "@name Bob *"),
        ("@validate list with old", "@validate list with *"),
        ("@set #5.password to new", "@set #5.password to *"),
        ("connect ann old", "connect ann *"),
        ("connect Ann old and more", "connect Ann * * *"),
        ("co old Bob", "co * *"),
        ("create Bob new", "create Bob *"),
        ("conect Ann pw", "conect Ann *"),
        (";#5.password = crypt(\"n\\\"ew\")", ";#5.password = crypt(\"*\")"),
        (";;p = \"new\"; me.password=argon2(p, \"salt\");", ";;p = \"*\"; me.password=argon2(p, \"*\");"),
        ("\"x = $wiz_utils:set_password(#5, \"new\");", "\"x = $wiz_utils:set_password(#5, \"*\");"),
        ("page Bob Your password is new", "page Bob Your password is *"),
        ("#$#mcp authentication-key: 1234 version: 2.1", "#$#mcp authentication-key: * version: 2.1"),
        ("#$#mcp-negotiate-end 1234", "#$#mcp-negotiate-end *"),
    ];
    for (typed, expected) in masked {
        assert_eq!(stored_in_play("pw", &[&format!(">{typed}\n")]), [expected]);
    }
}

#[test]
fn ordinary_commands_are_left_alone() {
    let commands = [
        "@create $thing named ball",
        "@create $thing ball",
        "connect hose to tap",
        "@newpassword Bob",
        "help @password",
        "say I forgot my password",
        "password = args[1];",
        ";return me.password == \"x\";",
        "@passage north",
        "notify(player, \"Password: \");",
        "@list $login:connect",
        "#$#* 12 line: text",
        "",
        ".",
    ];
    for command in commands {
        assert_eq!(stored_in_play("secret", &[&format!(">{command}\n")]), [command]);
    }
}

#[test]
fn answers_to_prompts_are_masked() {
    let stored = |script: &[&str]| stored_in_play("pw", script);
    assert_eq!(stored(&[ECHO_OFF, ">say a b\n", ECHO_ON, ">say c\n"]), ["*", "say c"]);
    assert_eq!(stored(&["<New password: ", ">look\n", "<\nDone.\n", ">look\n"]), ["*", "look"]);
    assert_eq!(stored(&["<[Type a new password.  or `@abort' to abort the command.]\n", ">a b\n"]), ["*"]);
    assert_eq!(stored(&["<Password:\nBob waves.\n", ">a b\n", "<Again:\n", ">c\n"]), ["*", "*"]);
    assert_eq!(stored(&[">@password\nold\nnew\nnew\nxyzzy\n"]), ["@password", "*", "*", "*", "xyzzy"]);
    for output in ["<Usage: @password <old> <new>\n", "<Bob says, \"Password?\"\n", "<New password set.\n"] {
        assert_eq!(stored(&[output, ">xyzzy\n"]), ["xyzzy"]);
    }
}

#[test]
fn a_known_password_is_masked_unless_it_is_an_everyday_word() {
    assert_eq!(stored_in_play("hunter2", &[">\"It's HUNTER2, not hunter22\n"]), ["\"It's *, not hunter22"]);
    assert_eq!(stored_in_play("\"two words\"", &[">say two words\n"]), ["say *"]);
    assert_eq!(stored_in_play("a\\\"b1", &[">say a\"b1 a\\\"b1\n"]), ["say * *"]);
    assert_eq!(stored_in_play("x", &[">@password x swordfish\nswordfish\n"]), ["@password * *", "*"]);
    assert_eq!(stored_in_play("tiger", &[">tiger\n"]), ["*"]);
    for password in ["look", "a", "inventory", "ball", "Ann"] {
        let commands = ["look", "say a ball, Ann", "inventory"];
        assert_eq!(stored_in_play(password, &[&format!(">{}\n", commands.join("\n"))]), commands);
    }
}

#[test]
fn the_operators_patterns_mask_their_groups_or_the_line() {
    let masks = [r"^@pin (\d+) (\d+)?", "diary"].map(|pattern| parse_mask(pattern).unwrap()).into();
    let script = [">co Ann\n", CONNECTED, ">@PIN 12 34 now\nwrite in Diary\nlook\n"];
    assert_eq!(
        stored_under(&Rules { masks, ..relay_rules() }, &script)[1..],
        ["@PIN * * now", "[Withheld]", "look"]
    );
}

#[test]
fn a_line_that_is_too_long_is_withheld_whole() {
    let long = format!(">{} tail\r\nlook\r\n", "x".repeat(600_000));
    assert_eq!(stored_in_play("pw", &[&long]), ["[Withheld]", "look"]);
}

/// A world that logs in as LambdaCore does.
struct ModelWorld {
    refusal: &'static str,
    login_message: &'static str,
    awaits_password: bool,
    is_logged_in: bool,
}

impl ModelWorld {
    fn answer(&mut self, line: &str) -> String {
        let was_awaiting = std::mem::take(&mut self.awaits_password);
        if self.is_logged_in {
            format!("<You {line}.\n")
        } else if line == if was_awaiting { "swordfish" } else { "connect Ann swordfish" } {
            self.is_logged_in = true;
            format!("<\n{}A hall.\n", self.login_message)
        } else if was_awaiting {
            self.refusal.replace('<', "<\n")
        } else if line == "connect Ann" {
            self.awaits_password = true;
            "<Password: ".into()
        } else {
            if line.starts_with("connect") { self.refusal } else { WELCOME }.into()
        }
    }
}

#[test]
fn no_fumbling_at_the_login_stores_the_password() {
    let lines = [
        "connect Ann swordfish",
        "connect swordfish Ann",
        "connect swordfish",
        "conect Ann swordfish",
        "connect Ann",
        "swordfish",
        "Ann",
        "look",
        "say hi",
        "who",
    ];
    let mut logins = 0;
    for seed in 0..3000 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut world = ModelWorld {
            refusal: [REFUSED, "<Nein.\n"][random.usize(..2)],
            login_message: ["*** Connected ***\n", ""][random.usize(..2)],
            awaits_password: false,
            is_logged_in: false,
        };
        let mut script = Vec::new();
        let mut answers = vec![WELCOME.to_owned()];
        for _ in 0..8 {
            if random.u8(..4) > 0 {
                let arrived = if random.bool() { answers.len() } else { random.usize(..=answers.len()) };
                script.extend(answers.drain(..arrived));
            }
            let line = lines[random.usize(..lines.len())];
            script.push(format!(">{line}\n"));
            answers.push(world.answer(line));
        }
        let script: Vec<&str> = script.iter().chain(&answers).map(String::as_str).collect();
        let stored = stored_under(&relay_rules(), &script).concat();
        assert!(!stored.contains("swordfish"), "{script:?} gave {stored}");
        logins += usize::from(stored.contains("[login Ann"));
    }
    assert!(logins > 300, "{logins}");
}
