//! Criterion benchmarks of the runtime, each in a world of its own inside this process.

mod compiling;
mod dumps;
mod flame_graphs;
mod idioms;
mod running;
mod wheel;
mod worlds;

use criterion::Criterion;

#[global_allocator]
static ALLOCATOR: stampede::Allocator = stampede::Allocator;

fn main() -> anyhow::Result<()> {
    stampede::on_vm_thread(|| {
        let mut criterion =
            Criterion::default().with_profiler(flame_graphs::FlameGraphs::default()).configure_from_args();
        running::measure(&mut criterion);
        idioms::measure(&mut criterion);
        compiling::measure(&mut criterion);
        wheel::measure(&mut criterion);
        dumps::measure(&mut criterion);
        criterion.final_summary();
        Ok(())
    })
}
