//! The admin dashboard.

mod profiles;
mod session;
mod stalls;
mod status;
mod tasks;

use std::process::{Child, Stdio};

use serde_json::json;
use stampede_test_support::{CLASSIC, Scratch, Server};

use crate::chromium::Page;

const VERB_BUTTONS: &str = "[...document.querySelectorAll('#verbs button')]";
const FLAME_BOXES: &str = "[...document.querySelectorAll('#flame button')]";

/// A run of `stampede load`, ended when dropped.
struct Crowd(Child);

impl Drop for Crowd {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn open(server: &mut Server, fragment: &str) -> Page {
    let mut page =
        Page::open(&format!("http://127.0.0.1:{}/{fragment}", server.logged_port("The dashboard is at")));
    let window = json!({"width": 1280, "height": 1600, "deviceScaleFactor": 1, "mobile": false});
    page.call("Emulation.setDeviceMetricsOverride", window);
    page
}

fn click(page: &mut Page, button: &str) {
    page.wait_until(&format!("({button}.click(), true)"));
}

fn named(buttons: &str, text: &str) -> String {
    format!("{buttons}.find((it) => (it.title || it.textContent).startsWith({}))", json!(text))
}

/// The page itself comes with status 401, which the browser logs.
#[track_caller]
fn assert_no_errors(page: &Page) {
    let errors: Vec<_> = page.errors.iter().filter(|error| !error.contains("status of 401")).collect();
    assert!(errors.is_empty(), "{errors:?}");
}

#[test]
fn under_load_it_plots_finds_the_hot_line_and_kills_a_hog() {
    let scratch = Scratch::new();
    let mut server = scratch.start("serve --no-ipv6 -p 0 --admin 0");
    let password = server.wait_for_log("wizard password: ").rsplit(' ').next().unwrap().to_owned();
    let mut wizard = server.connect();
    for line in [
        &format!("connect wizard {password}"),
        r#";for name in ({"fg_ticks", "fg_seconds"}) add_property($server_options, name, 2 ^ 50, {player, "r"}); endfor"#,
        "@verb $first_room:hog none none none",
        "@program $first_room:hog",
        "x = 1; while (1) x = (x * 31 + 7) % 1000003 % 7919 % 613; endwhile",
        ".",
        r#";fork (1000) endfork return "ready";"#,
    ] {
        wizard.send(line);
    }
    wizard.skip_to("=> \"ready\"");
    let mut load = scratch.command(&format!("load {} --players 8 --seconds 120", server.port));
    let _crowd = Crowd(load.stdout(Stdio::null()).spawn().unwrap());

    let mut page = open(&mut server, &format!("#token={}", scratch.read("world/admin-token").trim()));
    page.wait_until("document.getElementById('connections').textContent === '9'");
    page.wait_until(
        "parseInt(document.getElementById('commands_per_second').textContent.replaceAll(',', '')) > 20",
    );
    assert_eq!(
        page.evaluate("[location.hash, document.querySelectorAll('#plots .line[d*=L]').length]"),
        json!(["", 6])
    );
    click(&mut page, &format!("{FLAME_BOXES}.find((it) => it.title.startsWith('say: '))"));
    assert_eq!(page.evaluate(&format!("{}.style.width", named(FLAME_BOXES, "say: "))), "100%");
    click(&mut page, &named(FLAME_BOXES, "all tasks"));
    click(&mut page, &format!("{VERB_BUTTONS}[0]"));
    page.wait_until("document.querySelector('.source .hottest')");
    page.screenshot("dashboard.png");

    wizard.send("hog");
    page.wait_for_text("for Wizard (#3), has held the server");
    click(&mut page, &named(VERB_BUTTONS, "#2:hog"));
    page.wait_until("document.querySelector('.source .hottest').textContent.includes('x * 31')");
    page.screenshot("dashboard-hog.png");
    click(&mut page, "document.querySelector('#hog button')");
    page.wait_for_text("Taking input");

    click(&mut page, "document.querySelector('#tasks button')");
    page.wait_for_text("No task is waiting.");
    assert_no_errors(&page);
}

#[test]
fn it_asks_for_the_token_and_shows_names_as_text() {
    let scratch = Scratch::new();
    let mut server = scratch.start(&format!("{CLASSIC} --admin 0"));
    let (mut wizard, markup) = (server.wizard(), "<img/src=x/onerror=alert(1)>");
    wizard.program(
        markup,
        &format!(r#"while (1) for i in [1..500] x = tostr(i, "{markup}"); endfor suspend(0); endwhile"#),
    );
    wizard.eval(&format!(
        r#"player.name = #0.name = "{markup}"; fork (0) #0:("{markup}")(); endfork fork (999) endfork"#
    ));

    let mut page = open(&mut server, "");
    for (token, answer) in
        [("wrong", "That is not the token"), (scratch.read("admin-token").trim(), "Taking input")]
    {
        page.wait_until("document.activeElement.id === 'token'");
        page.type_text(token);
        page.press("Enter");
        page.wait_for_text(answer);
    }
    click(&mut page, &named(VERB_BUTTONS, "#0:<img"));
    for panel in ["#verbs", ".source", "#flame", "#owners", "#players", "#tasks"] {
        page.wait_until(&format!("document.querySelector('{panel}').textContent.includes('{markup}')"));
    }
    assert_eq!(page.evaluate("document.images.length"), 0);
    assert_no_errors(&page);
}
