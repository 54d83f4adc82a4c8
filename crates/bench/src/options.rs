//! The benchmark's command line.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, ValueEnum};

#[derive(Parser)]
pub(crate) struct Options {
    /// What to measure
    #[arg(default_values = ["speed", "growth"])]
    pub(crate) parts: Vec<Part>,
    /// The bus2mqtt binary with its default features
    #[arg(long)]
    pub(crate) binary: PathBuf,
    /// The bus2mqtt binary as packaged, without the demo's broker
    #[arg(long)]
    pub(crate) packaged: PathBuf,
    /// The modpoll program, which bus2mqtt is compared with
    #[arg(long)]
    pub(crate) modpoll: PathBuf,
    /// How long each measurement lasts
    #[arg(long, default_value_t = 20)]
    seconds: u64,
    /// How long the soak test lasts
    #[arg(long, default_value_t = 1200)]
    pub(crate) soak_seconds: u64,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Part {
    Speed,
    Growth,
    Soak,
}

impl Options {
    /// How long each measurement lasts.
    pub(crate) fn window(&self) -> Duration {
        Duration::from_secs(self.seconds)
    }
}
