//! What goes wrong on any line, tried on every protocol that it can affect and behind every adapter.

mod lines;
mod scheduling;
mod setup;
mod tcp;
mod wire;
