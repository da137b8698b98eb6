//! Putting one thing back changes that and nothing else, or else nothing at all.

use stampede_store::LoadOptions;
use stampede_store::history::{apply, prepare};
use stampede_test_support::Tier;
use stampede_test_support::settings::seeds;

use super::{Served, first_difference};

impl Served {
    fn restore(&mut self, target: &str, time: u64) -> Result<String, String> {
        self.save();
        // The first dump may free what waifs held in deleted properties.
        self.live_text();
        let before = self.live_text();
        let parcel = self.aside(|path| {
            prepare(path, &target.parse().unwrap(), time, &LoadOptions::default())
                .map_err(|error| error.to_string())
        });
        let outcome =
            parcel.and_then(|parcel| apply(&mut self.moo.engine, parcel)).map(|lines| lines.join("\n"));
        if outcome.as_ref().map_or(true, |text| text.starts_with("Nothing")) {
            assert_eq!(first_difference(&before, &self.live_text()), None, "{target}: {outcome:?}");
        }
        outcome
    }
}

/// `$note` is #6, the last object, in `$room` and under `$class`.
fn furnished() -> Served {
    let objects =
        [("room", "create(#-1)"), ("class", "create(#-1)"), ("note", "create($class)"), ("ended", "0")];
    let mut served = Served::with(Tier::Warm, Default::default(), &objects);
    served.moo.verb("$class:new", "return new_waif();");
    served.moo.verb("$class:recycle :recycle", "typeof(this) == OBJ || ($ended = $ended + 1);");
    served.moo.verb("$note:r*ead peruse", "return this.text;");
    served.moo.verb("$note:*", "return verb;");
    served.moo.run(
        r#"for name in ({"text", "blank", ":size"}) add_property($class, name, 0, {player, "rc"}); endfor
           $note.name = "Note"; $note.text = {"Dear", "diary"}; $note.r = 1; move($note, $room);
           pet = $class:new(); pet.size = 7; ghost = create($class, 1); ghost.text = {ghost, pet};
           add_property($note, "pets", {pet, pet, ghost}, {#1, "r"});"#,
    );
    served
}

#[test]
fn each_mistake_is_undone_exactly() {
    for (mistake, target) in [
        (r#"set_verb_code($note, 1, {"return 0;"});"#, "$note:read"),
        (
            r#"set_verb_info($note, 1, {#1, "r", "r*ead"}); set_verb_args($note, 1, {"this", "at", "any"});"#,
            "#6:rea",
        ),
        ("delete_verb($note, 1);", "$note:peruse"),
        (r#"set_verb_info($note, 1, {player, "rxd", "other"});"#, "#6:read"),
        ("$note.text = 5;", "#6.TEXT"),
        (r#"$note.blank = 5; set_property_info($note, "blank", {#1, ""});"#, "#6.blank"),
        (r#"delete_property($note, "pets");"#, "#6.pets"),
        (r#"$note.name = "Other";"#, "#6.name"),
        ("move($note, #-1);", "#6.location"),
        ("recycle($note); reset_max_object();", "#6"),
        (
            r#"chparent($note, #1); $note.owner = #1; $note.r = 0; delete_verb($note, 1); move($note, #-1);
               add_property($note, "text", 1, {#1, "r"}); set_property_info($note, "pets", {#1, "w", "blank"});
               add_verb($note, {#1, "r", "junk"}, {"this", "none", "this"});"#,
            "#6",
        ),
    ] {
        let mut served = furnished();
        // Its time would differ.
        served.moo.engine.vm.world.stop_recording_moves();
        let warm_up = "for i in [1..50] x = `$note:read() ! ANY'; endfor return x;";
        let answer = served.moo.run(warm_up);
        let time = served.save();
        let before = served.live_text();
        served.moo.run(mistake);
        served.moo.run(warm_up);
        let report = served.restore(target, time).unwrap();
        assert!(!report.starts_with("Nothing"), "{report}");
        assert_eq!(first_difference(&before, &served.live_text()), None, "{mistake}");
        assert_eq!(served.moo.run(warm_up), answer, "{mistake}");
        assert!(served.restore(target, time).unwrap().starts_with("Nothing was changed"), "{mistake}");
        served.save();
        served.assert_stored_is_live(mistake);
    }
}

#[test]
fn what_cannot_be_restored_is_refused_with_the_reason() {
    for (mistake, target, reason) in [
        ("recycle($note); recreate(#6, #1);", "#6", "its number is in use again"),
        ("recycle($note); recreate(#6, #1);", "#6.text", "its number is in use again"),
        ("recycle($note); recycle($class);", "#6", "#5, is gone"),
        ("recycle($note); recycle($class); recreate(#5, #1);", "#6", "#5, is gone"),
        ("recycle($note);", "#6:read", "restore the object itself"),
        ("recycle($room); renumber($note);", "#6", "renumbered to #4"),
        ("chparent($note, #1); chparent($class, $note);", "#6", "one of its descendants"),
        (
            r#"recycle($note); add_property($class, "pets", 0, {#1, ""});"#,
            "#6",
            "pets is now defined on an ancestor",
        ),
        (r#"delete_property($class, "text");"#, "#6.text", "no ancestor defines text"),
        ("recycle($room);", "#6.location", "#4, is gone"),
        ("chparent($note, #1); recycle($class); recreate(#5, #1);", "#6.pets", "#5, is gone"),
        (
            r#"chparent($class, $room); add_property($room, "v", 0, {#1, ""}); $note.v = 1;"#,
            "#5",
            "#6 would lose its value of v",
        ),
        (
            r#"add_property($room, ":v", 0, {#1, ""}); chparent($class, $room);"#,
            "#5",
            "its waifs would lose :v",
        ),
        ("", "#6.contents", "restore their locations"),
        ("", "#6.nothing", "had no property nothing"),
        ("", "#4:new", "had no verb new"),
        ("create(#1);", "#7", "there was no #7"),
        ("", "$ended", "does not name an object"),
    ] {
        let mut served = furnished();
        let time = served.save();
        served.moo.run(mistake);
        let refusal = served.restore(target, time).unwrap_err();
        assert!(refusal.contains(reason), "{mistake} {refusal}");
    }
}

#[test]
fn copies_that_are_not_needed_run_no_verbs() {
    let mut served = furnished();
    let time = served.save();
    served.moo.run(r#"$note.name = "Other";"#);
    assert!(!served.restore("#6", time).unwrap().contains("copies"));
    served.moo.run("run_gc();");
    served.moo.settle();
    assert_eq!(served.moo.run("$note.pets[1].size = 0; return $ended;"), "0");
    assert!(served.restore("#6.pets", time).unwrap().contains("copies"));
    assert_eq!(
        served.moo.run("{a, b, ghost} = $note.pets; return {a.size, a == b, ghost.text == {ghost, a}};"),
        "{7, 1, 1}"
    );
}

#[test]
fn a_restore_tells_apart_what_only_looks_the_same() {
    const PUT: &str = r#"for place in ({"in", "on"}) add_verb($room, {player, "r", "put"}, {"this", place, "any"}); endfor"#;
    const PLACES: &str =
        "return {verb_args($room, 1)[2][1..2], verb_args($room, 2)[2][1..2], length(verbs($room))};";
    const OWNERS: &str = r#"return {$note.owner, verb_info($note, 1)[1], property_info($note, "text")[1]};"#;
    for (setup, mistake, targets, question, answer) in [
        (
            "$note.text = 0.0;",
            "$note.text = 0.0 * -1.0;",
            &["#6.text"][..],
            "return tostr($note.text);",
            r#""0.0""#,
        ),
        (
            "$note.blank = 1;",
            r#"delete_property($class, "blank"); set_property_info($class, "text", {player, "rc", "blank"}); $note.blank = 2;"#,
            &["#6"],
            "return $note.blank;",
            r#"{"Dear", "diary"}"#,
        ),
        (
            "$note.pets = 0; $note.owner = $class;",
            "recycle($note); recycle($room); renumber($class);",
            &["#6"],
            "return {parent(#6), #6.owner};",
            "{#4, #4}",
        ),
        (PUT, "delete_verb($room, 1);", &["#4:put"], PLACES, r#"{"in", "on", 2}"#),
        (PUT, "delete_verb($room, 2);", &["#4:put"], PLACES, r#"{"in", "on", 2}"#),
        (
            PUT,
            r#"set_verb_info($room, 2, {player, "r", "drop"});"#,
            &["#4:drop"],
            "return verbs($room);",
            r#"{"put", "put"}"#,
        ),
        (
            "$note.pets = $note.pets[1..2];",
            "recycle($note); recycle($class);",
            &["#5", "#6"],
            "return $note.pets[1].size;",
            "7",
        ),
        (
            "$class.text = $note.pets; recycle($note);",
            "recycle($class);",
            &["#5"],
            "{pet, _, ghost} = $class.text; return {pet.size, parent(ghost), ghost.text == {ghost, pet}};",
            "{7, #5, 1}",
        ),
        (
            "",
            r#"add_property($class, ":new", 0, {player, "r"}); $note.pets[1].new = 3;"#,
            &["#5"],
            "return $note.pets[1].new;",
            "3",
        ),
        (
            r#"$note.owner = $room; set_verb_info($note, 1, {$room, "rxd", "read"}); set_property_info($note, "text", {$room, "r"});"#,
            "recycle($room); recreate(#4, #1).wizard = 1; recycle($note);",
            &["#6"],
            OWNERS,
            "{#-1, #-1, #-1}",
        ),
    ] {
        let mut served = furnished();
        served.moo.run(setup);
        let time = served.save();
        served.moo.run(mistake);
        for target in targets {
            served.restore(target, time).unwrap();
        }
        assert_eq!(served.moo.run(question), answer, "{mistake}");
    }
}

#[test]
fn a_verb_goes_back_to_a_version_that_no_save_holds() {
    let mut served = furnished();
    served.save();
    served.moo.run(r#"set_verb_code($note, 1, {"return 1;"});"#);
    let between = served.moo.engine.host.tasks.clock.now();
    served.moo.step();
    served.moo.run(r#"set_verb_code($note, 1, {"return 2;"});"#);
    served.restore("#6:read", between).unwrap();
    assert_eq!(served.moo.run("return $note:read();"), "1");
}

#[test]
fn random_restores_leave_a_sound_world() {
    for seed in seeds(1) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut served = Served::churning(Tier::Interpreted, seed);
        let mut times = Vec::new();
        let mut restored = 0;
        for _ in 0..60 {
            served.churn(8);
            times.push(served.save());
            let target = format!("#{}", random.i64(4..=served.moo.engine.vm.world.max_object().max(4)));
            let time = *random.choice(&times).unwrap();
            if served.restore(&target, time).is_ok_and(|report| !report.starts_with("Nothing")) {
                restored += 1;
                let again = served.restore(&target, time).unwrap();
                assert!(again.starts_with("Nothing") || again.contains("copies"), "seed {seed}: {again}");
            }
        }
        served.moo.engine.vm.world.collect_garbage();
        served.save();
        served.assert_stored_is_live(format_args!("seed {seed}"));
        assert!(restored > 3, "seed {seed} restored only {restored}");
    }
}
