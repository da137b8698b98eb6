//! What each kind of command cost each server, over all its runs.

use std::collections::BTreeSet;

use super::report::{ByServer, Kind, Times};
use super::runs::{Cost, Rounds};

/// The kinds, dearest first, and their total.
pub fn kinds(rounds: &Rounds, servers: &[String]) -> (Vec<Kind>, Kind) {
    let names: BTreeSet<&String> = rounds.costs.iter().flat_map(|costs| costs.keys()).collect();
    let kind = |command: &str, has: &dyn Fn(&str) -> bool| {
        let sums = rounds.costs.iter().map(|costs| {
            let mut sum = Cost::default();
            for (_, cost) in costs.iter().filter(|(name, _)| has(name)) {
                sum.processor_time += cost.processor_time;
                sum.latencies.add(&cost.latencies);
            }
            sum
        });
        kind_from(command, sums.collect(), rounds.count(), servers)
    };
    let mut kinds: Vec<Kind> = names.iter().map(|&name| kind(name, &|other| other == name)).collect();
    let most = |kind: &Kind| {
        kind.times.0.iter().map(|(_, times)| times.cpu_us * kind.count as f64).fold(0.0, f64::max)
    };
    kinds.sort_by(|a, b| most(b).total_cmp(&most(a)));
    (kinds, kind("(all)", &|_| true))
}

fn kind_from(command: &str, costs: Vec<Cost>, runs: u32, servers: &[String]) -> Kind {
    let times = costs.iter().map(|Cost { processor_time, latencies }| Times {
        cpu_us: processor_time.as_secs_f64() * 1e6 / latencies.count().max(1) as f64,
        latency_ms: latencies.percentiles(),
    });
    let times: Vec<_> = servers.iter().cloned().zip(times).collect();
    let measured = |(_, times): &(String, Times)| Some(times.cpu_us).filter(|&time| time > 0.0);
    let rival = times[1..].iter().filter_map(measured).reduce(f64::min);
    let most = costs.iter().map(|cost| cost.latencies.count()).max().unwrap_or(0);
    Kind {
        command: command.into(),
        count: most.div_ceil(runs.into()),
        ratio: rival.zip(measured(&times[0])).map(|(theirs, ours)| theirs / ours),
        times: ByServer(times),
    }
}
