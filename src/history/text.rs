//! A listing of the history, for a terminal.

use std::fmt::Write;
use std::time::Duration;

use similar::TextDiff;
use stampede_store::history::{Aspect, Difference, Entry, Happening, Listing, Member, show_time};
use stampede_store::verb_text;
use stampede_value::{ObjId, Str};
use stampede_world::{Action, Verb, VerbChange, VerbFlags};

use crate::output::printable;

const LONGEST_VALUE: usize = 60;
/// After this, a diff is right but may not be the shortest.
const DIFF_TIME: Duration = Duration::from_secs(1);

/// `member` is the target's, if there is a target.
pub fn describe(listing: &Listing, member: Option<&Member>) -> String {
    let start = show_time(listing.start);
    let subject =
        listing.object.zip(member).map_or("the world".into(), |(id, member)| format!("#{id}{member}"));
    if listing.entries.is_empty() {
        return format!("No change to {subject} since {start}.\n");
    }
    let mut text = format!("Changes to {subject} since {start}:\n");
    if listing.omitted > 0 {
        let _ = writeln!(
            text,
            "({} older ones are left out. Name a target to see all of its own.)",
            listing.omitted
        );
    }
    for Entry { time, object, happening } in &listing.entries {
        let line = match happening {
            Happening::Event { player, action } => {
                format!("{}{}", event(*object, action), author(listing, *player, action))
            }
            Happening::Change { difference, count: 1 } => change(listing, *object, difference),
            Happening::Change { difference, count } => {
                format!("{} (the last of {count} changes)", change(listing, *object, difference))
            }
        };
        let _ = writeln!(text, "{}  {}", show_time(*time), printable(&line));
        if let (Some(Member::Verb(_)), Happening::Event { action: Action::Verb(change), .. }) =
            (member, happening)
        {
            text.extend(diff(change).split_terminator('\n').map(|line| printable(line) + "\n"));
        }
    }
    text
}

fn author(listing: &Listing, player: Option<ObjId>, action: &Action) -> String {
    match player.map(|player| (player, listing.player_names.get(&player))) {
        None if matches!(action, Action::Restored { .. }) => " by the operator".into(),
        None => " by a restore".into(),
        Some((player, Some(name))) => format!(" by {} (#{player})", name.to_text()),
        Some((player, None)) => format!(" by #{player}"),
    }
}

fn event(id: ObjId, action: &Action) -> String {
    match action {
        Action::Created => format!("#{id} created"),
        Action::Recycled { name } => format!("#{id} ({}) recycled", shortened(name)),
        Action::RenumberedTo(new) => format!("#{id} renumbered to #{new}"),
        Action::RenumberedFrom(old) => format!("#{id} renumbered from #{old}"),
        Action::Restored { member, time } => {
            format!("#{id}{} restored to {}", member.to_text(), show_time(*time))
        }
        Action::Verb(change) => {
            let verb = change.after.as_ref().or(change.before.as_ref());
            let what = match (&change.before, &change.after) {
                (None, _) => "added".into(),
                (_, None) => "deleted".into(),
                (Some(before), Some(after)) if heading(before) == heading(after) => "programmed".into(),
                (Some(before), Some(after)) => {
                    format!("changed from {} to {}", heading(before), heading(after))
                }
            };
            format!("#{id}:{} {what}", verb.map(|verb| verb.names.to_text()).unwrap_or_default())
        }
    }
}

pub fn heading(Verb { names, owner, flags, args, .. }: &Verb) -> String {
    let letters =
        [('r', VerbFlags::READ), ('w', VerbFlags::WRITE), ('x', VerbFlags::EXECUTE), ('d', VerbFlags::DEBUG)];
    let letters: String =
        letters.into_iter().filter(|(_, flag)| flags.has(*flag)).map(|(letter, _)| letter).collect();
    let specifiers = [args.direct.name(), args.preposition.name(), args.indirect.name()].join(" ");
    format!("{{#{owner}, \"{letters}\", \"{}\", {specifiers}}}", names.to_text())
}

fn diff(change: &VerbChange) -> String {
    let [before, after] = [&change.before, &change.after].map(|verb| {
        let program = verb.as_ref().and_then(|verb| verb.program.as_deref());
        program.map_or(String::new(), |program| String::from_utf8_lossy(&verb_text(program)).into_owned())
    });
    TextDiff::configure().timeout(DIFF_TIME).diff_lines(&before, &after).unified_diff().to_string()
}

fn change(listing: &Listing, id: ObjId, Difference { aspect, before, after }: &Difference) -> String {
    let name =
        |identity| listing.property_names.get(identity).map_or("(a deleted property)".into(), Str::to_text);
    let from_to = |absent: &str| {
        let [before, after] = [before, after].map(|side| side.as_ref().map_or(absent.into(), shortened));
        format!("{before} -> {after}")
    };
    match (aspect, before, after) {
        (Aspect::Builtin(name), None, Some(after)) => format!("#{id}.{name}: {}", shortened(after)),
        (Aspect::Builtin(name), ..) => format!("#{id}.{name}: {}", from_to("")),
        (Aspect::Definition(identity), None, _) => format!("#{id}.{} added", name(identity)),
        (Aspect::Definition(_), Some(before), None) => format!("#{id}.{} deleted", before.to_text()),
        (Aspect::Definition(_), Some(before), Some(after)) => {
            format!("#{id}.{} renamed to {}", before.to_text(), after.to_text())
        }
        (Aspect::Permissions(identity), ..) => {
            format!("#{id}.{} permissions: {}", name(identity), from_to("(as its parent's)"))
        }
        (Aspect::Value(identity), Some(before), Some(after)) if shortened(before) == shortened(after) => {
            format!("#{id}.{} changed", name(identity))
        }
        (Aspect::Value(identity), ..) => format!("#{id}.{}: {}", name(identity), from_to("(clear)")),
    }
}

fn shortened(text: &Str) -> String {
    let text = text.to_text();
    text.char_indices()
        .nth(LONGEST_VALUE)
        .map_or_else(|| text.to_string(), |(end, _)| format!("{}...", &text[..end]))
}
