//! The options that a world sets for the server, as properties of `$server_options`.

use stampede_value::{ObjId, SYSTEM, Str, Value};

use crate::state::world::World;

impl World {
    /// A property of `$server_options`.
    pub fn server_option(&self, name: &str) -> Option<Value> {
        self.listener_option(SYSTEM, name)
    }

    /// An integer from `$server_options`, for the options that are seldom read.
    pub fn integer_option(&self, name: &str, default: i64) -> i64 {
        self.server_option(name).and_then(|value| value.as_int()).unwrap_or(default)
    }

    /// A property of the listener's own `server_options` if it has one, else of `$server_options`.
    pub fn listener_option(&self, listener: ObjId, name: &str) -> Option<Value> {
        let options_name = Str::new("server_options");
        let options =
            self.property(listener, &options_name).or_else(|| self.property(SYSTEM, &options_name))?;
        self.property(options.as_obj()?, &Str::new(name))
    }
}
