//! Tests that run a world in this process.

mod allocator;
mod collector;
mod fuzz;
mod in_place;
mod jit;
mod layout;
mod library;
mod profiler;
mod programs;
mod reference;
mod scheduler;
mod sorting;
mod store;
mod worlds;

#[global_allocator]
static ALLOCATOR: allocator::Watchful = allocator::Watchful;
