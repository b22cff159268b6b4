//! From parsed rows to a matrix, for a table of any format: its levels, its means, and the judgement of its columns.

use super::cells::{Cells, Parsed, Schema};
use super::encode;
use super::heading::Kind;
use super::problems::{Fix, Problem, Problems};
use super::roles::Field;
use crate::Remedy;
use crate::data::account::Account;
use crate::data::files::fault::Fault;
use crate::data::files::levels::{self, Levels};
use crate::data::files::sink::{Known, LabelledRows, Sink};
use crate::data::layout::{Column, Missing, Role, Table};
use crate::data::quoting::{listed, quoted};

/// After this many rows the columns of text are judged once, so that a column of unique text cannot fill the memory.
const EARLY_ROWS: usize = 1 << 16;
/// The fewest rows in which a count from row to row shows an identifier.
const COUNTED_ROWS: usize = 20;

pub struct Assembly<'a, 's> {
    schema: &'a Schema,
    pub account: Account,
    /// For a model, the role of each feature.
    roles: Option<Vec<Role>>,
    /// Each field of text: its number among the fields, and its levels so far.
    texts: Vec<(usize, Field, Levels)>,
    all: Cells,
    pub problems: Problems,
    sink: Sink<'s>,
    /// Words a row's number, in a format that has no lines.
    at: Option<fn(usize) -> String>,
}

impl<'a, 's> Assembly<'a, 's> {
    /// `model` is the one to read for, with the role of each feature.
    pub fn new(
        schema: &'a Schema,
        account: Account,
        model: Option<(Known, Vec<Role>)>,
        sink: Sink<'s>,
        at: Option<fn(usize) -> String>,
    ) -> Self {
        let levels =
            |number: usize, field: &Field| match model.as_ref().map(|(known, roles)| (known, roles.get(number))) {
                None => Levels::default(),
                Some((_, Some(Role::Text { levels }))) => Levels::closed(levels),
                Some((known, _)) if schema.roles.aside_at(field.place).is_some() => {
                    Levels::closed(known.layout.strata.as_deref().unwrap_or_default())
                }
                Some((known, _)) => Levels::closed(known.layout.class_names.as_deref().unwrap_or_default()),
            };
        let fields = schema.fields().enumerate().filter(|(_, field)| field.kind == Kind::Text);
        let texts = fields.map(|(number, &field)| (number, field, levels(number, &field))).collect();
        let (all, mut problems) = (Cells::default(), Problems::default());
        if let Some(Field { place, .. }) = schema.roles.label.filter(|_| schema.roles.lacks_label) {
            let columns = schema.heading.columns();
            let message = format!("no column is named label, target, class or y; {}: {columns}", Remedy::NameLabel);
            problems.add(Problem { place, line: None, message, fix: Fix::Label });
        }
        Self { schema, account, roles: model.map(|(_, roles)| roles), texts, all, problems, sink, at }
    }

    /// Takes the next rows, and tells whether there were any. After a problem it only looks for others.
    pub fn add(&mut self, Parsed { mut cells, words, problems }: Parsed, lines_ahead: usize) -> Result<bool, Fault> {
        for problem in problems.0 {
            self.problems.add(Problem { line: problem.line.map(|line| lines_ahead + line), ..problem });
        }
        let (has_rows, is_early) =
            (!cells.labels.is_empty() || !cells.gaps.is_empty(), self.all.labels.len() < EARLY_ROWS);
        let is_wanted = self.problems.0.is_empty() || (is_early && self.roles.is_none());
        for ((number, _, levels), words) in self.texts.iter_mut().zip(words).filter(|_| is_wanted) {
            levels.absorb(words, lines_ahead, cells.column(*number, self.schema.roles.features.len()))?;
        }
        match &self.roles {
            _ if !is_wanted => {}
            Some(roles) if self.sink.streams => (self.sink.take)(block(self.schema, cells, roles)?)?,
            _ => self.all.append(&cells)?,
        }
        if is_early && self.all.labels.len() >= EARLY_ROWS {
            self.judge();
        }
        Ok(has_rows)
    }

