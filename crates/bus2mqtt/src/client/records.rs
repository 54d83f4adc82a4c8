//! `records`: downloads a gas detector's log, page by page.

use std::io::{self, Write};

use anyhow::{Result, bail};
use bus2mqtt_model::Json;
use serde::Deserialize;
use serde_json::json;

use super::connection::ConnectionOptions;
use super::progress::{self, Meter};
use super::text::printable;

const COLUMNS: [&str; 7] = ["channel", "index", "time", "value", "unit", "status", "gas"];
/// Pages are small, because the gateway reads a page to its end even after Ctrl-C.
const RECORDS_PER_PAGE: u16 = 100;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The detector's name, as `bus2mqtt devices` lists it
    device: String,
    /// Download only this channel; the first is 1
    #[arg(long, value_name = "N")]
    channel: Option<u8>,
    /// Print each record as a line of JSON instead of CSV
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: ConnectionOptions,
}

/// What the action `records` returns.
#[derive(Deserialize)]
struct Page {
    records: Vec<Json>,
    /// The number of records on all pages together.
    total: u64,
    /// Where the next page starts. `None` on the last page.
    next: Option<u64>,
}

/// Prints each page as it arrives, so that an interrupted download is still of use.
pub(super) fn run(options: &Options) -> Result<()> {
    let device = &options.device;
    let api = options.connection.api()?;
    api.device(device)?.require_action("records", "keeps no records")?;
    let mut meter = Meter::default();
    let mut start = 0;
    let mut total = 0;
    // The channel and index of the last record that was printed.
    let mut last_position = None;
    loop {
        // The first page has only one record, to learn the total for the progress bar quickly.
        let is_first_page = start == 0;
        let count = if is_first_page { 1 } else { RECORDS_PER_PAGE };
        let arguments = json!({"channel": options.channel, "start": start, "count": count});
        let call = |id: &str| api.call_action(device, "records", arguments, id);
        let outcome = progress::run_with_progress(&api, call, |progress| {
            if !is_first_page {
                meter.show("records", start + progress.done, total);
            }
        })?;
        let page: Page = api.parse(outcome.into_data(device)?)?;
        if page.total < total || page.next.is_some_and(|next| next <= start) {
            bail!("the records of {device} were cleared during the download; run it again");
        }

        let mut text = Vec::new();
        if is_first_page && !options.json {
            write_row(&mut text, COLUMNS.map(str::to_owned))?;
        }
        for record in &page.records {
            // A new record in an earlier channel shifts the later pages, so a record can come twice.
            let position = Some((record["channel"].as_u64(), record["index"].as_u64()));
            if position <= last_position {
                continue;
            }
            last_position = position;
            if options.json {
                writeln!(text, "{record}")?;
            } else {
                write_row(&mut text, COLUMNS.map(|column| csv_cell(&record[column])))?;
            }
        }
        meter.hide_while(|| io::stdout().write_all(&text))?;

        start = page.next.unwrap_or(page.total);
        total = page.total;
        meter.show("records", start, total);
        if page.next.is_none() {
            return Ok(());
        }
    }
}

fn write_row(text: &mut Vec<u8>, cells: impl IntoIterator<Item = String>) -> Result<()> {
    let mut writer = csv::Writer::from_writer(text);
    writer.write_record(cells)?;
    Ok(writer.flush()?)
}

/// Text that starts like a formula gets an apostrophe in front, so that no spreadsheet runs it.
fn csv_cell(value: &Json) -> String {
    match value {
        Json::Null => String::new(),
        Json::String(text) if text.trim_start().starts_with(['=', '+', '-', '@']) => {
            format!("'{}", printable(text))
        }
        Json::String(text) => printable(text),
        other => other.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_cannot_become_a_formula_or_another_cell_and_numbers_stay_numbers() {
        let values = json!(["=1+1", " @SUM(A1)", "-x", "\t=1", "a,\"b\"", -1.5, null]);
        let mut text = Vec::new();
        write_row(&mut text, values.as_array().unwrap().iter().map(csv_cell)).unwrap();
        let expected = "'=1+1,' @SUM(A1),'-x,'\u{fffd}=1,\"a,\"\"b\"\"\",-1.5,\n";
        assert_eq!(String::from_utf8(text).unwrap(), expected);
    }
}
