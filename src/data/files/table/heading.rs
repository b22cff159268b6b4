//! A table's columns, whatever its format: their names, and what their first cells show.

use crate::data::files::levels::clean;
use crate::data::quoting::{for_shell, listed, quoted};

/// How a column's cells are read.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Number,
    /// Numbers that may have a unit.
    Measure,
    Boolean,
    Text,
}

/// What a column's name is compared by. NumPy writes `#` ahead of the first.
pub fn key(name: &str) -> String {
    name.strip_prefix('#').filter(|rest| !rest.is_empty()).unwrap_or(name).trim().to_lowercase()
}

/// How a message names a column.
pub fn title(place: usize, name: &str) -> String {
    if name.is_empty() { format!("column {}", place + 1) } else { format!("column {}", quoted(name)) }
}

pub struct Heading {
    /// For each column, empty if it has no name.
    pub names: Vec<String>,
    pub has_header: bool,
    /// The number of leading columns that only name the rows.
    pub index: usize,
    /// What each column's first cells suggest, unless all of those are empty.
    pub kinds: Vec<Option<Kind>>,
}

impl Heading {
    /// The word by which a flag names this column and no other.
    pub fn word(&self, place: usize) -> String {
        let name = &self.names[place];
        let is_usable = self.find(name) == [place] && !name.starts_with('-') && !name.contains(char::is_control);
        if is_usable { for_shell(name) } else { (place + 1).to_string() }
    }

    pub fn title(&self, place: usize) -> String {
        title(place, &self.names[place])
    }

    /// The columns, for a message.
    pub fn columns(&self) -> String {
        if !self.has_header {
            return format!("the table has no header, so its columns are 1 to {}", self.names.len());
        }
        format!("the columns are {}", listed(self.names[self.index..].iter().map(quoted)))
    }

    /// The columns with this name: those spelled exactly so, or else those in another letter case.
    pub fn named(&self, name: &str) -> Vec<usize> {
        let places =
            |is_it: &dyn Fn(&str) -> bool| (0..self.names.len()).filter(|&place| is_it(&self.names[place])).collect();
        let (exact, wanted): (Vec<_>, _) = (places(&|other| other == name), key(name));
        if exact.is_empty() { places(&|other| key(other) == wanted) } else { exact }
    }

    /// The columns that a user means by a name, or failing that by a number.
    pub fn find(&self, column: &str) -> Vec<usize> {
        let named = clean(column.as_bytes()).ok().filter(|name| !name.is_empty()).map(|name| self.named(&name));
        named.filter(|named| !named.is_empty()).unwrap_or_else(|| {
            let number = column.trim().parse::<isize>().ok();
            let place = number.and_then(|number| {
                if number < 0 {
                    self.names.len().checked_add_signed(number)
                } else {
                    number.unsigned_abs().checked_sub(1)
                }
            });
            place.filter(|&place| place < self.names.len()).into_iter().collect()
        })
    }
}
