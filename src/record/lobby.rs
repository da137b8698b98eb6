//! A connection before its login, where any line may hold a password.
//!
//! Lines wait here, in memory, since the relay cannot tell a mistyped login from a command that was typed ahead until
//! the server has answered. Two things can leave: the name in the attempt that succeeded, and the lines that came
//! after that attempt. In `connect PASSWORD NAME` the name is the password, and the line after a failed attempt may
//! be a login in a form that we do not know. So wherever it is in doubt which line logged in, neither leaves.

use std::collections::HashSet;
use std::hash::BuildHasher;
use std::time::{Duration, Instant};

use super::cues;
use super::passwords::Passwords;
use crate::recording::Login;
use crate::recording::login_line::{LoginLine, words};

/// Beyond this weight the relay gives the server time to answer, and at four times as much all is forgotten.
const BACKLOG_BYTES: usize = 128 << 10;
const LINE_OVERHEAD: usize = 32;
const MAX_NAME_BYTES: usize = 100;
const MOST_REMEMBERED_OUTPUT: usize = 512;
/// Output that comes this soon after the connection's first line is its welcome, and no answer to that line.
const WELCOME_TIME: Duration = Duration::from_secs(1);
/// How many commands of play, and how many new lines of output after them, show a login that had no message.
const EVIDENCE_AFTER_ATTEMPT: usize = 2;
const EVIDENCE_ALONE: usize = 5;

#[derive(Default)]
pub struct Lobby {
    attempt: Option<Attempt>,
    /// Those since the attempt.
    lines: Vec<Waiting>,
    weight: usize,
    has_output: bool,
    is_line_unanswered: bool,
    /// Some line was sent before the one before it had an answer.
    has_typed_ahead: bool,
    welcome_ends: Option<Instant>,
    /// There has been output since the attempt's last line.
    is_answered: bool,
    evidence: Evidence,
    seen_output: HashSet<u64>,
    last_output: u64,
}

struct Attempt {
    login: Login,
    password: Vec<u8>,
    awaits_password: bool,
    /// This attempt and those just before it, less the refusals since. At 0 it has failed.
    unrefused: usize,
    /// Its name may be a password.
    is_doubtful: bool,
    /// An earlier line had its name where a password goes. Only a login message that is
    /// known to answer this attempt shows which was right.
    is_name_disputed: bool,
}

struct Waiting {
    text: Vec<u8>,
    is_at_prompt: bool,
    is_play: bool,
    follows_answer: bool,
}

#[derive(Default)]
struct Evidence {
    commands: usize,
    /// Lines of output that are new, less those that are not: a login screen repeats itself.
    new_output: usize,
    /// How many of the commands had been typed when the last new line came.
    answered_commands: usize,
    /// The lines before this index were typed before the login screen last showed, or before play was evident.
    first_trusted: usize,
}

/// A login, and the lines that were typed ahead. None stands for one that must be withheld.
pub struct Admission {
    pub login: Login,
    pub lines: Vec<Option<Vec<u8>>>,
}

impl Waiting {
    fn may_be_login(&self) -> bool {
        let is_plain = self.is_play || cues::is_harmless(&self.text) || cues::is_out_of_band(&self.text);
        self.is_at_prompt || !(is_plain || self.text.is_empty())
    }
}

impl Lobby {
    /// Returns true if the line is harmless and can be stored at once.
    pub fn hear_input(&mut self, line: &[u8], is_at_prompt: bool, passwords: &mut Passwords) -> bool {
        if !self.has_output {
            self.welcome_ends.get_or_insert_with(|| Instant::now() + WELCOME_TIME);
        }
        if !cues::is_out_of_band(line) {
            self.has_typed_ahead |= !self.has_output || std::mem::replace(&mut self.is_line_unanswered, true);
        }
        let login = LoginLine::parse(line);
        let may_be_password = !cues::is_out_of_band(line) && login.is_none();
        if let Some(attempt) = self.attempt.as_mut().filter(|_| may_be_password) {
            let confirms = is_at_prompt && self.lines.is_empty() && attempt.password == line;
            if attempt.awaits_password || confirms {
                attempt.take_password(line, passwords);
                self.is_answered = false;
                return false;
            }
        }
        if let Some(login) = login {
            self.begin_attempt(login, passwords);
            return false;
        }
        if !is_at_prompt && cues::is_harmless(line) && !self.has_live_attempt() {
            return true;
        }
        if self.weight > 4 * BACKLOG_BYTES {
            self.discard_lines(passwords);
            self.attempt = None;
        }
        let is_play = !is_at_prompt && cues::is_play(line);
        if is_play && self.evidence.commands < EVIDENCE_AFTER_ATTEMPT {
            self.evidence.first_trusted = self.lines.len();
        }
        self.evidence.commands += usize::from(is_play);
        self.weight += line.len() + LINE_OVERHEAD;
        self.lines.push(Waiting {
            text: line.into(),
            is_at_prompt,
            is_play,
            follows_answer: self.is_answered,
        });
        false
    }

