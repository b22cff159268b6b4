//! Settling how a table of any format is read, from its heading and its first rows.

use super::cells::Schema;
use super::heading::{Heading, Kind};
use super::records::Cell;
use super::roles::Roles;
use super::sample;
use crate::data::account::Account;
use crate::data::files::fault::Fault;
use crate::data::files::number::{self, NumberStyle};
use crate::data::files::options::ReadOptions;
use crate::data::files::sink::Known;
use crate::data::layout::{Missing, Role, Table};

/// The model that a table is read for, with the role of each feature.
pub type Target<'a> = Option<(Known<'a>, Vec<Role>)>;

impl Schema {
    /// `texts` gives the first cells of a column, as far as they are text.
    pub fn new<'a, 'k, I: Iterator<Item = &'a [u8]>>(
        heading: Heading,
        (separator, header): (u8, Option<Vec<Cell<'static>>>),
        texts: impl Fn(usize) -> I,
        (options, known): (&ReadOptions, Option<Known<'k>>),
        account: &mut Account,
    ) -> Result<(Self, Target<'k>), Fault> {
        let (mut roles, model) = match known {
            Some(known) => {
                Roles::for_model(&heading, options, known, account).map(|(roles, own)| (roles, Some((known, own))))?
            }
            None => (Roles::for_training(&heading, options, account)?, None),
        };
        for field in
            roles.features.iter().chain(&roles.label).filter(|field| field.kind == Kind::Measure && known.is_none())
        {
            let mut units = Vec::from_iter(texts(field.place).filter_map(number::unit));
            units.sort_unstable();
            let commonest = units.chunk_by(PartialEq::eq).max_by_key(|run| run.len());
            roles.units.extend(commonest.map(|run| (field.place, run[0].to_owned())));
        }
        let trained = known.and_then(|known| known.layout.table.as_ref());
        let missing = options.missing.or(trained.map(|table| table.missing)).unwrap_or(Missing::Error);
        let can_fill = known.is_none() || trained.is_some_and(Table::has_means);
        if missing == Missing::Fill && !can_fill {
            return Err("filling a missing cell needs the means of the training table, which this model lacks".into());
        }
        account.label = roles.label.map(|field| heading.title(field.place));
        let (needs_labels, is_list, style, decimal) = (known.is_none(), options.is_list, NumberStyle::POINT, None);
        let schema =
            Self { separator, style, decimal, missing, heading, roles, header, needs_labels, can_fill, is_list };

        let numeric = schema.fields().filter(|field| matches!(field.kind, Kind::Number | Kind::Measure));
        let cells =
            Vec::from_iter(numeric.flat_map(|field| texts(field.place).map(|cell| schema.bare(field.place, cell))));
        let in_training =
            trained.filter(|table| table.separator == char::from(separator)).and_then(|table| table.decimal);
        // A list has no separator that could tell its decimal mark.
        let given = options.decimal.or((is_list && !cells.iter().any(|cell| cell.contains(&b','))).then_some('.'));
        let (style, decimal) = sample::style_of(cells.into_iter(), separator, given, in_training, &mut account.notes);
        Ok((Self { style, decimal, ..schema }, model))
    }
}
