//! Numbers, booleans, dates and missing values, as people and spreadsheets write them.

/// How a table writes its numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NumberStyle {
    /// The decimal mark: a point or a comma.
    pub decimal: u8,
    /// Whether the other of the two may group thousands. If not, `1,234` or `1.234` is refused.
    pub groups: bool,
}

impl NumberStyle {
    pub const POINT: Self = Self { decimal: b'.', groups: true };
    pub const COMMA: Self = Self { decimal: b',', groups: true };

    /// The finite number that fills a cell.
    #[inline]
    pub fn parse(self, cell: &[u8]) -> Option<f64> {
        let plain = if self.decimal == b'.' { fast_float2::parse(cell).ok() } else { with_decimal_comma(cell) };
        plain.or_else(|| self.parse_formatted(cell)).filter(|value| value.is_finite())
    }

    /// Reads such forms as `−1 234,5`, `($1,234.50)`, `12-` and `7%`.
    #[cold]
    fn parse_formatted(self, cell: &[u8]) -> Option<f64> {
        const LONGEST: usize = 128;
        fn bare(text: &str) -> &str {
            text.trim_matches([' ', '$', '€', '£', '¥', '₹'])
        }
        let text = plain_signs(cell.get(..LONGEST + 1).is_none().then_some(cell)?);
        let text = bare(&text);
        let bracketed = || text.strip_prefix('(')?.strip_suffix(')');
        let negated = text.strip_prefix('-').or_else(|| text.strip_suffix('-')).or_else(bracketed);
        let text = bare(negated.or(text.strip_prefix('+')).unwrap_or(text));
        let (text, percent) = text.strip_suffix('%').map_or((text, ""), |text| (text.trim_end(), "e-2"));

        let decimal = char::from(self.decimal);
        let (whole, rest) = text.split_at(text.find([decimal, 'e', 'E']).unwrap_or(text.len()));
        let (point, rest) = rest.strip_prefix(decimal).map_or(("", rest), |rest| (".", rest));
        let digits = format!("{}{point}{rest}{percent}", self.without_groups(whole)?);
        fast_float2::parse(digits).ok().map(|value: f64| if negated.is_some() { -value } else { value })
    }

    /// The digits of a whole number. Its groups must be proper: of three, or in the Indian way of two.
    fn without_groups(self, whole: &str) -> Option<String> {
        let Some(mark) = whole.chars().find(|character| !character.is_ascii_digit()) else { return Some(whole.into()) };
        let groups: Vec<&str> = whole.split(mark).collect();
        let [first, middle @ .., last] = &groups[..] else { return None };
        let all_of = |length| middle.iter().all(|group| group.len() == length) && (1..=length).contains(&first.len());
        let is_proper = (matches!(mark, ' ' | '\'') || (self.groups && matches!(mark, '.' | ',')))
            && (all_of(3) || (mark == ',' && all_of(2)))
            && last.len() == 3
            && !first.starts_with('0');
        Some(groups.concat()).filter(|digits| is_proper && digits.bytes().all(|byte| byte.is_ascii_digit()))
    }
}

#[inline]
fn with_decimal_comma(cell: &[u8]) -> Option<f64> {
    let mut buffer = [0; 32];
    let copy = buffer.get_mut(..cell.len())?;
    for (copy, &byte) in copy.iter_mut().zip(cell) {
        *copy = match byte {
            b'.' => return None,
            b',' => b'.',
            _ => byte,
        };
    }
    fast_float2::parse(copy).ok()
}

/// The text with its typographic signs, spaces and full-width characters in ASCII.
pub fn plain_signs(text: &[u8]) -> String {
    let plain = |character: char| match character {
        '\u{2212}' | '\u{2010}'..='\u{2013}' => '-',
        '\u{2019}' => '\'',
        '\u{ff01}'..='\u{ff5e}' => char::from((u32::from(character) - 0xfee0) as u8),
        _ if is_space(character) => ' ',
        _ => character,
    };
    String::from_utf8_lossy(text).chars().map(plain).collect()
}

/// White space, or an invisible mark. A byte-order mark in mid-file is where two files were joined.
pub fn is_space(character: char) -> bool {
    character.is_whitespace() || matches!(character, '\u{feff}' | '\u{200b}' | '\u{200e}' | '\u{200f}')
}

/// Whether a cell is a number under either decimal mark.
pub fn is_number(cell: &[u8]) -> bool {
    let has_digit = || cell.iter().any(u8::is_ascii_digit) || !cell.is_ascii();
    has_digit() && NumberStyle::POINT.parse(cell).or_else(|| NumberStyle::COMMA.parse(cell)).is_some()
}

