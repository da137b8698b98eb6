//! All that a running task can reach outside the VM. Nothing here runs MOO code.

mod allowances;
mod caches;
mod jobs;
mod lag;
mod memory_limits;
mod offloading;
mod pending_logins;
mod state;
mod throttle;
mod waiting;
mod watch;
mod workers;

pub use allowances::{Allowance, Ground};
pub(crate) use lag::Whereabouts;
pub use offloading::{Delivery, Lane};
pub(crate) use pending_logins::PendingLogin;
pub use state::{Host, SafepointCallback, WizardsProfile};
pub use watch::Ending;
pub(crate) use watch::Watch;
pub use workers::Cancelled;
