//! Columns of text. Each thread numbers the words that it meets, and the merge renumbers them as levels.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::fault::Fault;
use super::number::{self, NumberStyle};
use crate::Remedy;
use crate::data::pages;
use crate::data::quoting::quoted;

/// The most levels that a column may have.
const MAX_LEVELS: usize = 1 << 24;
/// About what a level costs in memory beside its text.
const LEVEL_BYTES: usize = 128;

/// The text of a cell as it is kept: trimmed, and with its accents composed.
pub fn clean(cell: &[u8]) -> Result<String, String> {
    let broken = |_| format!("{} is not UTF-8, as the rest is; {}", quoted(cell), Remedy::CorrectEncoding);
    Ok(str::from_utf8(cell).map_err(broken)?.trim_matches(number::is_space).nfc().collect())
}

/// What is left of a word when its letter case, width, last period and way of writing a number are not counted.
fn gist(word: &str) -> String {
    match fast_float2::parse::<f64, _>(word) {
        Ok(number) => format!("{number:e}"),
        Err(_) => word.trim_end_matches('.').nfkc().flat_map(char::to_lowercase).collect(),
    }
}

/// The different words in one column of one chunk, each with its number and its first line.
#[derive(Default)]
pub struct Words(HashMap<Box<[u8]>, (usize, usize)>);

impl Words {
    /// The word's number, to stand in its cell.
    pub fn number(&mut self, word: &[u8], line: usize) -> f64 {
        let next = self.0.len();
        let known = self.0.get(word).map(|&(number, _)| number);
        known.unwrap_or_else(|| self.0.entry(word.into()).or_insert((next, line)).0) as f64
    }
}

struct Level {
    name: String,
    first_line: usize,
    cells: usize,
}

/// The levels of one column. The empty one stands for a missing cell.
#[derive(Default)]
pub struct Levels {
    levels: Vec<Level>,
    places: HashMap<String, usize>,
    /// If the levels are a model's and closed to new ones: the level with each gist, unless two share it.
    gists: Option<HashMap<String, Option<usize>>>,
    /// The first word that matched no level of the model.
    stranger: Option<String>,
    /// The first word that matched one by its gist only, and that level.
    lookalike: Option<(String, usize)>,
}

impl Levels {
    /// A model's levels. A word that is none of them becomes NaN.
    pub fn closed(names: &[String]) -> Self {
        let (mut all, mut gists) = (Self::default(), HashMap::new());
        for (place, name) in names.iter().enumerate() {
            all.places.insert(name.clone(), place);
            all.levels.push(Level { name: name.clone(), first_line: 0, cells: 0 });
            gists.entry(gist(name)).and_modify(|shared| *shared = None).or_insert(Some(place));
        }
        Self { gists: Some(gists), ..all }
    }