    fn begin_attempt(&mut self, line: LoginLine, passwords: &mut Passwords) {
        let unanswered =
            self.attempt.take().filter(|_| !self.is_answered).map_or(0, |earlier| earlier.unrefused);
        self.discard_lines(passwords);
        let is_name_disputed = passwords.contains(&line.name);
        line.password.iter().for_each(|word| passwords.learn(word));
        self.is_answered = false;
        self.attempt = Some(Attempt {
            password: line.password.concat(),
            awaits_password: false,
            unrefused: unanswered + 1,
            is_doubtful: is_name_disputed && self.has_typed_ahead,
            is_name_disputed,
            login: line.into_login(),
        });
    }

    fn has_live_attempt(&self) -> bool {
        self.attempt.as_ref().is_some_and(|attempt| attempt.unrefused > 0)
    }

    fn discard_lines(&mut self, passwords: &mut Passwords) {
        for line in std::mem::take(&mut self.lines).iter().filter(|line| line.may_be_login()) {
            learn_from(line, passwords);
        }
        self.weight = 0;
        self.evidence = Evidence::default();
    }

    pub fn hear_output(&mut self, line: &[u8], passwords: &mut Passwords) {
        let is_first_answer = !self.lines.last().is_some_and(|last| last.follows_answer);
        let is_advice = cues::is_login_advice(line);
        let is_prompt = cues::is_password_prompt(line);
        let is_refusal = is_first_answer && cues::is_refusal(line);
        if let Some(attempt) = self.attempt.as_mut().filter(|_| is_refusal) {
            attempt.unrefused = attempt.unrefused.saturating_sub(1);
            attempt.awaits_password = false;
        } else if is_prompt {
            self.hear_prompt(passwords);
        }
        self.has_output = true;
        self.is_line_unanswered = false;
        self.is_answered |= is_refusal || self.welcome_ends.is_none_or(|end| Instant::now() > end);

        let hash = foldhash::fast::FixedState::default().hash_one(line);
        if self.seen_output.len() == MOST_REMEMBERED_OUTPUT {
            self.seen_output.clear();
        }
        // What a login shows, such as the room, is shown again by the first `look`.
        let answers_login = self.attempt.is_some() && self.evidence.commands == 0;
        let is_new = answers_login || self.seen_output.insert(hash);
        if is_advice || is_refusal || is_prompt || hash == self.last_output {
            self.evidence.new_output = 0;
            self.evidence.first_trusted = self.lines.len();
        } else if !is_new {
            self.evidence.new_output = self.evidence.new_output.saturating_sub(1);
        } else if self.evidence.commands > 0 {
            self.evidence.new_output += 1;
            self.evidence.answered_commands = self.evidence.commands;
        }
        self.last_output = if answers_login { 0 } else { hash };
    }

    /// The server has asked for a password, or turned echo off.
    pub fn hear_prompt(&mut self, passwords: &mut Passwords) {
        let lacks_password = self.has_live_attempt() && !self.lines.iter().any(|line| line.follows_answer);
        if let Some(attempt) =
            self.attempt.as_mut().filter(|attempt| lacks_password && !attempt.login.has_password)
        {
            match self.lines.iter().position(|line| !cues::is_out_of_band(&line.text)) {
                Some(typed_ahead) => attempt.take_password(&self.lines.remove(typed_ahead).text, passwords),
                None => attempt.awaits_password = true,
            }
            return;
        }
        if self.attempt.as_ref().is_some_and(|attempt| !attempt.login.has_password) && self.has_typed_ahead {
            // There is no telling which of them the prompt will take.
            self.lines.iter_mut().for_each(|line| line.is_at_prompt = true);
        }
        // A world that asks for the name alone, and then for the password. If lines were typed ahead, the last
        // may be the password already.
        let Some(last) = self.lines.last().filter(|last| last.may_be_login() && !last.is_at_prompt) else {
            return;
        };
        if let [name] = &words(&last.text)[..]
            && !self.has_typed_ahead
        {
            self.begin_attempt(
                LoginLine { is_new: false, name: name.clone(), password: Vec::new() },
                passwords,
            );
            self.hear_prompt(passwords);
        }
    }

