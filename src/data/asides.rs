//! What the rows may have beside their features, their labels and their weights.

/// Each list that is there has an entry for each row.
#[derive(Clone, Debug, Default)]
pub struct Asides {
    /// With several targets, all of a row's labels side by side. Else it is empty.
    pub targets: Vec<f64>,
    /// What is added to the row's margins. It is −∞ for a row without exposure.
    pub offsets: Option<Vec<f64>>,
    /// 1 if the row's time ends with an event, and 0 if it is censored.
    pub events: Option<Vec<f64>>,
    /// When the row began to be at risk.
    pub starts: Option<Vec<f64>>,
    /// A number that the rows of a stratum share. In new data, `usize::MAX` stands for one that the model lacks.
    pub strata: Option<Vec<usize>>,
}

impl Asides {
    /// The number of labels that each of this many rows has.
    pub(crate) fn width(&self, rows: usize) -> usize {
        (self.targets.len() / rows.max(1)).max(1)
    }

    /// Those of some of the rows, of which there are `count`.
    pub(super) fn pick(&self, rows: &[usize], count: usize) -> Self {
        let pick = |all: &Option<Vec<f64>>| all.as_ref().map(|all| rows.iter().map(|&row| all[row]).collect());
        let width = self.targets.len() / count.max(1);
        Self {
            targets: rows.iter().flat_map(|row| &self.targets[row * width..][..width]).copied().collect(),
            offsets: pick(&self.offsets),
            events: pick(&self.events),
            starts: pick(&self.starts),
            strata: self.strata.as_ref().map(|all| rows.iter().map(|&row| all[row]).collect()),
        }
    }

    /// Adds the times of further rows.
    pub(crate) fn append_times(&mut self, other: &Self) {
        fn append<T: Copy>(ours: &mut Option<Vec<T>>, theirs: &Option<Vec<T>>) {
            theirs.iter().for_each(|theirs| ours.get_or_insert_default().extend_from_slice(theirs));
        }
        append(&mut self.events, &other.events);
        append(&mut self.starts, &other.starts);
        append(&mut self.strata, &other.strata);
    }

    /// The first thing that makes them unfit for training beside these labels and weights. `number` gives a row's in
    /// the message.
    pub(crate) fn fault(
        &self,
        labels: &[f64],
        weights: Option<&[f64]>,
        number: impl Fn(usize) -> usize,
    ) -> Option<String> {
        let (rows, width) = (labels.len(), self.width(labels.len()));
        let length = |list: &Option<Vec<f64>>| list.as_ref().map(Vec::len);
        let lengths = [
            ("offsets", length(&self.offsets)),
            ("events", length(&self.events)),
            ("starts", length(&self.starts)),
            ("strata", self.strata.as_ref().map(Vec::len)),
        ];
        if let Some((name, Some(length))) =
            lengths.into_iter().find(|(_, length)| length.is_some_and(|own| own != rows))
        {
            return Some(format!("there are {length} {name} for {rows} rows; each row needs one"));
        }
        let of_row = |row: usize| {
            let own = self.targets.get(row * width..(row + 1) * width).unwrap_or(&labels[row..=row]);
            let [offset, event, start] =
                [&self.offsets, &self.events, &self.starts].map(|all| Some(all.as_ref()?[row]));
            let claim = own.iter().find(|&&label| label != 0.0 && weights.is_none_or(|weights| weights[row] > 0.0));
            let fault = if let Some(label) = own.iter().find(|label| !label.is_finite()) {
                format!("has the label {label}, but each must be finite")
            } else if let Some(offset) =
                offset.filter(|offset| offset.is_nan() || *offset > 1e150 || (-f64::MAX..-1e150).contains(offset))
            {
                format!("has the offset {offset}; an offset must be finite, and an exposure must not be negative")
            } else if offset == Some(f64::NEG_INFINITY) && event.is_some() && claim.is_some() {
                "has an exposure of 0, and so is never at risk; drop it".into()
            } else if let (Some(f64::NEG_INFINITY), Some(claim)) = (offset, claim) {
                format!(
                    "has an exposure of 0 but the label {claim}, which no model can give; correct the row, or drop it"
                )
            } else if let Some(event) = event.filter(|&event| event != 0.0 && event != 1.0) {
                format!("has the event {event}; an event is 1 or true, and a censored time 0 or false")
            } else if let Some(start) = start.filter(|&start| start >= own[0] || start.is_nan()) {
                format!("stops at {}, which is not after its start at {start}; correct the row, or drop it", own[0])
            } else {
                return None;
            };
            Some(format!("row {} (counted from 0) {fault}", number(row)))
        };
        let has_any = width > 1 || lengths.iter().any(|(_, length)| length.is_some());
        (0..rows).take_while(|_| has_any).find_map(of_row)
    }
}
