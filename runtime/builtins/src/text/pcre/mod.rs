//! Perl-compatible regular expressions.

mod command;
mod regex;

use std::cell::RefCell;

use pcre2_sys::PCRE2_CASELESS;

use crate::prelude::*;
use crate::text::binary_strings::before_nul;
use command::{Piece, ReplacementCommand};
use regex::Groups;
pub(crate) use regex::{Fault, Matcher, Regex};

const CACHED_PATTERNS: usize = 64;
const DEFAULT_MAX_MATCHES: i64 = 1000;

struct Cached {
    pattern: Str,
    options: u32,
    hits: i64,
    regex: Regex,
    names: Vec<(Str, usize)>,
    /// The keys of a match in which the first so many groups are set, each with its group's number.
    latest_keys: RefCell<Option<(usize, Map)>>,
}

thread_local! {
    /// The most recently used is last.
    static CACHE: RefCell<Vec<Cached>> = const { RefCell::new(Vec::new()) };
    /// The keys of each group's map, with values of the right types.
    static GROUP: Map = Map::from_iter([("match", Value::str("")), ("position", List::new().into())]);
}

fn with_compiled<R>(pattern: &[u8], options: u32, action: impl FnOnce(&Cached) -> R) -> Result<R, Fault> {
    CACHE.with_borrow_mut(|cache| {
        if let Some(place) =
            cache.iter().rposition(|entry| entry.options == options && *entry.pattern == *pattern)
        {
            cache[place].hits += 1;
            cache[place..].rotate_left(1);
        } else {
            let regex = Regex::new(pattern, options)?;
            let names = regex.names().into_iter().map(|(name, group)| (name.into(), group)).collect();
            cache.drain(..cache.len().saturating_sub(CACHED_PATTERNS - 1));
            cache.push(Cached {
                pattern: Str::new(pattern),
                options,
                hits: 0,
                regex,
                names,
                latest_keys: RefCell::default(),
            });
        }
        let newest = cache.len() - 1;
        Ok(action(&cache[newest]))
    })
}

fn invalid(message: String) -> Stop {
    raise(Error::InvArg, message, 0_i64)
}

/// A match that was stopped for time ends the task; any other failure is raised.
fn match_failed(vm: &Vm, prefix: &str, fault: Fault) -> Stop {
    vm.check_time().err().unwrap_or_else(|| invalid(format!("{prefix} {fault} ({})", fault.code)))
}

/// The number of each group under its name, or under that number if it has none and is set.
fn keys_of(groups: &Groups, names: &[(Str, usize)]) -> Map {
    let is_numbered =
        |group: &usize| groups.get(*group).is_some() && names.iter().all(|(_, named)| named != group);
    let numbered = (0..groups.count())
        .filter(is_numbered)
        .map(|group| (Str::new(itoa::Buffer::new().format(group)), group));
    names.iter().cloned().chain(numbered).map(|(key, group)| (key, group.into())).collect()
}

fn describe(vm: &Vm, subject: &[u8], groups: &Groups, compiled: &Cached) -> Result<Value, Stop> {
    let spans = (0..groups.count()).filter_map(|group| groups.get(group));
    check_list(vm, 1, spans.clone().map(|span| span.len()).sum())?;
    let are_all_set = spans.count() == groups.count();
    let keys = match &mut *compiled.latest_keys.borrow_mut() {
        _ if !are_all_set => keys_of(groups, &compiled.names),
        Some((count, keys)) if *count == groups.count() => keys.clone(),
        stale => stale.insert((groups.count(), keys_of(groups, &compiled.names))).1.clone(),
    };
    let describe_group = |number: &Value| {
        let span = number.as_int().and_then(|group| groups.get(group as usize));
        let (start, end) = span.as_ref().map_or((0, -1), |span| (span.start as i64 + 1, span.end as i64));
        let text = span.map_or(&[][..], |span| &subject[span]);
        let field = |kind: &Value| match kind {
            Value::Str(_) => Value::str(text),
            _ => List::from([start.into(), end.into()]).into(),
        };
        GROUP.with(|group| group.map_values(field)).into()
    };
    Ok(keys.map_values(describe_group).into())
}

