//! Bytes as hexadecimal text, and back.

use std::fmt;

/// Shows bytes as `FA 7F 00`.
#[derive(Clone, Copy, Debug)]
pub struct Hex<'a>(pub &'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, byte) in self.0.iter().enumerate() {
            if index > 0 {
                f.write_str(" ")?;
            }
            write!(f, "{byte:02X}")?;
        }
        Ok(())
    }
}

/// A word that is not hexadecimal bytes.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HexError {
    /// The word has a character that is not a hex digit, or has no digits.
    #[error("{0:?} is not hexadecimal")]
    NotHex(String),
    /// The word has an odd number of digits.
    #[error("{0:?} has an odd number of digits; a byte has two")]
    OddLength(String),
}

/// Reads hex as people paste it: either case, with or without `0x`, spaces, commas or brackets.
pub fn parse_hex(text: &str) -> Result<Vec<u8>, HexError> {
    let is_separator = |c: char| c.is_whitespace() || ",;:-[]{}()<>\"'\u{feff}".contains(c);
    // Each prefix starts a new word, as in `\x01\x02`.
    let text = text.replace("\\x", " 0x").replace("0X", "0x").replace("0x", " 0x");
    let mut bytes = Vec::new();
    for word in text.split(is_separator) {
        if !word.is_empty() {
            bytes.extend(parse_word(word)?);
        }
    }
    Ok(bytes)
}

/// Reads a run of hex digits, with or without `0x`.
fn parse_word(word: &str) -> Result<Vec<u8>, HexError> {
    let not_hex = || HexError::NotHex(word.to_owned());
    let mut digits = Vec::new();
    for character in word.strip_prefix("0x").unwrap_or(word).chars() {
        let digit = character.to_digit(16).ok_or_else(not_hex)?;
        digits.push(digit as u8);
    }
    if digits.is_empty() {
        return Err(not_hex());
    }
    // A single digit is a whole byte only after `0x`.
    if digits.len() == 1 && word.starts_with("0x") {
        return Ok(digits);
    }
    if digits.len() % 2 == 1 {
        return Err(HexError::OddLength(word.to_owned()));
    }
    Ok(digits.chunks(2).map(|pair| (pair[0] << 4) | pair[1]).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_spelling_gives_the_same_bytes() {
        for text in
            ["01 aB 0f", "01AB0F", "0x01, 0XAB, 0xf", "[01][ab][0f]", "\\x01\\xab\\x0f", "01:ab:0f"]
        {
            assert_eq!(parse_hex(text), Ok(vec![0x01, 0xAB, 0x0F]), "{text}");
        }
    }

    #[test]
    fn a_bad_word_is_named() {
        assert_eq!(parse_hex("01 0G"), Err(HexError::NotHex("0G".into())));
        assert_eq!(parse_hex("01 ABC"), Err(HexError::OddLength("ABC".into())));
    }
}
