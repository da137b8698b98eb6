//! The page to play in.

use serde_json::json;
use stampede_test_support::{CLASSIC, Scratch, Server};

use crate::chromium::Page;

const FIELD: &str = "document.getElementById('command')";
const OUTPUT: &str = "document.getElementById('output')";

fn open(server: &mut Server) -> Page {
    let mut page = Page::open(&format!("http://127.0.0.1:{}/", server.logged_port("To play in a browser")));
    page.wait_for_text("Connected to 127.0.0.1");
    page.wait_until(&format!("document.activeElement === {FIELD}"));
    page
}

fn enter(page: &mut Page, line: &str) {
    page.type_text(line);
    page.press("Enter");
}

fn as_bare_wizard(scratch: &Scratch) -> (Server, Page) {
    let mut server = scratch.start(&format!("{CLASSIC} --dialect toaststunt --websocket-port 0"));
    let mut page = open(&mut server);
    enter(&mut page, "connect wizard");
    page.wait_for_text("*** Connected ***");
    (server, page)
}

#[test]
fn a_newcomer_plays_the_starter_world() {
    let scratch = Scratch::new();
    let mut server = scratch.start("serve --no-ipv6 -p 0 --websocket-port 0");
    let mut page = open(&mut server);
    enter(&mut page, "create Zoe open-sesame");
    page.wait_for_text("*** Created ***");
    enter(&mut page, "say Grüße 🐂");
    page.wait_for_text("\"Grüße 🐂\"");
    enter(&mut page, "look");
    page.screenshot("play.png");

    page.type_text("unfinished");
    let recalled = ["ArrowUp", "ArrowUp", "ArrowUp", "ArrowDown", "ArrowDown"].map(|key| {
        page.press(key);
        page.evaluate(&format!("{FIELD}.value"))
    });
    assert_eq!(recalled, ["look", "say Grüße 🐂", "say Grüße 🐂", "look", "unfinished"]);
    assert_eq!(page.evaluate("document.body.innerText.includes('open-sesame')"), false);

    let tree = page.call("Accessibility.getFullAXTree", json!({}));
    for (role, name) in [("log", "World output"), ("textbox", "Command"), ("button", "Send")] {
        let mut nodes = tree["nodes"].as_array().unwrap().iter();
        assert!(nodes.any(|node| node["role"]["value"] == role && node["name"]["value"] == name), "{role}");
    }
    assert_eq!(page.errors, [""; 0]);
}

#[test]
fn the_worlds_text_is_coloured_but_never_markup() {
    const MARKUP: &str = "<img src=x onerror=document.title='owned'><b>&amp;</b>";
    let scratch = Scratch::new();
    let (_server, mut page) = as_bare_wizard(&scratch);
    let coloured = format!("^[1;31mwarning^[0m ^[38;5;46mgreen^[48;2;1;2;3m{MARKUP}^[m^[2J plain");
    enter(&mut page, &format!(r#";notify(player, strsub("{coloured}", "^", chr(27)))"#));
    page.wait_for_text(&format!("warning green{MARKUP} plain"));
    page.screenshot("colours.png");
    let mut style = |text: &str, property: &str| {
        let span = format!(
            "[...{OUTPUT}.querySelectorAll('span')].find(span => span.textContent === {})",
            json!(text)
        );
        page.evaluate(&format!("getComputedStyle({span}).{property}"))
    };
    assert_eq!([style("warning", "color"), style("warning", "fontWeight")], ["rgb(244, 122, 122)", "700"]);
    assert_eq!(
        [style("green", "color"), style(MARKUP, "backgroundColor")],
        ["rgb(0, 255, 0)", "rgb(1, 2, 3)"]
    );
    assert_eq!(style(" plain", "color"), "rgb(216, 219, 224)");
    assert_eq!(
        page.evaluate("[document.querySelectorAll('img, b').length, document.title]"),
        json!([0, "MOO"])
    );
    assert_eq!(page.errors, [""; 0]);
}

#[test]
fn scrollback_is_bounded_and_stays_where_the_reader_put_it() {
    let scratch = Scratch::new();
    let (_server, mut page) = as_bare_wizard(&scratch);
    let lines = r#"for i in [1..6000] notify(player, tostr(\"line \", i)); endfor"#;
    enter(&mut page, &format!(r#";eval("{lines} read(); notify(player, tostr(\"late\", \"comer\"));")"#));
    page.wait_for_text("line 6000");
    let distance_from_end = format!("{OUTPUT}.scrollHeight - {OUTPUT}.scrollTop - {OUTPUT}.clientHeight");
    page.wait_until(&format!("{distance_from_end} < 2 && {OUTPUT}.childElementCount === 5000"));
    enter(&mut page, "");
    page.wait_for_text("latecomer");
    enter(&mut page, r#";suspend(1) || tostr("much ", "later")"#);
    page.press("PageUp");
    page.wait_for_text("much later");
    page.wait_until(&format!("{distance_from_end} > 100"));
}

#[test]
fn typing_is_hidden_on_request_and_a_lost_connection_can_be_made_again() {
    let scratch = Scratch::new();
    let (_server, mut page) = as_bare_wizard(&scratch);
    let echo = |on| format!(r#"set_connection_option(player, "client-echo", {on})"#);
    enter(&mut page, &format!(";{{{}, length(read()), {}}}", echo(0), echo(1)));
    page.wait_until(&format!("{FIELD}.type === 'password'"));
    enter(&mut page, "hunter2");
    page.wait_for_text("{1, {0, 7, 0}}");
    assert_eq!(
        page.evaluate(&format!("[{FIELD}.type, {OUTPUT}.innerText.includes('hunter2')]")),
        json!(["text", false])
    );

    enter(&mut page, ";boot_player(player)");
    page.wait_for_text("Reconnect");
    page.evaluate("document.getElementById('reconnect').click()");
    page.wait_for_text("Connected to");
    enter(&mut page, "connect wizard");
    enter(&mut page, ";6 * 7");
    page.wait_for_text("{1, 42}");
}
