//! Reading a table: infer its schema from a sample, parse all chunks, then settle levels and means.

use std::collections::HashSet;

use super::cells::{Cells, Schema};
use super::outline::{Outline, key};
use super::roles::{Field, LABEL_NAMES, Roles};
use super::sample::{self, HeadSample, Kind};
use super::{encode, records};
use crate::Remedy;
use crate::data::account::Account;
use crate::data::files::fault::Fault;
use crate::data::files::levels::{self, Levels, Words};
use crate::data::files::number;
use crate::data::files::options::ReadOptions;
use crate::data::files::sink::{Known, LabelledRows, Sink};
use crate::data::files::text::{self, Text};
use crate::data::layout::{Column, Missing, Role, Table};
use crate::data::quoting::listed;

/// After this many rows the columns of text are judged once, so that a large file is refused early.
const EARLY_ROWS: usize = 1 << 16;

/// A table that is being read.
struct Reader {
    schema: Schema,
    account: Account,
    /// The decimal mark, if it is certain.
    decimal: Option<char>,
    /// For a model, the role of each feature.
    roles: Option<Vec<Role>>,
    /// The bytes and the lines ahead of the data.
    start: (usize, usize),
    /// The line of the first row, and what else than data that row might be.
    doubt: Option<(usize, String)>,
}

/// A field of text: its number among the fields, and its levels so far.
type Texts = Vec<(usize, Field, Levels)>;

pub fn read(
    mut head: Vec<u8>,
    mut text: Text,
    options: &ReadOptions,
    known: Option<Known>,
    sink: Sink,
) -> Result<Account, Fault> {
    let mut reader = Reader::new(&head, options, known)?;
    let Reader { schema, roles, start: (bytes, lines), .. } = &reader;
    let (features, fills) = (schema.roles.features.len(), schema.missing == Missing::Fill);
    let block = |Cells { features, labels, gaps }, roles: &[Role]| {
        encode::matrix(features, labels.len(), roles, fills).map(|matrix| LabelledRows { matrix, labels, gaps })
    };

    let (mut all, mut texts) = (Cells::default(), reader.texts(known));
    let merge = |(mut cells, words): (Cells, Vec<Words>), lines_ahead| {
        for ((number, _, levels), words) in texts.iter_mut().zip(words) {
            levels.absorb(words, lines_ahead, cells.column(*number, features))?;
        }
        let (has_rows, is_early) = (!cells.labels.is_empty() || !cells.gaps.is_empty(), all.labels.len() < EARLY_ROWS);
        match roles {
            Some(roles) if sink.streams => (sink.take)(block(cells, roles)?)?,
            _ => all.append(&cells)?,
        }
        if is_early && all.labels.len() >= EARLY_ROWS {
            judge(schema, &texts)?;
        }
        Ok(has_rows)
    };
    head.drain(..*bytes);
    let chunks = records::whole_records(std::iter::once(Ok(head)).chain(&mut text), schema.separator);
    let parsed = text::parse_in_parallel(chunks, *lines, |chunk| schema.parse(chunk), merge);
    parsed.and_then(|()| judge(schema, &texts)).map_err(|fault| reader.with_doubt(fault))?;

    if let (Some(encoding), None) = (text.code_page(), &options.encoding) {
        reader
            .account
            .notes
            .push(format!("the text is not UTF-8, and was read as {encoding}; --encoding names another"));
    }
    reader
        .account
        .warnings
        .extend(texts.iter().flat_map(|(_, field, levels)| levels.warnings(&reader.schema.title(field))));
    let roles = reader.roles.take().unwrap_or_else(|| reader.learn(&mut all, texts, text.code_page()));
    (sink.take)(block(all, &roles)?)?;
    Ok(reader.account)
}

/// Refuses a column that was read as text, but does not hold categories.
fn judge(schema: &Schema, texts: &Texts) -> Result<(), Fault> {
    for (number, field, levels) in texts.iter().filter(|(_, field, _)| !field.is_declared) {
        if levels.as_numbers(schema.style).is_some() {
            continue;
        }
        if let Some((word, line)) = levels.stray(schema.style) {
            return Err(Fault::at(line, schema.stray(field, word.as_bytes())));
        }
        if let Some(objection) = levels.objection().filter(|_| *number < schema.roles.features.len()) {
            return Err(format!("{} {objection}; {}", schema.title(field), Remedy::IgnoreOrEncodeText).into());
        }
    }
    Ok(())
}

