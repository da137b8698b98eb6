//! Makes sure that another server will keep a copy of a real world off the network.
//!
//! The world's waiting tasks run as soon as it starts, and may send mail. So the command is first tried on the bare
//! world, which has no tasks and no login.

use anyhow::{Context, bail};

use super::console::Console;
use super::contender::Contender;
use super::scratch_world::ScratchWorld;

/// ToastStunt's and Stampede's spelling, then LambdaMOO's.
const CONFINING_OPTIONS: [&[&str]; 2] = [&["-O", "-4", "127.0.0.1", "--no-ipv6"], &["-O", "-a", "127.0.0.1"]];
const LISTENING: &str = "0A";
/// As /proc spells 127.0.0.1, ::1 and ::ffff:127.0.0.1.
const LOOPBACK: [&str; 3] =
    ["0100007F", "00000000000000000000000001000000", "0000000000000000FFFF00000100007F"];

/// Gives a command that listens on loopback alone and has outbound connections off, adding options if it must.
pub fn confine(contender: &Contender) -> anyhow::Result<Contender> {
    let bare = ScratchWorld::locked()?;
    let name = &contender.name;
    let Some(leak) = find_leak(contender, &bare).with_context(|| format!("cannot start {name}"))? else {
        return Ok(contender.clone());
    };
    for options in CONFINING_OPTIONS {
        let confined = contender.with_options(options);
        if matches!(find_leak(&confined, &bare), Ok(None)) {
            eprintln!("{name} {leak}, so its command also gets {}", options.join(" "));
            return Ok(confined);
        }
    }
    let [toaststunt, lambdamoo] = CONFINING_OPTIONS.map(|options| options.join(" "));
    bail!("{name} {leak}; give ToastStunt {toaststunt}, or LambdaMOO {lambdamoo}")
}

fn find_leak(contender: &Contender, bare: &ScratchWorld) -> anyhow::Result<Option<&'static str>> {
    let server = contender.start(bare)?;
    let mut console = Console::open(&server)?;
    let port = server.port();
    if console.run(&format!("return `open_network_connection(\"127.0.0.1\", {port}) ! ANY';"))? != "E_PERM" {
        return Ok(Some("allows outbound connections"));
    }
    let tables =
        ["/proc/net/tcp", "/proc/net/tcp6"].map(|table| std::fs::read_to_string(table).unwrap_or_default());
    Ok(tables.iter().any(|table| listens_widely(table, port)).then_some("listens beyond loopback"))
}

fn listens_widely(table: &str, port: u16) -> bool {
    table.lines().any(|line| match line.split_whitespace().take(4).collect::<Vec<_>>()[..] {
        [_, local, _, LISTENING] => {
            local.strip_suffix(&format!(":{port:04X}")).is_some_and(|address| !LOOPBACK.contains(&address))
        }
        _ => false,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_listener_on_that_port_and_beyond_loopback_counts() {
        let table = "  sl  local_address rem_address   st\n   0: 0100007F:1E61 00000000:0000 0A 0\n   \
            1: 00000000:1E62 00000000:0000 0A 0\n   2: 0200000A:1E63 0300000A:8000 01 0\n";
        assert_eq!([7777, 7778, 7779].map(|port| listens_widely(table, port)), [false, true, false]);
    }
}
