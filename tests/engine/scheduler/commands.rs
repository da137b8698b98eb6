//! From a typed line to a verb.

use stampede_connections::Event;
use stampede_test_support::*;

fn add_thing(moo: &mut Moo, name: &str, aliases: &str, place: &str) {
    moo.eval(&format!(r#"o = create(#-1); o.name = "{name}"; add_property(o, "aliases", {aliases}, {{#1, ""}}); move(o, {place});"#));
}

#[test]
fn objects_match_by_name_alias_and_beginning() {
    everywhere(|moo| {
        let alice = moo.log_in(ALICE);
        add_thing(moo, "red ball", r#"{"ball", 5, "red"}"#, "#4");
        add_thing(moo, "balloon", r#"{"red"}"#, "#2");
        add_thing(moo, "key", "0", "#3");
        moo.verb("#4:find", "notify(player, tostr(dobj));");
        let cases = [
            ("BALL", "#6"),
            ("ballo", "#7"),
            ("bal", "#-2"),
            ("red", "#-2"),
            ("red b", "#6"),
            ("key", "#-3"),
            ("#8", "#8"),
            ("#9", "#-3"),
            ("#99999999999999999999", "#-3"),
            ("Me", "#2"),
            ("here", "#4"),
            ("", "#-1"),
        ];
        for (name, object) in cases {
            assert_eq!(moo.send(alice, &format!("find {name}")), [object], "{name}");
        }
    });
}

#[test]
fn verbs_are_sought_on_player_room_and_objects_then_huh() {
    everywhere(|moo| {
        let alice = moo.log_in(ALICE);
        add_thing(moo, "box", "{}", "#4");
        let show = "notify(player, toliteral({this, verb, caller, args, dobjstr, prepstr, iobj}));";
        moo.command_verb("#6:p*ut", "any in this", show);
        assert_eq!(
            moo.send(alice, "pu a \"b c\" into box"),
            [r#"{#6, "pu", #2, {"a", "b c", "into", "box"}, "a b c", "into", #6}"#]
        );
        assert_eq!(moo.send(alice, "put a on box\n  "), ["I couldn't understand that."]);
        moo.command_verb("#4:huh", "this none this", show);
        assert_eq!(moo.send(alice, "put box"), [r#"{#4, "put", #2, {"box"}, "box", "", #-1}"#]);
        assert_eq!(moo.send(alice, "\\:odd"), [r#"{#4, ":odd", #2, {}, "", "", #-1}"#]);
        moo.verb("#2:put", r#"notify(player, "mine");"#);
        assert_eq!(moo.send(alice, "put a in box"), ["mine"]);
    });
}

#[test]
fn do_command_comes_first_between_the_delimiters() {
    everywhere(|moo| {
        let alice = moo.log_in(ALICE);
        moo.verb("#0:do_command", r#"$state = task_id(); notify(player, argstr); return args[1] == "mine";"#);
        moo.verb("#4:say", "notify(player, tostr($state == task_id(), argstr));");
        assert_eq!(
            moo.send(alice, "PREFIX <\nOUTPUTSUFFIX >\nmine now\n\"hi"),
            ["<", "mine now", ">", "<", "\"hi", "1hi", ">"]
        );
        assert_eq!(moo.eval("return output_delimiters(#2);"), r#"{"<", ">"}"#);
        moo.eval(r#"set_connection_option(#2, "intrinsic-commands", {"SUFFIX"});"#);
        assert_eq!(moo.send(alice, "SUFFIX\nPREFIX"), ["<", "PREFIX", "I couldn't understand that."]);
    });
}

#[test]
fn dot_program_compiles_or_says_why_not() {
    everywhere(|moo| {
        let (wizard, alice) = (moo.log_in(WIZARD), moo.log_in(ALICE));
        moo.verb("#1:go", "return 1;");
        let greeting = r#"Now programming Wizard:go.  Use "." to end."#;
        assert_eq!(
            moo.send(wizard, ".pr me:go\nreturn\n2;\n."),
            [greeting, "0 error(s).", "Verb programmed."]
        );
        assert_eq!(
            moo.send(wizard, ".program #1:go\nreturn 3\n.")[2..],
            ["1 error(s).", "Verb not programmed."]
        );
        assert_eq!(moo.eval("return #1:go();"), "2");
        assert_eq!(
            moo.send(alice, ".program\n.program go\n.program x:go\n.program me:go\n.program #1:go"),
            [
                "Usage:  .program object:verb",
                "You must specify a verb; use the format object:verb.",
                r#"I don't see "x" here."#,
                "That object does not have that verb definition.",
                "Permission denied."
            ]
        );
    });
}

#[test]
fn out_of_band_lines_overtake_a_reader_and_held_input() {
    everywhere(|moo| {
        let alice = moo.log_in(ALICE);
        moo.verb("#0:do_out_of_band_command", r#"notify(player, "oob " + argstr);"#);
        moo.verb("#4:ask", r#"notify(player, "read " + read());"#);
        assert_eq!(moo.send(alice, "ask\n#$#one\n#$\"#$#two"), ["oob #$#one", "read #$#two"]);
        moo.eval(r#"set_connection_option(#2, "hold-input", 1);"#);
        assert_eq!(moo.send(alice, "held\n#$#three\nask\nlast"), ["oob #$#three"]);
        assert_eq!(moo.eval("return read(#2, 1);"), r#""held""#);
        moo.eval(r#"set_connection_option(#2, "hold-input", 0);"#);
        moo.settle();
        assert_eq!(moo.output(alice), ["read last"]);
    });
}

#[test]
fn telnet_commands_and_binary_input_arrive_as_binary_strings() {
    in_both_tiers(|moo| {
        let alice = moo.log_in(ALICE);
        moo.verb("#0:do_out_of_band_command", "$log = argstr;");
        moo.deliver(Event::TelnetCommand(alice, vec![255, 251, 31]));
        moo.settle();
        assert_eq!(moo.log(), r#""~FF~FB~1F""#);
        moo.eval(r#"set_connection_option(#2, "binary", 1); fork (0) notify(#2, $log = read(#2)); endfork suspend(0);"#);
        moo.deliver(Event::Binary(alice, b"#$#~\0\xff".to_vec()));
        moo.settle();
        assert_eq!(moo.log(), r##""#$#~7E~00~FF""##);
        assert_eq!(moo.recorder().output[&alice], b"#$#~\0\xff");
    });
}

#[test]
fn the_flush_command_drops_what_is_waiting() {
    everywhere(|moo| {
        let alice = moo.log_in(ALICE);
        assert_eq!(
            moo.send(alice, "one\n.FLUSH\n.flush"),
            [
                ">> Flushing the following pending input:",
                ">>     one",
                ">> (Done flushing)",
                ">> No pending input to flush..."
            ]
        );
    });
}

#[test]
fn a_flood_of_empty_lines_pauses_the_connection_until_it_is_worked_off() {
    everywhere(|moo| {
        let alice = moo.log_in(ALICE);
        moo.type_ahead(alice, &"\n".repeat(5000));
        assert!(moo.recorder().paused.contains(&alice));
        moo.settle();
        assert!(moo.recorder().paused.is_empty());
    });
}
