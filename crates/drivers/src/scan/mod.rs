//! Finds out what is on a line, by listening and with requests that change nothing. The one
//! exception is in `registration`.
//!
//! It knows no protocol by name: each brings a probe. Each file imports only from those below it:
//!
//! | File | Job |
//! |---|---|
//! | `run` | starts a scan, on a port of its own or on a running bus |
//! | `search` | follows the plan |
//! | `findings` | confirms the devices that are heard, and lists them |
//! | `registration` | finds a device that a BHM device hides |
//! | `detect` | whether a TCP peer speaks Modbus TCP |
//! | `proposal` | what was found, as tables of a configuration |
//! | `report` | the devices and warnings, or a diagnosis |
//! | `prober` | sends probes and listens, through the bus |
//! | `plan` | the order of the probes |
//! | `scope` | which protocols, formats and addresses are tried |
//! | `options` | reads those as a user types them |
//! | `observations`, `found` | what was heard |
//! | `probe` | what a protocol tells a scan |
//! | `query`, `format`, `clock` | single requests; baud rate and parity; time limits and progress |

mod clock;
mod detect;
mod findings;
mod format;
mod found;
mod observations;
#[doc(hidden)]
pub mod options;
mod plan;
mod probe;
mod prober;
mod proposal;
mod query;
mod registration;
mod report;
mod run;
mod scope;
mod search;

pub use clock::Progress;
pub(crate) use format::SerialFormat;
pub(crate) use probe::{
    Addresses, DeviceInfo, FactorySetting, KnownModels, MakeRequest, Probe, Registration, Sender,
    encode,
};
#[doc(hidden)]
pub use proposal::{Proposal, ProposedDevice};
pub(crate) use query::Querier;
pub use report::Report;
pub use scope::Scope;
