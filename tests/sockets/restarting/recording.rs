//! `--record` across restarts.

use super::{BOTH_WAYS, LOOPBACK, Service, Way};
use crate::record::{events, wait_for_event};

#[test]
fn a_recording_carries_on_and_still_knows_the_passwords() {
    for way in BOTH_WAYS {
        let service = Service::start(way, "--record play.rec --mask pin=(.)");
        let mut wizard = service.server.wizard();
        wizard.send("@password hunter2\n;1");
        wizard.skip_to("{1, 1}");
        service.restart();
        assert_ne!(service.try_restart("--record in.db").code, Some(0));
        wizard.send(";\"hunter2 pin=5\"");
        wizard.skip_to("hunter2");
        service.restart();
        let _second = service.server.connect();
        let events = wait_for_event(&service.scratch, "play.rec", "2 open");
        assert_eq!(events[2..], ["1 input @password *", "1 input ;1", "1 input ;\"* pin=*\"", "2 open"]);
        let text = service.scratch.read("play.rec");
        assert!(
            text.lines()
                .skip(1)
                .map(|line| line.split(' ').nth(1).unwrap().parse::<f64>().unwrap())
                .is_sorted()
        );
    }
}

#[test]
fn a_restart_can_begin_move_and_end_a_recording() {
    let service = Service::start(Way::Classic, "");
    let mut wizard = service.server.wizard();
    let mut play = |options: &str, command: &str| {
        service.restart_with(&format!("{LOOPBACK} --dialect toaststunt {options}"));
        wizard.send(command);
        wizard.skip_to("{1, ");
    };
    play("--record one.rec", ";1");
    play("--record two.rec", ";2");
    play("", ";3");
    for (name, command) in [("one.rec", "1 input ;1"), ("two.rec", "1 input ;2")] {
        assert_eq!(events(&service.scratch, name), ["1 open", "1 connect #2 no-password Wizard", command]);
    }
}
