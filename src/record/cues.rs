//! What a line says about its connection, by the habits of the usual cores.

use std::borrow::Cow;
use std::sync::LazyLock;

use regex::bytes::Regex;

pub type Pattern = LazyLock<Regex>;

/// A [`Pattern`] that ignores case, and white space in its own text.
macro_rules! pattern {
    ($text:literal) => {
        std::sync::LazyLock::new(|| regex::bytes::Regex::new(concat!("(?ix-u)", $text)).expect("it is valid"))
    };
}
pub(super) use pattern;

/// Input that works before a login and can hold no secret.
pub fn is_harmless(line: &[u8]) -> bool {
    static HARMLESS: Pattern =
        pattern!(r"^ \s* @? (who | help | quit | uptime | version | welcome | \?) \s* $");
    HARMLESS.is_match(line)
}

/// Input that makes sense only after a login.
pub fn is_play(line: &[u8]) -> bool {
    static PLAY: Pattern = pattern!(
        r#"^ \s* (
            [":;] .* [\s()+.] | ; \d+ $
          | (l | look | i | inv | inventory | say | emote | page | whisper | go | home | news | get | take | drop
             | put | give | read | open | close | exam | examine | eval | [nsewud] | [ns][ew] | north | south | east
             | west | up | down | out
             | @ (go | join | mail | send | read | next | examine | exam | describe | create | dig | list | show
                  | display | verb | property | prop | program | edit | audit | move | rename | recycle | set)
            ) (\s | $)
        )"#
    );
    PLAY.is_match(line)
}

pub fn is_out_of_band(line: &[u8]) -> bool {
    line.starts_with(b"#$#")
}

fn mentions_password(output: &[u8]) -> bool {
    static PASSWORD: Pattern = pattern!(r"pass (word | phrase | code | wort)");
    PASSWORD.is_match(output)
}

pub fn is_password_prompt(output: &[u8]) -> bool {
    static ASKING: Pattern = pattern!(
        r"[:?>] \s* $ | ^ \W* (please | (re-?)? (enter | type) | confirm | repeat) \b
        | ^ \s* ((old | new | your) \s)? password \s* $"
    );
    static EXPLAINING: Pattern = pattern!(r"[<@] \S* password | \b (connect | create) \s .* name");
    if !mentions_password(output) {
        return false;
    }
    let output = without_colours(output);
    ASKING.is_match(&output) && !EXPLAINING.is_match(&output)
}

/// Output that tells how to log in.
pub fn is_login_advice(output: &[u8]) -> bool {
    static ADVICE: Pattern =
        pattern!(r"\b (connect | log \s in | not \s logged | unknown \s command) \b | \b create \s \S* name");
    ADVICE.is_match(output)
}

/// Output that, in answer to a login, says that it failed.
pub fn is_refusal(output: &[u8]) -> bool {
    static REFUSAL: Pattern = pattern!(
        r"does \s not \s exist | no \s (such \s)? (player | character | user) | not \s available | ^ \s* (usage: | sorry)
        | (different | their | incorrect | invalid | wrong | bad) \s (password | login | name)
        | (password | login) \s (is \s)? (incorrect | failed) | (name | already) .* (taken | in \s use)"
    );
    REFUSAL.is_match(output)
}

/// The telnet decoder has dropped the escape that began each sequence.
pub fn without_colours(output: &[u8]) -> Cow<'_, [u8]> {
    static COLOUR: Pattern = pattern!(r"\[ [\d;]+ (?-i:m)");
    COLOUR.replace_all(output, b"")
}
