//! Makes players in a scratch world, whatever its core.

use anyhow::Context;

use super::script::Login;
use crate::rig::{Console, Process};

const PLAYERS_PER_ROOM: usize = 10;

/// Each class is the first of several that the world has. What only some cores have is tried, and may fail.
/// Programmers get the quota to build with.
const FILL_ROOM: &str = r#"
parents = {};
for choices in ({
    {PROGRAMMERS && `$prog ! ANY', `$player_class ! ANY', `$player ! ANY', `parent(player) ! ANY'},
    {`$room ! ANY', `$player_start ! ANY', player.location}})
  found = #-1;
  for choice in (choices)
    if (!valid(found) && `valid(choice) ! ANY') found = choice; endif
  endfor
  parents = {@parents, found};
endfor
room = #-1;
if (valid(parents[2]))
  `player.ownership_quota = max(player.ownership_quota, 1) ! ANY';
  room = create(parents[2]);
  room.name = "Hall";
  `room.description = "A long hall." ! ANY';
endif
made = "";
for number in [FIRST..LAST]
  who = create(parents[1], #-1);
  who.name = tostr("Tester", number);
  `who.aliases = {who.name} ! ANY';
  set_player_flag(who, 1);
  `$player_db:insert(who.name, who) ! ANY';
  `who.home = room ! ANY';
  if (PROGRAMMERS)
    who.programmer = 1;
    `$quota_utils:initialize_quota(who) ! ANY';
  endif
  `move(who, room) ! ANY';
  made = tostr(made, " ", toint(who));
endfor
return made;
"#;

/// Gives the line that logs each in.
pub fn make_players(server: &Process, count: usize, are_programmers: bool) -> anyhow::Result<Vec<Login>> {
    let mut console = Console::open(server)?;
    let code = FILL_ROOM.replace('\n', " ").replace("PROGRAMMERS", if are_programmers { "1" } else { "0" });
    let mut logins = Vec::new();
    for first in (1..=count).step_by(PLAYERS_PER_ROOM) {
        let last = count.min(first + PLAYERS_PER_ROOM - 1);
        let made = console.run(&code.replace("FIRST..LAST", &format!("{first}..{last}")));
        let made = made.context("cannot make players in this world, so give --login")?;
        for number in made.trim_matches('"').split_whitespace() {
            logins.push(vec![server.door().log_in_as(number.parse()?).into()]);
        }
    }
    Ok(logins)
}
