//! Looking back at a stall.

use serde_json::json;

use super::assert_no_errors;
use super::session::{SCREENS, Screen, Session, button, select};
use crate::chromium::Spot;

impl Session {
    /// Has a verb hold the server for some seconds of the clock, by way of another.
    fn stall(&mut self, verb: &str, seconds: u32) {
        let code =
            format!("end = time() + {seconds}; while (time() <= end) for i in [1..9999] endfor endwhile");
        self.wizard.program(verb, &code);
        self.wizard.program("caller", &format!("#0:{verb}();"));
        self.wizard.eval("$caller();");
    }

    /// Waits until the server's clock is that many seconds on.
    fn idle(&mut self, seconds: u32) {
        self.wizard.eval(&format!("suspend({seconds});"));
    }

    /// Where the highest point of the Lag plot is.
    fn lag_peak(&mut self) -> Spot {
        let middle = self.page.locate(&select("#lag-plot"));
        let x = self.page.evaluate(&format!(
            "((line) => {{
                const points = line.getAttribute('d').split('L').slice(1).map((it) => it.split(' ').map(Number));
                const [x, y] = points.sort((a, b) => a[1] - b[1])[0];
                return new DOMPoint(x, y).matrixTransform(line.getScreenCTM()).x;
            }})({})",
            select("#lag-plot .line")
        ));
        Spot { x: x.as_f64().unwrap() - 1.0, ..middle }
    }
}

#[test]
fn a_spike_in_the_lag_plot_leads_to_its_cause_and_back() {
    for screen in SCREENS {
        let mut session = Session::start(screen);
        session.stall("culprit", 2);
        session.idle(3);
        session.wizard.program("since", "while (1) for i in [1..999] endfor suspend(0); endwhile");
        session.wizard.eval("fork (0) $since(); endfork");
        session.wait_for("#flame", "#0:since");

        let peak = session.lag_peak();
        session.press_at(peak);
        session.wait_for("#stall-summary", "in this window of");
        session.wait_for("#stalls", "#0:culprit, line");
        session.wait_for("#stalls", "called from #0:caller, line 1");
        session.wait_for("#profile-summary", "recorded from");
        session.wait_for("#verbs tr", "#0:culprit");
        session.wait_for("#flame", "#0:culprit");
        session.wait_for("#players", "Wizard (#2)");
        assert!(!session.text("#verb-table").to_lowercase().contains("ticks"));
        session.assert_within_width("#stalls li > *, #window input, #live");
        session.screenshot("stall");

        session.wait_for_polls("status");
        assert!(session.text("#profile-summary").contains("recorded from"));
        let svg = session.saved_flame_graph("recorded");
        assert!(svg.contains("recorded from") && svg.contains("<title>#0:culprit: "), "{svg}");

        session.press(&select("#live"));
        session.wait_for("#profile-summary", "of the last");
        session.wait_for("#verbs", "#0:since");
        session.wait_for("#stall-summary", "in the last hour");
        assert_no_errors(&session.page);
    }
}

#[test]
fn a_window_is_picked_from_the_timeline_or_the_form_even_after_a_restart() {
    let mut session = Session::start(Screen::Desktop);
    session.stall("first", 3);
    session.idle(3);
    session.stall("second", 1);
    session.wait_for("#stalls", "#0:second");
    session.kill_server();
    session.start_server_again();
    session.wait_for("header", "Restarted at");

    session.press(&button("#presets", "24 h"));
    session.wait_for("#stall-summary", "in this window of 24 h");
    session.wait_for("#verbs", "#0:second");
    // At this scale the two are one spike, which stands for the longer.
    let timeline = session.page.locate(&select("#timeline"));
    let right = session.page.evaluate(&format!("{}.getBoundingClientRect().right", select("#timeline")));
    let end = Spot { x: right.as_f64().unwrap() - 2.0, ..timeline };
    session.press_at(end);
    session.wait_for_no("#stall-summary", "24 h");
    session.wait_for("#stalls", "#0:first");
    session.wait_for("#verbs", "#0:first");
    assert!(!session.text("#dashboard").contains("#0:second"));
    // The world was not saved, so the verb has gone with the old server.
    session.press(&button("#verbs", "#0:first"));
    session.wait_for(".outdated", "removed");
    assert!(session.text(".source").contains("end = time() + 3;"));

    session.press(&select("#previous-window"));
    session.wait_for("#stall-summary", "24 h");
    let timeline = session.page.locate(&select("#timeline"));
    session.page.drag(timeline, Spot { x: end.x + 9.0, ..timeline });
    session.wait_for("#stall-summary", "in this window of 12 h");
    session.wait_for("#stalls", "#0:second");

    for (since, answer) in
        [("2001-02-03T06:00", "“From” must be before “To”."), ("2001-02-03T01:00", "No stall")]
    {
        let fields = json!({"since": since, "until": "2001-02-03T04:00"});
        session.page.evaluate(&format!(
            "Object.entries({fields}).forEach(([id, value]) => document.getElementById(id).value = value)"
        ));
        session.press(&button("#window", "Show"));
        session.wait_for("#stall-summary", answer);
    }
    session.wait_for("#timeline-scale", "Feb 3 01:00:00");
    session.wait_for("#profile-summary", "Nothing was recorded in this window.");
}

#[test]
fn without_the_recorder_the_page_says_so() {
    let mut session = Session::start_with(Screen::Desktop, "--no-recorder");
    session.wait_for("#past", "The flight recorder is off");
    session.press(&select("#lag-plot"));
    session.wait_for_polls("recent-profile");
    assert!(!session.text("header").contains("Back to live"));
    assert_no_errors(&session.page);
}