    /// Finds the columns that were read as text, but do not hold categories.
    pub fn judge(&mut self) {
        let schema = self.schema;
        for (number, field, levels) in self.texts.iter().filter(|(_, field, _)| !field.is_declared) {
            let objection = levels.objection().filter(|_| *number < schema.roles.features.len());
            let (line, message, fix) = match (levels.stray(schema.style), objection) {
                _ if levels.as_numbers(schema.style).is_some() => continue,
                (Some((word, line)), _) => {
                    (Some(line), schema.stray(field, word.as_bytes()), schema.fix_of_stray(field, word.as_bytes()))
                }
                (None, Some(objection)) if levels.measure().is_some() => {
                    (None, format!("{} {objection}; {}", schema.title(field), Remedy::ReadAsNumbers), Fix::Numeric)
                }
                (None, Some(objection)) => {
                    (None, format!("{} {objection}; {}", schema.title(field), Remedy::IgnoreOrEncodeText), Fix::Ignore)
                }
                (None, None) => continue,
            };
            self.problems.add(Problem { place: field.place, line, message, fix });
        }
    }

    /// The columns of whole numbers that differ on every row, and either count the rows or are named as identifiers.
    fn identifiers(&mut self) -> Vec<Problem> {
        let (schema, features) = (self.schema, self.schema.roles.features.len());
        let mut judge = |(number, &Field { place, kind, is_declared, .. }): (usize, &Field)| {
            let name = &schema.heading.names[place];
            let last_word = name.rsplit(|sign: char| !sign.is_alphanumeric()).next().unwrap_or_default();
            let is_named = last_word.eq_ignore_ascii_case("id") || name.ends_with("ID") || name.ends_with("Id");
            let first = Vec::from_iter(self.all.column(number, features).take(COUNTED_ROWS).map(|cell| *cell));
            let counts = first.len() == COUNTED_ROWS && first.windows(2).all(|pair| pair[1] == pair[0] + 1.0);
            if kind != Kind::Number || is_declared || Some(place) == schema.roles.weight || !(is_named || counts) {
                return None;
            }
            let mut cells = Vec::from_iter(self.all.column(number, features).take(EARLY_ROWS).map(|cell| *cell));
            cells.sort_unstable_by(f64::total_cmp);
            let differ = cells.len() > 2 && cells.windows(2).all(|pair| pair[0] < pair[1] && pair[0].fract() == 0.0);
            let message = format!(
                "{} seems to identify the rows; if so, {}",
                schema.heading.title(place),
                Remedy::LeaveOutColumn
            );
            differ.then_some(Problem { place, line: None, message, fix: Fix::Ignore })
        };
        schema.roles.features.iter().enumerate().filter_map(&mut judge).collect()
    }

    /// Hands the last rows on, unless the table has problems. `encoding` is its code page.
    pub fn finish(mut self, encoding: Option<&str>) -> Result<Account, Fault> {
        // Identifiers and numbers with a unit are no error by themselves.
        let (schema, identifiers) = (self.schema, self.identifiers());
        if !self.problems.0.is_empty() {
            for (_, field, levels) in self.texts.iter().filter(|(_, field, _)| !field.is_declared) {
                if let Some(example) = levels.measure() {
                    let message = format!(
                        "{} has cells like {}; {}",
                        schema.title(field),
                        quoted(example),
                        Remedy::ReadAsNumbers
                    );
                    self.problems.add(Problem { place: field.place, line: None, message, fix: Fix::Numeric });
                }
            }
            identifiers.into_iter().for_each(|identifier| self.problems.add(identifier));
            return Err(self.problems.into_fault(&schema.heading, self.at));
        }
        self.account.warnings.extend(identifiers.into_iter().map(|identifier| identifier.message));
        for (_, field, levels) in &self.texts {
            let (title, at) =
                (schema.title(field), |line| self.at.map_or_else(|| format!("line {line}"), |at| at(line)));
            self.account.warnings.extend(levels.warnings(&title, at));
            self.account.warnings.extend(levels.measure().filter(|_| !field.is_declared).map(|example| {
                format!("{title} has a level for each cell like {}; or {}", quoted(example), Remedy::ReadAsNumbers)
            }));
        }
        let roles = self.roles.take().unwrap_or_else(|| self.learn(encoding));
        (self.sink.take)(block(schema, self.all, &roles)?)?;
        Ok(self.account)
    }

