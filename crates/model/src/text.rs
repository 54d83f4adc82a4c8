//! Reads and quotes the text that a user typed.

/// How much of a user's text an error message repeats.
const MAX_QUOTED_CHARS: usize = 40;

/// A user's text for a message: shortened, quoted and escaped.
pub(crate) fn quote(text: &str) -> String {
    let start: String = text.chars().take(MAX_QUOTED_CHARS).collect();
    let ellipsis = if start.len() < text.len() { "…" } else { "" };
    format!("{start:?}{ellipsis}")
}

/// Text without control characters, cut to at most `max_chars`.
pub(crate) fn one_line(text: &str, max_chars: usize) -> String {
    let is_too_long = text.chars().nth(max_chars).is_some();
    let kept = if is_too_long { max_chars - 1 } else { max_chars };
    let start: String = text.chars().take(kept).collect();
    let ellipsis = if is_too_long { "…" } else { "" };
    start.replace(char::is_control, "\u{fffd}") + ellipsis
}

/// Reads `ON`, `true`, `1` or `yes` and their opposites, in any case.
pub fn parse_bool(text: &str) -> Option<bool> {
    match text.trim().to_ascii_lowercase().as_str() {
        "on" | "true" | "1" | "yes" => Some(true),
        "off" | "false" | "0" | "no" => Some(false),
        _ => None,
    }
}

/// The option that `text` names. An exact match wins over one that differs in case or spaces.
pub(crate) fn pick_option<'a>(options: &'a [String], text: &str) -> Result<&'a str, String> {
    if let Some(exact) = options.iter().find(|option| *option == text) {
        return Ok(exact);
    }
    match options.iter().find(|option| option.eq_ignore_ascii_case(text.trim())) {
        Some(similar) => Ok(similar),
        None => Err(format!("{} is none of {}", quote(text), options.join(", "))),
    }
}

/// Refuses text of more than `max_len` bytes. The error does not repeat it, as it may be a secret.
pub(crate) fn check_length(text: &str, max_len: usize) -> Result<(), String> {
    if text.len() > max_len {
        return Err(format!("the text has {} bytes; at most {max_len} fit", text.len()));
    }
    Ok(())
}
