//! The data that the engine is made of. Nothing here knows the engine.

pub(super) mod agenda;
pub(super) mod demand;
pub(super) mod document;
pub(super) mod identities;
pub(super) mod interlock;
pub(super) mod interlock_states;
pub(super) mod problems;
pub(super) mod rule_set;
pub(super) mod timer;
pub(super) mod write_queue;
pub(super) mod writes;
