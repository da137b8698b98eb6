//! A server that is down or has restarted, and the token form.

use serde_json::json;

use super::session::{SCREENS, Screen, Session, select};

#[test]
fn a_stop_and_a_restart_are_announced_wherever_the_page_is_scrolled_to() {
    for screen in SCREENS {
        let mut session = Session::start(screen);
        session.wait_for("#connections", "1");
        session.page.wait_until("(scrollTo(0, 1e6), scrollY > 100)");
        session.kill_server();
        session.wait_for("#state", "No answer since");
        assert_eq!(session.text("#connections"), "–");
        assert_ne!(session.page.evaluate(&format!("getComputedStyle({}).filter", select("main"))), "none");
        assert!(!session.text("header").contains("Restarted"));
        session.assert_within_width("#state");
        session.screenshot("down");

        session.start_server_again();
        session.wait_for("header", "Restarted at");
        session.wait_for("#state", "Taking input");
        session.assert_within_width("#state, #restarted");
        let is_in_view = format!("scrollY > 100 && {}.getBoundingClientRect().top >= 0", select("#state"));
        assert_eq!(session.page.evaluate(&is_in_view), true);
        assert_eq!(session.page.evaluate(&format!("getComputedStyle({}).filter", select("main"))), "none");
        session.press(&select("#restarted"));
        session.wait_for_no("header", "Restarted");
    }
}

#[test]
fn a_restart_between_two_polls_is_announced() {
    let mut session = Session::start(Screen::Desktop);
    // A hidden page asks for nothing, so it never sees the server down.
    session.page.evaluate("Object.defineProperty(document, 'hidden', {value: true, configurable: true})");
    session.kill_server();
    session.start_server_again();
    session.server.wait_for_log("The dashboard is at");
    session.page.evaluate("delete document.hidden");
    session.wait_for("header", "Restarted at");
}

#[test]
fn the_token_form_takes_the_printed_link_and_knows_when_the_server_is_down() {
    for screen in SCREENS {
        let mut session = Session::start(screen);
        session.page.evaluate("sessionStorage.clear()");
        session.page.call("Page.reload", json!({}));
        session.wait_for("#state", "Locked");
        session.assert_within_width("#login > *");
        session.fill("#token", "wrong");
        session.page.press("Enter");
        session.wait_for("#login", "That is not the token");

        session.kill_server();
        session.fill("#token", &format!("admin pages: {} ", session.link()));
        session.page.press("Enter");
        session.wait_for("#login", "No answer from the server");
        assert!(!session.text("#login").contains("not the token"));
        session.screenshot("login");
        session.start_server_again();
        session.wait_for("#state", "Taking input");
    }
}
