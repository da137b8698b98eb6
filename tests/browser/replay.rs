//! The pages that `stampede replay` writes.

use serde_json::json;
use stampede_test_support::Scratch;

use crate::chromium::Page;

const MARKUP: &str = "</svg></style><img/src=x>&amp;";
const PHONE_WIDTH: u32 = 360;

/// Replays commands full of markup against a server whose dialect and name differ.
fn open_report(options: &str, status: i32) -> (Scratch, Page) {
    let scratch = Scratch::new();
    let long_word = "x".repeat(400);
    scratch.write("play.txt", format!("{MARKUP}\n;{{-7 % 3, \"{MARKUP}{long_word}\"}}\n\u{202e}kool\n"));
    let program = shlex::try_quote(env!("CARGO_BIN_EXE_stampede")).unwrap();
    let peer =
        format!("<img>={program} --dialect toaststunt -O -4 127.0.0.1 --no-ipv6 {{db}} {{out}} -p {{port}}");
    let finished =
        scratch.run(&format!("replay play.txt --db in.db --html r.html --vs \"{peer}\" {options}"), "");
    assert_eq!(finished.code, Some(status), "{finished:?}");
    let mut page = Page::open(&format!("file://{}", scratch.path("r.html").display()));
    page.wait_for_text("Made by Stampede");
    (scratch, page)
}

fn assert_is_all_text_and_fits_a_phone(page: &mut Page) {
    assert_eq!(page.evaluate("document.querySelectorAll('img, script, [src], [href]').length"), 0);
    assert_eq!(page.evaluate("document.querySelector('.key:last-child').textContent"), "<img>");
    let labels = page.evaluate("[...document.querySelectorAll('svg .label')].map((it) => it.textContent)");
    for label in ["</svg></style><img/src=x>&am…", r"\u{202e}kool"] {
        assert!(labels.as_array().unwrap().contains(&json!(label)), "no {label} in {labels}");
    }
    let phone = json!({"width": PHONE_WIDTH, "height": 700, "deviceScaleFactor": 1, "mobile": true});
    page.call("Emulation.setDeviceMetricsOverride", phone);
    assert_eq!(page.evaluate("document.documentElement.scrollWidth"), PHONE_WIDTH);
    assert_eq!(page.errors, [""; 0]);
}

#[test]
fn a_report_shows_what_players_typed_as_text() {
    let (_scratch, mut page) = open_report("", 1);
    page.screenshot("replay.png");
    page.wait_for_text(&format!(";{{-7 % 3, \"{MARKUP}"));
    let marked = page.evaluate("[...document.querySelectorAll('mark')].map((it) => it.textContent)");
    assert_eq!(marked, json!(["{2,", "{-1,"]));
    assert_is_all_text_and_fits_a_phone(&mut page);
}

#[test]
fn a_timed_report_has_a_dot_for_each_run() {
    let (_scratch, mut page) = open_report("--multiply 1,2,4 --speed 20", 0);
    page.screenshot("replay-timed.png");
    assert_eq!(page.evaluate("document.querySelectorAll('svg.plot circle').length"), 6);
    assert_is_all_text_and_fits_a_phone(&mut page);
}
