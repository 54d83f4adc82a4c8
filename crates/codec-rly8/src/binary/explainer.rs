//! Describes binary frames.

use bus2mqtt_codec::{Direction, Explain, Explanation, Parsed, Parser};

use super::command::Command;
use super::frame::{COMMAND_POSITION, Replies, ReplyFrame, RequestFrame, Requests};
use crate::explain::{add_reply_fields, add_request_fields, request_name};

/// Describes binary frames.
#[derive(Debug, Default)]
pub struct BinaryExplainer {
    /// The command of the last request, until it is answered. Some replies look like requests.
    unanswered: Option<Command>,
}

enum Frame {
    Request(RequestFrame),
    Reply(ReplyFrame),
}

impl Explain for BinaryExplainer {
    fn explain(&mut self, bytes: &[u8], direction: Option<Direction>) -> Parsed<Explanation> {
        let as_request = || Requests.parse(bytes).map(Frame::Request);
        let as_reply = || Replies.parse(bytes).map(Frame::Reply);
        let code = bytes.get(COMMAND_POSITION).copied();
        let is_awaited = self.unanswered.is_some_and(|command| code == Some(command.code()));
        let parsed = match direction {
            Some(Direction::Sent) => as_request(),
            Some(Direction::Received) => as_reply(),
            None if is_awaited => as_reply().or_else(as_request),
            None => as_request().or_else(as_reply),
        };
        parsed.map(|frame| self.explain_frame(frame))
    }
}

impl BinaryExplainer {
    fn explain_frame(&mut self, frame: Frame) -> Explanation {
        match frame {
            Frame::Request(RequestFrame { address, request }) => {
                self.unanswered = Command::of(&request);
                let line = Explanation::new(request_name(&request)).number("address", address);
                add_request_fields(line, &request)
            }
            Frame::Reply(ReplyFrame { address, command, reply }) => {
                self.unanswered = None;
                let name = format!("{} reply", command_name(command));
                let line = Explanation::new(name).number("address", address);
                add_reply_fields(line, &reply)
            }
        }
    }
}

fn command_name(command: Command) -> &'static str {
    match command {
        Command::SetRelay => "set relays",
        Command::GetRelays => "get relays",
        Command::SetNetwork => "set network",
        Command::GetNetwork => "get network",
        Command::Reboot => "reboot",
        Command::SetName => "set name",
        Command::GetName => "get name",
        Command::GetVersion => "get version",
        Command::SetBaud => "set baud rate",
        Command::SetAddress => "set address",
        Command::SetDhcp => "set DHCP",
        Command::GetDhcp => "get DHCP",
    }
}
