//! The commands and their help texts.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use bus2mqtt_drivers::PROTOCOLS;
use bus2mqtt_gateway::{Config, config};
use clap::{Args, CommandFactory, Parser, Subcommand};
use tracing::level_filters::LevelFilter;

use crate::runtime::block_on;
use crate::{add_on, client, daemon, decode, demo, import, scan, simulate, templates};

/// Puts serial devices on MQTT and into Home Assistant.
#[derive(Parser)]
#[command(
    name = "bus2mqtt",
    version,
    after_help = format!(
        "{}\nExamples:\n  bus2mqtt demo\n  bus2mqtt scan /dev/ttyUSB0 --output config.toml\n  bus2mqtt run --config config.toml\n\n\
         Exit status: 0 on success, 1 on failure, 2 on bad usage or configuration.",
        protocol_list()
    )
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Try the gateway with simulated devices, without any hardware
    #[command(
        after_help = "Examples:\n  bus2mqtt demo\n  bus2mqtt demo --mqtt mqtt://localhost:1883\n  \
                      BUS2MQTT_MQTT_USERNAME=me BUS2MQTT_MQTT_PASSWORD=secret bus2mqtt demo --mqtt mqtt://localhost:1883"
    )]
    Demo(demo::Options),

    /// Run the gateway
    #[command(after_help = "Ctrl-C or SIGTERM stops it. SIGHUP reloads the configuration.\n\n\
                            Example:\n  bus2mqtt run --config config.toml")]
    Run(ConfigFile),

    /// Run the gateway as a Home Assistant add-on; the add-on's image does this
    #[command(
        hide = true,
        after_help = "Example:\n  bus2mqtt add-on --supervisor http://127.0.0.1:8000 --ingress-peer 127.0.0.2"
    )]
    AddOn(add_on::Options),

    /// Check a configuration for mistakes, without opening any port
    #[command(after_help = "Example:\n  bus2mqtt check --config config.toml")]
    Check(ConfigFile),

    /// List the serial ports, or find the devices on a port and print a configuration for them
    #[command(
        after_help = "A scan only listens and reads. The one exception: a BHM device that collides with a Modbus\n\
                            device gets another address. If the running gateway holds the port, it does the scan.\n\n\
                            Examples:\n  bus2mqtt scan\n  bus2mqtt scan /dev/ttyUSB0 --output config.toml\n  \
                            bus2mqtt scan /dev/ttyUSB0 --protocol modbus --baud 19200 --address 1-20"
    )]
    Scan(scan::Options),

    /// List the built-in templates for Modbus devices, or print one
    #[command(
        after_help = "Examples:\n  bus2mqtt templates\n  bus2mqtt templates sdm120 > my-meter.toml"
    )]
    Templates(templates::Options),

    /// Turn another program's configuration into one for the gateway
    #[command(
        subcommand,
        after_help = "Example:\n  bus2mqtt import home-assistant configuration.yaml --output config.toml"
    )]
    Import(import::Source),

    /// Explain captured frames, given as hex, field by field
    #[command(
        after_help = "Examples:\n  echo '01 03 00 20 00 03 04 01' | bus2mqtt decode --protocol modbus\n  \
                            bus2mqtt monitor greenhouse | bus2mqtt decode --protocol bhm+rly8 --json"
    )]
    Decode(decode::Options),

    /// Simulate devices on a port, and print a configuration for them
    #[command(after_help = "Examples:\n  bus2mqtt simulate rly8 --port /tmp/relays\n  \
                            bus2mqtt simulate modbus --port /tmp/line --with modbus:coils@2 --with bhm:co2\n  \
                            bus2mqtt simulate bhm --model light --port tcp://127.0.0.1:5020")]
    Simulate(simulate::Options),

    #[command(flatten)]
    Client(client::Command),

    /// Print the configuration's JSON Schema, with which an editor can check the file
    #[command(after_help = "Example:\n  bus2mqtt schema > bus2mqtt.schema.json")]
    Schema,

    /// Print a script that lets your shell complete commands with the Tab key
    #[command(
        after_help = "Example:\n  bus2mqtt completions bash > ~/.local/share/bash-completion/completions/bus2mqtt"
    )]
    Completions {
        /// The shell that you use
        shell: clap_complete::Shell,
    },

    /// Print the man page
    #[command(after_help = "Example:\n  bus2mqtt man | man -l -")]
    Man {
        /// Write a page for each command into this folder instead
        #[arg(long, value_name = "FOLDER")]
        out: Option<PathBuf>,
    },
}

