//! The options that a world sets for the server, as properties of `$server_options`.

use stampede_value::{ObjId, SYSTEM, Str, Value};

use crate::properties::access::PropSite;
use crate::state::object::Object;
use crate::state::world::World;

impl World {
    /// A property of `$server_options`.
    pub fn server_option(&self, name: &str) -> Option<Value> {
        self.listener_option(SYSTEM, name)
    }

    /// The same, for an option that is read often enough to deserve a site of its own.
    pub fn server_option_at(&self, option: &PropSite) -> Option<&Value> {
        self.property_at(self.server_options()?, option)
    }

    /// The object `$server_options`.
    #[inline]
    pub fn server_options(&self) -> Option<&Object> {
        thread_local!(static SITE: PropSite = PropSite::new("server_options".into()));
        self.object(SITE.with(|site| self.property_at(self.object(SYSTEM)?, site))?.as_obj()?)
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