    /// Turns the word numbers in a chunk's `cells` into places among the levels.
    pub fn absorb<'a>(
        &mut self,
        words: Words,
        lines_ahead: usize,
        cells: impl Iterator<Item = &'a mut f64>,
    ) -> Result<(), Fault> {
        let mut words: Vec<_> = words.0.into_iter().collect();
        words.sort_unstable_by_key(|&(_, (number, _))| number);
        // A word that stood only in dropped rows never becomes a level.
        let mut places = vec![None; words.len()];
        for cell in cells.filter(|cell| !cell.is_nan()) {
            let ((word, (_, line)), place) = (&words[*cell as usize], &mut places[*cell as usize]);
            let place = match *place {
                Some(place) => place,
                None => *place.insert(self.place_of(word, lines_ahead + line)?),
            };
            place.inspect(|&place| self.levels[place].cells += 1);
            *cell = place.map_or(f64::NAN, |place| place as f64);
        }
        Ok(())
    }

    fn place_of(&mut self, word: &[u8], line: usize) -> Result<Option<usize>, Fault> {
        let name = clean(word).map_err(|message| Fault::at(line, message))?;
        if let Some(&place) = self.places.get(&name) {
            return Ok(Some(place));
        }
        if let Some(gists) = &self.gists {
            let place = gists.get(&gist(&name)).copied().flatten();
            match place {
                Some(place) => _ = self.lookalike.get_or_insert((name, place)),
                None => _ = self.stranger.get_or_insert(name),
            }
            return Ok(place);
        }
        let next = self.levels.len();
        if next == MAX_LEVELS {
            return Err(Fault::at(
                line,
                format!("a column is past the limit of {MAX_LEVELS} levels; {}", Remedy::IgnoreColumn),
            ));
        }
        if next.is_power_of_two() {
            pages::check(2 * next * (LEVEL_BYTES + name.len()))?;
        }
        // `TRUE` and `true` are one level, spelled as it first was.
        let key = if number::boolean(word).is_some() { name.to_ascii_lowercase() } else { name.clone() };
        let place = *self.places.entry(key).or_insert(next);
        if place == next {
            self.levels.push(Level { name, first_line: line, cells: 0 });
        }
        Ok(Some(place))
    }

    fn present(&self) -> impl Iterator<Item = &Level> {
        self.levels.iter().filter(|level| !level.name.is_empty())
    }

    /// The number that each level is, if all are numbers or missing.
    pub fn as_numbers(&self, style: NumberStyle) -> Option<Vec<f64>> {
        let value =
            |Level { name, .. }: &Level| if name.is_empty() { Some(f64::NAN) } else { style.parse(name.as_bytes()) };
        self.present().next().and(self.levels.iter().map(value).collect())
    }

    /// If the cells or the levels are mostly numbers: the first level that is not one, and its line.
    pub fn stray(&self, style: NumberStyle) -> Option<(&str, usize)> {
        let (numbers, words): (Vec<_>, Vec<_>) =
            self.present().partition(|level| number::is_number(level.name.as_bytes()));
        let cells = |levels: &[&Level]| levels.iter().map(|level| level.cells).sum::<usize>();
        let is_numeric = numbers.len() > words.len() || cells(&numbers) >= cells(&words);
        let stray = self.present().find(|level| is_numeric && style.parse(level.name.as_bytes()).is_none())?;
        Some((&stray.name, stray.first_line))
    }

    /// An example, if the levels are several numbers with one unit.
    pub fn measure(&self) -> Option<&str> {
        let (mut names, first) = (self.present().map(|level| &level.name), &self.present().next()?.name);
        let unit = Some(number::unit(first.as_bytes())?);
        let is_measure =
            |name: &String| number::unit(name.as_bytes()) == unit || number::is_missing_number(name.as_bytes());
        (self.present().nth(1).is_some() && names.all(is_measure)).then_some(first)
    }

    /// Why these levels would make no useful features.
    pub fn objection(&self) -> Option<String> {
        let (levels, example) = (self.present().count(), quoted(&self.present().next()?.name));
        if 2 * self.present().filter(|level| number::is_date(&level.name)).count() > levels {
            return Some(format!("holds dates or times, such as {example}"));
        }
        // Two rows with two words say nothing.
        (levels > 2 && self.present().all(|level| level.cells == 1))
            .then(|| format!("holds text that differs on every row, such as {example}"))
    }

    /// What the user should know of the column that `title` names. `at` words a line's number.
    pub fn warnings(&self, title: &str, at: impl Fn(usize) -> String) -> Vec<String> {
        let name = |place: usize| quoted(&self.levels[place].name);
        if self.gists.is_some() {
            let lookalike =
                self.lookalike.iter().map(|(word, place)| format!("read {} as {}", quoted(word), name(*place)));
            let stranger = self.stranger.iter().map(|word| format!("the model has not seen {}", quoted(word)));
            return lookalike.chain(stranger).map(|warning| format!("in {title}, {warning}")).collect();
        }
        let mut seen = HashMap::new();
        let twins =
            (0..self.levels.len()).find_map(|place| Some((seen.insert(gist(&self.levels[place].name), place)?, place)));
        let warning = |(first, second): (usize, usize)| {
            let (line, first, second) = (at(self.levels[second].first_line), name(first), name(second));
            format!("in {title}, {second} on {line} is kept apart from {first}; if they are one, spell them alike")
        };
        twins.map(warning).into_iter().collect()
    }

    /// The levels in order, with `cells` renumbered to match. So the order of the rows does not matter.
    pub fn into_sorted<'a>(self, cells: impl Iterator<Item = &'a mut f64>) -> Vec<String> {
        let mut levels: Vec<_> = self.levels.into_iter().map(|level| level.name).zip(0..).collect();
        // False comes before true, whatever their letter case.
        let truth = |name: &str| number::boolean(name.as_bytes()) == Some(true);
        let is_boolean = levels.iter().all(|(name, _)| number::boolean(name.as_bytes()).is_some());
        levels.sort_unstable_by(|(a, _), (b, _)| (is_boolean && truth(a), a).cmp(&(is_boolean && truth(b), b)));
        let mut places = vec![0.0; levels.len()];
        levels.iter().zip(0_u32..).for_each(|(&(_, old), new): (&(String, usize), _)| places[old] = f64::from(new));
        replace(cells, &places);
        levels.into_iter().map(|(name, _)| name).collect()
    }
}

/// Puts in each cell the value that its level has.
pub fn replace<'a>(cells: impl Iterator<Item = &'a mut f64>, values: &[f64]) {
    cells.filter(|cell| !cell.is_nan()).for_each(|cell| *cell = values[*cell as usize]);
}
