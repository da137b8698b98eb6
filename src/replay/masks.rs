//! Splits lines into words, and hides what is known to be noise without running anything twice.

use std::ops::RangeInclusive;

const VERSION: &str = "<version>";
const NOW: &str = "<now>";
const ELAPSED: &str = "<elapsed>";
const MEMORY: &str = "<memory>";
/// Clocks that count whole seconds can add this to a time.
const ROUNDING_SECONDS: u64 = 2;

#[derive(Clone, Debug)]
pub struct Masks {
    /// Every server's `server_version()`, the longest first.
    versions: Vec<String>,
    /// The Unix times of the replay.
    window: RangeInclusive<u64>,
}

/// A line, ready to be compared.
#[derive(Clone, Debug, PartialEq)]
pub struct Masked {
    /// If anything was hidden, the words with single spaces between: padding depends on their lengths.
    pub text: String,
    pub words: Vec<String>,
    /// A span of time was hidden. Lists such as `@who` are sorted by those.
    pub has_span: bool,
}

impl Masks {
    pub fn new(mut versions: Vec<String>, window: RangeInclusive<u64>) -> Masks {
        // Anything shorter is likely to turn up as an ordinary number.
        versions.retain(|version| version.len() > 3);
        versions.sort_by_key(|version| std::cmp::Reverse(version.len()));
        Masks { versions, window }
    }

    /// `seconds` is the longest that any run had lasted. A span of time within that may be one that it measured.
    pub fn apply(&self, line: &str, seconds: u32) -> Masked {
        let mut text = line.to_string();
        for version in self.versions.iter().filter(|version| line.contains(*version)) {
            text = text.replace(version, VERSION);
        }
        let is_now = |digits: &str| digits.parse().is_ok_and(|time| self.window.contains(&time));
        let masked: String =
            runs(&text).map(|run| if run.len() == 10 && is_now(run) { NOW } else { run }).collect();
        let mut words = words(&masked);
        let has_span = hide_spans(&mut words, u64::from(seconds) + ROUNDING_SECONDS);
        let has_mask = hide_memory(&mut words) || has_span || masked != line;
        Masked { text: if has_mask { words.join(" ") } else { masked }, words, has_span }
    }

    /// Whether these are the same text, which the world wrapped in other places because noise had another length.
    pub fn are_rewrapped(&self, sides: [&[String]; 2], do_numbers_vary: bool, seconds: u32) -> bool {
        let unwrapped = |lines: &[String]| {
            let text = self.apply(&lines.join(" "), seconds).words.concat();
            let text = self.versions.iter().fold(text, |text, version| text.replace(version, VERSION));
            let text = text.replace(&format!("{ELAPSED}and{ELAPSED}"), ELAPSED);
            if do_numbers_vary { skeleton(&text) } else { text }
        };
        let breaks =
            |lines: &[String]| lines.iter().map(|line| line.split_whitespace().count()).collect::<Vec<_>>();
        let [ours, theirs] = sides.map(unwrapped);
        let has_noise =
            do_numbers_vary || [VERSION, NOW, ELAPSED, MEMORY].iter().any(|mask| ours.contains(mask));
        has_noise && ours == theirs && breaks(sides[0]) != breaks(sides[1])
    }
}

/// Digits, and what lies between them.
fn runs(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let is_digit = text.chars().next()?.is_ascii_digit();
        let run;
        (run, text) =
            text.split_at(text.find(|it: char| it.is_ascii_digit() != is_digit).unwrap_or(text.len()));
        Some(run)
    })
}

/// A colour code is a word of its own.
fn words(text: &str) -> Vec<String> {
    let mut words = Vec::new();
    for mut word in text.split_whitespace() {
        while let Some(start) = word.find("\x1b[")
            && let Some(length) = word[start..].find(|letter: char| letter.is_ascii_alphabetic())
        {
            let end = start + length + 1;
            words.extend([&word[..start], &word[start..end]].map(String::from));
            word = &word[end..];
        }
        words.push(word.into());
    }
    words.retain(|word| !word.is_empty());
    words
}

/// The word with each number, sign and fraction included, as a zero.
pub fn skeleton(word: &str) -> String {
    let mut skeleton = String::with_capacity(word.len());
    for run in runs(word) {
        if !run.starts_with(|letter: char| letter.is_ascii_digit()) {
            skeleton += run;
        } else if skeleton.ends_with("0.") {
            skeleton.pop();
        } else {
            skeleton.truncate(skeleton.strip_suffix('-').map_or(skeleton.len(), str::len));
            skeleton.push('0');
        }
    }
    skeleton
}

fn bare(word: &str) -> &str {
    word.trim_matches(|letter: char| letter.is_ascii_punctuation())
}

