//! All that is wrong with a table's columns, told at once and with the flags that settle it.

use super::heading::Heading;
use crate::Remedy;
use crate::data::files::fault::Fault;

/// The most problems that are described. The flags settle the others too.
const MOST_DESCRIBED: usize = 12;

/// What settles a problem.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fix {
    Label,
    Numeric,
    Ignore,
    Fill,
    Drop,
    /// Only a change to the file does.
    None,
}

pub struct Problem {
    /// The column's place.
    pub place: usize,
    pub line: Option<usize>,
    pub message: String,
    pub fix: Fix,
}

/// The first problem of each kind in each column.
#[derive(Default)]
pub struct Problems(pub Vec<Problem>);

impl Problems {
    pub fn has(&self, place: usize, fix: Fix) -> bool {
        self.0.iter().any(|known| (known.place, known.fix) == (place, fix))
    }

    pub fn add(&mut self, problem: Problem) {
        if !self.has(problem.place, problem.fix) {
            self.0.push(problem);
        }
    }

    /// `at` words a line's number. It is None for a text file, whose error has the line by itself if it is about one.
    pub fn into_fault(self, heading: &Heading, at: Option<fn(usize) -> String>) -> Fault {
        let Self(mut all) = self;
        // A column that is to be left out has no other problem.
        let ignored = Vec::from_iter(all.iter().filter(|own| own.fix == Fix::Ignore).map(|own| own.place));
        all.retain(|own| own.fix == Fix::Ignore || !ignored.contains(&own.place));
        all.sort_by_key(|own| (own.fix, own.place));
        let fills = all.iter().any(|own| own.fix == Fix::Fill);
        let flag = |&Problem { place, fix, .. }: &Problem| match fix {
            Fix::Label => Some(format!("--label {}", heading.word(place))),
            Fix::Numeric => Some(format!("--numeric {}", heading.word(place))),
            Fix::Ignore => Some(format!("--ignore {}", heading.word(place))),
            Fix::Fill | Fix::Drop => Some(format!("--missing {}", if fills { "fill" } else { "drop" })),
            Fix::None => None,
        };
        let mut flags: Vec<String> = all.iter().map(flag).collect::<Option<_>>().unwrap_or_default();
        flags.dedup();
        let describe = |Problem { line, message, .. }: &Problem| match line {
            Some(line) => format!("{}: {message}", at.map_or_else(|| format!("line {line}"), |at| at(*line))),
            None => message.clone(),
        };
        let (line, mut message) = match &all[..] {
            [only] if at.is_none() => (only.line, only.message.clone()),
            [only] => (None, describe(only)),
            _ => {
                let lines =
                    String::from_iter(all.iter().take(MOST_DESCRIBED).map(|own| format!("\n- {}", describe(own))));
                let more = (all.len() > MOST_DESCRIBED).then(|| format!("\n- and {} more", all.len() - MOST_DESCRIBED));
                (None, format!("the table has {} problems:{lines}{}", all.len(), more.unwrap_or_default()))
            }
        };
        if !flags.is_empty() {
            message += &format!("\n{} {}", Remedy::AddFlags, flags.join(" "));
        }
        Fault { line, message }
    }
}
