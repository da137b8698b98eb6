//! Turns both directions of one connection into the actions that may be stored.

use regex::bytes::Regex;
use serde::{Deserialize, Serialize};

use super::lobby::{Admission, Lobby};
use super::passwords::Passwords;
use super::splitter::{Piece, Splitter};
use super::{cues, masking};
use crate::recording::format::MAX_TEXT_BYTES;
use crate::recording::{Action, Login, STAND_IN};

/// A longer line is withheld, since play waits while a line is searched for passwords.
const MAX_INPUT_BYTES: usize = 64 << 10;
/// A longer line is neither a prompt nor a login message.
const MAX_OUTPUT_BYTES: usize = 1024;
/// The old password, the new one, and the new one again.
const PASSWORDS_IN_A_DIALOGUE: u8 = 3;

const IAC_WILL_ECHO: &[u8] = &[255, 251, 1];
const IAC_WONT_ECHO: &[u8] = &[255, 252, 1];

const CREATED: &[u8] = b"*** Created ***";
const LOGIN_MESSAGES: [&[u8]; 3] =
    [b"*** Connected ***", CREATED, b"*** Redirecting old connection to this port ***"];

#[derive(Default)]
pub struct Rules {
    pub masks: Vec<Regex>,
    /// The relay has them, and must find logins in the output. A server reports its own.
    pub login_messages: Option<Vec<String>>,
}

pub struct Transcript {
    input: Splitter,
    output: Splitter,
    dialogue: Dialogue,
}

struct Dialogue {
    /// None after the login.
    lobby: Option<Box<Lobby>>,
    secrets: Secrets,
    actions: Vec<Action>,
}

/// What is known of a connection's passwords. A restart hands it on, so a new field needs a default.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Secrets {
    name: Vec<u8>,
    passwords: Passwords,
    is_echo_off: bool,
    prompt: Prompt,
    /// For this many more lines, a lone word that is no usual command is taken for a password.
    wary_lines: u8,
}

/// Whether a password has been asked for since the last line of input.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
enum Prompt {
    #[default]
    None,
    /// Other output has followed: somebody spoke, or it only looked like a prompt.
    Earlier,
    Latest,
}

impl Secrets {
    /// For a connection that may be in the middle of anything.
    pub fn unknown(is_echo_off: bool) -> Self {
        Self { is_echo_off, wary_lines: PASSWORDS_IN_A_DIALOGUE, ..Self::default() }
    }
}

impl Transcript {
    pub fn new(secrets: Secrets, is_logged_in: bool) -> Self {
        Self {
            input: Splitter::new(MAX_INPUT_BYTES),
            output: Splitter::new(MAX_OUTPUT_BYTES),
            dialogue: Dialogue { lobby: (!is_logged_in).then(Box::default), secrets, actions: Vec::new() },
        }
    }

    pub fn secrets(&self) -> &Secrets {
        &self.dialogue.secrets
    }

    pub fn take_actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.dialogue.actions)
    }

    /// Bytes as the client sent them.
    pub fn hear_bytes(&mut self, bytes: &[u8], rules: &Rules) {
        self.notice_open_prompt(rules);
        self.input.feed(bytes, |piece| match piece {
            Piece::Line(line) => self.dialogue.hear_input(Some(line), rules),
            Piece::LongLine => self.dialogue.hear_input(None, rules),
            Piece::Command(_) => {}
        });
    }

    pub fn hear_line(&mut self, line: &[u8], rules: &Rules) {
        self.notice_open_prompt(rules);
        self.dialogue.hear_input(Some(line).filter(|line| line.len() <= MAX_INPUT_BYTES), rules);
    }

    /// A prompt need not end its line.
    fn notice_open_prompt(&mut self, rules: &Rules) {
        let is_in_lobby = self.dialogue.lobby.is_some();
        let is_prompt =
            |line: &[u8]| cues::is_password_prompt(line) || (is_in_lobby && line.ends_with(b": "));
        if let Some(prompt) = self.output.take_partial_line_if(is_prompt) {
            self.dialogue.hear_output(&prompt, rules);
        }
    }

    pub fn hear_output(&mut self, bytes: &[u8], rules: &Rules) {
        self.output.feed(bytes, |piece| match piece {
            Piece::Line(line) => self.dialogue.hear_output(line, rules),
            Piece::Command(IAC_WILL_ECHO) => self.dialogue.turn_echo_off(),
            Piece::Command(IAC_WONT_ECHO) => self.dialogue.secrets.is_echo_off = false,
            Piece::Command(_) | Piece::LongLine => {}
        });
    }

    /// The server has logged the connection in. A later change of player follows from its commands.
    pub fn log_in(&mut self, login: Login, rules: &Rules) {
        self.dialogue.admit(rules, |lobby, passwords| lobby.admit_known(login, passwords));
    }

    /// To be called when the output so far is likely to be all of the answer.
    pub fn settle(&mut self, rules: &Rules) {
        self.dialogue.infer_login(true, rules);
    }

    pub fn is_backlogged(&self) -> bool {
        self.dialogue.lobby.as_ref().is_some_and(|lobby| lobby.is_backlogged())
    }
}

