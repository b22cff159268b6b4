//! What a user can do about an error, a note or a fit that stopped short.
//!
//! A message is built from its cause and a [`Remedy`], whose wording here names the command's flags.
//! Errors and notes hold nothing but text, so a remedy is found again by that same wording. Another
//! front end words each remedy in its own terms, and passes messages through [`Remedy::reword`].

use std::fmt;
use std::ops::Range;

/// Declares each remedy with the command's wording for it.
macro_rules! remedies {
    ($($(#[$doc:meta])* $variant:ident = $text:literal,)*) => {
        /// What to change so that a call succeeds, or a fit goes further. It displays in the words of the
        /// command, so a program with other controls can match on it and give its own advice.
        ///
        /// ```
        /// use proxqn::{Remedy, Settings};
        ///
        /// let error = Settings::builder().delta(2.0).build().unwrap_err();
        /// assert_eq!(error.remedy(), Some(Remedy::UseHuber));
        /// assert_eq!(Remedy::UseHuber.to_string(), "leave it out, or add --loss huber");
        /// ```
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Remedy {
            $($(#[$doc])* $variant,)*
        }

        impl Remedy {
            const ALL: &[Self] = &[$(Self::$variant,)*];

            fn text(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)*
                }
            }
        }
    };
}

remedies! {
    /// Allow more passes.
    RaiseMaxPasses = "raise --max-passes to go on",
    /// Allow more time.
    RaiseTimeLimit = "raise --time-limit to go on",
    /// Accept the model by asking for less accuracy.
    RaiseTolerance = "raise --tol to accept it",
    /// Shorten a named method's steps, or leave their size to the solver.
    LowerStep = "try a smaller --step, or none, or --method auto",
    /// Penalise the coefficients, so that an optimum exists.
    AddPenalty = "add a penalty with --l1 or --l2",
    /// Set a penalty, for the penalty factors to multiply.
    SetPenalty = "set --l1 or --l2",
    /// Lower the L1 penalty below λ_max.
    LowerL1 = "try --l1 10%",
    /// Penalise the columns alike, whatever their units.
    Standardize = "add --standardize",

    /// Run on the CPU, as no GPU here can take this fit.
    UseCpu = "use --backend cpu",
    /// Try the CPU, as the GPU failed.
    TryCpu = "try --backend cpu",
    /// Hold less on the GPU, which has less room than its budget.
    LowerGpuMemory = "set --gpu-memory lower, or use --backend cpu",
    /// Allow more on the GPU, or keep fewer correction pairs.
    RaiseGpuMemory = "raise --gpu-memory, lower --memory, or use --backend cpu",

    /// Use the default method.
    UseAutoMethod = "use --method auto",
    /// Leave out a named method's constant, or choose such a method.
    UseNamedMethod = "leave it out, or add --method spqn-lsvrg",
    /// Leave out δ, or choose Huber's loss.
    UseHuber = "leave it out, or add --loss huber",
    /// Do not balance classes in a regression.
    DropClassWeight = "leave out --class-weight",
    /// Give a positive limit on passes.
    CorrectMaxPasses = "max-passes must be above 0",
    /// Give a tolerance that f64 can reach.
    CorrectTolerance = "the tolerance must be at least 1e-14 and below 1",
    /// End a path between 0 and λ_max.
    CorrectPathEnd = "a path ends at l1, which must be above 0 and below λ_max",
    /// Start from smaller coefficients, or from 0.
    CorrectStart = "the objective overflows at `start`; give smaller coefficients, or none",

    /// Fit classes, as the labels are text.
    UseClassification = "leave out --loss to fit classes",
    /// Choose a regression loss, as the labels cannot be classes.
    UseRegression = "for regression add --loss squared, or --loss poisson for counts",
    /// Choose a regression loss, if the labels were not meant as classes.
    ConsiderRegression = "for regression add --loss squared or poisson",
    /// Choose a loss that allows negative labels.
    TrySquared = "try --loss squared, or leave out --loss to fit classes",
    /// Choose a loss that allows more than two classes.
    TryMultinomial = "try --loss multinomial",

    /// Say which rows have an event, as Cox's loss needs.
    NameEvents = "name their column with --event-column",
    /// Give the offsets that a model was trained with.
    GiveOffsets = "give the data that column, or give --offset-column, --exposure-column or --offsets",
    /// Give the strata that a model was trained with.
    GiveStrata = "give the data that column, or give --strata-column",
    /// Say which features make up each group.
    NameGroups = "name each feature's group with --groups FILE",

    /// Give an index base of 0 or 1.
    CorrectIndexBase = "--index-base must be 0 or 1",
    /// Say that the indices of LIBSVM text start at 0.
    CountFromZero = "give --index-base 0",
    /// Make the indices of LIBSVM text start at 1, as was expected.
    CountFromOne = "the training file's indices, or --index-base, start at 1",
    /// Name the encoding of the text.
    NameEncoding = "name its encoding with --encoding",
    /// Correct a cell that is not UTF-8, or name the encoding.
    CorrectEncoding = "correct it, or give --encoding",
    /// Name a table's label column.
    NameLabel = "choose one with --label",
    /// Name the character between a table's cells.
    NameSeparator = "give --separator",
    /// Name a table's decimal mark.
    NameDecimalMark = "name their mark with --decimal point or --decimal comma",
    /// Say whether a table has a header.
    SettleHeader = "give --header or --no-header",
    /// Say that a table has a header.
    AddHeader = "add --header",
    /// Leave out a column that has too many levels.
    IgnoreColumn = "use --ignore",
    /// Name a column that has no name, or leave it out. The message goes on with its number.
    NameOrIgnoreColumn = "name it, or add --ignore",
    /// Leave out a column of text, or declare it categorical.
    IgnoreOrEncodeText = "leave it out with --ignore, or give each value a feature with --categorical",
    /// Declare a column of mixed cells categorical, or leave it out.
    EncodeOrIgnoreMixed = "give the column to --categorical or --ignore",
    /// Leave out a column that identifies the rows, or cannot be read.
    LeaveOutColumn = "leave it out with --ignore",
    /// Read a column's cells as numbers with a unit.
    ReadAsNumbers = "read its numbers with --numeric",
    /// Settle all of a table's problems. The message goes on with the flags.
    AddFlags = "to settle all this, add",
    /// Drop the rows that lack a label.
    DropMissing = "leave such rows out with --missing drop",
    /// Drop the rows that have a missing cell, or fill it in.
    DropOrFillMissing = "leave such rows out with --missing drop, or fill them in with --missing fill",
    /// Drop the rows that have a missing cell, fill it in, or leave out its column.
    DropFillOrIgnoreMissing =
        "leave such rows out with --missing drop, fill them in with --missing fill, or --ignore the column",
    /// Fill missing cells in or leave out their column, as dropping them leaves no row.
    FillOrIgnoreMissing = "try --missing fill, or --ignore an empty column",
}

impl Remedy {
    /// The wording as a sentence of its own, with a capital and a full stop.
    pub(crate) fn sentence(self) -> String {
        capitalised(self.text()) + "."
    }

    /// The remedy that a message ends on, if it has any. The flags that sum up the others do not count.
    pub(crate) fn of_message(message: &str) -> Option<Self> {
        Self::all_in(message)
            .map(|(_, remedy)| remedy)
            .reduce(|last, own| if own == Self::AddFlags { last } else { own })
    }

    /// A message of this crate, with each remedy in it replaced by another wording.
    ///
    /// ```
    /// use proxqn::{Remedy, Stop};
    ///
    /// let advice = Remedy::reword(&Stop::TimeLimit.to_string(), |remedy| match remedy {
    ///     Remedy::RaiseTimeLimit => "press Continue".into(),
    ///     other => other.to_string(),
    /// });
    /// assert_eq!(advice, "reached the time limit; press Continue");
    /// ```
    pub fn reword(message: &str, wording: impl Fn(Self) -> String) -> String {
        let (mut reworded, mut done) = (String::new(), 0);
        for (span, remedy) in Self::all_in(message) {
            let opens_sentence = message.as_bytes()[span.start].is_ascii_uppercase();
            reworded += &message[done..span.start];
            reworded += &if opens_sentence { capitalised(&wording(remedy)) } else { wording(remedy) };
            done = span.end;
        }
        reworded + &message[done..]
    }

    /// The remedies in a message, each with its place. Where one wording holds another, the longer counts.
    fn all_in(message: &str) -> impl Iterator<Item = (Range<usize>, Self)> {
        let mut done = 0;
        message.char_indices().filter_map(move |(start, _)| {
            let span = |remedy: Self| start..start + remedy.text().len();
            let is_here = |remedy: &Self| {
                start >= done && message.get(span(*remedy)).is_some_and(|here| here.eq_ignore_ascii_case(remedy.text()))
            };
            let remedy = Self::ALL.iter().copied().filter(is_here).max_by_key(|remedy| remedy.text().len())?;
            done = span(remedy).end;
            Some((span(remedy), remedy))
        })
    }
}

impl fmt::Display for Remedy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.text())
    }
}

fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_remedy_is_found_again_in_a_message() {
        for &remedy in Remedy::ALL {
            for message in [format!("λ is off; {remedy}"), format!("λ is off. {} It ran.", remedy.sentence())] {
                assert_eq!(Remedy::of_message(&message), Some(remedy));
                assert_eq!(Remedy::reword(&message, |remedy| remedy.to_string()), message);
            }
        }
        assert_eq!(Remedy::of_message("there are no rows of data"), None);
    }

    #[test]
    fn rewording_keeps_capitals_and_the_rest_of_the_message() {
        let message = format!("Full. {} Or {}", Remedy::LowerGpuMemory.sentence(), Remedy::UseCpu);
        assert_eq!(
            Remedy::reword(&message, |remedy| format!("do {remedy:?}")),
            "Full. Do LowerGpuMemory. Or do UseCpu"
        );
    }
}
