//! Text dumps, checkpoints and the durable store.
