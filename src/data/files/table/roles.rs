//! What each column of a table is for: by its cells and the user's word in training, by the model after.

use std::collections::HashMap;

use super::heading::{Heading, Kind, key, title};
use crate::Remedy;
use crate::data::account::Account;
use crate::data::files::fault::Fault;
use crate::data::files::options::ReadOptions;
use crate::data::files::sink::Known;
use crate::data::layout::{Column, Role};
use crate::data::quoting::{listed, quoted};

/// The names that mark a label column.
pub const LABEL_NAMES: [&str; 4] = ["label", "target", "class", "y"];

/// A column that is read.
#[derive(Clone, Copy)]
pub struct Field {
    /// Its place in the file.
    pub place: usize,
    pub kind: Kind,
    /// Whether the user has said that its cells are categories.
    pub is_declared: bool,
    /// Whether its cells are exposures, which cannot be negative.
    pub is_exposure: bool,
}

impl Field {
    fn new(place: usize, kind: Kind, is_declared: bool) -> Self {
        Self { place, kind, is_declared, is_exposure: false }
    }
}

#[derive(Default)]
pub struct Roles {
    /// In the order of the matrix, and then the asides, the weights and the groups, which are parsed as further features.
    pub features: Vec<Field>,
    pub label: Option<Field>,
    /// The columns that give a row's [`Asides`](crate::data::Asides), by their places.
    pub asides: Vec<(usize, Role)>,
    /// The places of the weights and of the groups.
    pub weight: Option<usize>,
    pub group: Option<usize>,
    /// Whether no column was found for the label, so that the last one stands in while other problems are looked for.
    pub lacks_label: bool,
    /// The unit of each [`Kind::Measure`] that has one, by its place.
    pub units: HashMap<usize, String>,
    /// The columns whose cells are handed on as text.
    pub kept: Vec<usize>,
    pub ignored: Vec<usize>,
    /// Columns without a name or any value so far.
    pub blank: Vec<usize>,
}

/// The columns that a flag names. Each of its values is one column, or several with commas between.
fn find_all(heading: &Heading, flag: &str, values: &[String]) -> Result<Vec<usize>, Fault> {
    let mut places = Vec::new();
    for value in values {
        let parts = if heading.find(value).is_empty() { value.split(',').collect() } else { vec![value.as_str()] };
        for part in parts {
            let found = heading.find(part);
            if found.is_empty() {
                return Err(format!("{flag} {} matches no column; {}", quoted(part), heading.columns()).into());
            }
            places.extend(found);
        }
    }
    Ok(places)
}

fn find_label(heading: &Heading, options: &ReadOptions, ignored: &[usize]) -> Result<Option<usize>, Fault> {
    // Beside an `x`, a `y` may be a coordinate.
    let by_names = |names: &[&str]| -> Vec<usize> {
        let is_label =
            |place: &usize| names.contains(&key(&heading.names[*place]).as_str()) && !ignored.contains(place);
        (0..heading.names.len()).filter(is_label).collect()
    };
    let found = match &options.label {
        Some(_) => find_all(heading, "--label", options.label.as_slice())?,
        None if !heading.named("x").is_empty() && !by_names(&LABEL_NAMES[..3]).is_empty() => {
            by_names(&LABEL_NAMES[..3])
        }
        None => by_names(&LABEL_NAMES),
    };
    match found[..] {
        [] => Ok(None),
        [place] if ignored.contains(&place) => {
            Err(format!("{} is given to both --label and --ignore", heading.title(place)).into())
        }
        [place] => Ok(Some(place)),
        _ => {
            let found = found.iter().map(|&place| format!("{} (number {})", heading.title(place), place + 1));
            Err(format!("the label could be any of {}; {}", listed(found), Remedy::NameLabel).into())
        }
    }
}

/// The columns that the options name as asides.
fn find_asides(heading: &Heading, options: &ReadOptions, label: Option<usize>) -> Result<Vec<(usize, Role)>, Fault> {
    let mut found = Vec::<(usize, Role)>::new();
    for (flag, name, role) in options.asides() {
        match find_all(heading, flag, std::slice::from_ref(name))?[..] {
            [place] if Some(place) != label && found.iter().all(|own| own.0 != place) => found.push((place, role)),
            _ => return Err(format!("{flag} {} must name one column, which has no other use", quoted(name)).into()),
        }
    }
    Ok(found)
}

fn aside_field(&(place, ref role): &(usize, Role)) -> Field {
    let kind = match role {
        Role::Event => Kind::Boolean,
        Role::Stratum => Kind::Text,
        _ => Kind::Number,
    };
    Field { is_exposure: *role == Role::Exposure, ..Field::new(place, kind, true) }
}

