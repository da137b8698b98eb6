//! The command line on which the next server is started, in a restart.

use std::ffi::{OsStr, OsString};

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Args, Command};

use super::options::{ClassicFiles, Serve, ServerOptions, with_outbound_spelled_out};

/// Options that say how to make or mend a world, and must not be obeyed again.
const FIRST_START_ONLY: [&str; 5] = ["import", "emergency", "start_line", "start_script", "waif_type"];
const TRAILING_PORT: &str = "trailing_port";

/// `old` is without the program's name. New `options` are passed on unread, since the new binary may know more.
pub fn for_successor(old: &[OsString], options: &[OsString]) -> Result<Vec<OsString>, String> {
    let is_served = old.first().is_some_and(|word| word == "serve");
    let (command, old) = old.split_at(usize::from(is_served));
    let blank = Command::new("stampede").no_binary_name(true).args_override_self(true);
    let mut definition = match is_served {
        true => Serve::augment_args(blank),
        false => ServerOptions::augment_args(ClassicFiles::augment_args(blank)),
    };
    let matches = definition
        .try_get_matches_from_mut(with_outbound_spelled_out(old.iter().cloned()))
        .map_err(|_| "this server was not started from a command line of its own".to_owned())?;
    let mut words = command.to_vec();
    for place in definition.get_positionals().filter(|place| place.get_id() != TRAILING_PORT) {
        words.extend(values(&matches, place).map(as_path));
    }
    let is_kept = |option: &&Arg| match option.get_id().as_str() {
        id if matches.value_source(id) != Some(ValueSource::CommandLine) => false,
        TRAILING_PORT => !options.iter().any(|word| names_a_port(word)),
        id => options.is_empty() && !option.is_positional() && !FIRST_START_ONLY.contains(&id),
    };
    let (port, kept): (Vec<_>, Vec<_>) =
        definition.get_arguments().filter(is_kept).partition(|kept| kept.is_positional());
    words.extend(port.into_iter().flat_map(|port| values(&matches, port)).map(OsString::from));
    words.extend(kept.into_iter().flat_map(|option| spell(&matches, option)));
    words.extend_from_slice(options);
    Ok(words)
}

fn values<'a>(matches: &'a ArgMatches, argument: &Arg) -> impl Iterator<Item = &'a OsStr> + use<'a> {
    matches.get_raw(argument.get_id().as_str()).into_iter().flatten()
}

/// So that it is taken neither for an option nor for a command, wherever it stood before.
fn as_path(path: &OsStr) -> OsString {
    let is_plain = path.as_encoded_bytes().iter().any(|byte| b"/.".contains(byte));
    match is_plain && !path.as_encoded_bytes().starts_with(b"-") {
        true => path.into(),
        false => std::path::Path::new(".").join(path).into(),
    }
}

fn names_a_port(word: &OsStr) -> bool {
    let word = word.as_encoded_bytes();
    word.starts_with(b"-p") || word == b"--port" || word.starts_with(b"--port=")
}

fn spell(matches: &ArgMatches, option: &Arg) -> Vec<OsString> {
    let short = || format!("-{}", option.get_short().unwrap_or_default());
    let name = OsString::from(option.get_long().map_or_else(short, |long| format!("--{long}")));
    if !option.get_action().takes_values() {
        return vec![name];
    }
    let pair = |value: &OsStr| match value.as_encoded_bytes().starts_with(b"-") {
        true => vec![[&name, value].join(OsStr::new("="))],
        false => vec![name.clone(), value.into()],
    };
    values(matches, option).flat_map(pair).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn next(old: &str, options: &str) -> String {
        let words = |line: &str| line.split_whitespace().map(OsString::from).collect::<Vec<_>>();
        for_successor(&words(old), &words(options)).unwrap().join(OsStr::new(" ")).into_string().unwrap()
    }

    #[test]
    fn the_old_options_stay_less_those_of_a_first_start() {
        assert_eq!(
            next("serve --import a.db /w -p1 -c x -p 2 --log=-l -m -w 9 --jit-print ir,assembly", ""),
            "serve /w --log=-l --clear-move --jit-print ir --jit-print assembly --port 1 --port 2"
        );
        assert_eq!(
            next("-e in.db out.db -O +O -a 127.0.0.1 88", ""),
            "in.db out.db 88 -a 127.0.0.1 --outbound"
        );
        assert_eq!(next("-O check out", ""), "./check ./out --no-outbound");
        assert_eq!(next("serve", ""), "serve ./world");
    }

    #[test]
    fn a_command_line_that_was_passed_on_stays_as_it_is() {
        let passed_on = next("serve w -p 1 -o --trusted-proxy 10.0.0.0/8 --keep-history 2h", "");
        assert_eq!(next(&passed_on, ""), passed_on);
    }

    #[test]
    fn new_options_replace_the_old_ones() {
        assert_eq!(next("serve /w -p 1 -l log", "--not-known-yet -p 2"), "serve /w --not-known-yet -p 2");
        assert_eq!(next("in.db out.db 88 -O", "-l log"), "in.db out.db 88 -l log");
        assert_eq!(next("in.db out.db 88", "-p 88"), "in.db out.db -p 88");
    }
}
