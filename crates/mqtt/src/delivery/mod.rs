//! Checks that the broker passes our messages on.
//!
//! MQTT 3.1.1 has no way to refuse a publish, so Mosquitto acknowledges a message that its access
//! list denies. The only proof of delivery is to receive the message ourselves. We always subscribe
//! to our events and to the gateway's availability (here: the status). Subscribing to every value
//! would double the cost of publishing one, so the other retained topics are checked in rounds:
//!
//! 1. **Read.** Subscribe to a few topics that were published since their last check, and compare
//!    what the broker retains with what we sent. No other client notices this.
//! 2. **Probe**, only if something is missing. Publish it again and wait for it to come back.
//!
//! If a probe does not come back from a topic that we could read, publishing is denied. If we could
//! read nothing there either, it may be only reading that is denied, so we go on publishing.

mod check;
mod events;
mod parts;
mod reply_timer;
mod round;

pub(crate) use self::check::DeliveryCheck;
pub(crate) use self::events::EventSender;
pub(crate) use self::parts::Parts;
