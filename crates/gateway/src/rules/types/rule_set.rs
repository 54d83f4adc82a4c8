//! The rules of one configuration.

use std::collections::BTreeMap;
use std::time::Duration;

use super::interlock::Interlock;
use crate::locations::{Locations, Target};
use crate::rules::control::definition::Control;

/// The rules of one configuration.
#[derive(Clone, Default)]
pub(crate) struct RuleSet {
    /// The longest time for which each of these outputs may be on.
    pub(crate) max_on: BTreeMap<Target, Duration>,
    /// In the order of the configuration file.
    pub(crate) interlocks: Vec<Interlock>,
    pub(crate) controls: Vec<Control>,
    /// Where the entities of this configuration physically are.
    pub(crate) locations: Locations,
}
