//! The world's past: reading it whole, listing what changed, and putting one thing back.
//!
//! All times are in microseconds since 1970.

mod applying;
mod changes;
mod copies;
mod definitions;
mod editing;
mod fates;
mod image;
mod listing;
mod parcel;
mod past;
mod target;
mod times;
mod verb_trails;

pub use applying::apply;
pub use changes::{Aspect, Difference};
pub use listing::{Entry, Happening, Listing, list};
pub use parcel::prepare;
pub use past::{HistoryError, read_at, read_at_or_earliest};
pub use target::{Member, Target};
pub use times::{parse_span, parse_time, show_time};
