//! Holding, saving and reading a profile.

use super::assert_no_errors;
use super::session::{SCREENS, Screen, Session, button, select};
use crate::chromium::Spot;

const WORK: &str = r#"for i in [1..3000] text = tostr(i, "first"); endfor"#;

impl Session {
    /// Programs a verb and has it called over and over, for as long as it exists.
    fn keep_busy(&mut self, verb: &str, code: &str) {
        self.wizard.program(verb, code);
        self.wizard.eval(&format!(
            "fork (0) while (`#0:{verb}() ! E_VERBNF => 1' == 0) suspend(0); endwhile endfork"
        ));
    }

    /// The profile is held while its button is found, so that the row does not move before it is pressed.
    fn hold_and_open(&mut self, verb: &str) {
        self.wait_for("#flame", verb);
        self.press(&select("#hold"));
        self.press(&button("#verbs", verb));
        self.page.wait_until(&select(".source .hottest"));
    }
}

#[test]
fn the_saved_flame_graph_is_of_the_held_profile() {
    let mut session = Session::start(Screen::Desktop);
    session.keep_busy("earlier", WORK);
    session.hold_and_open("#0:earlier");
    session.keep_busy("later", WORK);
    session.wait_for_polls("recent-profile");

    let held = session.saved_flame_graph("held");
    assert!(held.contains("<title>#0:earlier: ") && !held.contains("#0:later"), "{held}");
    assert!(held.starts_with(r#"<svg xmlns="http://www.w3.org/2000/svg""#));
    session.press(&select("#hold"));
    session.wait_for("#flame", "#0:later");
    assert!(session.saved_flame_graph("live").contains("<title>#0:later: "));
    assert_no_errors(&session.page);
}

#[test]
fn selected_source_stays_selected() {
    let mut session = Session::start(Screen::Desktop);
    session.keep_busy("work", WORK);
    session.hold_and_open("#0:work");
    let start = session.page.locate(&select(".source tr:nth-child(2) td:last-child"));
    session.page.drag(start, Spot { y: start.y + 38.0, ..start });
    let selected = session.page.evaluate("getSelection().toString()");
    assert!(selected.as_str().unwrap().contains(r#"text = tostr(i, "first");"#), "{selected}");
    session.page.evaluate(&format!("{}.checked = false", select("#hold")));

    session.keep_busy("other", WORK);
    session.wait_for_polls("recent-profile");
    assert_eq!(session.page.evaluate("getSelection().toString()"), selected);
    session.wait_for("#profile", "Held while text is selected.");
    session.page.click_at(start);
    session.wait_for("#verbs", "#0:other");
}

#[test]
fn source_that_is_no_longer_the_verbs_is_marked() {
    for screen in SCREENS {
        let mut session = Session::start(screen);
        session.keep_busy("work", WORK);
        session.hold_and_open("#0:work");
        session.wait_for_polls("source");
        assert_eq!(session.text(".outdated"), "");

        session.wizard.program("work", &WORK.replace("first", "second"));
        session.wait_for(".outdated", "the verb has been reprogrammed since it was sampled");
        assert!(session.text(".source").contains("first"));
        session.assert_within_width(
            "#verbs .share:not(:empty), #verbs [data-label=calls], .outdated, #plots output",
        );
        session.page.locate(&select("#totals"));
        session.screenshot("reprogrammed");
        session.wizard.eval(r#"delete_verb(#0, "work");"#);
        session.wait_for(".outdated", "the verb has been removed");
        assert_no_errors(&session.page);
    }
}

#[test]
fn verbs_are_sorted_by_their_own_time_or_their_total() {
    for screen in SCREENS {
        let mut session = Session::start(screen);
        session.wizard.program("inner", WORK);
        session.keep_busy("outer", "for i in [1..300] x = tostr(i); endfor #0:inner();");
        let rank = |verb| format!("{}.innerText.indexOf('#0:{verb}')", select("#verbs"));
        let is_before = |first, second| format!("0 <= {0} && {0} < {1}", rank(first), rank(second));
        session.page.wait_until(&is_before("inner", "outer"));
        session.press(&select("#total_seconds"));
        session.page.wait_until(&is_before("outer", "inner"));
    }
}