impl Reader {
    fn new(head: &[u8], options: &ReadOptions, known: Option<Known>) -> Result<Self, Fault> {
        let (mut account, sample) = (Account::default(), HeadSample::new(head, options)?);
        let trained = known.and_then(|known| known.layout.table.as_ref());
        let columns = trained.map_or(&[][..], |table| &table.columns);
        // `y` is as likely a value as a name, so it marks a header only where it would be the label.
        let usual =
            LABEL_NAMES.into_iter().filter(|&name| name != "y" || (options.label.is_none() && trained.is_none()));
        let names = columns.iter().map(|column| column.name.as_str()).chain(options.label.as_deref()).chain(usual);
        let expected: HashSet<String> = names.filter(|name| !name.is_empty()).map(key).collect();
        // A few rows of text alone cannot show that the first is no header, but the training table has.
        let is_bare_text = |column: &Column| column.name.is_empty() && !matches!(column.role, Role::Number { .. });
        let has_header = options.header.or((trained.is_some() && columns.iter().all(is_bare_text)).then_some(false));
        let outline = Outline::new(&sample, has_header, &expected, columns.len(), &mut account.notes)?;

        let (roles, known_roles) = match known {
            Some(known) => {
                Roles::for_model(&outline, options, known, &mut account).map(|(roles, known)| (roles, Some(known)))?
            }
            None => (Roles::for_training(&outline, options, &mut account)?, None),
        };
        let numeric = || roles.features.iter().chain(&roles.label).filter(|field| field.kind == Kind::Number);
        let cells = outline.body.iter().flat_map(|row| numeric().map(|field| row.cell(field.place)));
        let separator = sample.separator;
        let in_training =
            trained.filter(|table| table.separator == char::from(separator)).and_then(|table| table.decimal);
        let (style, decimal) = sample::style_of(cells, separator, options.decimal, in_training, &mut account.notes);

        let missing = options.missing.or(trained.map(|table| table.missing)).unwrap_or(Missing::Error);
        if missing == Missing::Fill && known.is_some() && !trained.is_some_and(Table::has_means) {
            return Err("--missing fill needs the means of a model that the command trained on a table".into());
        }
        let doubt = outline.body.first().and_then(|row| match outline.header {
            None => Some((row.line, format!("if this line is a header, {}", Remedy::AddHeader))),
            Some(_) => (!row.has_number())
                .then_some((row.line, "if this line holds units or more of the header, delete it".into())),
        });
        // A header of numbers could be the same as a row of data.
        let header =
            outline.header.filter(|row| row.cells.iter().any(|cell| !cell.is_empty() && !number::is_number(cell)));
        let header = header.map(|row| row.cells.iter().map(|cell| cell.to_vec().into()).collect());
        account.label = roles.label.map(|field| outline.title(field.place));
        let schema = Schema {
            separator,
            style,
            missing,
            names: outline.names,
            roles,
            header,
            needs_labels: known.is_none(),
            is_list: options.is_list,
        };
        Ok(Self { schema, account, decimal, roles: known_roles, start: outline.start, doubt })
    }

    fn texts(&self, known: Option<Known>) -> Texts {
        let levels = |number: usize| match self.roles.as_ref().map(|roles| roles.get(number)) {
            None => Levels::default(),
            Some(Some(Role::Text { levels })) => Levels::closed(levels),
            Some(_) => Levels::closed(known.and_then(|known| known.layout.class_names.as_deref()).unwrap_or_default()),
        };
        let fields = self.schema.fields().enumerate().filter(|(_, field)| field.kind == Kind::Text);
        fields.map(|(number, &field)| (number, field, levels(number))).collect()
    }

    fn with_doubt(&self, mut fault: Fault) -> Fault {
        if let Some((_, doubt)) = self.doubt.as_ref().filter(|(line, _)| Some(*line) == fault.line) {
            fault.message = format!("{}; {doubt}", fault.message);
        }
        fault
    }

    /// Settles the levels and the means of a training table. Gives the role of each feature.
    fn learn(&mut self, all: &mut Cells, texts: Texts, encoding: Option<&str>) -> Vec<Role> {
        let Self { schema, account, .. } = self;
        let features = schema.roles.features.len();
        let (mut levels_of, mut encoded) = (vec![None; features + 1], Vec::new());
        for (number, field, levels) in texts {
            // A column of numbers may have been empty in the sample.
            match levels.as_numbers(schema.style).filter(|_| !field.is_declared) {
                Some(numbers) => levels::replace(all.column(number, features), &numbers),
                None => {
                    let names = levels.into_sorted(all.column(number, features));
                    encoded.extend(
                        (number < features).then(|| format!("{} ({} levels)", schema.title(&field), names.len())),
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
            None => Role::Number { mean: Some(mean) },
        };
        let means = encode::means(&all.features, features);
        let mut roles: Vec<Role> = schema.roles.features.iter().zip(levels_of).zip(means).map(role).collect();

        let mut by_place = vec![None; schema.names.len()];
        schema.roles.ignored.iter().for_each(|&place| by_place[place] = Some(Role::Ignored));
        schema
            .fields()
            .zip(roles.iter().chain([&Role::Label]))
            .for_each(|(field, role)| by_place[field.place] = Some(role.clone()));
        if let Some(place) = schema.roles.weight {
            (by_place[place], account.weights) =
                (Some(Role::Ignored), Some(encode::take_last(&mut all.features, features)));
            roles.pop();
        }
        let named = std::mem::take(&mut schema.names).into_iter().zip(by_place);
        account.layout.table = Some(Table {
            separator: schema.separator.into(),
            decimal: self.decimal,
            encoding: encoding.map(String::from),
            missing: schema.missing,
            columns: named.filter_map(|(name, role)| Some(Column { name, role: role? })).collect(),
        });
        roles
    }
}
