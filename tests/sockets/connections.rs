//! Logging in, telnet, output and the ways a connection ends.

use std::net::Shutdown;

use stampede_test_support::{CLASSIC, Client, Scratch, Server, eventually};

/// Makes every login line but `connect wizard` come back as a literal.
pub const ECHOING_LOGIN: &str = r#"if (args == {"connect", "wizard"}) return #2; elseif (argstr) notify(player, toliteral(argstr)); endif"#;

pub fn toast_world(scratch: &Scratch, options: &str) -> (Server, Client) {
    let server = scratch.start(&format!("{CLASSIC} --dialect toaststunt {options}"));
    let wizard = server.wizard();
    (server, wizard)
}

#[test]
fn a_wizard_logs_in_and_is_answered() {
    let scratch = Scratch::new();
    let mut server = scratch.start(CLASSIC);
    let mut client = server.connect();
    client.send("connect wizard\r\n;6 * 7\r\ndance");
    assert_eq!(
        [(); 3].map(|()| client.line()),
        ["*** Connected ***", "{1, 42}", "I couldn't understand that."]
    );
    server.wait_for_log("CONNECTED: Wizard (#2)");
}

#[test]
fn a_second_login_takes_the_first_one_over() {
    let scratch = Scratch::new();
    let (server, mut first) = toast_world(&scratch, "");
    let mut second = server.wizard();
    assert_eq!(first.rest(), ["*** Redirecting connection to new port ***"]);
    assert_eq!(second.eval("return connected_players();"), "{#2}");
}

