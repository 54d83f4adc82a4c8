//! How a scan finds Modbus slaves.

use std::sync::LazyLock;

use bus2mqtt_codec::{Fault, Parsed, Parser};
use bus2mqtt_codec_modbus::{
    Answer, AnyUnit, BROADCAST, Exception, LAST_UNIT, Reply, ReplyParser, Request, RequestParser,
    Table, is_standard_unit,
};
use bytes::Bytes;

use super::map::RegisterMap;
use super::recognise::{self, Choice, Library, ReadResult};
use super::span::{Span, table_name};
use crate::scan::{
    Addresses, DeviceInfo, FactorySetting, KnownModels, MakeRequest, Probe, Querier, Sender,
    SerialFormat,
};

const DESCRIPTION: &str = "a Modbus device";

const fn span(table: Table, address: u16, count: u16) -> Span {
    Span { table, address, count }
}

/// Where slaves often have something. Register 1 goes before 0, which makes BHM devices blink, and
/// many meters refuse half of a value.
const READS: [Span; 18] = [
    span(Table::Holding, 1, 1),
    span(Table::Input, 1, 1),
    span(Table::Input, 0, 2),
    span(Table::Input, 0, 1),
    span(Table::Holding, 0, 1),
    span(Table::Coil, 0, 1),
    span(Table::Holding, 0, 2),
    span(Table::Discrete, 0, 1),
    span(Table::Holding, 0x10, 1),
    span(Table::Holding, 0x20, 1),
    span(Table::Holding, 0x40, 1),
    span(Table::Holding, 100, 1),
    span(Table::Holding, 0x100, 1),
    span(Table::Holding, 1000, 1),
    span(Table::Holding, 0x1000, 1),
    span(Table::Holding, 0x2000, 2),
    span(Table::Holding, 40_000, 2),
    span(Table::Input, 0x3100, 1),
];

/// How many of [`READS`] the probe sends to any address.
const COMMON_READS: usize = 6;

/// The format of a template's device, as far as its `[line]` leaves it open.
const USUAL_FORMAT: SerialFormat = SerialFormat::no_parity(9600);

/// How to reach the devices of the templates. It is worked out by the first scan.
static TEMPLATE_READS: LazyLock<TemplateReads> = LazyLock::new(TemplateReads::from_library);

pub(super) static PROBE: Probe = Probe {
    other_formats: &[
        SerialFormat::no_parity(19_200),
        SerialFormat::no_parity(4800),
        SerialFormat::even_parity(9600),
        SerialFormat::even_parity(19_200),
        SerialFormat::no_parity(38_400),
        SerialFormat::no_parity(115_200),
        SerialFormat::no_parity(2400),
        SerialFormat::no_parity(57_600),
        SerialFormat::even_parity(2400),
        SerialFormat::even_parity(4800),
        SerialFormat::even_parity(38_400),
        SerialFormat::even_parity(115_200),
        SerialFormat::no_parity(1200),
    ],
    addresses: Some(Addresses {
        likely: &[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 16, 17, 24, 32, 100, LAST_UNIT, 255, 254, 104],
        usual: 1..=LAST_UNIT,
        all: 1..=LAST_UNIT,
        reserved: &[248, 249, 250, 251, 252, 253, 254, 255],
    }),
    examine: Some(|querier, name, device| Box::pin(examine(querier, name, device))),
    known_models: Some(|| &*TEMPLATE_READS),
    identify: Some(|devices| Box::pin(identify(devices))),
    // A slave should refuse a register that it lacks, but some stay silent. So try several.
    ..Probe::sending(&COMMON_REQUESTS, recognise)
};

pub(super) static TCP_PROBE: Probe = Probe {
    addresses: Some(Addresses {
        likely: &[1, 255, 0, 2, 3, 4, 5, 6, 7, 8, 9, 10, 16, 17, 32, 100, 126, 240, LAST_UNIT],
        usual: 1..=LAST_UNIT,
        all: 0..=255,
        reserved: &[],
    }),
    examine: PROBE.examine,
    known_models: PROBE.known_models,
    identify: PROBE.identify,
    ..Probe::sending(&COMMON_REQUESTS, recognise_behind_tcp)
};

