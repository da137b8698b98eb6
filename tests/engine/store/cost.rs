//! A save costs the size of the change, and whoever changes too much is slowed.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::Served;

/// Random text does not compress, so each of these values is tens of kilobytes on disk at least.
const SETUP: &str = r#"
    $list = $table = {}; $map = $by_waif = []; $text = "";
    for i in [1..8000]
      word = tostr(random(), random());
      $list = {@$list, word}; $map[word] = i; $text = $text + word; $by_waif[$family:new()] = word;
      i <= 1500 && add_property($wide, word, word, {player, "r"});
    endfor
    $table = {@$list[1..40], $list[1..4000], ["deep" -> $list[4001..$]]};
    add_property($family, "own", 0, {player, "rc"});
    add_property($family, "rare", 0, {player, "rc"});
    for i in [1..4000]
      child = create($family); child.own = $list[i];
      move(child, $wide, random(i));
      i <= 400 && add_verb($wide, {player, "r", $list[i] + $list[i + 400] + $list[i + 800]}, {"this", "none", "this"});
    endfor
    fork task (0) mine = $list[2..$]; while (1) suspend(); mine[77] = 0; endwhile endfork
    $task = task;
"#;

const CHANGES: [&str; 22] = [
    "$by_waif[mapkeys($by_waif)[1]] = 0;",
    "$by_waif = mapdelete($by_waif, mapkeys($by_waif)[1]);",
    "key = mapkeys($by_waif)[3000]; $by_waif = mapdelete($by_waif, key); $by_waif[key] = 0;",
    "$list[3000] = 1;",
    "$list = {@$list, 1};",
    "$list = $list[100..$];",
    "$list = listinsert(listdelete($list, 7000), 1, 20);",
    "$list = {@$list[3000..$], 1};",
    r#"$map["new"] = 1;"#,
    "$map = mapdelete($map, mapkeys($map)[4000]);",
    r#"$text = $text + "more";"#,
    r#"$text[5000..5100] = "less";"#,
    "$table[41][2000] = 1;",
    r#"$table[42]["deep"][2000] = 1;"#,
    "$wide.(properties($wide)[700]) = 1;",
    r#"set_verb_code($wide, 200, {"return 1;"});"#,
    r#"add_property($family, "new", 0, {player, "rc"});"#,
    r#"set_property_info($family, "new", {player, "rc", "newer"});"#,
    r#"delete_property($family, "own");"#,
    "recycle(children($family)[2000]);",
    "move(create($family), $wide, 1000);",
    "resume($task);",
];

#[test]
fn a_small_change_to_something_large_writes_little() {
    let plain = ["list", "table", "map", "by_waif", "text", "task"].map(|name| (name, "0"));
    let mut served =
        Served::new(&[&plain[..], &[("wide", "create(#-1)"), ("family", "create(#-1)")]].concat());
    served.moo.verb("$family:new", "return new_waif();");
    served.moo.run(SETUP);
    served.moo.settle();
    served.save();
    // What a restart knows of the stored values must serve as well.
    served = served.reopened();
    for change in CHANGES {
        served.store.wait_until_tidy();
        let saved = |served: &Served| served.store.gauges().bytes_saved.load(Relaxed);
        let before = saved(&served);
        served.moo.run(change);
        served.moo.settle();
        served.save();
        served.store.wait_for_disk().unwrap();
        let written = saved(&served) - before;
        assert!((1..3000).contains(&written), "{change} wrote {written} bytes");
    }
    served.assert_stored_is_live("after the changes");
    served = served.reopened();
    served.moo.run("$list = $table = $map = $text = 0; kill_task($task);");
    served.save();
    served.assert_stored_is_live("after they are gone");
}

/// The clock moves with each step of saving and each turn, so saving is as slow as the test likes.
#[test]
fn a_storm_waits_for_saving_and_a_bystander_does_not() {
    let mut served = Served::new(&[("storms", "0"), ("beats", "0")]);
    served.moo.run(
        "for i in [1..3000] create(#-1); endfor
         fork (0) o = create(#-1); o.wizard = 1; set_task_perms(o); while (1) $storms = $storms + 1; suspend(0); endwhile endfork",
    );
    served.moo.step();
    let clock = served.moo.clock.clone();
    let mark = served.store.save_soon();
    while !served.moo.engine.host.throttle.is_on() {
        let mut steps = 0..10;
        served.store.poll_while(&mut served.moo.engine, &mut || {
            steps.next().inspect(|_| clock.advance(Duration::from_millis(1))).is_some()
        });
        assert!(!served.store.has_reached(mark));
    }
    let storm = served.moo.engine.vm.world.max_object();
    let Served { moo, store, .. } = &mut served;
    moo.engine.host.throttle.charge(storm, stampede_engine::Ground::Background, 1_000_000);
    let before = moo.run("fork (0) $beats = 1; endfork return $storms;");
    moo.settle();
    assert_eq!(moo.run("return {$storms, $beats};"), format!("{{{before}, 1}}"));
    assert!(moo.engine.host.throttle.waiting().contains(&storm));

    store.flush(&mut moo.engine).unwrap();
    store.poll(&mut moo.engine);
    moo.step();
    assert_ne!(moo.run("return $storms;"), before);
    assert!(!moo.engine.host.throttle.is_on());
}
