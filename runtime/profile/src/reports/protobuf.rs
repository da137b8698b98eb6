//! Stacks as the gzipped `profile.proto` that pprof viewers open.

use std::io::{self, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use foldhash::HashMap;
use pprof::protos::{Function, Line, Location, Mapping, Message, Profile, Sample, ValueType};

use super::report::Report;

#[derive(Default)]
struct Strings {
    table: Vec<String>,
    indexes: HashMap<String, i64>,
}

impl Strings {
    fn index(&mut self, text: &str) -> i64 {
        *self.indexes.entry(text.into()).or_insert_with(|| {
            self.table.push(text.into());
            self.table.len() as i64 - 1
        })
    }
}

fn nanoseconds(seconds: f64) -> i64 {
    (seconds * 1e9).round() as i64
}

impl Report {
    pub fn pprof(&self) -> io::Result<Vec<u8>> {
        let (stacks, mut strings) = (self.fullest_stacks(), Strings::default());
        strings.index("");
        let cpu = ValueType { ty: strings.index("cpu"), unit: strings.index("nanoseconds") };
        // A mapping that has its functions already stops viewers from looking for symbols.
        let (id, filename) = (1, strings.index("stampede"));
        let mapping =
            Mapping { id, filename, has_functions: true, has_line_numbers: true, ..Mapping::default() };
        let (mut functions, mut locations) = (HashMap::default(), Vec::new());
        for (frame, id) in stacks.frames.iter().zip(1..) {
            let name = strings.index(&frame.name);
            let filename = if frame.line.is_some() { name } else { 0 };
            let function = Function { id: functions.len() as u64 + 1, name, filename, ..Function::default() };
            let function_id = functions.entry((name, filename)).or_insert(function).id;
            let line = vec![Line { function_id, line: frame.line.unwrap_or(0).into() }];
            locations.push(Location { id, mapping_id: mapping.id, line, ..Location::default() });
        }
        let samples = stacks.stacks.iter().map(|stack| Sample {
            location_id: stack.frames.iter().rev().map(|&index| index as u64 + 1).collect(),
            value: vec![nanoseconds(stack.seconds)],
            label: Vec::new(),
        });
        let mut function: Vec<_> = functions.into_values().collect();
        function.sort_by_key(|function| function.id);
        let profile = Profile {
            sample_type: vec![cpu.clone()],
            sample: samples.collect(),
            mapping: vec![mapping],
            location: locations,
            function,
            string_table: strings.table,
            duration_nanos: nanoseconds(self.seconds),
            period_type: Some(cpu),
            period: nanoseconds(self.task_seconds / self.samples.max(1) as f64),
            ..Profile::default()
        };
        let mut file = GzEncoder::new(Vec::new(), Compression::default());
        file.write_all(&profile.encode_to_vec())?;
        file.finish()
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;
    use crate::reports::stacks::StacksBuilder;
    use crate::reports::stacks::{FrameKind, StackFrame};

    #[test]
    fn a_stack_reads_back_innermost_first_with_its_lines() {
        let verb = |line| StackFrame { kind: FrameKind::Verb, name: "#1:fib".into(), line: Some(line) };
        let mut stacks = StacksBuilder::default();
        stacks.add([StackFrame::new(FrameKind::Command, "go".into()), verb(5), verb(2)], 0.5);
        let file = Report { stacks: stacks.finish(), ..Report::default() }.pprof().unwrap();

        let mut bytes = Vec::new();
        flate2::read::GzDecoder::new(&file[..]).read_to_end(&mut bytes).unwrap();
        let profile = Profile::decode(&bytes[..]).unwrap();
        let place = |id: &u64| {
            let line = &profile.location.iter().find(|location| location.id == *id).unwrap().line[0];
            let function = profile.function.iter().find(|function| function.id == line.function_id).unwrap();
            (profile.string_table[function.name as usize].as_str(), line.line)
        };
        let places: Vec<_> = profile.sample[0].location_id.iter().map(place).collect();
        assert_eq!(places, [("#1:fib", 2), ("#1:fib", 5), ("go", 0)]);
        assert_eq!((&profile.sample[0].value[..], profile.function.len()), (&[500_000_000][..], 2));
        assert_eq!(profile.string_table[0], "");
    }
}
