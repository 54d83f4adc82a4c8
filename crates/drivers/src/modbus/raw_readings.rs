//! Each way to read the words that `read_registers` gives, for someone who has no manual.

use bus2mqtt_model::{Json, Value};
use serde_json::json;

use super::decimal::{Decimal, Scale};
use super::format::{Format, Layout, Meaning, NumberFormat, Order, Type};

/// Only so many addresses get readings. Each has 14, so those of 125 would take 100 kB.
const MAX_ADDRESSES: usize = 32;

const ONE_WORD_TYPES: [(&str, Type); 2] = [("u16", Type::U16), ("i16", Type::I16)];
const TWO_WORD_TYPES: [(&str, Type); 3] =
    [("u32", Type::U32), ("i32", Type::I32), ("f32", Type::F32)];
const ORDERS: [(&str, Order); 4] =
    [("abcd", Order::Abcd), ("cdab", Order::Cdab), ("badc", Order::Badc), ("dcba", Order::Dcba)];

/// The `readings` of `words`, which begin at `first_address`.
pub(super) fn readings(first_address: u16, words: &[u16]) -> Vec<Json> {
    let mut readings = Vec::new();
    for (index, address) in (first_address..=u16::MAX).take(MAX_ADDRESSES).enumerate() {
        let Some(word) = words.get(index..index + 1) else { break };
        for (name, kind) in ONE_WORD_TYPES {
            let value = decode(kind, Order::Abcd, word);
            readings.push(json!({ "address": address, "type": name, "value": value }));
        }
        let Some(pair) = words.get(index..index + 2) else { break };
        for (name, kind) in TWO_WORD_TYPES {
            for (order_name, order) in ORDERS {
                let value = decode(kind, order, pair);
                // A float may be infinite, or no number.
                if value != Value::None {
                    readings.push(json!({
                        "address": address, "type": name, "order": order_name, "value": value,
                    }));
                }
            }
        }
    }
    readings
}

/// The value of a register that has only the keys `type` and `order`.
fn decode(kind: Type, order: Order, words: &[u16]) -> Value {
    let layout = Layout { kind, order, width: words.len() as u16, field: None, encoding: None };
    let scale = Scale { factor: Decimal::from_integer(1), offset: Decimal::from_integer(0) };
    let number = NumberFormat { scale, has_scale_register: false, valid: None };
    let format = Format { layout, markers: Box::default(), meaning: Meaning::Number(number) };
    format.decode_or_none(words)
}
