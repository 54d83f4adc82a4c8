//! Guesses what a misspelt word was meant to be.

/// How many of the known words a message lists.
const MAX_LISTED: usize = 24;
/// A word of at least this length also matches any word that starts with it.
const MIN_PREFIX_LEN: usize = 4;

/// Keys that people know from Home Assistant's configuration, each with ours.
const FOREIGN_KEYS: [(&str, &str); 9] = [
    ("device_class", "class"),
    ("unit_of_measurement", "unit"),
    ("friendly_name", "name"),
    ("slave", "address"),
    ("device_address", "address"),
    ("data_type", "type"),
    ("input_type", "table"),
    ("scan_interval", "poll"),
    ("suggested_area", "area"),
];

/// Like [`suggest`], for the key of a table.
pub(crate) fn suggest_key(typed: &str, known: Vec<&str>) -> String {
    let is_it = |(foreign, ours): &(&str, &str)| *foreign == typed && known.contains(ours);
    match FOREIGN_KEYS.into_iter().find(is_it) {
        Some((_, ours)) => format!("that is Home Assistant's word, so write `{ours}` here"),
        None => suggest(typed, known),
    }
}

/// The end of a message about an unknown word: "did you mean …?" if a known word is close to it,
/// and otherwise a list of the known words.
pub fn suggest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    if let Some(word) = closest(typed, &known) {
        return format!("did you mean `{word}`?");
    }
    match known.len() {
        0 => "there are none".to_owned(),
        1 => format!("there is {}", known[0]),
        2..=MAX_LISTED => format!("there are {}", known.join(", ")),
        _ => format!("there are {}, …", known[..MAX_LISTED].join(", ")),
    }
}

/// The known word that is most like `typed`, if any is close enough to be what the user meant.
pub fn closest<'a>(typed: &str, known: &[&'a str]) -> Option<&'a str> {
    let typed = typed.to_lowercase();
    let distance = |word: &str| strsim::damerau_levenshtein(&typed, word);
    let is_close = |word: &str| {
        let allowed_typos = (word.len() / 3).max(1);
        distance(word) <= allowed_typos || is_either_a_prefix(&typed, word)
    };
    known.iter().copied().filter(|word| is_close(word)).min_by_key(|word| distance(word))
}

fn is_either_a_prefix(a: &str, b: &str) -> bool {
    a.len().min(b.len()) >= MIN_PREFIX_LEN && (a.starts_with(b) || b.starts_with(a))
}
