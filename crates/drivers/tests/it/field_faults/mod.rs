//! What goes wrong on any line, tried on every protocol that it can affect.

mod scheduling;
mod setup;
mod tcp;
mod wire;
