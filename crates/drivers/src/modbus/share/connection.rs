//! One client: reads its requests, has them carried out in order, and sends the replies.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_codec::{Parsed, Parser};
use bus2mqtt_codec_modbus::{Exception, Reply, TcpFrame, TcpFrameParser};
use bytes::{Buf, BytesMut};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Fuse, FusedFuture};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, sleep_until, timeout};

use super::line::SharedLine;

/// So many of a client's requests may be unanswered. A further one is refused at once.
const MAX_QUEUED: usize = 16;
/// A client that has sent no whole request for this long gives up its place.
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
/// A client that does not take its replies is dropped. Its request may hold the turn meanwhile.
const SEND_TIMEOUT: Duration = Duration::from_secs(1);

/// Serves a client until it leaves or is dropped.
pub(super) async fn serve_client(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    client: SocketAddr,
    line: Arc<SharedLine>,
) {
    let mut current = Fuse::terminated();
    if let Err(error) = exchange_frames(&mut stream, &mut current, &line).await {
        tracing::debug!("the connection of {client} to share has ended: {error}");
    }
    drop(stream);
    // A request that is with the bus keeps its turn, or clients that come and go could fill the line.
    if !current.is_terminated() {
        current.await;
    }
}

/// `current` is the reply to the oldest request. Only that one asks for a turn, so a client gains
/// nothing by sending many.
async fn exchange_frames<'a>(
    stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
    current: &mut Fuse<BoxFuture<'a, TcpFrame>>,
    line: &'a SharedLine,
) -> io::Result<()> {
    let mut waiting = VecDeque::new();
    let mut received = BytesMut::with_capacity(TcpFrame::MAX_LEN);
    let mut idle_at = Instant::now() + IDLE_TIMEOUT;
    let mut is_receiving = true;
    loop {
        if current.is_terminated()
            && let Some((frame, received_at)) = waiting.pop_front()
        {
            *current = reply_to(frame, received_at, line).boxed().fuse();
        }
        let is_busy = !current.is_terminated();
        if !is_busy && !is_receiving {
            return Ok(());
        }
        tokio::select! {
            biased;
            reply = &mut *current, if is_busy => {
                send(stream, &reply).await?;
                idle_at = Instant::now() + IDLE_TIMEOUT;
            }
            len = stream.read_buf(&mut received), if is_receiving => {
                // A client that has closed only its sending side still gets its replies.
                is_receiving = len? > 0;
                while let Some(frame) = take_frame(&mut received)? {
                    if waiting.len() + usize::from(is_busy) < MAX_QUEUED {
                        waiting.push_back((frame, Instant::now()));
                    } else {
                        send(stream, &frame.refusal(Exception::BUSY)).await?;
                    }
                }
            }
            () = sleep_until(idle_at), if !is_busy => {
                return Err(io::Error::other("it has sent no request for too long"));
            }
        }
    }
}

/// `None` until a whole frame has come. After a bad header, nothing marks the next frame's start.
fn take_frame(received: &mut BytesMut) -> io::Result<Option<TcpFrame>> {
    match TcpFrameParser.parse(received) {
        Parsed::Frame { len, message } => {
            received.advance(len);
            Ok(Some(message))
        }
        Parsed::Incomplete => Ok(None),
        Parsed::Invalid(_) => Err(io::Error::other("it has sent no valid Modbus TCP header")),
    }
}

async fn reply_to(frame: TcpFrame, received_at: Instant, line: &SharedLine) -> TcpFrame {
    let answer = match frame.to_request() {
        Ok(request) => line.carry_out(request, received_at).await,
        Err(exception) => Err(exception),
    };
    match answer {
        Ok(answer) => TcpFrame::reply(frame.transaction(), Reply { unit: frame.unit(), answer })
            .unwrap_or_else(|_| frame.refusal(Exception::DEVICE_FAILURE)),
        Err(exception) => frame.refusal(exception),
    }
}

async fn send(stream: &mut (impl AsyncWrite + Unpin), frame: &TcpFrame) -> io::Result<()> {
    let mut bytes = BytesMut::new();
    frame.encode(&mut bytes);
    timeout(SEND_TIMEOUT, stream.write_all(&bytes)).await?
}