impl Roles {
    /// What a column is for, if it is an aside.
    pub fn aside_at(&self, place: usize) -> Option<&Role> {
        self.asides.iter().find(|own| own.0 == place).map(|own| &own.1)
    }

    /// The columns that are left when the index, the blank ones and the ignored ones are set aside.
    fn start(heading: &Heading, options: &ReadOptions) -> Result<(Self, Vec<usize>), Fault> {
        let ignored = find_all(heading, "--ignore", &options.ignore)?;
        let is_blank =
            |&place: &usize| heading.has_header && heading.names[place].is_empty() && heading.kinds[place].is_none();
        let (mut blank, mut used): (Vec<_>, Vec<_>) = (heading.index..heading.names.len()).partition(is_blank);
        blank.retain(|place| !ignored.contains(place));
        used.retain(|place| !ignored.contains(place));
        let kept = find_all(heading, "--keep", &options.keep)?;
        if kept.len() != options.keep.len() {
            return Err("each --keep must name one column; repeat the flag, or give the column's number".into());
        }
        Ok((Self { ignored, blank, kept, ..Self::default() }, used))
    }

    pub fn for_training(heading: &Heading, options: &ReadOptions, account: &mut Account) -> Result<Self, Fault> {
        let (roles, used) = Self::start(heading, options)?;
        let named = find_label(heading, options, &roles.ignored)?;
        let label = named.or(used.last().copied()).ok_or("the table has no column that is not ignored")?;
        let declared = find_all(heading, "--categorical", &options.categorical)?;
        let measures = find_all(heading, "--numeric", &options.numeric)?;
        if let Some(&place) = measures.iter().find(|place| declared.contains(place)) {
            return Err(format!("{} cannot be both numeric and categorical", heading.title(place)).into());
        }
        let field = |place: usize| {
            let (is_declared, found) = (declared.contains(&place), heading.kinds[place].unwrap_or(Kind::Text));
            let kind = if is_declared { Kind::Text } else { found };
            Field::new(place, if measures.contains(&place) { Kind::Measure } else { kind }, is_declared)
        };
        let aside = |flag: &str, value: &Option<String>| match find_all(heading, flag, value.as_slice())?[..] {
            [] => Ok(None),
            [place] if Some(place) != named => Ok(Some(place)),
            _ => Err(Fault::from(format!("{flag} must name one column, and not the label"))),
        };
        let (weight, group) = (aside("--weight-column", &options.weight)?, aside("--group-column", &options.group)?);
        let asides = find_asides(heading, options, named)?;
        let is_feature = |&place: &usize| {
            ![Some(label), weight, group].contains(&Some(place)) && asides.iter().all(|own| own.0 != place)
        };
        let mut features: Vec<_> = used.into_iter().filter(is_feature).map(field).collect();
        if features.is_empty() && !options.is_list && named.is_some() {
            return Err(format!(
                "the table has no column beside its label; if its cells are not split, {}",
                Remedy::NameSeparator
            )
            .into());
        }
        if (0..heading.index).any(|place| place != label && heading.kinds[place].is_some()) {
            account.notes.push("left out the unnamed first column, as an index of the rows".into());
        }
        features.extend(asides.iter().map(aside_field));
        features.extend(weight.map(|place| Field::new(place, Kind::Number, false)));
        features.extend(group.map(|place| Field::new(place, Kind::Text, true)));
        // Booleans are classes, and keep their spelling.
        let label = field(label);
        let label = Field { kind: if label.kind == Kind::Boolean { Kind::Text } else { label.kind }, ..label };
        Ok(Self { features, label: Some(label), asides, weight, group, lacks_label: named.is_none(), ..roles })
    }