static COMMON_REQUESTS: [MakeRequest; COMMON_READS] =
    [read::<0>, read::<1>, read::<2>, read::<3>, read::<4>, read::<5>];

fn request(unit: u8, read: Span) -> Option<Bytes> {
    recognise::encode_read(&Request { unit, operation: read.read_operation() })
}

/// The request for one of [`READS`].
fn read<const INDEX: usize>(unit: u8) -> Option<Bytes> {
    request(unit, READS[INDEX])
}

/// For each template, a read that its device answers even if it ignores all that it lacks.
struct TemplateReads {
    /// The common reads, and then the others.
    reads: Vec<Span>,
    factory_settings: Vec<FactorySetting>,
}

impl TemplateReads {
    fn from_library() -> Self {
        let mut reads = READS[..COMMON_READS].to_vec();
        let mut factory_settings = Vec::new();
        for (_, parsed) in &Library::parse().templates {
            let own = reads_of(&parsed.map);
            let Some(first) = own.first() else { continue };
            let shared = reads.iter().position(|read| own.contains(read));
            let request = shared.unwrap_or(reads.len());
            if shared.is_none() {
                reads.push(*first);
            }
            let line = parsed.template.line;
            let format = SerialFormat {
                baud: line.baud.unwrap_or(USUAL_FORMAT.baud),
                parity: line.parity.map_or(USUAL_FORMAT.parity, |parity| parity.on_the_line()),
            };
            let address = line.address.unwrap_or(1);
            factory_settings.push(FactorySetting { request, format, address });
        }
        Self { reads, factory_settings }
    }
}

/// The read of each register by itself, but for long ones such as texts.
fn reads_of(map: &RegisterMap) -> Vec<Span> {
    let short = map.registers().iter().filter(|it| it.is_polled() && it.span.count <= 2);
    short.map(|register| map.span_to_read(register)).collect()
}

impl KnownModels for TemplateReads {
    fn request_count(&self) -> usize {
        self.reads.len()
    }

    fn request(&self, index: usize, address: u8) -> Option<Bytes> {
        request(address, *self.reads.get(index)?)
    }

    fn factory_settings(&self) -> &[FactorySetting] {
        &self.factory_settings
    }
}

/// Parses a reply from any address that a scan may ask.
fn parse_reply(bytes: &[u8]) -> Parsed<Reply> {
    match bytes.first() {
        Some(&BROADCAST) => Parsed::Invalid(Fault::Start),
        _ => AnyUnit(ReplyParser).parse(bytes),
    }
}

fn recognise(bytes: &[u8]) -> Parsed<Sender> {
    let reply = parse_reply(bytes).map(|Reply { unit, answer }| match answer {
        // A Modbus gateway says this for a slave that is not there.
        Answer::Refused { exception, .. } if exception.is_from_gateway() => Sender::Unknown,
        _ => Sender::Device(DeviceInfo::at(unit).described_as(DESCRIPTION)),
    });
    reply.or_else(|| RequestParser.parse(bytes).map(|_| Sender::Master))
}

/// Servers refuse a unit that they lack with various exceptions. Only those that find fault with
/// the request itself come from a device.
fn recognise_behind_tcp(bytes: &[u8]) -> Parsed<Sender> {
    const FROM_DEVICE: [Exception; 3] =
        [Exception::ILLEGAL_FUNCTION, Exception::ILLEGAL_ADDRESS, Exception::ILLEGAL_VALUE];
    AnyUnit(ReplyParser).parse(bytes).map(|Reply { unit, answer }| match answer {
        Answer::Refused { exception, .. } if !FROM_DEVICE.contains(&exception) => Sender::Unknown,
        _ => Sender::Device(DeviceInfo::at(unit).described_as(DESCRIPTION)),
    })
}

