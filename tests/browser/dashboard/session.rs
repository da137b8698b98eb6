//! A bare world with its dashboard open, on a desktop or a phone.

use serde_json::json;
use stampede_test_support::{CLASSIC, Client, Scratch, Server, eventually};

use crate::chromium::{Page, Spot};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Screen {
    Desktop,
    Phone,
}

pub const SCREENS: [Screen; 2] = [Screen::Desktop, Screen::Phone];
/// In the header, far from any button.
pub const CORNER: Spot = Spot { x: 3.0, y: 3.0 };

pub struct Session {
    pub page: Page,
    pub wizard: Client,
    pub server: Server,
    pub scratch: Scratch,
    pub screen: Screen,
    /// The dashboard's, without the token.
    pub address: String,
    port: u16,
}

pub fn select(selector: &str) -> String {
    format!("document.querySelector({})", json!(selector))
}

/// The first button in `panel` whose text starts so.
pub fn button(panel: &str, text: &str) -> String {
    let buttons = format!("[...{}.querySelectorAll('button')]", select(panel));
    format!("{buttons}.find((it) => it.textContent.startsWith({}))", json!(text))
}

impl Session {
    pub fn start(screen: Screen) -> Session {
        Session::start_with(screen, "")
    }

    pub fn start_with(screen: Screen, options: &str) -> Session {
        let scratch = Scratch::new();
        let mut server = scratch.start(&format!("{CLASSIC} --admin 0 {options}"));
        let port = server.logged_port("The dashboard is at");
        let mut wizard = server.wizard();
        wizard.lift_limits();
        wizard.eval(
            r#"add_property($server_options, "bg_ticks", 2 ^ 50, {player, "r"});
               add_property($server_options, "bg_seconds", 900, {player, "r"});"#,
        );
        let mut page = Page::open("about:blank");
        let is_phone = screen == Screen::Phone;
        let (width, height) = if is_phone { (360, 740) } else { (1280, 900) };
        let window = json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": is_phone});
        page.call("Emulation.setDeviceMetricsOverride", window);
        page.call("Emulation.setTouchEmulationEnabled", json!({"enabled": is_phone}));
        let address = format!("http://127.0.0.1:{port}/");
        let mut session = Session { page, wizard, server, scratch, screen, address, port };
        session.page.call("Page.navigate", json!({"url": session.link()}));
        session.page.wait_for_text("Taking input");
        session
    }

    /// As the server printed it.
    pub fn link(&self) -> String {
        format!("{}#token={}", self.address, self.scratch.read("admin-token").trim())
    }

    pub fn kill_server(&mut self) {
        self.server.signal(libc::SIGKILL);
        self.server.wait_for_exit();
    }

    pub fn start_server_again(&mut self) {
        self.server = self.scratch.start(&format!("{CLASSIC} --admin {}", self.port));
    }

    /// With the mouse or a finger. Gives where.
    #[track_caller]
    pub fn press(&mut self, element: &str) -> Spot {
        let spot = self.page.locate(element);
        self.press_at(spot);
        spot
    }

    pub fn press_at(&mut self, spot: Spot) {
        match self.screen {
            Screen::Phone => self.page.tap(spot),
            Screen::Desktop => {
                self.page.move_mouse(spot);
                self.page.click_at(spot);
            }
        }
    }

    /// Each call needs a folder of its own.
    pub fn saved_flame_graph(&mut self, folder: &str) -> String {
        let path = self.scratch.path(folder);
        self.page.call("Page.setDownloadBehavior", json!({"behavior": "allow", "downloadPath": path}));
        self.page.evaluate(&format!("{}.click()", select("#save-flame")));
        let read = || std::fs::read_to_string(path.join("flame.svg")).ok();
        eventually("the file", || read().filter(|svg| svg.ends_with("</svg>")))
    }

    /// Replaces what a field holds.
    pub fn fill(&mut self, selector: &str, text: &str) {
        self.page.wait_until(&format!(
            "({0}.focus(), {0}.select(), document.activeElement === {0})",
            select(selector)
        ));
        self.page.type_text(text);
    }

    #[track_caller]
    pub fn wait_for(&mut self, selector: &str, text: &str) {
        self.page.wait_until(&format!("{}.innerText.includes({})", select(selector), json!(text)));
    }

    #[track_caller]
    pub fn wait_for_no(&mut self, selector: &str, text: &str) {
        self.page.wait_until(&format!("!{}.innerText.includes({})", select(selector), json!(text)));
    }

    #[track_caller]
    pub fn wait_for_text_at(&mut self, spot: Spot, text: &str) {
        self.page.wait_until(&format!("{}.textContent === {}", spot.element(), json!(text)));
    }

    pub fn text(&mut self, selector: &str) -> String {
        self.page.evaluate(&format!("{}.innerText", select(selector))).as_str().unwrap().into()
    }

    /// Waits until the page has had two more answers from `api/NAME`, and so has dealt with one that it asked for after now.
    pub fn wait_for_polls(&mut self, name: &str) {
        self.page.evaluate("performance.clearResourceTimings()");
        let answers = "performance.getEntriesByType('resource')";
        self.page.wait_until(&format!("{answers}.filter((it) => it.name.includes('api/{name}')).length > 2"));
    }

    /// Asserts that there are such elements, and that none needs scrolling sideways.
    #[track_caller]
    pub fn assert_within_width(&mut self, selector: &str) {
        let width = if self.screen == Screen::Phone { 360 } else { 1280 };
        let fit = self.page.evaluate(&format!(
            "[...document.querySelectorAll({})].map((it) => it.getBoundingClientRect())
                .map((box) => box.width > 0 && box.left >= 0 && box.right <= {width})",
            json!(selector)
        ));
        let fit = fit.as_array().unwrap();
        assert!(!fit.is_empty() && fit.iter().all(|it| *it == true), "{selector}: {fit:?}");
        assert!(self.page.evaluate("document.documentElement.scrollWidth").as_u64().unwrap() <= width);
    }

    pub fn screenshot(&mut self, name: &str) {
        self.page.screenshot(&format!("dashboard-{name}-{:?}.png", self.screen).to_lowercase());
    }
}
