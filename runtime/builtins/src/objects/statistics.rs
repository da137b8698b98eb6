//! The garbage collector, and figures about waifs and the verb cache.

use super::*;

/// How many chain lengths the old servers' histogram of their verb cache has.
const HISTOGRAM_LENGTH: usize = 17;

/// The number of places in the verb cache that hold 0, 1, 2... entries. Ours never hold more than one.
fn histogram(vm: &Vm) -> [usize; HISTOGRAM_LENGTH] {
    let stats = vm.world.verb_cache_stats();
    let mut counts = [0; HISTOGRAM_LENGTH];
    (counts[0], counts[1]) = (stats.capacity - stats.entries, stats.entries);
    counts
}

builtins!(
    /// Looks for cycles of unreachable anonymous objects once this task ends or suspends. If there are very many
    /// objects, other tasks run meanwhile. For wizards.
    #[builtin(toaststunt)]
    fn run_gc(vm: &mut Vm) -> Result<(), Error> {
        require_wizard(vm)?;
        vm.world.request_collection();
        Ok(())
    }

    /// Counts of anonymous objects under ToastStunt's colours: `purple` have not been through a collection,
    /// and `white` are waiting for their `recycle` verbs. The other colours are 0. For wizards.
    #[builtin(toaststunt)]
    fn gc_stats(vm: &Vm) -> Result<Map, Error> {
        require_wizard(vm)?;
        let stats = vm.world.collector_stats();
        let unused = ["green", "yellow", "black", "gray", "pink"].map(|colour| (colour, 0));
        let counts =
            unused.into_iter().chain([("purple", stats.unexamined), ("white", stats.pending_anonymous)]);
        Ok(counts.map(|(colour, count)| (colour, count.into())).collect())
    }

    /// The number of waifs of each class, their `total`, and how many are `pending_recycle`.
    #[builtin(toaststunt)]
    fn waif_stats(vm: &Vm) -> Map {
        let counts = vm.world.waif_counts();
        let mut stats: Map = counts.iter().map(|&(class, count)| (Value::Obj(class), count.into())).collect();
        stats.insert("total".into(), counts.iter().map(|(_, count)| count).sum::<usize>().into());
        stats.insert("pending_recycle".into(), vm.world.collector_stats().pending_waifs.into());
        stats
    }

    /// `{hits, negative hits, misses, flushes, histogram}` for the cache behind the call sites' own. For
    /// wizards.
    fn verb_cache_stats(vm: &Vm) -> Result<List, Error> {
        require_wizard(vm)?;
        let stats = vm.world.verb_cache_stats();
        let counts = [stats.hits, stats.negative_hits, stats.misses, stats.generation];
        let counts = counts.into_iter().map(|count| Value::Int(count as i64));
        Ok(counts.chain([Value::list(histogram(vm).map(Value::from))]).collect())
    }

    /// Writes the figures of `verb_cache_stats()` to the log. For wizards.
    fn log_cache_stats(vm: &Vm) -> Result<(), Error> {
        require_wizard(vm)?;
        let stats = vm.world.verb_cache_stats();
        let (hits, misses, generations) = (stats.hits, stats.misses, stats.generation);
        tracing::info!("Verb cache stat summary: {hits} hits, {misses} misses, {generations} generations");
        tracing::info!("Depth   Count");
        for (depth, count) in histogram(vm).iter().enumerate() {
            tracing::info!("{depth:<5}   {count:<5}");
        }
        tracing::info!("---");
        Ok(())
    }
);