    /// Also gives the model's columns, which a model of another format has only now.
    pub fn for_model(
        heading: &Heading,
        options: &ReadOptions,
        known: Known,
        account: &mut Account,
    ) -> Result<(Self, Vec<Role>), Fault> {
        let (mut roles, mut used) = Self::start(heading, options)?;
        let trained = known.layout.table.as_ref().map(|table| &table.columns[..]);
        let mut label = if options.label.is_some() || trained.is_none() {
            find_label(heading, options, &roles.ignored)?
        } else {
            None
        };
        roles.asides = find_asides(heading, options, label)?;
        used.retain(|&place| Some(place) != label && roles.aside_at(place).is_none());
        let is_named = |role: &Role| {
            let is_offset = |role: &Role| matches!(role, Role::Offset | Role::Exposure);
            options.asides().any(|own| own.2 == *role || (is_offset(&own.2) && is_offset(role)))
        };

        let matched: Vec<(usize, Role)> = match trained {
            Some(columns) if heading.has_header && columns.iter().any(|column| !column.name.is_empty()) => {
                let (matched, mut unseen) = match_names(heading, used, columns)?;
                unseen.retain(|place| !roles.kept.contains(place));
                if !unseen.is_empty() {
                    let unseen = listed(unseen.into_iter().map(|place| heading.title(place)));
                    account.warnings.push(format!("ignored what the model has not seen: {unseen}"));
                }
                matched
            }
            Some(columns) => {
                // The user may repeat the --ignore of training.
                let is_repeated =
                    |at: usize| columns[at].role == Role::Ignored && roles.ignored.contains(&(heading.index + at));
                let left: Vec<_> = (0..columns.len())
                    .filter(|&at| !is_repeated(at) && !is_named(&columns[at].role))
                    .map(|at| &columns[at].role)
                    .collect();
                match_places(&used, &left, label.is_none())?
            }
            None if used.len() == known.features => {
                used.into_iter().map(|place| (place, Role::Number { mean: None, unit: None })).collect()
            }
            None => return Err(miscount(used.len(), known.features)),
        };
        let mut feature_roles = Vec::new();
        for (place, role) in matched {
            let kind = match &role {
                Role::Number { unit: Some(unit), .. } => {
                    roles.units.insert(place, unit.clone());
                    Kind::Measure
                }
                Role::Number { .. } => Kind::Number,
                Role::Boolean { .. } => Kind::Boolean,
                Role::Text { .. } => Kind::Text,
                Role::Label | Role::Ignored => {
                    label = label.or((role == Role::Label).then_some(place));
                    continue;
                }
                _ => {
                    roles.asides.extend((!is_named(&role)).then_some((place, role)));
                    continue;
                }
            };
            roles.features.push(Field::new(place, kind, true));
            feature_roles.push(role);
        }
        roles.features.extend(roles.asides.iter().map(aside_field));
        let kind = if known.layout.class_names.is_some() { Kind::Text } else { Kind::Number };
        // Whatever stands in a column that the model does not use is harmless.
        Ok((
            Self { label: label.map(|place| Field::new(place, kind, true)), blank: Vec::new(), ..roles },
            feature_roles,
        ))
    }
}

type Matched = Vec<(usize, Role)>;

/// The place of each of the model's columns, and the places that are left over. Columns that share
/// a name are matched in their order.
fn match_names(heading: &Heading, used: Vec<usize>, columns: &[Column]) -> Result<(Matched, Vec<usize>), Fault> {
    let mut free: HashMap<String, Vec<usize>> = HashMap::new();
    used.into_iter().for_each(|place| free.entry(key(&heading.names[place])).or_default().push(place));
    let mut places = vec![None; columns.len()];
    // Exact names go first, so that `A` cannot take the column of `a`.
    for is_exact in [true, false] {
        for (Column { name, .. }, found) in columns.iter().zip(&mut places).filter(|(_, found)| found.is_none()) {
            let Some(free) = free.get_mut(&key(name)) else { continue };
            *found =
                free.iter().position(|&place| !is_exact || heading.names[place] == *name).map(|at| free.remove(at));
        }
    }
    let is_absent = |&at: &usize| places[at].is_none() && columns[at].role.width() > 0;
    let absent = listed((0..columns.len()).filter(is_absent).map(|at| title(at, &columns[at].name)));
    if !absent.is_empty() {
        return Err(format!("the model needs {absent}, but {}", heading.columns()).into());
    }
    let mut unseen: Vec<usize> = free.into_values().flatten().collect();
    unseen.sort_unstable();
    Ok((
        places.into_iter().zip(columns).filter_map(|(place, column)| Some((place?, column.role.clone()))).collect(),
        unseen,
    ))
}

/// Without names, a table has the training table's columns in their order: all, all but the labels,
/// or only the features.
fn match_places(used: &[usize], columns: &[&Role], may_have_label: bool) -> Result<Matched, Fault> {
    let is_input: fn(&Role) -> bool = |role| !matches!(role, Role::Label | Role::Target { .. } | Role::Event);
    let choices: [fn(&Role) -> bool; 3] = [|_| true, is_input, |role| role.width() > 0];
    let roles = |keep: fn(&Role) -> bool| columns.iter().copied().filter(move |role| keep(role));
    if may_have_label && used.len() + 1 == columns.len() && used.len() == roles(choices[2]).count() + 1 {
        return Err("this table lacks either the label or the ignored column; name the one that it has with --label or --ignore".into());
    }
    let choice = choices.into_iter().skip(usize::from(!may_have_label)).find(|&keep| roles(keep).count() == used.len());
    let keep = choice.ok_or_else(|| miscount(used.len(), roles(choices[2]).count()))?;
    Ok(used.iter().copied().zip(roles(keep).cloned()).collect())
}

fn miscount(found: usize, features: usize) -> Fault {
    format!(
        "without names to match, the table must have the model's {features} columns in their order, but it has {found}; \
         set others aside with --label and --ignore"
    )
    .into()
}
