//! The `$server_options` that are read afresh for every task, each through an inline cache.

use stampede_value::{ObjId, Str};
use stampede_vm::Budget;
use stampede_world::{Object, PropSite, World};

const DEFAULT_STACK_DEPTH: i64 = 50;
const FOREGROUND_SECONDS: i64 = 5;
const BACKGROUND_SECONDS: i64 = 3;
const DEFAULT_LAG_THRESHOLD: f64 = 5.0;
/// A smaller `task_lag_threshold` turns the reports off.
const LEAST_LAG_THRESHOLD: f64 = 0.1;
const LEAST_TICKS: i64 = 100;
const DEFAULT_MAX_JOBS: i64 = 20;

/// Commands and hooks run in the foreground; forks and whatever has suspended, in the background.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ground {
    Foreground,
    Background,
}

/// What a task may use before it suspends.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    pub ticks: i64,
    pub seconds: i64,
    pub stack_depth: i64,
    /// The seconds from which a turn is reported as lag.
    pub lag_threshold: f64,
}

impl Allowance {
    #[inline]
    pub fn budget(self) -> Budget {
        let max_depth = self.stack_depth.min(Budget::MAX_DEPTH.into()) as u32;
        Budget { ticks: self.ticks, seconds: self.seconds, max_depth, time_sliced: false }
    }
}

pub(crate) struct Allowances {
    fg_ticks: PropSite,
    fg_seconds: PropSite,
    bg_ticks: PropSite,
    bg_seconds: PropSite,
    max_stack_depth: PropSite,
    task_lag_threshold: PropSite,
    shared_task_limit: PropSite,
    own_task_limit: PropSite,
    max_background_threads: PropSite,
}

impl Default for Allowances {
    fn default() -> Self {
        let site = |name| PropSite::new(Str::new(name));
        Self {
            fg_ticks: site("fg_ticks"),
            fg_seconds: site("fg_seconds"),
            bg_ticks: site("bg_ticks"),
            bg_seconds: site("bg_seconds"),
            max_stack_depth: site("max_stack_depth"),
            task_lag_threshold: site("task_lag_threshold"),
            shared_task_limit: site("queued_task_limit"),
            own_task_limit: site("queued_task_limit"),
            max_background_threads: site("max_background_threads"),
        }
    }
}

impl Allowances {
    pub fn for_turn(&self, world: &World, ground: Ground) -> Allowance {
        let options = world.server_options();
        let (ticks, seconds, default_ticks, default_seconds) = match ground {
            Ground::Foreground => {
                (&self.fg_ticks, &self.fg_seconds, world.dialect().foreground_ticks(), FOREGROUND_SECONDS)
            }
            Ground::Background => {
                (&self.bg_ticks, &self.bg_seconds, world.dialect().background_ticks(), BACKGROUND_SECONDS)
            }
        };
        Allowance {
            ticks: integer(world, options, ticks).unwrap_or(default_ticks).max(LEAST_TICKS),
            seconds: integer(world, options, seconds).unwrap_or(default_seconds).max(1),
            stack_depth: integer(world, options, &self.max_stack_depth).unwrap_or(0).max(DEFAULT_STACK_DEPTH),
            lag_threshold: match options
                .and_then(|options| world.property_at(options, &self.task_lag_threshold)?.as_float())
            {
                Some(..LEAST_LAG_THRESHOLD) => f64::INFINITY,
                threshold => threshold.unwrap_or(DEFAULT_LAG_THRESHOLD),
            },
        }
    }

    /// How many tasks `owner` may have waiting, if there is a limit.
    pub fn task_limit(&self, world: &World, owner: ObjId) -> Option<usize> {
        let limit = |object, site| usize::try_from(integer(world, object, site)?).ok();
        limit(world.object(owner), &self.own_task_limit)
            .or_else(|| limit(world.server_options(), &self.shared_task_limit))
    }

    /// The thread pool takes another job while it has no more than this many.
    pub fn job_limit(&self, world: &World) -> i64 {
        integer(world, world.server_options(), &self.max_background_threads).unwrap_or(DEFAULT_MAX_JOBS)
    }
}

fn integer(world: &World, object: Option<&Object>, site: &PropSite) -> Option<i64> {
    world.property_at(object?, site)?.as_int()
}
