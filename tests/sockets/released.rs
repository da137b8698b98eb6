//! What each release stored still opens, and what it offered is still on offer.
//!
//! Each folder in `tests/released` is one release. `store.tar.gz` is a served directory, `world`, after `kill -9`,
//! and `export.db` is the same world as a dump. In `promised.json`, `answers` is code to run in order with the
//! literal that each gives, and `interfaces` lists the flags, built-ins, routes and metrics.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use stampede_test_support::{CLASSIC, Scratch, Server, socket_to};

const SERVE: &str = "serve world --no-ipv6 -O -p 0";

#[derive(Deserialize)]
struct Promised {
    #[serde(deserialize_with = "in_written_order")]
    answers: Vec<(String, String)>,
    interfaces: Vec<String>,
}

fn in_written_order<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<(String, String)>, D::Error> {
    struct Entries;
    impl<'de> Visitor<'de> for Entries {
        type Value = Vec<(String, String)>;

        fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
            f.write_str("a map of strings")
        }

        fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Self::Value, M::Error> {
            std::iter::from_fn(|| map.next_entry().transpose()).collect()
        }
    }
    input.deserialize_map(Entries)
}

struct Release {
    folder: PathBuf,
    promised: Promised,
}

fn releases() -> Vec<Release> {
    let folders = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released")).unwrap();
    let release = |folder: PathBuf| {
        let promised: Promised =
            serde_json::from_slice(&std::fs::read(folder.join("promised.json")).unwrap()).unwrap();
        assert!(!promised.answers.is_empty() && !promised.interfaces.is_empty(), "{folder:?}");
        Release { folder, promised }
    };
    let releases: Vec<_> = folders.map(|entry| release(entry.unwrap().path())).collect();
    assert!(!releases.is_empty());
    releases
}

impl Release {
    /// A directory with the store as `world` and the dump as `in.db`.
    fn unpack(&self) -> Scratch {
        let scratch = Scratch::new();
        let mut tar = Command::new("tar");
        tar.arg("-xzf").arg(self.folder.join("store.tar.gz")).current_dir(scratch.path("."));
        assert!(tar.status().unwrap().success());
        scratch.write("in.db", std::fs::read(self.folder.join("export.db")).unwrap());
        scratch
    }

    #[track_caller]
    fn assert_answers(&self, server: &Server) {
        let mut wizard = server.wizard();
        for (code, literal) in &self.promised.answers {
            assert_eq!(wizard.eval(code), *literal, "{code} in {:?}", self.folder);
        }
        assert!(!server.log().contains("cannot run here"));
    }
}

#[test]
fn each_store_gives_its_answers() {
    for release in releases() {
        release.assert_answers(&release.unpack().start(SERVE));
    }
}

#[test]
fn each_dump_gives_its_answers() {
    for release in releases() {
        release.assert_answers(&release.unpack().start(&format!("{CLASSIC} -O")));
    }
}

#[test]
fn each_store_gives_its_answers_after_being_saved_again() {
    for release in releases() {
        let scratch = release.unpack();
        let mut server = scratch.start(SERVE);
        server.signal(libc::SIGTERM);
        assert!(server.wait_for_exit().success());
        assert_eq!(scratch.run("export world in.db", "").code, Some(0));
        release.assert_answers(&scratch.start(SERVE));
        release.assert_answers(&scratch.start(&format!("{CLASSIC} -O")));
    }
}

#[test]
fn each_interface_is_still_on_offer() {
    for release in releases() {
        let scratch = release.unpack();
        let mut server = scratch.start(&format!("{SERVE} --admin 0 --admin-token-file token"));
        let port = server.logged_port("The dashboard is at");
        let token = scratch.read("token");
        let get = |route: &str| {
            let mut link = socket_to(port);
            let headers = format!("Host: 127.0.0.1:{port}\r\nAuthorization: Bearer {}", token.trim());
            write!(link, "GET {route} HTTP/1.1\r\n{headers}\r\nConnection: close\r\n\r\n").unwrap();
            let mut answer = String::new();
            link.read_to_string(&mut answer).unwrap();
            answer
        };
        let metrics = get("/metrics");
        let mut wizard = server.wizard();
        let mut help_texts = HashMap::new();
        let mut is_on_offer = |interface: &str| match interface.split(' ').collect::<Vec<_>>()[..] {
            ["built-in", signature] => {
                let (name, count) = signature.split_once('/').unwrap();
                let code = format!(
                    r#"f = `function_info("{name}") ! E_INVARG';
                       return f && f[2] <= {count} && (f[3] < 0 || {count} <= f[3]);"#
                );
                wizard.eval(&code) == "1"
            }
            ["flag", command, flag] => {
                let help = || scratch.run(&format!("{command} --help"), "").stdout;
                let help: &String = help_texts.entry(command.to_owned()).or_insert_with(help);
                let entries = help.lines().map(str::trim_start).filter(|line| line.starts_with('-'));
                entries.flat_map(|line| line.split([' ', ',', '[', '=']).take(3)).any(|word| word == flag)
            }
            ["route", route] => get(route).starts_with("HTTP/1.1 2"),
            ["metric", name] => metrics.contains(&format!("# TYPE {name} ")),
            _ => panic!("{interface} is of no known kind"),
        };
        let withdrawn: Vec<_> =
            release.promised.interfaces.iter().filter(|interface| !is_on_offer(interface)).collect();
        assert!(withdrawn.is_empty(), "{:?} promised {withdrawn:?}", release.folder);
        for never in
            ["built-in abs/2", "built-in nothing/0", "flag check --port", "route /nothing", "metric nothing"]
        {
            assert!(!is_on_offer(never), "{never}");
        }
    }
}
