//! Finds the passwords in a command that is typed after the login.

use std::ops::Range;

use regex::bytes::Regex;

use super::cues::{self, Pattern, pattern};
use super::passwords::Passwords;
use crate::recording::STAND_IN;
use crate::recording::login_line::{LoginLine, words};

/// Commands whose one group is a list of passwords.
static COMMANDS: [Pattern; 6] = [
    pattern!(r"^ \s* @ new-? pas+w \S* \s+ \S+ \s+ (?: (?: is | to ) \s+)? (.*)"),
    pattern!(
        r"^ \s* (?: @ (?: (?: ch | change | set )-?)? (?: pass | pas+o?w\S* | ps+w\S* | pwd? ) | passw(?:or)?d ) \s+ ([^=\s].*)"
    ),
    pattern!(r"^ \s* @ (?: validate | plock ) \s .*? \s (?: with | using ) \s+ (.*)"),
    // These two are JHCore's.
    pattern!(r"^ \s* @ make-player \S* \s+ \S+ \s+ \S+ \s+ (.*)"),
    pattern!(r"^ \s* @ name \s+ \S+ \s+ (\S+) \s* $"),
    pattern!(r"^ \s* @ (?: set | prop ) \S* \s+ \S* \. \S* password \s+ (?: to \s+)? (.*)"),
];

