//! `firmware`: uploads an image to the gateway, which writes it to the device.

use std::fs::File;
use std::io::{self, Read, Write};
use std::num::ParseIntError;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use bus2mqtt_model::MAX_IMAGE_BYTES;

use super::connection::ConnectionOptions;
use super::{command, confirmation, progress};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The device's name, as `bus2mqtt devices` lists it
    device: String,
    /// The firmware file, of up to 16 MiB
    file: PathBuf,
    /// Where the firmware starts in the device's flash memory, as in 4096 or 0x1000
    #[arg(long, value_parser = parse_number)]
    address: Option<u64>,
    /// How many bytes to write at a time
    #[arg(long, value_name = "BYTES", value_parser = parse_number)]
    chunk: Option<u64>,
    /// Upgrade without asking for confirmation
    #[arg(long, short)]
    yes: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: ConnectionOptions,
}

fn parse_number(text: &str) -> Result<u64, ParseIntError> {
    match text.to_ascii_lowercase().strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16),
        None => text.parse(),
    }
}

pub(super) fn run(options: &Options) -> Result<()> {
    let Options { device, file, .. } = options;
    let api = options.connection.api()?;
    let image = read_image(file)?;
    api.device(device)?.require_action("firmware", "takes no firmware")?;
    let image_name = format!("{} ({} bytes)", file.display(), image.len());
    if !options.yes {
        confirmation::ask(&format!("Replace the firmware of {device} with {image_name}?"))?;
    }

    let mut query = "confirm=true".to_owned();
    if let Some(address) = options.address {
        query += &format!("&address={address}");
    }
    if let Some(chunk) = options.chunk {
        query += &format!("&chunk={chunk}");
    }
    let upload = |id: &str| api.upload_firmware(device, &format!("{query}&id={id}"), &image);
    let outcome = progress::run_with_meter(&api, upload)?;
    if options.json {
        return command::print_as_json(outcome, device);
    }
    outcome.into_data(device)?;
    writeln!(io::stdout(), "{device} was upgraded with {image_name}")?;
    Ok(())
}

fn read_image(path: &Path) -> Result<Vec<u8>> {
    let mut image = Vec::new();
    // One byte over the limit is enough to tell that a file is too large.
    let read_limit = MAX_IMAGE_BYTES as u64 + 1;
    let length = File::open(path).and_then(|file| file.take(read_limit).read_to_end(&mut image));
    let problem = match length {
        Ok(0) => "is empty".to_owned(),
        Ok(1..=MAX_IMAGE_BYTES) => return Ok(image),
        Ok(_) => "is over the limit of 16 MiB".to_owned(),
        Err(error) => format!("cannot be read: {error}"),
    };
    bail!("the firmware file {} {problem}; check that it is the right file", path.display())
}
