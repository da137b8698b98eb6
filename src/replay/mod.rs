//! `stampede replay`: plays a recording on several servers, and compares what they do and what it costs.
#![allow(dead_code)]

mod page;
mod report;
