//! Finding tasks, and killing the right one.

use super::assert_no_errors;
use super::session::{CORNER, SCREENS, Screen, Session, button, select};

const HOG: &str = "x = 1; while (1) x = (x * 31 + 7) % 1000003; endwhile";

impl Session {
    /// Gives the task's id.
    fn fork(&mut self, seconds: u32, code: &str) -> String {
        self.wizard.eval(&format!("fork id ({seconds}) {code} endfork return id;"))
    }

    fn is_waiting(&mut self, id: &str) -> bool {
        self.wizard.eval(&format!("for t in (queued_tasks()) if (t[1] == {id}) return 1; endif endfor"))
            == "1"
    }
}

#[test]
fn a_task_far_down_the_queue_is_found_and_killed() {
    for screen in SCREENS {
        let mut session = Session::start(screen);
        session.wizard.eval("for i in [1..250] fork (1000 + i) endfork endfor");
        session
            .wizard
            .program("a_needle_with_a_name_far_too_long_for_a_phone", "fork id (9000) endfork return id;");
        let id = session.wizard.eval("return $a_needle_with_a_name_far_too_long_for_a_phone();");
        let kill = button("#tasks", &format!("Kill task {id}"));
        for page in ["1–100 of 251", "101–200 of 251"] {
            session.wait_for("#task-summary", page);
            assert!(!session.text("#tasks").contains(&id));
            session.press(&select("#later-tasks"));
        }
        session.wait_for("#tasks", &id);

        for (field, text, answer) in [
            ("owner", "nobody", "No task matches."),
            ("owner", "#2", "1–100 of 251"),
            ("verb", "NEEDLE", "1–1 of 1"),
            ("id", "seven", "id must be a task's number."),
            ("id", &id, "1–1 of 1"),
        ] {
            session.fill(&format!("[name={field}]"), text);
            session.wait_for("main", answer);
        }
        session.assert_within_width("#tasks button, #tasks span");
        let mut spot = session.press(&kill);
        if screen == Screen::Phone {
            session.wait_for("#confirm", &format!("Kill task {id}?"));
            assert!(session.is_waiting(&id));
            spot = session.press(&button("#confirm", "Kill"));
        }
        session.wait_for_text_at(spot, &format!("Killed task {id}"));
        session.screenshot("killed");
        assert_eq!(session.wizard.eval("return length(queued_tasks());"), "250");
    }
}

#[test]
fn the_kill_under_a_resting_pointer_stays_there() {
    let mut session = Session::start(Screen::Desktop);
    let id = session.fork(5000, "");
    let label = format!("Kill task {id}");
    let spot = session.page.locate(&button("#tasks", &label));
    session.page.move_mouse(spot);

    // Sooner tasks, a busy chain, an alert, hot verbs and a flame graph all appear.
    let sooner = session.fork(1000, "");
    session.wizard.program("spin", "for i in [1..200] x = tostr(i); endfor");
    session.fork(0, "while (1) $spin(); suspend(0); endwhile");
    session.wait_for("#hog", "is running away");
    session.wait_for("#verbs", "#0:spin");
    session.wait_for_polls("status");
    assert_eq!(session.page.evaluate(&format!("{}.textContent", spot.element())), *label);

    session.page.click_at(spot);
    session.wait_for_text_at(spot, &format!("Killed task {id}"));
    assert!(!session.is_waiting(&id) && session.is_waiting(&sooner));
    session.page.move_mouse(CORNER);
    session.wait_for("#tasks", &sooner);
    assert_no_errors(&session.page);
}

