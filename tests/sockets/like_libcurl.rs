//! `curl()` must ask and answer as ToastStunt's does. The expected values are ToastStunt's.

use std::process::Command;

use stampede_test_support::{CLASSIC, Keep, OldServer, Scratch, Server, Transcript, free_port, quoted};
use stampede_value::Dialect;

use crate::web_mock;

/// A URL, options and the result. `HERE` and `THERE` are two servers, and a failure is shown as its message.
type Case = (&'static str, &'static str, &'static str);

#[rustfmt::skip]
const REDIRECTS: &[Case] = &[
    ("HERE/301", r#""body" -> "x""#, "GET /to []"),
    ("HERE/302", r#""body" -> "x""#, "GET /to []"),
    ("HERE/303", r#""body" -> "x""#, "GET /to []"),
    ("HERE/307", r#""body" -> "x""#, "POST /to [x]"),
    ("HERE/308", r#""json" -> {1}"#, "POST /to [[1]]"),
    ("HERE/301", r#""method" -> "PUT", "body" -> "x""#, "PUT /to [x]"),
    ("HERE/302", r#""method" -> "PATCH", "body" -> "x""#, "PATCH /to [x]"),
    ("HERE/303", r#""method" -> "PUT", "body" -> "x""#, "PUT /to [x]"),
    ("HERE/307", r#""method" -> "PUT", "body" -> "x""#, "PUT /to [x]"),
    ("HERE/302", r#""method" -> "DELETE""#, "DELETE /to []"),
    ("HERE/303", r#""method" -> "DELETE""#, "DELETE /to []"),
    ("HERE/308", r#""method" -> "DELETE", "body" -> "x""#, "DELETE /to [x]"),
    ("HERE/302", r#""method" -> "HEAD""#, ""),
    ("HERE/302", r#""headers" -> ["Authorization" -> "a", "Cookie" -> "c", "X-Kept" -> "k"]"#, "GET /to [] a c k"),
    ("HERE/302?http://THERE/", r#""headers" -> ["Authorization" -> "a", "Cookie" -> "c", "X-Kept" -> "k"]"#, "GET / [] k"),
    ("u:p@HERE/302", r#""timeout" -> 60"#, "GET /to [] Basic dTpw"),
    ("u:p@HERE/302?http://THERE/", r#""timeout" -> 60"#, "GET / []"),
    ("HERE/302?../a/./b?c", r#""timeout" -> 60"#, "GET /a/b?c []"),
    ("HERE/302?//THERE/a", r#""timeout" -> 60"#, "GET /a []"),
    ("HERE/302?/302?/302", r#""follow_redirects" -> 2"#, "Number of redirects hit maximum amount"),
    ("HERE/302?dict://THERE/d:a", r#""timeout" -> 60"#, "Unsupported protocol"),
    ("HERE/302", r#""follow_redirects" -> 0"#, "moved"),
];

#[rustfmt::skip]
const REPLIES: &[Case] = &[
    ("HERE/coded/gzip", r#""max_size" -> 6"#, "zipped"),
    ("HERE/coded/gzip", r#""max_size" -> 5"#, "Response exceeded the maximum allowed size"),
    ("HERE/coded/deflate", "", "zipped"),
    ("HERE/coded/br", "", "zipped"),
    ("HERE/coded/zstd", "", "zipped"),
    ("HERE/coded/unknown", "", "Unrecognized or bad HTTP Content or Transfer-Encoding"),
    ("HERE/coded/gzip,gzip", r#""max_size" -> 9999"#, "Response exceeded the maximum allowed size"),
    ("HERE/chunks", "", "abc"),
    ("HERE/bad-chunk", "", "Failure when receiving data from the peer"),
    ("HERE/short", "", "Transferred a partial file"),
    ("HERE/interim", r#""full" -> 1"#, "200 b Connection Content-Length"),
    ("HERE/a", r#""full" -> 1"#, "200 Connection Content-Length x-SPELT"),
    ("HERE/404", "", "moved"),
];

#[rustfmt::skip]
const URLS: &[Case] = &[
    ("HTTP://HERE", "", "GET / []"),
    ("http:/HERE/a", "", "GET /a []"),
    ("http://HERE?a=b#c", "", "GET /?a=b []"),
    ("http://HERE/a/../../b/./c/..", "", "GET /b/ []"),
    ("http://HERE/a//%2e%2e/{b}|\"?<c>", "", "GET /a//%2e%2e/{b}|\"?<c> []"),
    ("http://u%40:p%3a@HERE/", "", "GET / [] Basic dUA6cDo="),
    ("http://HERE/a b", "", "URL using bad/illegal format or missing URL"),
    ("http://127.0.0.1:65536/", "", "URL using bad/illegal format or missing URL"),
    ("ftp://HERE/", "", "Unsupported protocol"),
];

/// Variables, and what `http://HERE/a` then gives.
#[rustfmt::skip]
const PROXIES: &[(&[(&str, &str)], &str)] = &[
    (&[("http_proxy", "THERE")], "GET http://HERE/a []"),
    (&[("ALL_PROXY", "http://u:p@THERE")], "GET http://HERE/a [] Basic dTpw"),
    (&[("HTTP_PROXY", "THERE"), ("https_proxy", "THERE")], "GET /a []"),
    (&[("http_proxy", "THERE"), ("no_proxy", "other.test,127.0.0.0/8")], "GET /a []"),
    (&[("http_proxy", "THERE"), ("NO_PROXY", "*")], "GET /a []"),
    (&[("http_proxy", "THERE"), ("no_proxy", "other.test")], "GET http://HERE/a []"),
];

struct Web {
    here: String,
    there: String,
}

impl Web {
    fn fill(&self, text: &str) -> String {
        text.replace("THERE", &self.there).replace("HERE", &self.here)
    }

    /// The result as a literal, with `HERE` and `THERE` put back.
    fn fetch(&self, server: &Server, url: &str, options: &str) -> String {
        let code = format!(
            r#"options = [{options}];
               if (!maphaskey(options, "follow_redirects")) options["follow_redirects"] = 1; endif
               result = curl({}, options);
               if (typeof(result) == STR) return result; endif
               text = `result["message"] ! E_RANGE => result["status"]';
               for name in (`mapkeys(result["headers"]) ! E_RANGE => {{}}') text = tostr(text, " ", name); endfor
               return text;"#,
            quoted(&self.fill(url))
        );
        server.wizard().eval(&code).replace(&self.there, "THERE").replace(&self.here, "HERE")
    }
}

type Variables = &'static [(&'static str, &'static str)];

/// One server at a time, started afresh whenever a case wants other environment variables.
struct Fetcher {
    web: Web,
    running: Option<(Variables, Server, Scratch)>,
}

impl Fetcher {
    fn new() -> Self {
        Self { web: Web { here: web_mock::start(), there: web_mock::start() }, running: None }
    }

    fn fetch(
        &mut self,
        command: impl FnOnce(&Scratch) -> Command,
        variables: Variables,
        (url, options, _): Case,
    ) -> String {
        self.running.take_if(|(its_variables, ..)| *its_variables != variables);
        let (_, server, _) = self.running.get_or_insert_with(|| {
            let scratch = Scratch::new();
            let mut command = command(&scratch);
            command.env_clear().envs(variables.iter().map(|(name, value)| (name, self.web.fill(value))));
            (variables, scratch.start_command(command), scratch)
        });
        self.web.fetch(server, url, options)
    }
}

fn check(mut fetch: impl FnMut(&str, Variables, Case) -> String) {
    let direct = [REDIRECTS, REPLIES, URLS].concat().into_iter().map(|case| (&[][..], case));
    let proxied = PROXIES.iter().map(|&(variables, expected)| (variables, ("http://HERE/a", "", expected)));
    let fault = |(variables, case @ (url, options, expected)): (Variables, Case)| {
        let label = format!("{url:?} [{options}] with {variables:?}");
        let got = fetch(&label, variables, case);
        (got != quoted(expected)).then(|| format!("{label} gave {got}, not {expected:?}"))
    };
    let faults: Vec<String> = direct.chain(proxied).filter_map(fault).collect();
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
}

#[test]
fn requests_and_results_are_toaststunts() {
    let mut fetcher = Fetcher::new();
    let command = |scratch: &Scratch| scratch.command(&format!("{CLASSIC} -o --dialect toaststunt"));
    check(|_, variables, case| fetcher.fetch(command, variables, case));
}

#[test]
fn the_old_server_agrees_with_the_tables() {
    let mut fetcher = Fetcher::new();
    let mut transcript = Transcript::open("curl", Dialect::ToastStunt, Keep::Text);
    check(|label, variables, case| {
        let ask = |server: &OldServer| {
            fetcher.fetch(|scratch| server.command(scratch, &[], true, free_port()), variables, case)
        };
        transcript.answer(label, label, ask).to_string()
    });
    transcript.finish();
}
