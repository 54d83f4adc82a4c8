//! An action as JSON.

use std::ops::RangeInclusive;

use bus2mqtt_model::{Action, Argument, ArgumentKind};
use serde::Serialize;
use utoipa::ToSchema;

/// Something that a device can be asked to do.
#[derive(Serialize, ToSchema)]
#[schema(as = Action)]
pub(super) struct ActionView<'a> {
    name: &'a str,
    summary: &'a str,
    /// Whether it needs `"confirm": true`.
    maintenance: bool,
    /// Whether it is called by sending an image to the device's firmware route.
    takes_image: bool,
    /// Whether it is tried on a device that is offline.
    works_offline: bool,
    arguments: Vec<ArgumentView<'a>>,
}

impl<'a> ActionView<'a> {
    pub(super) fn of(action: &'a Action) -> Self {
        Self {
            name: action.name,
            summary: action.summary,
            maintenance: action.maintenance,
            takes_image: action.takes_image,
            works_offline: action.works_offline,
            arguments: action.arguments.iter().map(ArgumentView::of).collect(),
        }
    }
}

/// One argument of an action. A value of any kind may also be given as text.
#[derive(Default, Serialize, ToSchema)]
#[schema(as = Argument)]
struct ArgumentView<'a> {
    name: &'a str,
    summary: &'a str,
    /// `bool`, `integer`, `integers`, `text`, `choice`, `bytes` (in hex) or `ipv4`.
    kind: &'static str,
    required: bool,
    /// The lowest integer that it accepts.
    #[serde(skip_serializing_if = "Option::is_none")]
    min: Option<i64>,
    /// The highest integer that it accepts.
    #[serde(skip_serializing_if = "Option::is_none")]
    max: Option<i64>,
    /// How many integers or bytes it accepts at most.
    #[serde(skip_serializing_if = "Option::is_none")]
    max_length: Option<usize>,
    /// The options of a choice.
    #[serde(skip_serializing_if = "Option::is_none")]
    options: Option<&'a [String]>,
}

impl<'a> ArgumentView<'a> {
    fn of(argument: &'a Argument) -> Self {
        let Argument { name, summary, required, .. } = *argument;
        let of_kind = |kind| Self { name, summary, kind, required, ..Self::default() };
        let with_range = |kind, range: &RangeInclusive<i64>| Self {
            min: Some(*range.start()),
            max: Some(*range.end()),
            ..of_kind(kind)
        };
        match &argument.kind {
            ArgumentKind::Bool => of_kind("bool"),
            ArgumentKind::Integer(range) => with_range("integer", range),
            ArgumentKind::Integers { each, max_len } => {
                Self { max_length: Some(*max_len), ..with_range("integers", each) }
            }
            ArgumentKind::Text { max_len } => {
                Self { max_length: Some(*max_len), ..of_kind("text") }
            }
            ArgumentKind::Choice(options) => Self { options: Some(options), ..of_kind("choice") },
            ArgumentKind::Bytes { max_len } => {
                Self { max_length: Some(*max_len), ..of_kind("bytes") }
            }
            ArgumentKind::Ipv4 => of_kind("ipv4"),
            _ => of_kind("text"),
        }
    }
}