    pub fn is_backlogged(&self) -> bool {
        self.weight > BACKLOG_BYTES && self.has_live_attempt()
    }

    /// The server itself has said who this is. It reports lines as it takes them, so none was typed ahead.
    pub fn admit_known(mut self, login: Login, passwords: &mut Passwords) -> Admission {
        let typed_more = self.lines.iter().any(Waiting::may_be_login);
        let attempt =
            self.attempt.take().filter(|attempt| attempt.unrefused > 0).map(|attempt| attempt.login);
        self.discard_lines(passwords);
        let is_new = login.is_new || (!typed_more && attempt.as_ref().is_some_and(|typed| typed.is_new));
        let has_password = typed_more || attempt.is_some_and(|typed| typed.has_password);
        Admission { login: Login { is_new, has_password, ..login }, lines: Vec::new() }
    }

    /// The server has sent a login message.
    pub fn admit_announced(mut self, is_new: bool, passwords: &mut Passwords) -> Admission {
        let has_failed = !self.has_live_attempt();
        let has_rival = self
            .lines
            .iter()
            .any(|line| line.may_be_login() && (has_failed || line.follows_answer || line.is_at_prompt));
        match self.attempt.take().filter(|_| !has_rival) {
            Some(attempt) => {
                let mut login = attempt.into_login();
                login.is_new |= is_new;
                Admission { login, lines: self.lines.into_iter().map(|line| Some(line.text)).collect() }
            }
            None => self.admit_known(Login { is_new, ..Login::default() }, passwords),
        }
    }

    /// Whether the player seems to be playing, in a world whose login has no message that we know.
    /// Until the output has settled, the refusal of a client that types ahead may still be on its way.
    pub fn shows_play(&self, has_settled: bool) -> bool {
        let is_in_step = has_settled || !self.has_typed_ahead;
        let needed =
            if self.has_live_attempt() && is_in_step { EVIDENCE_AFTER_ATTEMPT } else { EVIDENCE_ALONE };
        self.evidence.answered_commands.min(self.evidence.new_output) >= needed
    }

    /// Follows [`shows_play`](Self::shows_play).
    pub fn admit_inferred(self, passwords: &mut Passwords) -> Admission {
        let is_like_name = |word: &[u8]| word.iter().all(u8::is_ascii_alphabetic);
        let attempt = self.attempt.filter(|attempt| attempt.unrefused > 0);
        let login = attempt.map_or_else(Login::default, |mut attempt| {
            let looks_swapped = !is_like_name(&attempt.login.name) && is_like_name(&attempt.password);
            attempt.is_doubtful |= attempt.is_name_disputed || (attempt.login.has_password && looks_swapped);
            attempt.into_login()
        });
        let release = |(index, line): (usize, Waiting)| {
            let is_suspect =
                line.is_at_prompt || (index < self.evidence.first_trusted && line.may_be_login());
            if is_suspect && (line.is_at_prompt || login.name.is_empty()) {
                learn_from(&line, passwords);
            }
            (!is_suspect).then_some(line.text)
        };
        let lines = self.lines.into_iter().enumerate().map(release).collect();
        Admission { login, lines }
    }
}

impl Attempt {
    fn take_password(&mut self, line: &[u8], passwords: &mut Passwords) {
        passwords.learn(line);
        self.is_doubtful |= line.eq_ignore_ascii_case(&self.login.name);
        self.password = line.into();
        self.login.has_password = true;
        self.awaits_password = false;
    }

    fn into_login(mut self) -> Login {
        if self.is_doubtful || self.login.name.len() > MAX_NAME_BYTES {
            self.login.name.clear();
        }
        self.login
    }
}

/// In a login of any form, the password tends to come last.
fn learn_from(line: &Waiting, passwords: &mut Passwords) {
    if line.is_at_prompt {
        passwords.learn(&line.text);
    } else if let [.., last] = &words(&line.text)[..] {
        passwords.learn(last);
    }
}
