//! The command line.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::anyhow;
use bus2mqtt_bus::Port;
use bus2mqtt_gateway::{Config, config};
use clap::{Args, CommandFactory, Parser, Subcommand};

use crate::{block_on, daemon, decode, demo, scan, simulate};

/// Puts serial devices on MQTT and into Home Assistant.
#[derive(Parser)]
#[command(
    name = "bus2mqtt",
    version,
    after_help = "Examples:\n  bus2mqtt demo\n  bus2mqtt scan /dev/ttyUSB0 > config.toml\n  bus2mqtt run --config config.toml\n\n\
                  Exit status: 0 on success, 1 on failure, 2 on bad usage or configuration."
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the gateway with simulated devices of every protocol
    #[command(
        after_help = "Examples:\n  bus2mqtt demo\n  bus2mqtt demo --mqtt mqtt://localhost:1883"
    )]
    Demo(demo::Options),

    /// Run the gateway; SIGHUP reloads the configuration, SIGTERM stops it
    #[command(after_help = "Example:\n  bus2mqtt run --config config.toml")]
    Run(ConfigFile),

    /// Check a configuration without opening any port
    #[command(after_help = "Example:\n  bus2mqtt check --config config.toml")]
    Check(ConfigFile),

    /// List the serial ports; or find the devices on one, and print their configuration
    #[command(after_help = "It only listens and sends requests that change nothing.\n\n\
                            Examples:\n  bus2mqtt scan\n  bus2mqtt scan /dev/ttyUSB0 > config.toml\n  \
                            bus2mqtt scan /dev/ttyUSB0 --protocol modbus --baud 19200 --address 1-20")]
    Scan(scan::Options),

    /// Explain frames, given as hex, field by field
    #[command(
        after_help = "Examples:\n  echo '01 03 00 20 00 03 04 01' | bus2mqtt decode --protocol modbus\n  \
                            bus2mqtt monitor greenhouse | bus2mqtt decode --protocol bhm+rly8 --json"
    )]
    Decode(decode::Options),

    /// Serve one simulated device on a port, and print a configuration for it
    #[command(
        after_help = "Examples:\n  bus2mqtt simulate rly8 --port /tmp/relays > config.toml\n  \
                            bus2mqtt simulate bhm --model light --port tcp://127.0.0.1:5020"
    )]
    Simulate(simulate::Options),

    #[command(flatten)]
    Client(crate::client::Command),

    /// Print the JSON Schema of the configuration, for editors
    #[command(after_help = "Example:\n  bus2mqtt schema > bus2mqtt.schema.json")]
    Schema,

    /// Print completions for a shell
    #[command(
        after_help = "Example:\n  bus2mqtt completions bash > ~/.local/share/bash-completion/completions/bus2mqtt"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },

    /// Print the man page
    #[command(after_help = "Example:\n  bus2mqtt man | man -l -")]
    Man {
        /// Write it into this folder, with a page for each command
        #[arg(long, value_name = "FOLDER")]
        out: Option<PathBuf>,
    },
}

#[derive(Args)]
struct ConfigFile {
    /// The configuration
    #[arg(long, short, value_name = "FILE", default_value = config::DEFAULT_PATH)]
    config: PathBuf,
}

impl Cli {
    pub(crate) fn runs_a_gateway(&self) -> bool {
        matches!(self.command, Command::Run(_) | Command::Demo(_))
    }

    pub(crate) fn run(self) -> anyhow::Result<ExitCode> {
        let mut out = io::stdout();
        match self.command {
            Command::Demo(options) => block_on(demo::run(options))?,
            Command::Run(ConfigFile { config }) => block_on(daemon::run(&config))?,
            Command::Check(ConfigFile { config: path }) => {
                let config = Config::load(&path)?;
                config.warnings().iter().for_each(|warning| eprintln!("warning: {warning}"));
                writeln!(out, "{} is valid: {}", path.display(), config.summary())?;
            }
            Command::Scan(options) => block_on(scan::run(options))?,
            Command::Decode(options) => decode::run(&options)?,
            Command::Simulate(options) => block_on(simulate::run(options))?,
            Command::Client(command) => return crate::client::run(command),
            Command::Schema => writeln!(out, "{:#}", config::schema())?,
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "bus2mqtt", &mut script);
                out.write_all(&script)?;
            }
            Command::Man { out: None } => {
                clap_mangen::Man::new(Self::command()).render(&mut out)?
            }
            Command::Man { out: Some(folder) } => {
                std::fs::create_dir_all(&folder)
                    .and_then(|()| clap_mangen::generate_to(Self::command(), &folder))
                    .map_err(|error| {
                        anyhow!(
                            "cannot write to {}: {error}; name a folder of your own",
                            folder.display()
                        )
                    })?;
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// Reads a port. On a command line, a bare file name is a path too.
pub(crate) fn port(text: &str) -> Result<Port, String> {
    let is_bare = !text.is_empty() && !text.contains([':', '/']);
    if is_bare { Ok(Port::Serial(format!("./{text}").into())) } else { text.parse() }
}

/// Reads a device's address, in decimal or as `0x11`.
pub(crate) fn address(text: &str) -> Result<u8, String> {
    let text = text.trim().to_ascii_lowercase();
    let number = text.strip_prefix("0x").map_or(text.parse(), |hex| u8::from_str_radix(hex, 16));
    number.map_err(|_| "an address is 0 to 255, as in 17 or 0x11".to_owned())
}

/// Reads a baud rate that a configuration may have.
pub(crate) fn baud_rate(text: &str) -> Result<u32, String> {
    let rate = text.trim().parse().ok().filter(|rate| (50..=4_000_000).contains(rate));
    rate.ok_or_else(|| "a baud rate is 50 to 4000000, such as 9600".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_an_example_of_itself() {
        for command in Cli::command().get_subcommands() {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            let name = command.get_name();
            assert!(
                help.contains("Example") && help.contains(&format!("bus2mqtt {name}")),
                "{name}"
            );
        }
    }
}