impl Dialogue {
    /// None is a line that was too long.
    fn hear_input(&mut self, line: Option<&[u8]>, rules: &Rules) {
        self.infer_login(false, rules);
        let Some(lobby) = &mut self.lobby else { return self.store(line, rules) };
        let Some(line) = line else { return };
        let is_at_prompt = self.secrets.take_prompt(line);
        if lobby.hear_input(line, is_at_prompt, &mut self.secrets.passwords) {
            self.store(Some(line), rules);
        }
    }

    fn store(&mut self, line: Option<&[u8]>, rules: &Rules) {
        let stored = line.and_then(|line| self.secrets.mask(line, rules));
        // The stand-in can be longer than what it replaces.
        let stored = stored.filter(|text| text.len() <= MAX_TEXT_BYTES);
        self.actions.push(stored.map_or(Action::Withheld, Action::Input));
    }

    fn turn_echo_off(&mut self) {
        self.secrets.is_echo_off = true;
        if let Some(lobby) = &mut self.lobby {
            lobby.hear_prompt(&mut self.secrets.passwords);
        }
    }

    fn hear_output(&mut self, line: &[u8], rules: &Rules) {
        if line.trim_ascii().is_empty() || cues::is_out_of_band(line) {
            return;
        }
        if cues::is_password_prompt(line) {
            self.secrets.prompt = Prompt::Latest;
        } else if self.secrets.prompt == Prompt::Latest {
            self.secrets.prompt = Prompt::Earlier;
        }
        let Some(lobby) = &mut self.lobby else { return };
        let line = cues::without_colours(line);
        let line = line.trim_ascii();
        let Some(before) = rules.before_login_message(line) else {
            return lobby.hear_output(line, &mut self.secrets.passwords);
        };
        if before.trim_ascii().ends_with(b":") {
            lobby.hear_prompt(&mut self.secrets.passwords);
        }
        self.admit(rules, |lobby, passwords| lobby.admit_announced(line.ends_with(CREATED), passwords));
    }

    fn infer_login(&mut self, has_settled: bool, rules: &Rules) {
        if rules.login_messages.is_some()
            && self.lobby.as_ref().is_some_and(|lobby| lobby.shows_play(has_settled))
        {
            let prompt = self.secrets.prompt;
            self.admit(rules, Lobby::admit_inferred);
            self.secrets.prompt = prompt;
        }
    }

    fn admit(&mut self, rules: &Rules, conclude: impl FnOnce(Lobby, &mut Passwords) -> Admission) {
        let Some(lobby) = self.lobby.take() else { return };
        let Admission { login, lines } = conclude(*lobby, &mut self.secrets.passwords);
        self.secrets.passwords.forget(&login.name);
        self.secrets.name.clone_from(&login.name);
        self.secrets.prompt = Prompt::None;
        self.actions.push(Action::Login(login));
        for line in lines {
            self.store(line.as_deref(), rules);
        }
    }
}

impl Rules {
    /// If the line is a login message, what comes before it: nothing, or a prompt that did not end its line.
    fn before_login_message<'a>(&self, line: &'a [u8]) -> Option<&'a [u8]> {
        let mut named = self.login_messages.as_ref()?.iter();
        let standard = LOGIN_MESSAGES.iter().find_map(|message| line.strip_suffix(*message));
        let is_prompt =
            |before: &&[u8]| matches!(before.trim_ascii().last(), None | Some(b':' | b'>' | b'?'));
        let find = |message: &String| Some(&line[..memchr::memmem::find(line, message.trim().as_bytes())?]);
        standard.filter(is_prompt).or_else(|| named.find_map(find))
    }
}

impl Secrets {
    /// Whether this line answers a request for a password.
    fn take_prompt(&mut self, line: &[u8]) -> bool {
        if cues::is_out_of_band(line) {
            return false;
        }
        match std::mem::take(&mut self.prompt) {
            Prompt::Latest => true,
            Prompt::Earlier if !cues::is_play(line) && !cues::is_harmless(line) => true,
            _ => self.is_echo_off,
        }
    }

    fn mask(&mut self, line: &[u8], rules: &Rules) -> Option<Vec<u8>> {
        let is_certain = self.is_echo_off || self.prompt == Prompt::Latest;
        let is_at_prompt = self.take_prompt(line);
        let word = line.trim_ascii();
        if word.is_empty() || word == b"@abort" {
            return Some(line.into());
        }
        if is_at_prompt {
            if is_certain {
                self.passwords.learn(word);
            }
            self.wary_lines = PASSWORDS_IN_A_DIALOGUE - 1;
            return Some(STAND_IN.into());
        }
        if masking::may_prompt(line) {
            self.wary_lines = PASSWORDS_IN_A_DIALOGUE;
        } else if self.wary_lines > 0 && !cues::is_out_of_band(line) {
            self.wary_lines -= 1;
            if !word.contains(&b' ') && !cues::is_play(line) && !cues::is_harmless(line) {
                return Some(STAND_IN.into());
            }
        }
        masking::mask(line, &self.name, &mut self.passwords, &rules.masks)
    }
}
