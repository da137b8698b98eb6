//! A first reading of the recording, so that a damaged one is refused before any server starts.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use super::kinds::{Census, Kinds, kind_of};
use crate::recording::{Action, Event, Login, Reader};

pub struct Survey {
    path: PathBuf,
    /// Every run plays just this many, though the file may still be growing.
    pub events: u64,
    pub logins: u64,
    pub kinds: Kinds,
    pub is_cut_off: bool,
    pub is_plain: bool,
}

/// The relay leaves out a name that might be a password. In a plain file, no name means the wizard.
fn named(mut event: Event) -> Event {
    if let Action::Login(login @ Login { player: None, .. }) = &mut event.action
        && login.name.is_empty()
    {
        login.name = format!("Unknown{}", event.connection).into();
    }
    event
}

impl Survey {
    pub fn of(path: &Path) -> anyhow::Result<Survey> {
        let is_stream = std::fs::metadata(path).is_ok_and(|file| !file.is_file() && !file.is_dir());
        ensure!(!is_stream, "{} must be a file, since it is read more than once", path.display());
        let mut reader = Reader::open(path)?;
        let mut census = Census::default();
        let mut events = 0;
        let mut logins = 0;
        for event in &mut reader {
            let action = event?.action;
            census.add(&kind_of(&action));
            events += 1;
            logins += u64::from(matches!(action, Action::Login(_)));
        }
        ensure!(events > 0, "{} holds no play", path.display());
        Ok(Survey {
            path: path.into(),
            events,
            logins,
            kinds: census.finish(),
            is_cut_off: reader.is_cut_off(),
            is_plain: reader.is_plain(),
        })
    }

    pub fn read(&self) -> anyhow::Result<impl Iterator<Item = anyhow::Result<Event>> + use<>> {
        let reader = Reader::open(&self.path).context("the recording has gone")?;
        let is_plain = self.is_plain;
        Ok(reader
            .take(self.events as usize)
            .map(move |event| Ok(if is_plain { event? } else { named(event?) })))
    }
}
