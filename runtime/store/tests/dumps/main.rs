//! Text dumps, written out here with `|` for each line end.

mod bad_input;
mod files;
mod formats;
mod values;

use std::path::Path;

use stampede_store::{Dump, LoadError, LoadOptions, load_bytes, write_dump};
use stampede_value::{Str, Value};

/// Two objects, a recycled one, a fork and a task suspended inside `move()`.
const FORMAT_4: &str = "** LambdaMOO Database, Format Version 4 **|4|1|0|1|1|\
    #0|System||16|1|-1|1|-1|-1|1|-1|2|run|1|173|-1|unprogrammed|1|88|-2|2|text|mixed|\
    2|2|caf\u{e9}|1|5|4|4|0|-9223372036854775808|9|0.1000000000000000056|3|2|4|1|1|-1|1|1|\
    #1|Wizard||7|1|0|-1|3|0|-1|3|0|0|2|5|1|5|0|7|1|1|\
    #2 recycled|\
    #3|Thing||0|1|0|-1|-1|0|-1|-1|0|0|2|5|1|5|5|1|1|\
    #0:0|return 1;|.|\
    0 clocks|1 queued tasks|0 3 1900000000 77|0|-111|0 -7 -8 1 -9 1 0 -10 8|No|More|Parse|Infos|run|run|\
    2 variables|x|0|5|y|6|return x;|.|\
    1 suspended tasks|2147483647 78 0|0|0 -1 0 50|language version 4|suspend();|.|0 variables|\
    2 rt_stack slots in use|7|1|8|12|0|-111|0 -7 -8 1 -9 1 0 -10 8|No|More|Parse|Infos|run|run|6|4 2 2|\
    call_function|bf_call_function data: fname = move|bf_move data: what = 3, where = 0|\
    1 active connections with listeners|1 0|";

/// A waif used twice, anonymous objects in a cycle, an error code with a stray upper half, and an
/// interrupted task.
const FORMAT_17: &str = "** LambdaMOO Database, Format Version 17 **|1|0|0 values pending finalization|\
    0 clocks|0 queued tasks|0 suspended tasks|1 interrupted tasks|9 interrupted reading task|10|0|0 -1 0 50|\
    language version 17|read();|.|0 variables|1 rt_stack slots in use|5|0|-111|1|0|1|0|1|\
    0 -7 -8 0 -9 0 0 -10 1|No|More|Parse|Infos|run|run|6|3 0 1|0 active connections with listeners|\
    1|#0|System|7|0|1|-1|10|0|4|0|1|-1|4|0|0|2|:note|held|2|0|0|0|5|\
    4|5|13|c 0|0|0|1|0|10|1|2|key|14|1|-1|.|13|r 0|.|12|1|3|3|3|4294967298|0|5|\
    1|#1|first|0|0|1|-1|10|0|4|0|1|0|4|0|1|run|0|173|-1|0|2|5|0|5|12|2|0|5|\
    1|#2|second|0|0|1|-1|10|0|4|0|4|1|1|0|4|0|0|0|2|5|0|5|12|1|0|5|\
    0|1|#1:0|return this;|.|";

fn text(lines: &str) -> Vec<u8> {
    lines.replace('|', "\n").into()
}

fn load(bytes: &[u8]) -> Result<Dump, LoadError> {
    load_bytes(bytes, Path::new("test.db"), &LoadOptions::default())
}

fn refusal(bytes: &[u8]) -> String {
    load(bytes).err().expect("the dump is refused").to_string()
}

fn write(dump: &Dump) -> Vec<u8> {
    let mut bytes = Vec::new();
    write_dump(&dump.world, &dump.waiting, &mut bytes).unwrap();
    bytes
}

/// The dump of what loading gives, with `|` for each line end.
fn rewritten(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&write(&load(bytes).unwrap())).replace('\n', "|")
}

fn property(dump: &Dump, name: &str) -> Value {
    dump.world.property(0, &Str::new(name)).unwrap()
}
