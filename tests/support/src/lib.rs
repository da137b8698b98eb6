//! What the tests share: a world in this process ([`Moo`]), the real program in a scratch directory
//! ([`Scratch`]), the old servers and their [`Transcript`]s, and the [`settings`].

mod client;
mod moo;
mod old_server;
mod recorder;
mod reports;
mod scratch;
mod server;
pub mod settings;
mod snapshots;
mod tours;
mod transcript;
mod waiting;

pub use client::{Client, Program, free_port, patient, quoted, socket_to};
pub use moo::{ALICE, BOB, DIALECTS, Moo, PORT, Setup, Tier, WIZARD, everywhere, in_both_tiers};
pub use old_server::OldServer;
pub use recorder::Recorder;
pub use reports::{OldStage, Stage, install_verb};
pub use scratch::{BARE_WORLD, CLASSIC, Finished, Scratch};
pub use server::Server;
pub use snapshots::assert_snapshot;
pub use tours::check_tour;
pub use transcript::{Answer, Keep, Transcript, digest};
pub use waiting::{PATIENCE, eventually};