#[derive(Args)]
struct ConfigFile {
    /// The configuration file
    #[arg(long, short, value_name = "FILE", default_value = config::DEFAULT_PATH)]
    config: PathBuf,
}

impl Cli {
    /// Whether the command runs a gateway, which must never wait for its log.
    pub(crate) fn runs_a_gateway(&self) -> bool {
        matches!(self.command, Command::Run(_) | Command::AddOn(_) | Command::Demo(_))
    }

    /// How much to log, unless the environment says.
    pub(crate) fn log_level(&self) -> LevelFilter {
        match &self.command {
            Command::AddOn(options) => options.log_level().unwrap_or(LevelFilter::INFO),
            _ => LevelFilter::INFO,
        }
    }

    pub(crate) fn run(self) -> Result<()> {
        match self.command {
            Command::Demo(options) => block_on(demo::run(options)),
            Command::Run(file) => block_on(daemon::run(&file.config)),
            Command::AddOn(options) => block_on(add_on::run(options)),
            Command::Check(file) => check(&file.config),
            Command::Scan(options) => block_on(scan::run(options)),
            Command::Templates(options) => templates::run(&options),
            Command::Import(source) => import::run(&source),
            Command::Decode(options) => decode::run(&options),
            Command::Simulate(options) => block_on(simulate::run(options)),
            Command::Client(command) => client::run(command),
            Command::Schema => print_schema(),
            Command::Completions { shell } => print_completions(shell),
            Command::Man { out: None } => print_man_page(),
            Command::Man { out: Some(folder) } => write_man_pages(&folder),
        }
    }
}

/// A line for each protocol, with the devices that speak it.
fn protocol_list() -> String {
    let mut list = "Protocols:\n".to_owned();
    for protocol in PROTOCOLS {
        list += &format!("  {:<12} {}\n", protocol.name(), protocol.summary());
    }
    list
}

fn check(path: &Path) -> Result<()> {
    let (config, setup) = Config::load(path)?;
    for warning in config.warnings() {
        eprintln!("warning: {warning}");
    }
    writeln!(io::stdout(), "{} is valid: {}", path.display(), config.summary())?;
    match setup {
        config::SetupFile::Read(setup) => {
            writeln!(io::stdout(), "that includes the set-up in {}", setup.display())?;
        }
        config::SetupFile::Absent(setup) if config.is_setup_on() => {
            writeln!(io::stdout(), "there is no set-up in {} yet", setup.display())?;
        }
        config::SetupFile::Absent(_) => {}
        config::SetupFile::Unreadable(setup, error) => eprintln!(
            "warning: the set-up in {} is not checked, since it cannot be read: {error}; if it \
             belongs to the service, use sudo",
            setup.display()
        ),
    }
    for hint in config.hints() {
        writeln!(io::stdout(), "hint: {hint}")?;
    }
    Ok(())
}

fn print_schema() -> Result<()> {
    writeln!(io::stdout(), "{:#}", config::schema())?;
    Ok(())
}

fn print_completions(shell: clap_complete::Shell) -> Result<()> {
    // `generate` panics if a write fails, so it does not get stdout.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "bus2mqtt", &mut script);
    io::stdout().write_all(&script)?;
    Ok(())
}

fn print_man_page() -> Result<()> {
    clap_mangen::Man::new(Cli::command()).render(&mut io::stdout())?;
    Ok(())
}

fn write_man_pages(folder: &Path) -> Result<()> {
    let cannot_write = |error: io::Error| {
        anyhow!("cannot write to {}: {error}; name a folder of your own", folder.display())
    };
    std::fs::create_dir_all(folder).map_err(cannot_write)?;
    clap_mangen::generate_to(Cli::command(), folder).map_err(cannot_write)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_help_lists_every_protocol() {
        let help = Cli::command().render_help().to_string();
        for protocol in PROTOCOLS {
            assert!(help.contains(&format!("\n  {} ", protocol.name())), "{help}");
        }
    }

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
