//! Splitting a typed line into a verb, a preposition and the words around it.

use stampede_value::{List, Str, Value};
use stampede_world::Preposition;

/// A command's text, before its objects are matched.
#[derive(Debug, PartialEq)]
pub struct ParsedCommand {
    pub verb: Str,
    pub argstr: Str,
    pub args: List,
    pub dobjstr: Str,
    pub preposition: Preposition,
    pub prepstr: Str,
    pub iobjstr: Str,
}

impl ParsedCommand {
    /// None for a blank line.
    pub fn parse(line: &[u8]) -> Option<ParsedCommand> {
        let line = skip_spaces(line);
        let (verb, argstr) = match line.split_first()? {
            (b'"', rest) => (Str::new("say"), rest),
            (b':', rest) => (Str::new("emote"), rest),
            (b';', rest) => (Str::new("eval"), rest),
            _ => first_word(line),
        };
        let words: Vec<Str> = words(argstr).collect();
        let (preposition, span) =
            Preposition::find_in(&words).unwrap_or((Preposition::NONE, words.len()..words.len()));
        Some(ParsedCommand {
            verb,
            argstr: Str::new(argstr),
            dobjstr: join(&words[..span.start]),
            preposition,
            iobjstr: join(&words[span.end..]),
            prepstr: join(&words[span]),
            args: words.into_iter().map(Value::Str).collect(),
        })
    }
}

/// The `args` of the verbs that are handed a whole line.
pub fn word_list(line: &[u8]) -> List {
    words(line).map(Value::Str).collect()
}

fn words(line: &[u8]) -> impl Iterator<Item = Str> {
    let mut rest = skip_spaces(line);
    std::iter::from_fn(move || {
        (!rest.is_empty()).then(|| {
            let word;
            (word, rest) = first_word(rest);
            word
        })
    })
}

/// The word that `text` starts with, without its quotes and backslashes, and the text from the next word on.
fn first_word(text: &[u8]) -> (Str, &[u8]) {
    let plain = text.iter().position(|byte| b" \"\\".contains(byte)).unwrap_or(text.len());
    let mut word = Str::new(&text[..plain]);
    let mut rest = text[plain..].iter();
    let mut quoted = false;
    while let Some(&byte) = rest.next() {
        match byte {
            b' ' if !quoted => break,
            b'"' => quoted = !quoted,
            b'\\' => rest.next().into_iter().for_each(|&escaped| word.push(&[escaped])),
            _ => word.push(&[byte]),
        }
    }
    (word, skip_spaces(rest.as_slice()))
}

fn skip_spaces(text: &[u8]) -> &[u8] {
    &text[text.iter().take_while(|&&byte| byte == b' ').count()..]
}

fn join(words: &[Str]) -> Str {
    let Some((first, others)) = words.split_first() else { return Str::empty() };
    let mut joined = first.clone();
    for word in others {
        joined.push(b" ");
        joined.push(word);
    }
    joined
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(line: &str) -> [String; 5] {
        let ParsedCommand { verb, argstr, dobjstr, prepstr, iobjstr, .. } =
            ParsedCommand::parse(line.as_bytes()).unwrap();
        [verb, argstr, dobjstr, prepstr, iobjstr].map(|part| part.to_string())
    }

    #[test]
    fn the_first_preposition_divides_the_words() {
        assert_eq!(
            parts("  put  red   ball On Top of box in hall "),
            ["put", "red   ball On Top of box in hall ", "red ball", "On Top of", "box in hall"]
        );
        assert_eq!(parts("look"), ["look", "", "", "", ""]);
        assert_eq!(parts("look at"), ["look", "at", "", "at", ""]);
    }

    #[test]
    fn punctuation_verbs_keep_leading_spaces() {
        assert_eq!(parts("\" hi there"), ["say", " hi there", "hi there", "", ""]);
        assert_eq!(parts(":"), ["emote", "", "", "", ""]);
        assert_eq!(parts(";1"), ["eval", "1", "1", "", ""]);
    }

    #[test]
    fn quotes_and_backslashes_join_words() {
        let words = word_list(br#"a"b c"d  e\ f "" \" "open end \"#);
        assert_eq!(Value::List(words).to_literal().to_string(), r#"{"ab cd", "e f", "", "\"", "open end "}"#);
        assert_eq!(parts(r#"g"o n"ow  far"#), ["go now", "far", "far", "", ""]);
    }

    #[test]
    fn a_blank_line_is_no_command() {
        assert_eq!(ParsedCommand::parse(b"   "), None);
    }
}