/// The seconds in a span such as `3s` or `a minute` at the start of `words`, and how many words it takes.
fn span(words: &[String]) -> Option<(u64, usize)> {
    let unit = |name: &str| match name.strip_suffix('s').filter(|_| name.len() > 1).unwrap_or(name) {
        "s" | "sec" | "second" => Some(1),
        "m" | "min" | "minute" => Some(60),
        "h" | "hour" => Some(3600),
        _ => None,
    };
    let count = |text: &str| match text {
        "no" => Some(0),
        "a" | "an" | "one" => Some(1),
        _ => text
            .parse::<f64>()
            .ok()
            .filter(|_| text.starts_with(|it: char| it.is_ascii_digit()))
            .map(|it| it as u64),
    };
    let first = bare(words.first()?);
    let (number, suffix) =
        first.split_at(first.find(|letter: char| letter.is_ascii_alphabetic()).unwrap_or(0));
    if let Some((count, unit)) = count(number).zip(unit(suffix)) {
        return Some((count.saturating_mul(unit), 1));
    }
    match (first, bare(words.get(1)?)) {
        ("no", "time") => Some((0, 2)),
        (_, name) => Some((count(first)?.saturating_mul(unit(name).filter(|_| name.len() > 1)?), 2)),
    }
}

/// Puts one word for each span of at most `longest` seconds, such as `1 minute and 3 seconds`.
fn hide_spans(words: &mut Vec<String>, longest: u64) -> bool {
    let mut kept = Vec::with_capacity(words.len());
    let mut has_hidden = false;
    let mut at = 0;
    while at < words.len() {
        let mut end = at;
        let mut total = 0u64;
        loop {
            let next = end + usize::from(end > at && words.get(end).is_some_and(|word| word == "and"));
            let Some((seconds, length)) = span(&words[next..]) else { break };
            total = total.saturating_add(seconds);
            end = next + length;
            if !words[end - 1].ends_with(',') && words.get(end).is_none_or(|word| word != "and") {
                break;
            }
        }
        if end > at && total <= longest {
            kept.push(ELAPSED.to_string());
            has_hidden = true;
        } else {
            end = end.max(at + 1);
            kept.extend(words[at..end].iter_mut().map(std::mem::take));
        }
        at = end;
    }
    *words = kept;
    has_hidden
}

/// Puts one word for each rounded amount such as `{ <1K}` or `0.6 MB`, since each server measures its own memory.
fn hide_memory(words: &mut Vec<String>) -> bool {
    let is_unit = |unit: &str| matches!(unit, "KB" | "MB" | "GB");
    let mut has_hidden = false;
    words.dedup_by(|unit, amount| {
        let is_amount = is_unit(bare(unit)) && skeleton(amount) == "0";
        if is_amount {
            *amount += unit;
        }
        is_amount
    });
    for word in words.iter_mut().filter(|word| bare(word).ends_with(['K', 'M', 'B'])) {
        // Outside a table's brackets, `10K` is as likely to be gold.
        let is_short_unit = |unit: &str| matches!(unit, "K" | "M") && word.ends_with(['}', ']']);
        if skeleton(bare(word)).strip_prefix('0').is_some_and(|unit| is_unit(unit) || is_short_unit(unit)) {
            *word = MEMORY.into();
            has_hidden = true;
        }
    }
    has_hidden
}

#[cfg(test)]
mod tests {
    use super::*;

    fn masked(line: &str, seconds: u32) -> String {
        Masks::new(vec!["1.8.3".into(), "1.8.3+47".into()], 1_800_000_000..=1_800_000_100)
            .apply(line, seconds)
            .text
    }

    #[test]
    fn versions_and_the_replays_own_times_are_hidden() {
        assert_eq!(masked("v1.8.3+47,  v1.8.3 {1800000050}", 0), "v<version>, v<version> {<now>}");
        assert_eq!(masked("since  1700000000", 0), "since  1700000000");
    }

    #[test]
    fn a_span_is_hidden_only_if_a_run_may_have_measured_it() {
        let line = "Bob  1 minute and 3 seconds   a second  \x1b[1m5s\x1b[0m, 2 hours and 1 second";
        assert_eq!(
            masked(line, 70),
            "Bob <elapsed> <elapsed> \x1b[1m <elapsed> \x1b[0m , 2 hours and 1 second"
        );
        assert_eq!(masked("Wait 30 seconds, 3 m, or no time.", 5), "Wait 30 seconds, 3 m, or <elapsed>");
    }

    #[test]
    fn rounded_memory_is_hidden_but_a_count_of_bytes_is_not() {
        assert_eq!(masked("{ <1K} 0.66 MB, 12 bytes, 2M", 0), "{ <memory> <memory> 12 bytes, 2M");
    }

    #[test]
    fn only_noise_excuses_other_line_breaks() {
        let rewrapped = |ours: &str, theirs: &str, do_numbers_vary| {
            let [ours, theirs] =
                [ours, theirs].map(|text| text.split('|').map(String::from).collect::<Vec<_>>());
            Masks::new(vec!["1.8.3+47".into()], 0..=0).are_rewrapped([&ours, &theirs], do_numbers_vary, 9)
        };
        assert!(rewrapped("runs <version> of Lamb|daMOO", "runs 1.8.|3+47 of LambdaMOO", false));
        assert!(rewrapped("idle for 3|seconds", "idle for <elapsed>", false));
        assert!(rewrapped("task 12 is|queued", "task 1234|is queued", true));
        assert!(!rewrapped("task 12 is|queued", "task 12|is queued", false));
        assert!(!rewrapped("task 12 won 5", "task 34 won 6", true));
    }

    #[test]
    fn a_skeleton_has_no_signs_or_fractions() {
        assert_eq!(
            ["13:05:59", "{-7,", "#-12", "2.50.", "a-b"].map(skeleton),
            ["0:0:0", "{0,", "#0", "0.", "a-b"]
        );
    }
}
