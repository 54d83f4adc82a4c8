//! Checks a typed value against the entity that it is meant for.

use crate::text::{check_length, parse_bool, pick_option, quote};
use crate::{Entity, Kind, Number, Range, Value};

impl Entity {
    /// The value that typed text means for this entity, or why the entity cannot take it.
    pub fn accept(&self, text: &str) -> Result<Value, String> {
        match &self.kind {
            Kind::Button => Ok(Value::ON),
            Kind::Binary | Kind::Light { .. } | Kind::Scene => match parse_bool(text) {
                Some(on) => Ok(Value::Bool(on)),
                None => Err(format!("{} is neither ON nor OFF", quote(text))),
            },
            Kind::Number(range) => accept_number(text.trim(), range).map(Value::Number),
            Kind::Choice(options) => pick_option(options, text).map(Value::from),
            Kind::Text { max_len } => {
                check_length(text, *max_len)?;
                if text.contains(char::is_control) {
                    return Err("the text has a control character".to_owned());
                }
                Ok(text.into())
            }
        }
    }
}

fn accept_number(text: &str, range: &Range) -> Result<Number, String> {
    let Some(number) = Number::parse(text) else {
        let hint = if text.contains(',') { "; write decimals with a point" } else { "" };
        return Err(format!("{} is not a number{hint}", quote(text)));
    };
    let value = number.as_f64();
    if !(range.min..=range.max).contains(&value) {
        let min = Value::from(range.min);
        let max = Value::from(range.max);
        return Err(format!("{number} is outside {min} to {max}"));
    }
    if range.step > 0.0 && !is_on_a_step(value, range) {
        return Err(format!("{number} falls between the steps of {}", range.step));
    }
    Ok(number)
}

fn is_on_a_step(value: f64, range: &Range) -> bool {
    is_nearly_whole((value - range.step_origin()) / range.step)
}

impl Range {
    /// The number from which steps are counted.
    ///
    /// Subtracting a huge minimum would lose the fraction of a value. So this is 0 if the minimum
    /// is itself a whole number of steps from 0.
    #[doc(hidden)]
    pub fn step_origin(&self) -> f64 {
        if is_nearly_whole(self.min / self.step) { 0.0 } else { self.min }
    }
}

/// Whether a number is whole, apart from floating-point rounding.
fn is_nearly_whole(number: f64) -> bool {
    (number - number.round()).abs() <= 1e-6 + number.abs() * 1e-15
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_held_to_its_range_and_step() {
        let target = Entity::number("target", -3276.8, 3276.7, 0.1);
        assert_eq!(target.accept(" 21.3\n"), Ok(Value::from(21.3)));
        assert_eq!(target.accept("21.35").unwrap_err(), "21.35 falls between the steps of 0.1");
        assert_eq!(target.accept("4000").unwrap_err(), "4000 is outside -3276.8 to 3276.7");
        assert!(target.accept("21,3").unwrap_err().contains("with a point"));
        assert!(target.accept("NaN").is_err());
    }

    #[test]
    fn a_fraction_is_refused_however_wide_the_range() {
        let counter = Entity::number("counter", i64::MIN as f64, i64::MAX as f64, 1.0);
        assert!(counter.accept("1.5").is_err());
        assert_eq!(counter.accept("9007199254740993"), Ok(Value::from(9_007_199_254_740_993i64)));
    }

    #[test]
    fn switches_and_choices_take_any_case() {
        assert_eq!(Entity::switch("relay").accept("oN"), Ok(Value::ON));
        assert_eq!(Entity::choice("mode", ["eco", "Boost"]).accept("boost"), Ok("Boost".into()));
    }
}
