//! The commands that talk to a running gateway over its HTTP API.
//!
//! `set` and `call` are in [`command`], and each other command has a file of its name. They share
//! [`connection`] (finding the gateway), [`api`] (requests), [`responses`], [`confirmation`],
//! [`progress`] and [`text`].

mod api;
mod command;
mod confirmation;
pub(crate) mod connection;
mod devices;
mod firmware;
mod health;
mod monitor;
pub(crate) mod progress;
mod readings;
mod records;
mod responses;
pub(crate) mod scan;
pub(crate) mod text;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List the running gateway's devices, or show one with its entities and actions
    #[command(after_help = "Examples:\n  bus2mqtt devices\n  bus2mqtt devices pumps\n  \
                            bus2mqtt devices --json --url http://127.0.0.1:8480")]
    Devices(devices::Options),

    /// Switch an output or change a setting, and wait until the device confirms it
    #[command(after_help = "Examples:\n  bus2mqtt set pumps relay_1 ON\n  \
                            bus2mqtt set pumps relay_1 ON --for 10min\n  \
                            bus2mqtt set bed_1 identify PRESS")]
    Set(command::SetOptions),

    /// Run an action of a device, such as a reboot, and print the result
    #[command(after_help = "Examples:\n  bus2mqtt call pumps get_settings\n  \
                            bus2mqtt call meter read_registers address=0x40 count=2\n  \
                            bus2mqtt call pumps reboot --yes")]
    Call(command::CallOptions),

    /// Show the frames on a bus live, in a form that `decode` can read
    #[command(after_help = "Examples:\n  bus2mqtt monitor\n  \
                            bus2mqtt monitor greenhouse > capture.txt")]
    Monitor(monitor::Options),

    /// Download a gas detector's record log as CSV
    #[command(after_help = "Examples:\n  bus2mqtt records gas > records.csv\n  \
                            bus2mqtt records gas --channel 2")]
    Records(records::Options),

    /// Upgrade a device's firmware
    #[command(after_help = "Example:\n  bus2mqtt firmware module firmware.bin")]
    Firmware(firmware::Options),

    /// Show the state of the broker, the buses and the devices, and list any problems
    #[command(
        after_help = "Without --ready, the exit status is 0 whenever the gateway answers.\n\n\
                            Examples:\n  bus2mqtt health\n  bus2mqtt health --ready"
    )]
    Health(health::Options),
}

pub(crate) fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Devices(options) => devices::run(&options),
        Command::Set(options) => command::set(&options),
        Command::Call(options) => command::call(&options),
        Command::Monitor(options) => monitor::run(&options),
        Command::Records(options) => records::run(&options),
        Command::Firmware(options) => firmware::run(&options),
        Command::Health(options) => health::run(&options),
    }
}
