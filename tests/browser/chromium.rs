//! Just enough of the DevTools protocol to type into a page and look at it.

use std::net::TcpStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use stampede_test_support::{eventually, settings, socket_to};
use tempfile::TempDir;
use tokio_tungstenite::tungstenite::{self, WebSocket};

/// The last one keeps the browser from looking up any name, so it talks only to 127.0.0.1.
const FLAGS: [&str; 10] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--remote-debugging-port=0",
    "--window-size=1000,700",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

struct Process {
    child: Child,
    profile: TempDir,
}

impl Drop for Process {
    fn drop(&mut self) {
        // SAFETY: kill takes no pointers, and the group is the one made for this unreaped child.
        unsafe { libc::kill(-(self.child.id() as libc::pid_t), libc::SIGKILL) };
        let _ = self.child.wait();
    }
}

/// A place in the window.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spot {
    pub x: f64,
    pub y: f64,
}

impl Spot {
    /// An expression for the element that is there.
    pub fn element(self) -> String {
        format!("document.elementFromPoint({}, {})", self.x, self.y)
    }
}

/// A browser with one tab.
pub struct Page {
    socket: WebSocket<TcpStream>,
    session: Option<Value>,
    last_request: u64,
    /// Uncaught exceptions, and errors such as a breach of the content policy.
    pub errors: Vec<String>,
    _process: Process,
}

impl Page {
    pub fn open(address: &str) -> Self {
        let profile = TempDir::new().unwrap();
        let mut command = Command::new(settings::chromium());
        command.args(FLAGS).arg(format!("--user-data-dir={}", profile.path().display()));
        // SAFETY: it takes no arguments.
        if unsafe { libc::geteuid() } == 0 {
            command.arg("--no-sandbox");
        }
        command.arg("about:blank").stdout(Stdio::null()).stderr(Stdio::null()).process_group(0);
        let process = Process { child: command.spawn().expect("Chromium on PATH, or CHROMIUM"), profile };
        let (port, path) = eventually("Chromium to start", || {
            let announcement =
                std::fs::read_to_string(process.profile.path().join("DevToolsActivePort")).ok()?;
            let (port, path) = announcement.split_once('\n')?;
            Some((port.parse().ok()?, path.to_owned()))
        });
        let (socket, _) =
            tungstenite::client(format!("ws://127.0.0.1:{port}{path}"), socket_to(port)).unwrap();
        let mut page = Self { socket, session: None, last_request: 0, errors: Vec::new(), _process: process };
        let tab = page.call("Target.createTarget", json!({"url": "about:blank"}))["targetId"].take();
        let mut attached = page.call("Target.attachToTarget", json!({"targetId": tab, "flatten": true}));
        page.session = Some(attached["sessionId"].take());
        page.call("Runtime.enable", json!({}));
        page.call("Log.enable", json!({}));
        page.call("Emulation.setFocusEmulationEnabled", json!({"enabled": true}));
        page.call("Page.navigate", json!({"url": address}));
        page
    }

    pub fn call(&mut self, method: &str, parameters: Value) -> Value {
        self.last_request += 1;
        let mut request = json!({"id": self.last_request, "method": method, "params": parameters});
        if let Some(session) = &self.session {
            request["sessionId"] = session.clone();
        }
        self.socket.send(request.to_string().into()).unwrap();
        loop {
            let mut message: Value =
                serde_json::from_slice(&self.socket.read().unwrap().into_data()).unwrap();
            if message["id"] == self.last_request {
                assert!(message["error"].is_null(), "{method}: {message}");
                return message["result"].take();
            }
            if message["method"] == "Runtime.exceptionThrown"
                || message["params"]["entry"]["level"] == "error"
            {
                self.errors.push(message.to_string());
            }
        }
    }

    /// The value of a JavaScript expression, or null if it throws.
    pub fn evaluate(&mut self, expression: &str) -> Value {
        let mut reply =
            self.call("Runtime.evaluate", json!({"expression": expression, "returnByValue": true}));
        if reply["exceptionDetails"].is_null() { reply["result"]["value"].take() } else { Value::Null }
    }

    #[track_caller]
    pub fn wait_until(&mut self, condition: &str) {
        eventually(condition, || (self.evaluate(&format!("Boolean({condition})")) == true).then_some(()));
    }

    #[track_caller]
    pub fn wait_for_text(&mut self, text: &str) {
        self.wait_until(&format!("document.body.innerText.includes({})", json!(text)));
    }

    pub fn type_text(&mut self, text: &str) {
        self.call("Input.insertText", json!({"text": text}));
    }

    pub fn press(&mut self, key: &str) {
        let text = if key == "Enter" { "\r" } else { "" };
        self.call("Input.dispatchKeyEvent", json!({"type": "keyDown", "key": key, "text": text}));
        self.call("Input.dispatchKeyEvent", json!({"type": "keyUp", "key": key}));
    }

    /// Scrolls to what an expression gives, once it exists, and gives its middle.
    #[track_caller]
    pub fn locate(&mut self, element: &str) -> Spot {
        let middle = format!(
            "((it) => {{ it.scrollIntoView({{block: 'nearest'}}); const box = it.getBoundingClientRect();
                return box.width ? [box.x + box.width / 2, box.y + box.height / 2] : null; }})({element})"
        );
        let (x, y) = eventually(element, || serde_json::from_value(self.evaluate(&middle)).ok());
        Spot { x, y }
    }

    fn mouse(&mut self, kind: &str, Spot { x, y }: Spot, button: &str) {
        let event = json!({"type": kind, "x": x, "y": y, "button": button, "clickCount": 1});
        self.call("Input.dispatchMouseEvent", event);
    }

    pub fn move_mouse(&mut self, to: Spot) {
        self.mouse("mouseMoved", to, "none");
    }

    /// Presses and releases the button, without moving the mouse.
    pub fn click_at(&mut self, spot: Spot) {
        self.mouse("mousePressed", spot, "left");
        self.mouse("mouseReleased", spot, "left");
    }

    pub fn drag(&mut self, from: Spot, to: Spot) {
        self.move_mouse(from);
        self.mouse("mousePressed", from, "left");
        self.mouse("mouseMoved", to, "left");
        self.mouse("mouseReleased", to, "left");
    }

    pub fn tap(&mut self, Spot { x, y }: Spot) {
        self.call(
            "Input.dispatchTouchEvent",
            json!({"type": "touchStart", "touchPoints": [{"x": x, "y": y}]}),
        );
        self.call("Input.dispatchTouchEvent", json!({"type": "touchEnd", "touchPoints": []}));
    }

    pub fn screenshot(&mut self, name: &str) {
        if let Some(directory) = settings::screenshots() {
            let picture = self.call("Page.captureScreenshot", json!({}));
            let bytes = BASE64_STANDARD.decode(picture["data"].as_str().unwrap()).unwrap();
            std::fs::write(Path::new(&directory).join(name), bytes).unwrap();
        }
    }
}
