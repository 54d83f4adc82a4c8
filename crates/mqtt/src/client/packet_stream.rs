//! Writes and reads MQTT packets on a byte stream.

use std::io;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use rumqttc::Packet;
use tokio::io::{AsyncReadExt, AsyncWrite};

use super::connector::Stream;
use super::error::ConnectionError;
use super::reader::Reader;

/// The largest packet that MQTT can carry.
const MAX_PACKET_BYTES: usize = 0x0FFF_FFFF;
/// A write buffer that has grown beyond this is freed once it is empty.
const LARGE_BUFFER_BYTES: usize = 64 * 1024;
const READ_BYTES: usize = 4096;

pub(super) struct PacketStream {
    stream: Box<dyn Stream>,
    reader: Reader,
    unwritten: BytesMut,
    /// TLS holds what was written until it is flushed.
    needs_flush: bool,
    /// Whether the last write found the socket full.
    was_blocked: bool,
    is_buffer_large: bool,
    /// See [`PacketStream::take_progress`].
    has_progressed: bool,
}

impl PacketStream {
    pub(super) fn new(stream: Box<dyn Stream>) -> Self {
        Self {
            stream,
            reader: Reader::default(),
            unwritten: BytesMut::new(),
            needs_flush: false,
            was_blocked: false,
            is_buffer_large: false,
            has_progressed: false,
        }
    }

    /// Queues a packet, which [`PacketStream::poll_write`] writes.
    pub(super) fn send(&mut self, packet: &Packet) {
        if let Err(error) = packet.write(&mut self.unwritten, MAX_PACKET_BYTES) {
            tracing::warn!("a message was not published: {error}");
        }
        self.is_buffer_large |= self.unwritten.len() > LARGE_BUFFER_BYTES;
    }

    pub(super) fn unwritten_bytes(&self) -> usize {
        self.unwritten.len()
    }

    /// Whether a backlog has moved since the last call: the broker has made room in a full socket,
    /// or sent more of a huge message. It is alive then, though a ping may be stuck in that
    /// backlog.
    pub(super) fn take_progress(&mut self) -> bool {
        std::mem::take(&mut self.has_progressed)
    }

    /// Writes all queued packets.
    pub(super) fn poll_write(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.unwritten.is_empty() {
            let attempt = Pin::new(&mut self.stream).poll_write(cx, &self.unwritten)?;
            let Poll::Ready(written) = attempt else {
                self.was_blocked = true;
                return Poll::Pending;
            };
            if written == 0 {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
            self.unwritten.advance(written);
            self.needs_flush = true;
            self.has_progressed |= self.was_blocked;
            self.was_blocked = false;
        }
        if self.is_buffer_large {
            self.unwritten = BytesMut::new();
            self.is_buffer_large = false;
        }
        if self.needs_flush {
            ready!(Pin::new(&mut self.stream).poll_flush(cx))?;
            self.needs_flush = false;
        }
        Poll::Ready(Ok(()))
    }

    /// Reads the next packet.
    pub(super) fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Packet, ConnectionError>> {
        loop {
            let packet = self.reader.next_packet().map_err(|_| ConnectionError::NotMqtt)?;
            if let Some(packet) = packet {
                return Poll::Ready(Ok(packet));
            }
            self.reader.buffer.reserve(READ_BYTES);
            let reading = pin!(self.stream.read_buf(&mut self.reader.buffer));
            let bytes_read = ready!(reading.poll(cx))?;
            if bytes_read == 0 {
                return Poll::Ready(Err(ConnectionError::Closed));
            }
            self.has_progressed |= self.reader.is_skipping();
        }
    }
}
