//! The prepositions of commands and of verbs' argument specifiers.

use std::sync::LazyLock;

/// Dumps store the positions in this table.
const PHRASES: [&str; 15] = [
    "with/using",
    "at/to",
    "in front of",
    "in/inside/into",
    "on top of/on/onto/upon",
    "out of/from inside/from",
    "over",
    "through",
    "under/underneath/beneath",
    "behind",
    "beside",
    "for/about",
    "is",
    "as",
    "off/off of",
];

type Phrase = (Preposition, &'static [u8]);

/// By first byte, and in order.
static BY_INITIAL: LazyLock<[Vec<Phrase>; 256]> = LazyLock::new(|| {
    let mut by_initial = [const { Vec::new() }; 256];
    for (phrases, number) in PHRASES.iter().zip(0..) {
        for phrase in phrases.as_bytes().split(|&byte| byte == b'/') {
            by_initial[usize::from(phrase[0])].push((Preposition(number), phrase));
        }
    }
    by_initial
});

/// A set of phrases that mean the same, numbered as in dumps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Preposition(pub i16);

impl Preposition {
    pub(crate) const ANY: Self = Self(-2);
    pub const NONE: Self = Self(-1);

    /// What `verb_args()` shows.
    pub fn name(self) -> &'static str {
        match self {
            Self::ANY => "any",
            _ => PHRASES.get(self.0 as usize).copied().unwrap_or("none"),
        }
    }

    /// The prepositions that these words start with, each with its number of words, best first.
    fn starting<W: AsRef<[u8]>>(words: &[W]) -> impl Iterator<Item = (Self, usize)> {
        let initial = words.first().and_then(|word| word.as_ref().first()).map(u8::to_ascii_lowercase);
        let candidates = initial.map_or(&[][..], |initial| &BY_INITIAL[usize::from(initial)]);
        candidates.iter().filter_map(move |&(preposition, phrase)| {
            let mut count = 0;
            for part in phrase.split(|&byte| byte == b' ') {
                words.get(count).filter(|word| word.as_ref().eq_ignore_ascii_case(part))?;
                count += 1;
            }
            Some((preposition, count))
        })
    }

    /// The first preposition among a command's words, and the words it takes up.
    pub fn find_in<W: AsRef<[u8]>>(words: &[W]) -> Option<(Self, std::ops::Range<usize>)> {
        (0..words.len()).find_map(|start| {
            Self::starting(&words[start..]).next().map(|(found, count)| (found, start..start + count))
        })
    }

    /// Reads what `set_verb_args()` takes: `none`, `any`, a phrase, a set of phrases or a number.
    pub fn parse(text: &[u8]) -> Option<Self> {
        if let Some(special) = [Self::NONE, Self::ANY]
            .into_iter()
            .find(|special| text.eq_ignore_ascii_case(special.name().as_bytes()))
        {
            return Some(special);
        }
        let text = text.strip_prefix(b"#").unwrap_or(text);
        if text.iter().all(u8::is_ascii_digit) {
            let number: usize = std::str::from_utf8(text).ok()?.parse().ok()?;
            return (number < PHRASES.len()).then_some(Self(number as i16));
        }
        let phrase = text.split(|&byte| byte == b'/').next()?;
        let words: Vec<&[u8]> = phrase.split(|&byte| byte == b' ').filter(|word| !word.is_empty()).collect();
        Self::starting(&words).find(|&(_, count)| count == words.len()).map(|(found, _)| found)
    }
}
