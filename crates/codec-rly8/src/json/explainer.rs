//! Describes JSON frames.

use bus2mqtt_codec::{Direction, Explain, Explanation, Fault, Parsed, Parser};

use super::frame::{MAX_FRAME_LEN, Padding, parse_object};
use super::object::{Object, read_reply, read_request};
use crate::explain::{add_reply_fields, add_request_fields, request_name};
use crate::message::{Property, Refusal, Reply, Request};

const UNKNOWN_CONTENT: Fault = Fault::Malformed("a key or value is not one that the board has");

/// Describes JSON frames.
#[derive(Debug, Default)]
pub struct JsonExplainer {
    /// The property that the last frame asked for. An object such as `{"name":"a"}` is a reply if
    /// it follows a `get` of that property, and otherwise a request to set it.
    asked: Option<Property>,
}

impl Explain for JsonExplainer {
    fn explain(&mut self, bytes: &[u8], direction: Option<Direction>) -> Parsed<Explanation> {
        if let Parsed::Frame { len, .. } = Padding.parse(bytes)
            && len == bytes.len()
            && len < MAX_FRAME_LEN
        {
            return Parsed::Frame { len, message: Explanation::new("padding") };
        }
        parse_object(bytes).try_map(|object| self.explain_object(&object, direction))
    }
}

impl JsonExplainer {
    fn explain_object(
        &mut self,
        object: &Object,
        direction: Option<Direction>,
    ) -> Result<Explanation, Fault> {
        let request = read_request(object);
        let reply = read_reply(object);
        let is_reply = match (direction, &reply) {
            (Some(direction), _) => direction == Direction::Received,
            // It could be either, so the frame before it decides.
            (None, Some(Reply::Value(value))) if request.is_ok() => {
                self.asked == Some(value.property())
            }
            (None, _) => reply.is_some(),
        };
        self.asked = match request {
            Ok(Request::Get(property)) => Some(property),
            _ => None,
        };

        if is_reply {
            let reply = reply.ok_or(UNKNOWN_CONTENT)?;
            return Ok(add_reply_fields(Explanation::new("reply"), &reply));
        }
        match request {
            Ok(request) => {
                Ok(add_request_fields(Explanation::new(request_name(&request)), &request))
            }
            Err(Refusal::Unsupported) => {
                let keys: Vec<&str> = object.keys().map(String::as_str).collect();
                Ok(Explanation::new("unknown request").text("keys", keys.join(" ")))
            }
            Err(Refusal::Error) => Err(UNKNOWN_CONTENT),
        }
    }
}
