//! MOO's own regular expressions: `match()`, `rmatch()` and `substitute()`.

mod byte_set;
mod compile;
mod matcher;
mod syntax;

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use foldhash::HashMap;
use stampede_value::text;

use crate::prelude::*;
use compile::Pattern;
use matcher::{GaveUp, Match, Retry, Search};
use syntax::GROUPS;

const CACHED_PATTERNS: usize = 512;
const LONGEST_CACHED_PATTERN: usize = 1024;

struct Matching {
    /// Indexed by whether case matters.
    cache: [HashMap<Str, Rc<Pattern>>; 2],
    retries: Vec<Retry>,
    /// `{0, -1}`, and nine of them: most results share these.
    unset_group: Value,
    unset_groups: Value,
}

thread_local! {
    static MATCHING: RefCell<Matching> = {
        let unset_group = Value::from(List::from([Value::Int(0), Value::Int(-1)]));
        let unset_groups = Value::list(std::iter::repeat_n(unset_group.clone(), GROUPS));
        RefCell::new(Matching { cache: Default::default(), retries: Vec::new(), unset_group, unset_groups })
    };
}

impl Matching {
    fn pattern(&mut self, source: &Str, case_matters: bool) -> Option<Rc<Pattern>> {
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

    fn describe(&self, found: &Match, subject: &Str) -> List {
        let groups = if found.groups.iter().all(Option::is_none) {
            self.unset_groups.clone()
        } else {
            Value::list(found.groups.iter().map(|group| match group {
                Some(span) => List::from([(span.start + 1).into(), span.end.into()]).into(),
                None => self.unset_group.clone(),
            }))
        };
        List::from([(found.whole.start + 1).into(), found.whole.end.into(), groups, subject.clone().into()])
    }
}

fn search(
    vm: &Vm,
    subject: &Str,
    pattern: &Str,
    case_matters: Option<bool>,
    direction: impl FnOnce(Search) -> Result<Option<Match>, GaveUp>,
) -> Result<List, Stop> {
    MATCHING.with_borrow_mut(|matching| {
        let pattern = matching.pattern(pattern, case_matters == Some(true)).ok_or(Error::InvArg)?;
        match direction(Search::new(&pattern, subject, &mut matching.retries, &|| vm.signals().out_of_time()))
        {
            Ok(Some(found)) => Ok(matching.describe(&found, subject)),
            Ok(None) => Ok(List::new()),
            Err(GaveUp) => vm.check_time().and(Err(Error::Quota.into())),
        }
    })
}

/// The subject of a result of `match()`, and the spans that `%0` to `%9` stand for.
fn read_result(result: &[Value]) -> Option<(&Str, [Range<usize>; GROUPS + 1])> {
    let [start, end, Value::List(groups), Value::Str(subject)] = result else { return None };
    let span = |pair: &[Value]| match *pair {
        [Value::Int(0), Value::Int(-1)] => Some(0..0),
        [Value::Int(start @ 1..), Value::Int(end)] if (start - 1..=subject.len() as i64).contains(&end) => {
            Some(start as usize - 1..end as usize)
        }
        _ => None,
    };
    let mut spans: [Range<usize>; GROUPS + 1] = Default::default();
    spans[0] = span(&[start.clone(), end.clone()])?;
    for (slot, group) in spans[1..].iter_mut().zip(groups) {
        *slot = span(group.as_list()?)?;
    }
    (groups.len() == GROUPS).then_some((subject, spans))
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
        let (subject, spans) = read_result(result).ok_or(Error::InvArg)?;
        let mut filled = Str::with_capacity(template.len() + spans[0].len().min(template.len() + 32));
        let mut rest = template.as_bytes();
        while let Some(percent) = text::find_either(b'%', b'%', rest) {
            append(vm, &mut filled, &rest[..percent])?;
            match rest.get(percent + 1) {
                Some(b'%') => append(vm, &mut filled, b"%")?,
                Some(digit @ b'0'..=b'9') => {
                    append(vm, &mut filled, &subject[spans[usize::from(digit - b'0')].clone()])?;
                }
                _ => return Err(Error::InvArg.into()),
            }
            rest = &rest[percent + 2..];
        }
        append(vm, &mut filled, rest)?;
        Ok(filled)
    }
);