/// Adds a register that the slave has, as a start for its map.
async fn examine(querier: &Querier, name: &str, device: &mut DeviceInfo) {
    device.keys += "# Describe its registers from its manual, or name a template in their place.\n\
                    # `bus2mqtt templates` lists those that are built in.\n";
    let unit = device.address.unwrap_or_default();
    device.keys += address_comment(unit);
    // The read that it answered comes first, as each that it ignores takes a long timeout.
    let answered = TEMPLATE_READS.reads.get(device.answered_request).copied();
    for read in answered.filter(|read| read.count <= 2).into_iter().chain(READS) {
        if gives_value_twice(querier, unit, read).await {
            device.keys += &register_table(name, read);
            return;
        }
    }
    device.description = Some(format!(
        "{DESCRIPTION}, which answers but gave none of the registers that were tried"
    ));
}

fn address_comment(unit: u8) -> &'static str {
    if is_standard_unit(unit) {
        return "";
    }
    "# Some devices answer here as well as at their own address. If this is one that is listed \
     twice, remove it.\n"
}

/// Twice, since a late reply does not say which read it answers.
async fn gives_value_twice(querier: &Querier, unit: u8, read: Span) -> bool {
    let ask = || recognise::ask(querier, unit, read);
    if !matches!(ask().await, ReadResult::Words(_)) {
        return false;
    }
    let mut second = ask().await;
    if matches!(second, ReadResult::None) {
        // The slave may need a pause after each reply, which it has now had.
        second = ask().await;
    }
    matches!(second, ReadResult::Words(_))
}

/// The configuration of one register of the device `name`.
fn register_table(name: &str, Span { table, address, count }: Span) -> String {
    let table = table_name(table);
    let mut text = format!("\n[device.{name}.register.{table}_{address}]\n");
    text += &format!("table = \"{table}\"\naddress = {address}\n");
    if count == 2 {
        text += "type = \"u32\"  # or f32: two registers\n";
    }
    text
}

/// Tries the templates on each slave. The scan may end this at any time.
async fn identify(mut devices: Vec<(Querier, &mut DeviceInfo)>) {
    for (_, device) in &mut devices {
        let advice = "the scan ended before the templates were tried; scan again with only its \
                      address (--address), or with more time to look (--time)";
        device.note = Some(advice.to_owned());
    }
    let library = Library::parse();
    for (querier, device) in devices {
        let unit = device.address.unwrap_or_default();
        let choice = library.recognise(&querier, unit).await;
        apply(choice, unit, device);
    }
}

/// Writes the chosen template in place of the first register, and names the candidates.
fn apply(Choice { chosen, candidates }: Choice<'_>, unit: u8, device: &mut DeviceInfo) {
    let names = candidates.iter().map(|fit| fit.name).collect::<Vec<_>>().join(", ");
    let list: String =
        candidates.iter().map(|fit| format!("#   {}: {}\n", fit.name, fit.description())).collect();
    let address_key = DeviceInfo::at(unit).keys;
    device.note = None;
    device.templates = chosen.iter().chain(&candidates).map(|fit| fit.name).collect();
    if let Some(chosen) = chosen {
        device.description = Some(chosen.description());
        device.keys = format!("{address_key}template = \"{}\"\n", chosen.name);
        device.keys += address_comment(unit);
        let mut note = format!("it fits the template {}", chosen.name);
        if !candidates.is_empty() {
            device.keys += &format!("# These fit too, and share its registers:\n{list}");
            note += &format!(", and also {names}");
        }
        device.note = Some(note);
    } else if !candidates.is_empty() {
        let rest = device.keys.strip_prefix(&address_key).unwrap_or_default();
        device.keys = format!(
            "{address_key}# These templates may fit; compare them with the device's label:\n\
             {list}{rest}"
        );
        device.note = Some(format!(
            "it may fit {names}; compare with its label, and write the template into its table"
        ));
    }
}
