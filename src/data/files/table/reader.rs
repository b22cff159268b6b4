//! Reading a table of text: infer its schema from a sample, and parse all chunks by that.

use super::assembly::Assembly;
use super::cells::Schema;
use super::heading::key;
use super::outline::{Expected, Outline};
use super::records;
use super::roles::LABEL_NAMES;
use super::sample::HeadSample;
use crate::Remedy;
use crate::data::account::Account;
use crate::data::files::fault::Fault;
use crate::data::files::number;
use crate::data::files::options::ReadOptions;
use crate::data::files::sink::{Known, Sink};
use crate::data::files::text::{self, Text};
use crate::data::layout::{Column, Role};

pub fn read(
    mut head: Vec<u8>,
    mut text: Text,
    options: &ReadOptions,
    known: Option<Known>,
    sink: Sink,
) -> Result<Account, Fault> {
    let (mut account, sample) = (Account::default(), HeadSample::new(&head, options)?);
    let Outline { header, body, start: (bytes, lines), heading } = outline(&sample, options, known, &mut account)?;
    // The line of the first row, and what else than data that row might be.
    let doubt = body.first().and_then(|row| match header {
        None => Some((row.line, format!("; if this line is a header, {}", Remedy::AddHeader))),
        Some(_) => (!row.has_number())
            .then_some((row.line, "; if this line holds units or more of the header, delete it".into())),
    });
    let with_doubt = |line: Option<usize>, message: &mut String| {
        message.extend(doubt.iter().filter(|doubt| Some(doubt.0) == line).map(|doubt| doubt.1.as_str()));
    };
    // A header of numbers could be the same as a row of data.
    let header = header.filter(|row| row.cells.iter().any(|cell| !cell.is_empty() && !number::is_number(cell)));
    let header = header.map(|row| row.cells.iter().map(|cell| cell.to_vec().into()).collect());
    let texts = |place| body.iter().map(move |row| row.cell(place));
    let (schema, model) = Schema::new(heading, (sample.separator, header), texts, (options, known), &mut account)?;

    let mut assembly = Assembly::new(&schema, account, model, sink, None);
    head.drain(..bytes);
    let chunks = records::whole_records(std::iter::once(Ok(head)).chain(&mut text), schema.separator);
    let parsed =
        text::parse_in_parallel(chunks, lines, |chunk| schema.parse(chunk), |rows, lines| assembly.add(rows, lines));
    if let Err(mut fault) = parsed {
        with_doubt(fault.line, &mut fault.message);
        return Err(fault);
    }
    assembly.judge();
    assembly.problems.0.iter_mut().for_each(|problem| with_doubt(problem.line, &mut problem.message));
    if let (Some(encoding), None) = (text.code_page(), &options.encoding) {
        assembly
            .account
            .notes
            .push(format!("the text is not UTF-8, and was read as {encoding}; --encoding names another"));
    }
    assembly.finish(text.code_page())
}

fn outline<'a>(
    sample: &'a HeadSample,
    options: &ReadOptions,
    known: Option<Known>,
    account: &mut Account,
) -> Result<Outline<'a>, Fault> {
    let trained = known.and_then(|known| known.layout.table.as_ref());
    let columns = trained.map_or(&[][..], |table| &table.columns);
    // `y` is as likely a value as a name, so it marks a header only where it would be the label.
    let usual = LABEL_NAMES.into_iter().filter(|&name| name != "y" || (options.label.is_none() && trained.is_none()));
    let names = columns.iter().map(|column| column.name.as_str()).chain(options.label.as_deref()).chain(usual);
    let features = columns.iter().filter(|column| column.role.width() > 0);
    let expected = Expected {
        names: names.filter(|name| !name.is_empty()).map(key).collect(),
        features: features.map(|column| key(&column.name)).collect(),
    };
    // A few rows of text alone cannot show that the first is no header, but the training table has.
    let is_bare_text = |column: &Column| column.name.is_empty() && !matches!(column.role, Role::Number { .. });
    let has_header = options.header.or((trained.is_some() && columns.iter().all(is_bare_text)).then_some(false));
    Outline::new(sample, has_header, &expected, columns.len(), &mut account.notes)
}
