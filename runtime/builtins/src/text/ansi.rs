//! Colour tags such as `[red]`.

use crate::prelude::*;
use crate::text::strings::replace_all;

const RANDOM: &str = "[random]";
const NULL: &str = "[null]";
const LONGEST_TAG: usize = "[underline]".len();
const RANDOM_COLOURS: [&str; 6] = ["\x1b[31m", "\x1b[32m", "\x1b[33m", "\x1b[34m", "\x1b[35m", "\x1b[35m"];

/// In the order in which ToastStunt removes them, which shows when one tag is inside another.
const TAGS: [(&str, &str); 32] = [
    ("[red]", "\x1b[31m"),
    ("[green]", "\x1b[32m"),
    ("[yellow]", "\x1b[33m"),
    ("[blue]", "\x1b[34m"),
    ("[purple]", "\x1b[35m"),
    ("[cyan]", "\x1b[36m"),
    ("[normal]", "\x1b[0m"),
    ("[inverse]", "\x1b[7m"),
    ("[underline]", "\x1b[4m"),
    ("[bold]", "\x1b[1m"),
    ("[bright]", "\x1b[1m"),
    ("[unbold]", "\x1b[22m"),
    ("[blink]", "\x1b[5m"),
    ("[unblink]", "\x1b[25m"),
    ("[magenta]", "\x1b[35m"),
    ("[unbright]", "\x1b[22m"),
    ("[white]", "\x1b[37m"),
    ("[gray]", "\x1b[1;30m"),
    ("[grey]", "\x1b[1;30m"),
    ("[beep]", "\x07"),
    ("[black]", "\x1b[30m"),
    ("[b:black]", "\x1b[40m"),
    ("[b:red]", "\x1b[41m"),
    ("[b:green]", "\x1b[42m"),
    ("[b:yellow]", "\x1b[43m"),
    ("[b:blue]", "\x1b[44m"),
    ("[b:magenta]", "\x1b[45m"),
    ("[b:purple]", "\x1b[45m"),
    ("[b:cyan]", "\x1b[46m"),
    ("[b:white]", "\x1b[47m"),
    (RANDOM, ""),
    (NULL, NULL),
];

/// Replaces every tag in one pass. `replacement` is given the tag and its code.
fn replace_tags(
    vm: &Vm,
    text: &Str,
    replacement: impl Fn(&'static str, &'static str) -> &'static str,
) -> Result<Str, Stop> {
    let mut replaced = None;
    let mut copied = 0;
    for open in memchr::memchr_iter(b'[', text) {
        vm.check_time()?;
        let Some(close) = text[open..].iter().take(LONGEST_TAG).position(|byte| *byte == b']') else {
            continue;
        };
        let name = &text[open..=open + close];
        if let Some((tag, code)) = TAGS.iter().find(|(tag, _)| name.eq_ignore_ascii_case(tag.as_bytes())) {
            let replaced = replaced.get_or_insert_with(|| Str::with_capacity(text.len()));
            append(vm, replaced, &text[copied..open])?;
            append(vm, replaced, replacement(tag, code).as_bytes())?;
            copied = open + tag.len();
        }
    }
    let Some(mut replaced) = replaced else { return Ok(text.clone()) };
    append(vm, &mut replaced, &text[copied..])?;
    Ok(replaced)
}

fn remove_in_turn<'a>(vm: &Vm, text: Str, tags: impl IntoIterator<Item = &'a str>) -> Result<Str, Stop> {
    tags.into_iter().try_fold(text, |text, tag| {
        vm.check_time()?;
        replace_all(vm, &text, tag.as_bytes(), b"", false)
    })
}

builtins!(
    /// Turns tags such as `[red]`, `[b:blue]`, `[bold]` and `[normal]` into terminal escape sequences.
    /// `[null]` vanishes, so that `[[null]red]` shows a tag as text.
    #[builtin(toaststunt)]
    fn parse_ansi(vm: &Vm, text: &Str) -> Result<Str, Stop> {
        let coloured = replace_tags(vm, text, |tag, code| match tag {
            RANDOM => RANDOM_COLOURS[fastrand::usize(..RANDOM_COLOURS.len())],
            _ => code,
        })?;
        if coloured.ptr_eq(text) { Ok(coloured) } else { remove_in_turn(vm, coloured, [NULL, NULL]) }
    }

    /// Removes the tags that `parse_ansi()` knows.
    #[builtin(toaststunt)]
    fn remove_ansi(vm: &Vm, text: &Str) -> Result<Str, Stop> {
        let plain = replace_tags(vm, text, |_, _| "")?;
        if plain.ptr_eq(text) || !plain.contains(&b'[') {
            return Ok(plain);
        }
        // Removing one tag may have joined the halves of another.
        remove_in_turn(vm, text.clone(), TAGS.map(|(tag, _)| tag))
    }
);
