//! Types that exist only to describe request and response bodies in the OpenAPI document.

use std::collections::BTreeMap;

use utoipa::openapi::{Content, Ref, RefOr, Response, ResponseBuilder};
use utoipa::{IntoResponses, ToSchema};

use crate::view::DeviceView;

/// Describes a response whose body has the schema of this name.
pub(crate) fn json_response(meaning: &str, schema: &str) -> RefOr<Response> {
    let content = Content::new(Some(Ref::from_schema_name(schema)));
    ResponseBuilder::new().description(meaning).content("application/json", content).into()
}

/// The ways in which a command can end.
pub(crate) struct CommandResponses;

impl IntoResponses for CommandResponses {
    fn responses() -> BTreeMap<String, RefOr<Response>> {
        let responses = [
            ("200", "The device has confirmed it"),
            ("400", "`invalid`: the value or an argument is wrong; nothing was sent"),
            ("403", "`forbidden`: maintenance that was not confirmed, or a foreign Host or Origin"),
            ("404", "`unknown`: there is no such device, entity or action"),
            ("408", "`invalid`: the body stalled"),
            ("409", "`refused`, `superseded` or `interlock`"),
            ("413", "`invalid`: the body is too large"),
            ("429", "`busy`: the bus was not free in time; the command will not be sent"),
            ("503", "`offline`: the device is offline, or its port is not open"),
            ("504", "`timeout`: it was sent and not answered, so it may have been applied"),
        ];
        responses
            .map(|(status, meaning)| (status.to_owned(), json_response(meaning, "Result")))
            .into()
    }
}

/// How a command ended, as on its device's `result` topic.
#[derive(ToSchema)]
#[schema(as = Result)]
#[expect(dead_code, reason = "describes what the model's Outcome serializes to")]
pub(crate) struct CommandResult {
    /// The entity or action; left out if the request was refused before it became a command.
    command: Option<String>,
    ok: bool,
    /// What an action returned.
    data: Option<serde_json::Value>,
    /// `invalid`, `unknown`, `offline`, `timeout`, `refused`, `superseded`, `interlock`,
    /// `forbidden` or `busy`.
    error: Option<String>,
    /// Why it failed, as a sentence.
    message: Option<String>,
    /// The command's `id`.
    id: Option<serde_json::Value>,
}

/// A command for an entity.
#[derive(ToSchema)]
#[schema(as = Setting)]
#[expect(dead_code, reason = "describes what the model parses")]
pub(crate) struct SetBody {
    /// A boolean, a number or text; `ON`, `OFF` and `TOGGLE` in any case. A button needs none.
    value: Option<serde_json::Value>,
    /// With `ON`: the time after which the gateway switches it off again, such as `10min`.
    r#for: Option<String>,
    /// Anything of up to 256 bytes, repeated in the result.
    id: Option<serde_json::Value>,
}

/// A firmware image of 1 byte to 16 MiB.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code, reason = "describes a body that is read as bytes")]
pub(crate) struct Image(Vec<u8>);

#[derive(ToSchema)]
#[expect(dead_code, reason = "describes an answer that is written piece by piece")]
pub(crate) struct DeviceList<'a> {
    devices: Vec<DeviceView<'a>>,
}