/// The unit in a cell such as `673 mm`, `5kg` or `12 m2`.
pub fn unit(cell: &[u8]) -> Option<&str> {
    let text = str::from_utf8(cell).ok().filter(|_| !is_number(cell))?;
    let (number, unit) = text.split_at(text.find(|sign: char| sign.is_alphabetic() || sign == '°')?);
    let has_more_digits = unit.trim_end_matches(['2', '3']).contains(|sign: char| sign.is_ascii_digit());
    (is_number(number.trim_end_matches(is_space).as_bytes()) && !has_more_digits).then_some(unit)
}

/// A cell without this unit at its end.
pub fn without_unit<'a>(cell: &'a [u8], unit: &str) -> &'a [u8] {
    let number = || str::from_utf8(cell).ok()?.strip_suffix(unit).map(|number| number.trim_end_matches(is_space));
    number().filter(|number| !number.is_empty()).map_or(cell, str::as_bytes)
}

pub fn boolean(cell: &[u8]) -> Option<bool> {
    let is_true = cell.eq_ignore_ascii_case(b"true");
    (is_true || cell.eq_ignore_ascii_case(b"false")).then_some(is_true)
}

fn is_among(cell: &[u8], words: &[&str]) -> bool {
    words.iter().any(|word| cell.eq_ignore_ascii_case(word.as_bytes()))
}

/// Whether a cell of any column stands for no value.
pub fn is_missing(cell: &[u8]) -> bool {
    matches!(cell, b"" | b"NA" | b"NaN" | b"nan" | b"\\N") || is_among(cell, &["n/a", "#n/a", "<na>", "null"])
}

/// Whether a cell stands for no value where a number is due. Among text, `None` is a level like any other.
pub fn is_missing_number(cell: &[u8]) -> bool {
    is_missing(cell) || is_among(cell, &["na", "nan", "-nan", "none", "?", "-", ".", "–", "—", "\u{a0}"])
}

/// Whether text is a date or a time, such as `2024-03-01`, `1.3.24`, `Mar 1, 2024` or `10:30`.
pub fn is_date(text: &str) -> bool {
    const MONTHS: &str = "january february march april may june july august september october november december";
    let is_month = |word: &str| word.len() >= 3 && MONTHS.split(' ').any(|month| month.starts_with(word));
    // Each digit as 0, so that a date's form can be compared.
    let form = text.replace(|character: char| character.is_ascii_digit(), "0");
    let first: Vec<&str> =
        form.split([' ', 'T']).next().unwrap_or_default().split(['-', '/', '.', '年', '月']).collect();
    match first[..] {
        ["0000", "0" | "00", "0" | "00" | "0日" | "00日"] | ["0" | "00", "0" | "00", "00" | "0000"] => true,
        ["0000", "00"] | ["00", "0000"] if !text.contains('.') => true,
        [time] if time.starts_with("0:00") || time.starts_with("00:00") => true,
        _ => form.contains("00") && form.to_ascii_lowercase().split(|sign: char| !sign.is_alphabetic()).any(is_month),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_decimal_mark_reads_its_own_forms_only() {
        for (cell, with_point, with_comma) in [
            ("12", Some(12.0), Some(12.0)),
            ("1.234", Some(1.234), Some(1234.0)),
            ("1,234", Some(1234.0), Some(1.234)),
            ("0.123", Some(0.123), None),
            ("12,5", None, Some(12.5)),
            ("1,5E-3", None, Some(0.0015)),
            ("1,234,567.5", Some(1_234_567.5), None),
            ("12,34,567", Some(1_234_567.0), None),
            ("−1\u{202f}234,5", None, Some(-1234.5)),
            ("1’234.5", Some(1234.5), None),
            ("($1,234.50)", Some(-1234.5), None),
            ("-$3", Some(-3.0), Some(-3.0)),
            ("2,50 €", None, Some(2.5)),
            ("7.5-", Some(-7.5), None),
            ("1.1%", Some(0.011), None),
            ("１２．５", Some(12.5), None),
        ] {
            let found = [NumberStyle::POINT, NumberStyle::COMMA].map(|style| style.parse(cell.as_bytes()));
            assert_eq!(found, [with_point, with_comma], "{cell}");
        }
        for cell in ["", "-", "$", "%", "--1", "-1-", "(-1)", "1 2", "1,23,4", "1.2.3", "10-19", "10²", "1e999", "inf"]
        {
            assert!(!is_number(cell.as_bytes()), "{cell}");
        }
    }

    #[test]
    fn dates_are_told_from_bands_and_codes() {
        for date in
            ["2024-03-01", "2024-03-01T10:00:00Z", "1/3/24 9:05", "01.03.2024", "Mar 1, 2024", "5-Sep-20", "9:05"]
        {
            assert!(is_date(date), "{date}");
        }
        for level in ["10-19", "may", "1.2.3", "2000-2999", "A-12", "Marketing 10"] {
            assert!(!is_date(level), "{level}");
        }
    }
}
