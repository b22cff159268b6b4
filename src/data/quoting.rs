//! How messages show text that came from a file.

/// The start of some text from a file, safe to print.
pub fn quoted(text: impl AsRef<[u8]>) -> String {
    const LONGEST: usize = 60;
    let text = text.as_ref();
    let start = String::from_utf8_lossy(&text[..text.len().min(LONGEST)]);
    format!("{start:?}{}", if text.len() > LONGEST { "…" } else { "" })
}

/// The first of these items, with commas between them.
pub fn listed(items: impl IntoIterator<Item = String>) -> String {
    const MOST: usize = 30;
    let mut items = items.into_iter();
    let first = items.by_ref().take(MOST).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => first,
        rest => format!("{first} and {rest} more"),
    }
}

/// A word as a shell must be given it.
pub fn for_shell(word: &str) -> String {
    let is_plain = !word.is_empty() && word.chars().all(|sign| sign.is_alphanumeric() || "_-./=%+:,@".contains(sign));
    if is_plain { word.into() } else { format!("'{}'", word.replace('\'', "'\\''")) }
}
