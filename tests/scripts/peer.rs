//! The bare world on an old server, whose command line the environment gives.

use stampede_value::Dialect;

use crate::script::PREPARE;
use crate::support::{Client, Scratch, Server};

const END: &str = "End of the report.";

pub struct Peer {
    wizard: Client,
    _server: (Server, Scratch),
}

impl Peer {
    /// With `{db}`, `{out}` and `{port}` to fill in.
    pub fn command(dialect: Dialect) -> Option<String> {
        std::env::var(dialect.name().to_uppercase()).ok()
    }

    pub fn start(dialect: Dialect) -> Self {
        let scratch = Scratch::new();
        let server = scratch.start_old_server(dialect);
        let mut wizard = server.wizard();
        wizard.eval(PREPARE);
        Self { wizard, _server: (server, scratch) }
    }

    /// As [`crate::stage::Stage::perform`].
    pub fn perform(&mut self, code: &str) -> String {
        self.wizard.begin(&format!(
            r#"try {code} except e (ANY) $see(0, {{e}}); $finished = 1; endtry
               while (!$finished) suspend(0); endwhile
               for line in ($report) while (!notify(player, "> " + line, 1)) suspend(0); endwhile endfor
               return "{END}";"#
        ));
        let lines = std::iter::repeat_with(|| self.wizard.line()).take_while(|line| !line.contains(END));
        lines.filter_map(|line| Some(format!("{}\n", line.strip_prefix("> ")?))).collect()
    }
}
