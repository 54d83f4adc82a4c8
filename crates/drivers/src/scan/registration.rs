//! Finds a device that is hidden by one which has yet to register.
//!
//! A BHM device starts at a low Modbus address, which a meter may have too. With newer firmware it
//! is silent there. With older firmware it answers, the two replies collide, and the only way to
//! hear the meter is to give the BHM device another address.

use std::collections::HashSet;
use std::time::Duration;

use bytes::Bytes;

use super::found::Found;
use super::observations::Replies;
use super::probe::Registration;
use super::prober::Prober;
use crate::Protocol;

/// What a collision leaves may look like the start of a frame. The bus then waits about so much
/// longer for the rest, before it counts as noise.
const FRAGMENT_WAIT: Duration = Duration::from_millis(250);

/// Who answers at the address that a device has announced.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum AddressUse {
    /// Not that device, so any reply is another's.
    Silent,
    /// Only that device.
    Alone,
    /// That device and another.
    Shared,
}

/// What came of giving a device another address.
pub(super) enum Move {
    /// It now has this one.
    To(u8),
    /// Nobody else answered at its address, so it has that again.
    Undone,
    Failed,
}

/// The checks on one line.
pub(super) struct AddressCheck<'a> {
    pub(super) prober: &'a mut Prober,
    pub(super) registration: &'static Registration,
    /// The protocol of the devices that may be hidden.
    pub(super) neighbour: &'static Protocol,
}

impl AddressCheck<'_> {
    /// It only reads.
    pub(super) async fn use_of(&mut self, address: u8) -> AddressUse {
        let Registration { read_address, gives_address, .. } = self.registration;
        let Some(request) = read_address(address) else { return AddressUse::Silent };
        let mut is_answering = false;
        let mut collisions = 0;
        // Twice, since a frame may be lost or damaged.
        for _ in 0..2 {
            let replies = self.ask(address, request.clone()).await;
            is_answering |= replies.frames.iter().any(|frame| gives_address(frame));
            collisions += u8::from(replies.have_collided());
        }
        if collisions == 2 {
            return AddressUse::Shared;
        }
        if !is_answering {
            return AddressUse::Silent;
        }
        if (self.registration.is_assignable)(address) {
            // A master has given it this address, and has taken a free one.
            return AddressUse::Alone;
        }
        // The other device may ignore all registers but its own.
        for request in self.requests_to(address) {
            if self.shows_another(address, &request).await
                && self.shows_another(address, &request).await
            {
                return AddressUse::Shared;
            }
        }
        AddressUse::Alone
    }

    /// Gives a device a free address, and asks who is left at its old one. `taken` are the
    /// addresses that are known to be in use.
    pub(super) async fn move_away(&mut self, device: &Found, old: u8, taken: &HashSet<u8>) -> Move {
        let Some(new) = self.free_address(taken).await else { return Move::Failed };
        // The device would belong to that master, which would lose it.
        let has_other_master = self.prober.statistics.other_master.is_some();
        if has_other_master || !self.assign(device, new).await {
            return Move::Failed;
        }
        for request in self.requests_to(old) {
            let replies = self.ask(old, request).await;
            if !replies.is_empty() {
                return Move::To(new);
            }
        }
        if self.assign(device, old).await { Move::Undone } else { Move::To(new) }
    }

    /// An address at which nothing answers the poll of this device, so that no other device's
    /// values can be taken for its own. It only reads.
    pub(super) async fn address_to_propose(
        &mut self,
        device: &Found,
        taken: &HashSet<u8>,
    ) -> Option<u8> {
        let model = device.info.model.as_deref()?;
        for address in self.registration.spare_addresses.clone() {
            if taken.contains(&address) {
                continue;
            }
            let poll = (self.registration.read_state)(model, address)?;
            let probe = self.neighbour.probe.request(0, address)?;
            let mut is_free = true;
            for request in [poll, probe] {
                let ask =
                    self.prober.collect_replies(self.neighbour, address, request, Duration::ZERO);
                is_free = is_free && ask.await.is_empty();
            }
            // Once the scan has stopped, nothing can be heard.
            if self.prober.is_over() {
                return None;
            }
            if is_free {
                return Some(address);
            }
        }
        None
    }

    /// Whether the device was sent the address. If it does not answer there, it is sent it again.
    async fn assign(&mut self, device: &Found, address: u8) -> bool {
        let Registration { assign, read_address, .. } = self.registration;
        let (Some(frame), Some(read)) = (assign(&device.name, address), read_address(address))
        else {
            return false;
        };
        if self.prober.is_over() {
            return false;
        }
        for _ in 0..2 {
            self.prober.tell(device.protocol, frame.clone()).await;
            let replies = self.ask(address, read.clone()).await;
            // Once the scan has stopped, nothing can be heard.
            if !replies.frames.is_empty() || self.prober.is_over() {
                return true;
            }
        }
        false
    }

    async fn free_address(&mut self, taken: &HashSet<u8>) -> Option<u8> {
        for address in self.registration.spare_addresses.clone() {
            if taken.contains(&address) {
                continue;
            }
            let mut is_free = true;
            for request in self.requests_to(address) {
                let ask =
                    self.prober.collect_replies(self.neighbour, address, request, Duration::ZERO);
                // Noise may be left over from the collision.
                is_free = is_free && ask.await.frames.is_empty();
            }
            if is_free && !self.prober.is_over() {
                return Some(address);
            }
        }
        None
    }

    /// Whether a request draws a collision, or a reply that the device itself would not give.
    async fn shows_another(&mut self, address: u8, request: &Bytes) -> bool {
        let replies = self.ask(address, request.clone()).await;
        let could_send = self.registration.could_send;
        replies.have_collided() || !replies.frames.iter().all(|frame| could_send(frame))
    }

    /// The neighbour's common requests, and those of the models that are sold with this address.
    fn requests_to(&self, address: u8) -> Vec<Bytes> {
        let probe = self.neighbour.probe;
        let mut indices = Vec::from_iter(0..probe.request_count());
        for setting in probe.factory_settings() {
            if setting.address == address && !indices.contains(&setting.request) {
                indices.push(setting.request);
            }
        }
        indices.into_iter().filter_map(|index| probe.request(index, address)).collect()
    }

    async fn ask(&mut self, address: u8, request: Bytes) -> Replies {
        self.prober.collect_replies(self.neighbour, address, request, FRAGMENT_WAIT).await
    }
}