/// Any other command that is named after passwords.
static KIN: Pattern = pattern!(r"^ \s* @ [\w-]* pas+w \S* \s+ (.*)");
static RESET: Pattern = pattern!(r"^ \s* @ new-? pas+w");
/// A password command with no arguments, which may go on to ask for them.
static BARE: Pattern = pattern!(r"^ \s* ( @? [\w-]* pas+w \S* | @pass | @? co(nn?(ect)?)? \s+ \S+ ) \s* $");
static TOLD: Pattern = pattern!(r#"\b password (?: \s+ is :? | : ) \s+ ( [^\s"]+ | " [^\s"]+ " )"#);
static CODE: Pattern = pattern!(
    r#"password \w* (?: "\) )? \s* = [^=] | (?: crypt | argon2 \w* | password \w* | \$hash | login:c\w+ ) \s* \("#
);
/// The last one may lack its closing quote.
static STRING: Pattern = pattern!(r#"" ( (?: [^"\\] | \\. )* ) "?"#);
static MCP_KEY: Pattern =
    pattern!(r"^ \#\$\# (?: mcp \s .*? authentication-key: | \w+ - \S+ ) \s+ (\S* [^:\s]) (?: \s | $)");

/// The server takes it off, and runs the rest.
const QUOTE_PREFIX: &[u8] = b"#$\"";

/// Whether the lines after this one may be passwords, typed ahead of their prompts.
pub fn may_prompt(line: &[u8]) -> bool {
    BARE.is_match(line)
}

/// The line as it may be stored, or None. `name` is the player's own, and `masks` are the operator's.
pub fn mask(line: &[u8], name: &[u8], passwords: &mut Passwords, masks: &[Regex]) -> Option<Vec<u8>> {
    if let Some(quoted) = line.strip_prefix(QUOTE_PREFIX).filter(|rest| !rest.starts_with(QUOTE_PREFIX)) {
        return Some([QUOTE_PREFIX, &mask(quoted, name, passwords, masks)?].concat());
    }
    let mut secrets = Vec::new();
    for mask in masks {
        for found in mask.captures_iter(line) {
            let mut groups = found.iter().skip(1).flatten().peekable();
            groups.peek()?;
            secrets.extend(groups.map(|group| group.range()));
        }
    }
    let group = |pattern: &Pattern| Some(pattern.captures(line)?.get(1)?.range());
    let listed = COMMANDS.iter().find_map(group).or_else(|| group(&KIN).filter(|_| !RESET.is_match(line)));
    let typed = match listed.or_else(|| after_mistyped_command(line).filter(|_| !RESET.is_match(line))) {
        Some(list) => word_ranges(line, list),
        None => in_repeated_login(line, name, passwords),
    };
    for word in typed.iter().flat_map(|range| words(&line[range.clone()])) {
        if !word.eq_ignore_ascii_case(name) {
            passwords.learn(&word);
        }
    }
    secrets.extend(typed);
    secrets.extend(in_code(line, passwords));
    secrets.extend(TOLD.captures_iter(line).filter_map(|found| Some(found.get(1)?.range())));
    secrets.extend(group(&MCP_KEY));
    Some(passwords.mask(replace(line, secrets)))
}

/// Whether one slip, or two that swap letters, would turn `word` into `meant`.
fn is_slip_for(word: &[u8], meant: &[u8]) -> bool {
    let word = word.to_ascii_lowercase();
    let start = word.iter().zip(meant).take_while(|(typed, meant)| typed == meant).count();
    let [typed, meant] = [&word[start..], &meant[start..]];
    let end = typed.iter().rev().zip(meant.iter().rev()).take_while(|(typed, meant)| typed == meant).count();
    match (&typed[..typed.len() - end], &meant[..meant.len() - end]) {
        ([a, b], [c, d]) => a == d && b == c,
        (typed, meant) => typed.len() <= 1 && meant.len() <= 1,
    }
}

/// The arguments of `2password`, `@passord`, `@pass\word`, `@password=X` and the like.
fn after_mistyped_command(line: &[u8]) -> Option<Range<usize>> {
    static COMMAND: Pattern = pattern!(r#"^ \s* [^a-z\s;:]{1,2}? ( [a-z\\"]{7,20} ) [\s=]+ (.*)"#);
    // Speech begins with a quote.
    let found = COMMAND.captures(line).filter(|_| !line.trim_ascii_start().starts_with(b"\""))?;
    is_slip_for(&words(&found[1]).concat(), b"password").then_some(found.get(2)?.range())
}

/// Clients send their login again after a pause, and people type it into the wrong window.
fn in_repeated_login(line: &[u8], name: &[u8], passwords: &Passwords) -> Vec<Range<usize>> {
    let mut ranges = word_ranges(line, 0..line.len());
    let word = |index: usize| words(&line[ranges[index].clone()]).concat();
    let is_own = ranges.len() >= 3 && word(1).eq_ignore_ascii_case(name);
    let kept = match LoginLine::parse(line) {
        // `@create` builds things.
        Some(login) if login.is_new && line.trim_ascii().starts_with(b"@") && !is_own => ranges.len(),
        Some(_) if is_own => 2,
        Some(login) if ranges.len() == 3 => 1 + usize::from(login.is_new),
        None if ranges.len() == 3 && is_slip_for(&word(0), b"connect") => 1 + usize::from(is_own),
        _ if is_own && !cues::is_play(line) && passwords.contains(&word(2)) => 2,
        _ if ranges.len() == 1 && word(0).len() > 3 && !cues::is_play(line) && !cues::is_harmless(line) => {
            usize::from(!passwords.contains(line.trim_ascii()))
        }
        _ => ranges.len(),
    };
    ranges.split_off(kept)
}

/// Every string in a line of code that handles a password. The code still compiles without them.
fn in_code(line: &[u8], passwords: &mut Passwords) -> Vec<Range<usize>> {
    let Some(cue) = CODE.find(line) else { return Vec::new() };
    // In the editors, a line to insert begins with a quote.
    let start = usize::from(line.starts_with(b"\""));
    let strings = STRING.captures_iter(&line[start..]).filter_map(|found| found.get(1));
    let strings: Vec<_> = strings.map(|text| start + text.start()..start + text.end()).collect();
    // The other strings are as likely to be messages, which must not be masked everywhere from now on.
    let is_argument = |text: &&Range<usize>| line[..text.start].ends_with(b"(\"") && text.start > cue.start();
    if let Some(text) = strings.iter().find(is_argument) {
        passwords.learn(&line[text.clone()]);
    }
    strings
}

/// The words in a part of the line, with their quotes.
fn word_ranges(line: &[u8], part: Range<usize>) -> Vec<Range<usize>> {
    static WORD: Pattern = pattern!(r#"(?: [^\s"\\] | \\.? | " (?: [^"\\] | \\.? )* "? )+"#);
    let start = part.start;
    WORD.find_iter(&line[part]).map(|word| start + word.start()..start + word.end()).collect()
}

fn replace(line: &[u8], mut secrets: Vec<Range<usize>>) -> Vec<u8> {
    secrets.retain(|secret| !secret.is_empty());
    secrets.sort_by_key(|secret| secret.start);
    let mut masked = Vec::with_capacity(line.len());
    let mut copied = 0;
    for secret in secrets {
        if secret.start >= copied {
            masked.extend([&line[copied..secret.start], STAND_IN.as_bytes()].concat());
        }
        copied = copied.max(secret.end);
    }
    masked.extend_from_slice(&line[copied..]);
    masked
}
