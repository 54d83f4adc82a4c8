//! `monitor`: prints the frames on the buses as they are sent and received.

use std::io::{self, Write};

use anyhow::{Result, bail};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::Deserialize;

use super::api::{Api, Event};
use super::connection::ConnectionOptions;
use super::text::printable;

/// Wide enough for 12 bytes, so that the comments after most frames line up.
const HEX_COLUMN_WIDTH: usize = 35;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Show only this bus [default: all buses]
    bus: Option<String>,
    /// Print each frame as a line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: ConnectionOptions,
}

/// The part of `/health` that names the buses.
#[derive(Deserialize)]
struct Buses {
    buses: Vec<Bus>,
}

#[derive(Deserialize)]
struct Bus {
    name: String,
}

/// The data of a `traffic` event.
#[derive(Deserialize)]
struct Frame {
    bus: String,
    time: Timestamp,
    kind: String,
    /// `None` if the frame may hold a secret.
    hex: Option<String>,
    text: String,
}

pub(super) fn run(options: &Options) -> Result<()> {
    let api = options.connection.api()?;
    let mut query = "only=traffic".to_owned();
    if let Some(bus) = &options.bus {
        require_bus(&api, bus)?;
        query += &format!("&bus={bus}");
    }
    let mut events = api.events(&query)?;
    let _ = writeln!(io::stderr(), "Waiting for frames; Ctrl-C stops.");
    let zone = TimeZone::system();
    let mut out = io::stdout().lock();
    loop {
        let Event { name, data } = events.next_event()?;
        match name.as_str() {
            "traffic" if options.json => writeln!(out, "{data}")?,
            "traffic" => {
                let frame: Frame = api.parse(data)?;
                writeln!(out, "{}", frame.to_line(&zone))?;
            }
            "lost" if options.json => writeln!(out, r#"{{"lost":{}}}"#, data["count"])?,
            "lost" => writeln!(out, "# {} frames came too fast to be shown", data["count"])?,
            _ => {}
        }
        out.flush()?;
    }
}

fn require_bus(api: &Api, name: &str) -> Result<()> {
    let Buses { buses } = api.parse(api.get("/health")?)?;
    let names: Vec<&str> = buses.iter().map(|bus| bus.name.as_str()).collect();
    if !names.contains(&name) {
        bail!("there is no bus {name:?}; name one of: {}", printable(&names.join(", ")));
    }
    Ok(())
}

impl Frame {
    /// The bytes, then a `#` and their meaning. Echoes and noise go after the `#` too, so that
    /// `decode` sees only real frames.
    fn to_line(&self, zone: &TimeZone) -> String {
        let Self { bus, text, .. } = self;
        let time = zone.to_datetime(self.time).time();
        let hex = self.hex.as_deref().unwrap_or_default();
        let (frame, meaning) = match self.kind.as_str() {
            "sent" => (hex, format!("TX {text}")),
            "reply" => (hex, format!("RX {text}")),
            "late" | "unasked" => (hex, format!("RX ({}) {text}", self.kind)),
            kind if hex.is_empty() => ("", format!("RX ({kind}) {text}")),
            kind => ("", format!("RX ({kind}) {text}: {hex}")),
        };
        printable(&format!("{frame:HEX_COLUMN_WIDTH$} # {time:.3} {bus} {meaning}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn noise_echo_and_masked_frames_are_wholly_comments() {
        for (kind, hex, before, after) in [
            ("sent", Some("01 03"), "01 03", "TX a\u{fffd}b"),
            ("late", Some("01 03"), "01 03", "RX (late) a\u{fffd}b"),
            ("reply", None, "", "RX a\u{fffd}b"),
            ("noise", Some("00 FF"), "", "RX (noise) a\u{fffd}b: 00 FF"),
            ("echo", Some("01 03"), "", "RX (echo) a\u{fffd}b: 01 03"),
        ] {
            let frame = Frame {
                bus: "shed".into(),
                time: "2026-01-02T03:04:05.678901Z".parse().unwrap(),
                kind: kind.into(),
                hex: hex.map(Into::into),
                text: "a\nb".into(),
            };
            let line = frame.to_line(&TimeZone::UTC);
            let (frame, comment) = line.split_once('#').unwrap();
            assert_eq!((frame.trim(), comment), (before, &*format!(" 03:04:05.678 shed {after}")));
        }
    }
}
