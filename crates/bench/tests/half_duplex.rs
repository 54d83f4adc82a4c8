//! The benchmark's half-duplex line. Its "no collisions" counts only if it can see one.

#![allow(dead_code, reason = "the benchmark uses more of these modules than the tests do")]

#[path = "../src/half_duplex.rs"]
mod half_duplex;
#[path = "../src/rtu.rs"]
mod rtu;
#[path = "../src/slaves.rs"]
mod slaves;

use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::slaves::Slaves;

/// Slave 1, one register from address 0.
const READ: [u8; 8] = [0x01, 0x03, 0x00, 0x00, 0x00, 0x01, 0x84, 0x0A];
const FIRST_REPLY: [u8; 7] = [0x01, 0x03, 0x02, 0x00, 0x01, 0x79, 0x84];

/// Sends these bytes to one slave at 300 baud. Returns its reply, and the count of collisions.
fn exchange(sent: &[u8]) -> io::Result<([u8; 7], u64)> {
    let (mut port, far_end) = UnixStream::pair()?;
    port.set_read_timeout(Some(Duration::from_secs(30)))?;
    let slaves = Arc::new(Mutex::new(Slaves::new(1, 1, 4)));
    let served = slaves.clone();
    std::thread::spawn(move || half_duplex::serve(OwnedFd::from(far_end).into(), 300, 4, &served));

    port.write_all(sent)?;
    let mut reply = [0; 7];
    port.read_exact(&mut reply)?;
    let collisions = slaves.lock().stats.collisions;
    Ok((reply, collisions))
}

#[test]
fn the_batches_of_an_undisturbed_reply_make_up_the_whole() {
    assert_eq!(exchange(&READ).unwrap(), (FIRST_REPLY, 0));
}

#[test]
fn a_request_that_does_not_wait_for_the_reply_destroys_it_and_is_counted() {
    let (reply, collisions) = exchange(&[READ, READ].concat()).unwrap();
    assert!(!rtu::has_valid_crc(&reply));
    assert_eq!(collisions, 1);
}
