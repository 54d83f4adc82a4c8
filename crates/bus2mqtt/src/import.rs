//! `bus2mqtt import`: prints a configuration that is made from another program's.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use bus2mqtt_settings::Location;
use clap::Subcommand;

use crate::scan::output;

#[derive(Subcommand)]
pub(crate) enum Source {
    /// Print buses and devices for the `modbus:` section of Home Assistant's YAML
    #[command(after_help = "It opens no connection and changes no file. What cannot come over is \
                            named on stderr and in comments.\n\n\
                            Example:\n  bus2mqtt import home-assistant configuration.yaml \
                            --output config.toml")]
    HomeAssistant {
        /// configuration.yaml, a package, or the file with the list of hubs
        file: PathBuf,
        /// Write the configuration to this new file, if the import succeeds
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
}

pub(crate) fn run(source: &Source) -> Result<()> {
    let Source::HomeAssistant { file, output } = source;
    let output_file = output.as_ref().filter(|path| path.as_os_str() != "-");
    if let Some(path) = output_file {
        output::check(path)?;
    }
    let import = bus2mqtt_import::home_assistant(file);
    for note in &import.notes {
        writeln!(io::stderr(), "warning: {note}")?;
    }
    let toml =
        import.toml.map_err(|error| Location::of(error.place.to_string()).error(error.text))?;
    match output_file {
        Some(path) => output::create(path, &toml)?,
        None => io::stdout().write_all(toml.as_bytes())?,
    }
    Ok(())
}
