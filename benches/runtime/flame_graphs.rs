//! With `--profile-time SECONDS`, each benchmark writes a flame graph in place of its timings.

use std::path::Path;

use criterion::profiler::Profiler;
use stampede_profile::NativeProfiler;

#[derive(Default)]
pub struct FlameGraphs(Option<NativeProfiler>);

impl Profiler for FlameGraphs {
    fn start_profiling(&mut self, _benchmark: &str, _directory: &Path) {
        self.0 = Some(NativeProfiler::start().unwrap());
    }

    fn stop_profiling(&mut self, benchmark: &str, directory: &Path) {
        let svg = self.0.take().unwrap().finish().flame_graph(benchmark).unwrap();
        let path = directory.join("flamegraph.svg");
        std::fs::create_dir_all(directory).and_then(|()| std::fs::write(&path, svg)).unwrap();
        println!("Wrote {}", path.display());
    }
}
