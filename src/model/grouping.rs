//! From the settings' groups to a group for each feature.

use crate::data::Dataset;
use crate::solver::{FeatureGroups, Plan};
use crate::{Error, Remedy, Result};

/// For each feature a number that its group shares, if some penalty has groups. The family has this many `outputs`.
pub fn group_labels(data: &Dataset, plan: Plan, outputs: usize) -> Result<Option<Vec<usize>>> {
    let (features, table) = (data.matrix().columns(), data.account.layout.table.as_ref());
    let table = table.filter(|table| table.has_text());
    Ok(Some(match (&plan.groups, table) {
        _ if !plan.has_groups() => return Ok(None),
        (Some(FeatureGroups::Listed(labels)), _) if labels.len() != features => {
            return Err(Error::Setting(format!(
                "{} groups are named for {features} features; each feature needs one, and a column of text has a feature for \
                 each level",
                labels.len()
            )));
        }
        (Some(FeatureGroups::Listed(labels)), _) => labels.clone(),
        (None | Some(FeatureGroups::Columns), Some(table)) => {
            let columns = table.columns.iter().enumerate();
            columns.flat_map(|(number, column)| std::iter::repeat_n(number, column.role.width())).collect()
        }
        (None, None) if outputs == 1 => {
            return Err(Error::Setting(format!(
                "the data has no column of text and one output, so it shows no groups; {}",
                Remedy::NameGroups
            )));
        }
        _ => (0..features).collect(),
    }))
}