#[test]
fn input_may_be_cut_anywhere() {
    let scratch = Scratch::new();
    let (server, mut wizard) = toast_world(&scratch, "");
    wizard.program("do_login_command", ECHOING_LOGIN);
    wizard.program("do_out_of_band_command", r#"notify(player, "out of band: " + argstr);"#);
    let mut client = server.connect();
    let exchanges: [(&[u8], &str); 5] = [
        (b"one\r\0", r#""one""#),
        (b"caf\xc3\xa9\n", r#""café""#),
        (b"tw\xff\xfb\x1f", "out of band: ~FF~FB~1F"),
        (b"\xff\xfa\xc9\xff\xff{}\xff\xf0", "out of band: ~FF~FA~C9~FF~FF{}~FF~F0"),
        (b"o\r\n", r#""two""#),
    ];
    for (bytes, reply) in exchanges {
        bytes.chunks(1).for_each(|byte| client.send_bytes(byte));
        assert_eq!(client.line(), reply);
    }
}

#[test]
fn the_greeting_task_can_switch_to_binary_before_any_input_is_read() {
    let scratch = Scratch::new();
    let (server, mut wizard) = toast_world(&scratch, "");
    wizard.program(
        "do_login_command",
        r#"set_connection_option(player, "binary", 1); notify(player, strsub(argstr, "~00", "~FE"));"#,
    );
    for _ in 0..20 {
        let mut client = server.connect();
        client.send_bytes(b"a\r\n\xff\xfb\0");
        assert_eq!(client.bytes(6), b"a\r\n\xff\xfb\xfe");
    }
}

#[test]
fn one_task_may_print_far_more_than_the_queue_holds() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = toast_world(&scratch, "");
    wizard.begin(
        r#"for i in [1..10000] notify(player, tostr("This is a fairly ordinary line, number ", i)); endfor"#,
    );
    for number in 1..=10_000 {
        assert_eq!(wizard.line(), format!("This is a fairly ordinary line, number {number}"));
    }
}

#[test]
fn a_long_paste_is_run_whole_and_in_order() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = toast_world(&scratch, "");
    let mut writer = Client::over(wizard.stream().try_clone().unwrap());
    let padding = " ".repeat(100);
    let paste =
        std::thread::spawn(move || (0..3000).for_each(|number| writer.send(&format!(";{number}{padding}"))));
    (0..3000).for_each(|number| assert_eq!(wizard.line(), format!("{{1, {number}}}")));
    paste.join().unwrap();
}

#[test]
fn a_booted_player_gets_the_last_words() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = toast_world(&scratch, "");
    wizard.begin(r#"notify(player, "Goodbye."); boot_player(player);"#);
    assert_eq!(wizard.rest(), ["Goodbye.", "*** Disconnected ***"]);
}

#[test]
fn the_world_hears_when_a_client_leaves() {
    let scratch = Scratch::new();
    let (mut server, mut wizard) = toast_world(&scratch, "");
    wizard.program("user_client_disconnected", r#"server_log(tostr("farewell to ", args[1]));"#);
    wizard.send(";1");
    wizard.stream().shutdown(Shutdown::Write).unwrap();
    assert_eq!(wizard.rest(), ["{1, 1}"]);
    server.wait_for_log("farewell to #2");
}

#[test]
fn runaway_tasks_end_with_a_traceback_in_every_tier() {
    for jit in ["off", "auto", "eager"] {
        let scratch = Scratch::new();
        let (_server, mut wizard) = toast_world(&scratch, &format!("--jit {jit}"));
        wizard.program("forever", "return this:forever();");
        for (code, complaint) in
            [("while (1) endwhile", "out of ticks"), ("#0:forever();", "Too many verb calls")]
        {
            wizard.begin(code);
            assert!(wizard.line().contains(complaint));
            wizard.skip_to("(End of traceback)");
        }
        assert_eq!(wizard.eval("return 1;"), "1");
    }
}

#[test]
fn a_crowd_comes_and_goes() {
    let scratch = Scratch::new();
    let (server, mut wizard) = toast_world(&scratch, "");
    wizard.program("do_login_command", ECHOING_LOGIN);
    let mut crowd: Vec<Client> = (0..200).map(|_| server.connect()).collect();
    crowd.iter_mut().enumerate().for_each(|(number, client)| client.send(&number.to_string()));
    for (number, client) in crowd.iter_mut().enumerate() {
        assert_eq!(client.line(), format!("\"{number}\""));
    }
    assert_eq!(wizard.eval("return length(connected_players(1));"), "201");
    drop(crowd);
    eventually("the crowd to leave", || {
        (wizard.eval("return connected_players(1);") == "{#2}").then_some(())
    });
}

#[test]
fn typed_text_never_becomes_a_telnet_command() {
    let scratch = Scratch::new();
    let (server, mut wizard) = toast_world(&scratch, "");
    wizard.program(
        "do_login_command",
        r#"if (!argstr) return; endif
           for text in ({args[1], strsub(argstr, "-", ""), reverse(argstr), argstr[1] + argstr[$], read()})
             notify(player, text);
           endfor"#,
    );
    let mut client = server.connect();
    client.send_bytes(b"\xff\xff\"\\\xfa\"\xff\xffx\x08-\xfb\r\n\xff\xff\xff\xff\xfd\r\n");
    let expected = b"\xfa-\xfb\r\n\"\\\xfa\"\xfb\r\n\xfb-\"\xfa\\\"\r\n\"\xfb\r\n\xfd\r\n";
    assert_eq!(client.bytes(expected.len()), expected);

    wizard.send_bytes(b".program #0:do_login_command\r\nreturn \"\xff\xff\\\xfa\";\r\n.\r\n");
    wizard.skip_to("Verb programmed");
    assert_eq!(wizard.eval("return encode_binary(#0:do_login_command());"), r#""~FA""#);
}

#[test]
fn a_world_sends_its_own_telnet_commands() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = toast_world(&scratch, "");
    wizard.begin(
        r#"set_connection_option(player, "client-echo", 0);
           notify(player, chr(255, 251, 201), 0, 1);
           set_connection_option(player, "binary", 1);
           notify(player, "~FF~FA~C9Hi~FF~F0");
           set_connection_option(player, "binary", 0);"#,
    );
    assert_eq!(wizard.bytes(13), b"\xff\xfb\x01\xff\xfb\xc9\xff\xfa\xc9Hi\xff\xf0");
}

/// A connection whose input is held, known as `$guest`, of which the server has read the line `HEAD` and `rest`.
fn guest_in_mid_line(server: &Server, wizard: &mut Client, rest: &str) -> Client {
    wizard.eval(r#"`add_property(#0, "guest", 0, {player, "r"}) ! ANY'; $guest = 0;"#);
    wizard.program(
        "do_login_command",
        r#"if (argstr) notify(player, argstr + "~0A"); else set_connection_option($guest = player, "hold-input", 1); endif"#,
    );
    wizard.program("do_out_of_band_command", r#"notify(player, "heard");"#);
    let mut guest = server.connect();
    guest.send_bytes(&[b"HEAD\r\n", rest.as_bytes(), b"\xff\xf1"].concat());
    assert_eq!(guest.line(), "heard");
    assert_eq!(wizard.eval("return read($guest, 1);"), r#""HEAD""#);
    guest
}

#[test]
fn half_a_line_is_input_once_binary_mode_starts() {
    const BINARY: &str = r#"set_connection_option($guest, "binary", 1);"#;
    let scratch = Scratch::new();
    let (server, mut wizard) = toast_world(&scratch, "");
    for reading in ["return read($guest, 1);", "return read($guest);", "suspend(0); return read($guest);"] {
        let _guest = guest_in_mid_line(&server, &mut wizard, "bo~dy");
        assert_eq!(wizard.eval(&format!("{BINARY} {reading}")), r#""bo~7Edy""#);
    }

    let _guest = guest_in_mid_line(&server, &mut wizard, "body");
    assert_eq!(wizard.eval(&format!("fork (0) {BINARY} endfork return read($guest);")), r#""body""#);

    let mut guest = guest_in_mid_line(&server, &mut wizard, "body");
    wizard.eval(BINARY);
    wizard.eval(r#"set_connection_option($guest, "hold-input", 0);"#);
    assert_eq!(guest.line(), "body");

    let _guest = guest_in_mid_line(&server, &mut wizard, "body");
    let head = r#"force_input($guest, "PUT / HTTP/1.1~0D~0AContent-Length: 4~0D~0A~0D~0A");"#;
    assert_eq!(
        wizard.eval(&format!(r#"{head} {BINARY} return read_http("request", $guest)["body"];"#)),
        r#""body""#
    );
}

#[test]
fn a_visit_to_binary_mode_leaves_half_a_line_whole() {
    let scratch = Scratch::new();
    let (server, mut wizard) = toast_world(&scratch, "");
    let mut guest = guest_in_mid_line(&server, &mut wizard, "lo");
    wizard.eval(r#"set_connection_option($guest, "binary", 1);"#);
    wizard.eval(
        r#"set_connection_option($guest, "hold-input", 0); set_connection_option($guest, "binary", 0);"#,
    );
    guest.send("ok");
    assert_eq!(guest.line(), "look~0A");
}
