//! `set` and `call`: send one command to a device, and print its result.

use std::io::{self, Write};

use anyhow::{Result, bail};
use bus2mqtt_model::{Json, Name};
use serde_json::{Map, json};

use super::connection::ConnectionOptions;
use super::responses::Outcome;
use super::{confirmation, progress, readings};

#[derive(clap::Args)]
pub(crate) struct SetOptions {
    /// The device's name, as `bus2mqtt devices` lists it
    device: String,
    /// What to set, such as relay_1; `bus2mqtt devices DEVICE` lists the entities
    entity: String,
    /// ON, OFF, TOGGLE, a number or text; for a button, any value presses it
    #[arg(allow_negative_numbers = true)]
    value: String,
    /// Switch the output off again after this time, such as 10min
    #[arg(long = "for", value_name = "DURATION")]
    duration: Option<String>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: ConnectionOptions,
}

#[derive(clap::Args)]
pub(crate) struct CallOptions {
    /// The device's name, as `bus2mqtt devices` lists it
    device: String,
    /// The action; `bus2mqtt devices DEVICE` lists them
    action: String,
    /// The action's arguments, such as count=2
    #[arg(value_name = "KEY=VALUE", value_parser = parse_argument)]
    arguments: Vec<(String, String)>,
    /// Run a maintenance action without asking for confirmation
    #[arg(long, short)]
    yes: bool,
    /// Print the whole result as one line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: ConnectionOptions,
}

fn parse_argument(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("write it as key=value, such as count=2")?;
    Ok((key.to_owned(), value.to_owned()))
}

pub(super) fn set(options: &SetOptions) -> Result<()> {
    let SetOptions { device, entity, .. } = options;
    let api = options.connection.api()?;
    // Fails with advice if there is no such device.
    api.device(device)?;
    require_valid_name(device, entity)?;
    let mut body = json!({"value": options.value});
    if let Some(duration) = &options.duration {
        body["for"] = json!(duration);
    }
    let outcome = api.set_entity(device, entity, &body)?;
    if options.json {
        return print_as_json(outcome, device);
    }
    outcome.into_data(device)?;

    // The command has succeeded, so it is no failure if the new value cannot be fetched.
    let entities = api.device(device).map(|device| device.entities).unwrap_or_default();
    let changed = entities.iter().find(|candidate| candidate.key == *entity);
    let value = changed.and_then(|changed| changed.value_text());
    let is_write_only = changed.is_some_and(|changed| changed.write_only);
    let no_value = if is_write_only { "done (it has no state to show)" } else { "done" };
    writeln!(io::stdout(), "{device}/{entity}: {}", value.as_deref().unwrap_or(no_value))?;
    Ok(())
}

pub(super) fn call(options: &CallOptions) -> Result<()> {
    let CallOptions { device, action, .. } = options;
    let api = options.connection.api()?;
    let description = api.device(device)?;
    require_valid_name(device, action)?;
    let arguments = to_json_object(&options.arguments)?;
    // An action that is not described is still sent, and the gateway explains what is wrong.
    let described = description.action(action);
    if described.is_some_and(|described| described.takes_image) {
        bail!("{action} needs a firmware file; use `bus2mqtt firmware {device} FILE`");
    }

    let summary = described.map_or("", |described| &described.summary);
    let question = format!("{action} on {device} is a maintenance action. {summary} Go ahead?");
    let mut is_confirmed = options.yes;
    if !is_confirmed && described.is_some_and(|described| described.maintenance) {
        confirmation::ask(&question)?;
        is_confirmed = true;
    }
    let send = |is_confirmed: bool| {
        let mut arguments = arguments.clone();
        arguments["confirm"] = json!(is_confirmed);
        progress::run_with_meter(&api, |id| api.call_action(device, action, arguments, id))
    };
    let mut outcome = send(is_confirmed)?;
    // Some actions count as maintenance only with certain arguments.
    if !is_confirmed && outcome.error.as_deref() == Some("forbidden") {
        confirmation::ask(&question)?;
        outcome = send(true)?;
    }

    if options.json {
        return print_as_json(outcome, device);
    }
    match outcome.into_data(device)? {
        Json::Null => writeln!(io::stdout(), "{device}/{action}: done")?,
        data if action == "read_registers" => print_registers(data)?,
        data => writeln!(io::stdout(), "{data:#}")?,
    }
    Ok(())
}

/// The words go to stdout, for scripts. Their readings go to stderr, as a table.
fn print_registers(mut data: Json) -> Result<()> {
    let readings = data.as_object_mut().and_then(|data| data.remove("readings"));
    writeln!(io::stdout(), "{data:#}")?;
    if let Some(Json::Array(readings)) = readings
        && !readings.is_empty()
    {
        let word_count = data["values"].as_array().map_or(0, Vec::len);
        let _ = readings::show(&mut io::stderr(), &readings, word_count);
    }
    Ok(())
}

fn to_json_object(arguments: &[(String, String)]) -> Result<Json> {
    let mut object = Map::new();
    for (key, value) in arguments {
        if object.contains_key(key) {
            bail!("{key:?} is given twice; write a list as {key}=1,2");
        }
        object.insert(key.clone(), json!(value));
    }
    Ok(Json::Object(object))
}

/// Prints a command's result as JSON. Fails afterwards if the command has failed.
pub(super) fn print_as_json(outcome: Outcome, device: &str) -> Result<()> {
    let printed = writeln!(io::stdout(), "{}", json!(outcome));
    // The command's failure is checked first, because a closed pipe would make us exit with 0.
    outcome.into_data(device)?;
    Ok(printed?)
}

/// The name becomes a part of the URL, where a `/` or `?` would lead to another route.
fn require_valid_name(device: &str, name: &str) -> Result<()> {
    if !Name::is_valid(name) {
        bail!("{device} has no {name:?}; `bus2mqtt devices {device}` shows what it has");
    }
    Ok(())
}
