//! MOO's own regular expressions: `match()`, `rmatch()` and `substitute()`.

mod byte_set;
mod compile;
mod matcher;
mod syntax;

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;
use stampede_value::text;

use crate::prelude::*;
use compile::Pattern;
use matcher::{GaveUp, Retry, Search, Span};
use syntax::GROUPS;

const CACHED_PATTERNS: usize = 512;
const LONGEST_CACHED_PATTERN: usize = 1024;

#[derive(Default)]
struct Patterns {
    /// Indexed by whether case matters.
    cache: [HashMap<Str, Rc<Pattern>>; 2],
    /// The one used last, which a loop is likely to use again.
    latest: Option<(Str, Rc<Pattern>)>,
}

struct Matching {
    patterns: Patterns,
    retries: Vec<Retry>,
    /// Nine times `{0, -1}`. Most results share some of these. Were they one list, each change to its count would
    /// wait for the last.
    unset_groups: List,
}

thread_local! {
    static MATCHING: RefCell<Matching> = {
        let unset_groups = List::from_fn(GROUPS, |_| List::from([Value::Int(0), Value::Int(-1)]).into());
        RefCell::new(Matching { patterns: Patterns::default(), retries: Vec::new(), unset_groups })
    };
}

impl Patterns {
    #[inline]
    fn get(&mut self, source: &Str, case_matters: bool) -> Option<&Pattern> {
        let is_wanted =
            |(known, pattern): &(Str, Rc<Pattern>)| known == source && pattern.case_matters == case_matters;
        if !self.latest.as_ref().is_some_and(is_wanted) {
            self.latest = Some((source.clone(), self.look_up(source, case_matters)?));
        }
        self.latest.as_ref().map(|(_, pattern)| &**pattern)
    }

    fn look_up(&mut self, source: &Str, case_matters: bool) -> Option<Rc<Pattern>> {
        let cache = &mut self.cache[usize::from(case_matters)];
        if let Some(pattern) = cache.get(source) {
            return Some(Rc::clone(pattern));
        }
        let pattern = Rc::new(Pattern::new(source, case_matters)?);
        if source.len() <= LONGEST_CACHED_PATTERN {
            if cache.len() == CACHED_PATTERNS {
                cache.clear();
            }
            cache.insert(source.clone(), Rc::clone(&pattern));
        }
        Some(pattern)
    }
}

fn describe(whole: Span, groups: &[Span; GROUPS], unset_groups: &List, subject: &Str) -> List {
    let ends = |span: Span| [span.first, span.last].map(|end| Value::Int(end.into()));
    let described = match groups.iter().any(|group| group.is_set()) {
        true => List::from_fn(GROUPS, |at| match groups[at].is_set() {
            true => List::from(ends(groups[at])).into(),
            false => unset_groups[at].clone(),
        }),
        false => unset_groups.clone(),
    };
    let [first, last] = ends(whole);
    List::from([first, last, described.into(), subject.clone().into()])
}

fn search(
    vm: &Vm,
    subject: &Str,
    source: &Str,
    case_matters: Option<bool>,
    direction: impl FnOnce(&mut Search) -> Result<Option<Span>, GaveUp>,
) -> Result<List, Stop> {
    MATCHING.with_borrow_mut(|Matching { patterns, retries, unset_groups }| {
        let pattern = patterns.get(source, case_matters == Some(true)).ok_or(Error::InvArg)?;
        let out_of_time = || vm.signals().out_of_time();
        let mut search = Search::new(pattern, subject, retries, &out_of_time);
        let result = match direction(&mut search) {
            Ok(Some(whole)) => Ok(describe(whole, &search.groups, unset_groups, subject)),
            Ok(None) => Ok(List::new()),
            Err(GaveUp) => vm.check_time().and(Err(Error::Quota.into())),
        };
        if source.len() > LONGEST_CACHED_PATTERN {
            patterns.latest = None;
        }
        result
    })
}

/// A result of `match()` that has been checked.
struct Found<'a> {
    whole: &'a [Value],
    groups: &'a [Value],
    subject: &'a [u8],
}

impl<'a> Found<'a> {
    #[inline]
    fn read(result: &'a [Value]) -> Option<Self> {
        let [_, _, Value::List(groups), Value::Str(subject)] = result else { return None };
        let found = Found { whole: &result[..2], groups, subject };
        for group in groups {
            found.text_between(group.as_list()?)?;
        }
        found.text_between(found.whole)?;
        (groups.len() == GROUPS).then_some(found)
    }

    #[inline(always)]
    fn text_between(&self, pair: &[Value]) -> Option<&'a [u8]> {
        match *pair {
            [Value::Int(0), Value::Int(-1)] => Some(&[]),
            [Value::Int(first @ 1..), Value::Int(last @ 0..)] => {
                self.subject.get(first as usize - 1..last as usize)
            }
            _ => None,
        }
    }

    /// What `%` and this byte stand for.
    #[inline(always)]
    fn text_for(&self, escape: u8) -> Option<&'a [u8]> {
        match escape {
            b'%' => Some(b"%"),
            b'0' => self.text_between(self.whole),
            b'1'..=b'9' => self.text_between(self.groups[usize::from(escape - b'1')].as_list()?),
            _ => None,
        }
    }
}

builtins!(
    /// Finds the first place where the pattern matches. Gives `{start, end, groups, subject}`, where
    /// `groups` holds nine `{start, end}` pairs, or `{}` if there is none. A malformed pattern raises
    /// `E_INVARG`, and one that needs too much backtracking raises `E_QUOTA`.
    #[builtin(name = "match")]
    fn first_match(vm: &Vm, subject: &Str, pattern: &Str, case_matters: Option<bool>) -> Result<List, Stop> {
        search(vm, subject, pattern, case_matters, |search| search.first())
    }

    /// As `match()`, for the last place where a match starts.
    fn rmatch(vm: &Vm, subject: &Str, pattern: &Str, case_matters: Option<bool>) -> Result<List, Stop> {
        search(vm, subject, pattern, case_matters, |search| search.last())
    }

    /// Fills in a template from a result of `match()`: `%0` is the whole match, `%1` to `%9` are its
    /// groups and `%%` is a percent sign.
    fn substitute(vm: &Vm, template: &Str, result: &List) -> Result<Str, Stop> {
        let found = Found::read(result).ok_or(Error::InvArg)?;
        let mut filled = Str::with_capacity(template.len() + found.subject.len().min(template.len() + 32));
        let mut rest = template.as_bytes();
        while let Some(percent) = text::find_either(b'%', b'%', rest) {
            append(vm, &mut filled, &rest[..percent])?;
            let text = rest.get(percent + 1).and_then(|escape| found.text_for(*escape));
            append(vm, &mut filled, text.ok_or(Error::InvArg)?)?;
            rest = &rest[percent + 2..];
        }
        append(vm, &mut filled, rest)?;
        Ok(filled)
    }
);