#[test]
fn a_kill_that_was_scrolled_under_the_pointer_asks_first() {
    let mut session = Session::start(Screen::Desktop);
    let ids: Vec<_> = (0..30).map(|index| session.fork(1000 + index, "")).collect();
    session.wait_for("#task-summary", "of 30");
    let spot = session.page.locate(&button("#tasks", "Kill task"));
    session.page.move_mouse(spot);
    session.page.evaluate(&format!(
        "{}.scrollBy(0, {}.offsetHeight)",
        select("#task-box"),
        select("#tasks li")
    ));
    session.wait_for_text_at(spot, &format!("Kill task {}", ids[1]));
    session.page.click_at(spot);
    session.wait_for("#confirm", &format!("Kill task {}?", ids[1]));
    assert!(session.is_waiting(&ids[1]));
}

#[test]
fn the_alert_keeps_its_target_when_another_hog_follows() {
    let mut session = Session::start(Screen::Desktop);
    let second = session.fork(0, &format!("suspend(); {HOG}"));
    let first = session.fork(0, &format!("suspend(); resume({second}); {HOG}"));
    session.wait_for("#tasks", &first);
    session.wizard.begin(&format!("while (`resume({first}) ! E_INVARG => 1') suspend(0); endwhile"));
    let spot = session.page.locate(&button("#hog", &format!("Kill task {first}")));
    session.page.move_mouse(spot);

    // As another operator would.
    let headers = "{Authorization: `Bearer ${sessionStorage.token}`}";
    session
        .page
        .evaluate(&format!("fetch('api/tasks/{first}/kill', {{method: 'POST', headers: {headers}}})"));
    session.wait_for("#hog", &format!("task {first} no longer holds the server up.\nThere is another alert"));
    session.page.click_at(spot);
    session.wait_for_text_at(spot, "Already gone");

    session.page.move_mouse(CORNER);
    let spot = session.press(&button("#hog", &format!("Kill task {second}")));
    session.wait_for_text_at(spot, &format!("Killed task {second}"));
    assert_eq!(session.server.wizard().eval("return queued_tasks();"), "{}");
}

#[test]
fn a_kill_that_gets_no_answer_says_so() {
    let mut session = Session::start(Screen::Desktop);
    let id = session.fork(1000, "");
    session.wait_for("#tasks", &id);
    session.server.signal(libc::SIGSTOP);
    let spot = session.press(&button("#tasks", "Kill task"));
    session.wait_for_text_at(spot, "Pending…");
    session.kill_server();
    session.wait_for_text_at(spot, "No answer: retry");
}

#[test]
fn a_runaway_is_shown_and_its_whole_chain_killed() {
    let runaways = ["while (1) suspend(0); endwhile", "fork (0) $again(); endfork"];
    for (screen, runaway) in SCREENS.into_iter().zip(runaways) {
        let mut session = Session::start(screen);
        let heartbeat = session.fork(0, "while (1) suspend(1); endwhile");
        session.wizard.program("again", runaway);
        let chain = session.wizard.eval("fork (1000) endfork fork (0) $again(); endfork return task_id();");
        session.wait_for("#hog", &format!("Chain {chain} is running away with"));
        session.wait_for("#hog", "(#2) with “");
        session.wait_for("#chains", "Runaway chain");
        session.wait_for("#tasks", "#0:again");
        assert_eq!(session.page.evaluate("document.querySelectorAll('#chains li').length"), 1);
        session.assert_within_width("#hog button, #chains button, #chains span");
        session.screenshot("runaway");

        session.press(&button("#hog", &format!("Kill chain {chain}")));
        session.wait_for("#confirm", &format!("every task that descends from task {chain}"));
        let spot = session.press(&button("#confirm", "Kill"));
        // One that has just forked is killed along with its fork.
        session.page.wait_until(&format!("/^Killed [23] tasks$/.test({}.textContent)", spot.element()));
        session.screenshot("chain-killed");
        assert_eq!(session.wizard.eval("return length(queued_tasks());"), "1");
        assert!(session.is_waiting(&heartbeat));
        session.press(&select("#confirm-close"));
        session.page.move_mouse(CORNER);
        session.wait_for("#hog", "No task is holding the server or running away.");
        assert_no_errors(&session.page);
    }
}