    /// Settles the levels and the means of a training table. Gives the role of each feature.
    fn learn(&mut self, encoding: Option<&str>) -> Vec<Role> {
        let (schema, Self { account, all, texts, .. }) = (self.schema, self);
        let features = schema.roles.features.len();
        let (mut levels_of, mut encoded) = (vec![None; features + 1], Vec::new());
        for (number, field, levels) in std::mem::take(texts) {
            // A column of numbers may have been empty in the sample.
            match levels.as_numbers(schema.style).filter(|_| !field.is_declared) {
                Some(numbers) => levels::replace(all.column(number, features), &numbers),
                None => {
                    let names = levels.into_sorted(all.column(number, features));
                    encoded.extend(
                        (number < features
                            && Some(field.place) != schema.roles.group
                            && schema.roles.aside_at(field.place).is_none())
                        .then(|| format!("{} ({} levels)", schema.title(&field), names.len())),
                    );
                    levels_of[number] = Some(names);
                }
            }
        }
        if !encoded.is_empty() {
            account.notes.push(format!("one-hot encoded {}", listed(encoded)));
        }
        account.layout.class_names = levels_of.pop().flatten();
        let role = |((field, levels), mean): ((&Field, _), _)| match levels {
            Some(levels) => Role::Text { levels },
            None if field.kind == Kind::Boolean => Role::Boolean { mean: Some(mean) },
            None => Role::Number { mean: Some(mean), unit: schema.roles.units.get(&field.place).cloned() },
        };
        let means = encode::means(&all.features, features);
        let mut roles: Vec<Role> = schema.roles.features.iter().zip(levels_of).zip(means).map(role).collect();

        let mut by_place = vec![None; schema.heading.names.len()];
        schema.roles.ignored.iter().for_each(|&place| by_place[place] = Some(Role::Ignored));
        schema
            .fields()
            .zip(roles.iter().chain([&Role::Label]))
            .for_each(|(field, role)| by_place[field.place] = Some(role.clone()));
        let mut take_aside = |place: usize| {
            let cells = encode::take_last(&mut all.features, roles.len());
            (by_place[place], _) = (Some(Role::Ignored), roles.pop());
            cells
        };
        account.groups =
            schema.roles.group.map(|place| take_aside(place).into_iter().map(|level| level as usize).collect());
        account.weights = schema.roles.weight.map(take_aside);
        for (place, role) in schema.roles.asides.iter().rev() {
            if let Some(Role::Text { levels }) = roles.pop() {
                account.layout.strata = Some(levels);
            }
            by_place[*place] = Some(role.clone());
        }
        let named = schema.heading.names.iter().cloned().zip(by_place);
        account.layout.table = Some(Table {
            separator: schema.separator.into(),
            decimal: schema.decimal,
            encoding: encoding.map(String::from),
            missing: schema.missing,
            columns: named.filter_map(|(name, role)| Some(Column { name, role: role? })).collect(),
        });
        roles
    }
}

fn block(
    schema: &Schema,
    Cells { mut features, labels, gaps, kept }: Cells,
    roles: &[Role],
) -> Result<LabelledRows, Fault> {
    let asides = encode::take_asides(&mut features, roles.len(), &schema.roles.asides, &labels);
    let matrix = encode::matrix(features, labels.len(), roles, schema.missing == Missing::Fill)?;
    Ok(LabelledRows { matrix, labels, asides, gaps, kept })
}
