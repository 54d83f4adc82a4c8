//! What the delivery check borrows from the bridge.

use super::events::EventSender;
use crate::client::Connection;
use crate::health::Health;
use crate::retained::RetainedPublisher;

/// The parts of the bridge that a check works with.
pub(crate) struct Parts<'a> {
    pub(crate) connection: &'a mut Connection,
    pub(crate) publisher: &'a mut RetainedPublisher,
    pub(crate) events: &'a mut EventSender,
    pub(crate) health: &'a mut Health,
}
