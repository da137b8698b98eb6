//! A running server: the engine, and the parts of the process around it.

use std::cell::{RefCell, RefMut};
use std::rc::Rc;

use stampede_connections::Frontend;
use stampede_engine::Engine;

use super::frontend::ServerFrontend;
use crate::admin::OpenAdmin;

/// The engine has one handle on the front end, for tasks, and the main loop has another.
pub type SharedFrontend = Rc<RefCell<ServerFrontend>>;

pub struct Server {
    pub engine: Engine,
    pub frontend: SharedFrontend,
    pub admin: Option<OpenAdmin>,
}

impl Server {
    /// `boot` must make the engine with the front end that it is given.
    pub fn boot(
        frontend: &SharedFrontend,
        boot: impl FnOnce(Box<dyn Frontend>) -> anyhow::Result<Engine>,
    ) -> anyhow::Result<Server> {
        Ok(Server { engine: boot(Box::new(frontend.clone()))?, frontend: frontend.clone(), admin: None })
    }

    /// The borrow must end before the engine is next used.
    pub fn frontend(&self) -> RefMut<'_, ServerFrontend> {
        self.frontend.borrow_mut()
    }
}
