//! The test rig that `replay`, `bench`, `load` and `stress` share: any MOO server, started on a scratch copy of any
//! world, driven as a wizard and measured.

mod confinement;
mod console;
mod contender;
mod figures;
pub mod interrupt;
mod process;
mod scratch_world;
mod served_world;
mod side_door;
pub mod usage;

pub use confinement::confine;
pub use console::{Console, acknowledge, literal};
pub use contender::{Contender, check_names};
pub use figures::{Latencies, Percentiles, figure, machine, rival};
pub use process::{Process, free_port};
pub use scratch_world::ScratchWorld;
pub use served_world::ServedWorld;
pub use side_door::SideDoor;
