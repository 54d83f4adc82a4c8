//! A property test: whatever can be written reads back as itself, and leaves other bits alone.

use bus2mqtt_model::Value;
use fastrand::Rng;

use super::*;
use crate::modbus::decimal::{Decimal, Scale};

const CASES: usize = 5000;
const INTEGERS: [Type; 6] = [Type::U16, Type::I16, Type::U32, Type::I32, Type::U64, Type::I64];
const ORDERS: [Order; 4] = [Order::Abcd, Order::Cdab, Order::Badc, Order::Dcba];

fn plain_layout(random: &mut Rng, kind: Type) -> Layout {
    let order = random.choice(ORDERS).unwrap();
    Layout { kind, order, width: kind.width().unwrap(), field: None, encoding: None }
}

/// Any whole number or field of one, in any encoding.
fn integer_layout(random: &mut Rng) -> Layout {
    let kind = random.choice(INTEGERS).unwrap();
    let mut layout = plain_layout(random, kind);
    if random.bool() {
        let highest = random.u8(..layout.width as u8 * 16);
        layout.field = Some(Field { lowest: random.u8(..=highest), highest });
    }
    if !layout.is_flag() {
        let encodings = [None, Some(Encoding::Bcd), Some(Encoding::SignMagnitude)];
        layout.encoding = random.choice(encodings).unwrap();
    }
    layout
}

/// One of the ends of its range half of the time.
fn raw_in(random: &mut Rng, layout: &Layout) -> i128 {
    let range = layout.integer_range().unwrap();
    match random.u8(..4) {
        0 => *range.start(),
        1 => *range.end(),
        _ => random.i128(range),
    }
}

fn scale(factor: f64, offset: f64) -> Scale {
    let factor = Decimal::from_float(factor).unwrap();
    Scale { factor, offset: Decimal::from_float(offset).unwrap() }
}

fn format(layout: Layout, meaning: Meaning) -> Format {
    Format { layout, markers: Box::default(), meaning }
}

/// Writes over random words, and checks what they then read as.
fn assert_round_trip(random: &mut Rng, format: &Format, value: &Value, exponent: Option<i16>) {
    let width = usize::from(format.layout.width);
    let scale_word = exponent.map(i16::cast_unsigned);
    let before: Vec<u16> = (0..width).map(|_| random.u16(..)).chain(scale_word).collect();
    let written = format.encode(value, &before).unwrap_or_else(|| panic!("{value} in {format:?}"));
    let after: Vec<u16> = written.iter().copied().chain(scale_word).collect();

    assert_eq!(written.len(), width);
    assert_eq!(format.decode(&after).as_ref(), Ok(value), "{format:?}");
    assert_eq!(format.value_after_write(&written, &before), *value, "{format:?}");
    let whole = format.layout.without_field();
    if let Some(Field { lowest, highest }) = format.layout.field {
        let changed = whole.words_to_bits(&before[..width]) ^ whole.words_to_bits(&written);
        let is_in_field = |bit: u8| (lowest..=highest).contains(&bit);
        assert!((0..64).all(|bit| is_in_field(bit) || (changed >> bit) & 1 == 0), "{format:?}");
    }
}

#[test]
fn a_whole_number_of_any_type_order_field_encoding_and_scale_reads_back() {
    let random = &mut Rng::with_seed(1);
    for _ in 0..CASES {
        let layout = integer_layout(random);
        // A published fraction keeps 15 digits, so only numbers of up to 32 bits are scaled.
        let is_scaled = layout.all_bits() <= u32::MAX.into();
        let scales = [scale(1.0, 0.0), scale(0.1, 0.0), scale(0.01, -273.15), scale(-0.5, 100.0)];
        let scale = if is_scaled { random.choice(scales).unwrap() } else { scales[0] };
        let exponent = (is_scaled && random.bool()).then(|| random.i16(-3..=2));
        let raw = Decimal::from_integer(raw_in(random, &layout));
        let value = scale.apply(raw.times_power_of_ten(exponent.unwrap_or(0)));
        let number = NumberFormat { scale, has_scale_register: exponent.is_some(), valid: None };
        assert_round_trip(random, &format(layout, Meaning::Number(number)), &value, exponent);
    }
}

#[test]
fn a_number_just_outside_its_bits_is_not_written() {
    let random = &mut Rng::with_seed(2);
    for _ in 0..CASES {
        let layout = integer_layout(random);
        let (lowest, highest) = layout.integer_range().unwrap().into_inner();
        assert_eq!(layout.raw_to_bits(Raw::Integer(lowest - 1)), None, "{layout:?}");
        assert_eq!(layout.raw_to_bits(Raw::Integer(highest + 1)), None, "{layout:?}");
    }
}

#[test]
fn a_float_with_up_to_six_digits_reads_back() {
    let random = &mut Rng::with_seed(3);
    for _ in 0..CASES {
        let kind = random.choice([Type::F32, Type::F64]).unwrap();
        let layout = plain_layout(random, kind);
        let digits = Decimal::from_integer(random.i128(-999_999..=999_999));
        let value = scale(1.0, 0.0).apply(digits.times_power_of_ten(random.i16(-6..=6)));
        let number =
            NumberFormat { scale: scale(1.0, 0.0), has_scale_register: false, valid: None };
        assert_round_trip(random, &format(layout, Meaning::Number(number)), &value, None);
    }
}

#[test]
fn an_option_reads_back() {
    let random = &mut Rng::with_seed(4);
    for _ in 0..CASES {
        let layout = integer_layout(random);
        let raw = i64::try_from(raw_in(random, &layout)).unwrap_or(i64::MAX);
        let options = Meaning::Options(Box::new([(raw, "eco".into())]));
        assert_round_trip(random, &format(layout, options), &"eco".into(), None);
    }
}

#[test]
fn a_switch_with_any_two_states_reads_back() {
    let random = &mut Rng::with_seed(5);
    for _ in 0..CASES {
        let layout = Layout { encoding: None, ..integer_layout(random) };
        let one = |bits| State::OneOf(Box::new([bits]));
        let bits = random.u64(..=layout.all_bits());
        let other_bits = bits ^ random.u64(1..=layout.all_bits());
        let (on, off) = match random.u8(..3) {
            0 => (State::AnyBut(Box::new([0])), one(0)),
            1 => (one(0), State::AnyBut(Box::new([0]))),
            _ => (one(bits), one(other_bits)),
        };
        let switch = SwitchFormat {
            write_on: on.first(),
            write_off: off.first(),
            on,
            off,
            has_own_words: false,
            writes_whole: false,
        };
        let value = Value::Bool(random.bool());
        assert_round_trip(random, &format(layout, Meaning::Switch(switch)), &value, None);
    }
}

#[test]
fn text_that_fits_reads_back() {
    let random = &mut Rng::with_seed(6);
    for _ in 0..CASES {
        let width = random.u16(1..=16);
        let order = random.choice([Order::Abcd, Order::Badc]).unwrap();
        let layout = Layout { kind: Type::String, order, width, field: None, encoding: None };
        let text: String = (0..random.u16(..=width * 2)).map(|_| random.alphanumeric()).collect();
        assert_round_trip(random, &format(layout, Meaning::Text), &text.as_str().into(), None);
    }
}