fn find_matches(vm: &Vm, subject: &[u8], compiled: &Cached, all: bool) -> Result<List, Stop> {
    let too_many = server_option!(vm, "pcre_match_max_iterations")
        .and_then(Value::as_int)
        .unwrap_or(DEFAULT_MAX_MATCHES)
        .clamp(100, 100_000_000);
    let mut matches = List::new();
    if subject.is_empty() {
        return Ok(matches);
    }
    let failed = |fault| match_failed(vm, "pcre2_match returned error:", fault);
    let mut matcher = Matcher::new(&compiled.regex, subject).map_err(failed)?;
    let mut from = 0;
    while from < subject.len() && (all || matches.is_empty()) {
        let Some(groups) = matcher.find(from, &|| vm.signals().out_of_time()).map_err(failed)? else { break };
        // An empty match is found again and again until this stops it, as in ToastStunt.
        if matches.len() as i64 + 1 >= too_many {
            return Err(raise(
                Error::MaxRec,
                format!("Too many iterations of matching loop: {too_many}"),
                0_i64,
            ));
        }
        push(vm, &mut matches, describe(vm, subject, &groups, compiled)?)?;
        from = groups.get(0).map_or(subject.len(), |whole| whole.end);
    }
    Ok(matches)
}

fn replace(vm: &Vm, subject: &[u8], command: &ReplacementCommand, regex: &Regex) -> Result<Str, Stop> {
    let pieces = command.pieces(regex.last_group());
    let pieces =
        pieces.ok_or_else(|| invalid("Compile error:  (pcrs:) Backreference out of range (-304)".into()))?;
    let mut replaced = Str::with_capacity(subject.len());
    let mut copied = 0;
    let failed = |fault| match_failed(vm, "Exec error: ", fault);
    let mut matcher = Matcher::new(regex, subject).map_err(failed)?;
    let mut from = 0;
    while from <= subject.len() {
        let Some(groups) = matcher.find(from, &|| vm.signals().out_of_time()).map_err(failed)? else { break };
        let Some(whole) = groups.get(0) else { break };
        append(vm, &mut replaced, subject.get(copied..whole.start).unwrap_or_default())?;
        for piece in &pieces {
            match piece {
                Piece::Text(text) => append(vm, &mut replaced, text)?,
                Piece::Group(group) => {
                    append(vm, &mut replaced, &subject[groups.get(*group).unwrap_or_default()])?
                }
            }
        }
        copied = whole.end;
        from = if command.is_global() { whole.end.max(from + 1) } else { usize::MAX };
    }
    append(vm, &mut replaced, &subject[copied..])?;
    replaced.keep(0..before_nul(&replaced).len());
    replaced.bytes_mut().iter_mut().filter(|byte| byte.is_ascii_control()).for_each(|byte| *byte = b' ');
    Ok(replaced)
}

/// PCRE2's own machine code cannot be unwound, so only the frames can say who a sample in it belongs to.
const SAMPLED_BY_FRAMES: Reach = Reach::Frames;

builtins!(
    /// Every match of a Perl-compatible pattern, or only the first if `all` is false. Each is a map from a
    /// group's name or number to `["match" -> text, "position" -> {start, end}]`.
    #[builtin(toaststunt, reach = SAMPLED_BY_FRAMES)]
    fn pcre_match(
        vm: &Vm,
        subject: &Str,
        pattern: &Str,
        case_matters: Option<Flag>,
        all: Option<Flag>,
    ) -> Result<List, Stop> {
        if pattern.is_empty() {
            return Err(Error::InvArg.into());
        }
        let options = if is_set(case_matters) { 0 } else { PCRE2_CASELESS };
        with_compiled(pattern, options, |compiled| {
            find_matches(vm, subject, compiled, all.is_none_or(|all| all.0))
        })
        .map_err(|fault| invalid(fault.in_pattern()))?
    }

    /// Applies a command of the form `s/pattern/replacement/flags`. The replacement may hold `$1` and `$&`;
    /// the flags are `g`, `i`, `m`, `s`, `x`, `U` (ungreedy) and `T` (no references). Control characters in
    /// the result become spaces.
    #[builtin(toaststunt, reach = SAMPLED_BY_FRAMES)]
    fn pcre_replace(vm: &Vm, subject: &Str, command: &Str) -> Result<Str, Stop> {
        let command = ReplacementCommand::parse(command).ok_or_else(|| {
            invalid("Compile error:  (pcrs:) Syntax error while parsing command (-301)".into())
        })?;
        with_compiled(&command.pattern, command.options(), |compiled| {
            replace(vm, subject, &command, &compiled.regex)
        })
        .map_err(|fault| invalid(format!("Compile error:  {fault} ({})", fault.code)))?
    }

    /// `{pattern, hits}` for each compiled pattern that is being kept. For wizards.
    #[builtin(toaststunt)]
    fn pcre_cache_stats(vm: &mut Vm) -> Result<List, Stop> {
        require_wizard(vm)?;
        let describe = |entry: &Cached| Value::list([entry.pattern.clone().into(), entry.hits.into()]);
        Ok(CACHE.with_borrow(|cache| cache.iter().map(describe).collect()))
    }
);
