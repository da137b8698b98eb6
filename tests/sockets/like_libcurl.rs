//! `curl()` must ask and answer as ToastStunt's does. The expected values are ToastStunt's.

use std::process::Command;

use stampede_value::Dialect;

use crate::support::{CLASSIC, Scratch, Server, free_port, quoted};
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

    /// How the answer differs from the expected one, if it does.
    fn fault(&self, server: &Server, (url, options, expected): (&str, &str, &str)) -> Option<String> {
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
        let got = server.wizard().eval(&code);
        (got != quoted(&self.fill(expected)))
            .then(|| format!("{url} [{options}] gave {got}, not {expected:?}"))
    }
}

fn check(command: impl Fn(&Scratch) -> Command) {
    let web = Web { here: web_mock::start(), there: web_mock::start() };
    let start = |variables: &[(&str, &str)]| {
        let scratch = Scratch::new();
        let mut command = command(&scratch);
        command.env_clear().envs(variables.iter().map(|(name, value)| (name, web.fill(value))));
        (scratch.start_command(command), scratch)
    };
    let (direct, _scratch) = start(&[]);
    let mut faults: Vec<String> =
        [REDIRECTS, REPLIES, URLS].concat().into_iter().filter_map(|case| web.fault(&direct, case)).collect();
    for (variables, expected) in PROXIES {
        let (server, _scratch) = start(variables);
        let fault = web.fault(&server, ("http://HERE/a", "", expected));
        faults.extend(fault.map(|fault| format!("with {variables:?}, {fault}")));
    }
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
}

#[test]
fn requests_and_results_are_toaststunts() {
    check(|scratch| scratch.command(&format!("{CLASSIC} -o --dialect toaststunt")));
}

#[test]
#[ignore = "needs ToastStunt's command line in TOASTSTUNT, with outbound connections on"]
fn toaststunt_agrees_with_the_tables() {
    check(|scratch| scratch.old_server_command(Dialect::ToastStunt, free_port()));
}
