//! The paper's data sets, each with its penalty and its optimum.

use std::path::PathBuf;

use proxqn::{BackendChoice, Dataset, L1, Settings, Synthetic};

use super::{Fault, download};

/// The paper's λ and μ.
pub const PENALTY: f64 = 1e-3;

pub struct Set {
    pub name: String,
    pub data: Dataset<'static>,
    pub l1: f64,
    /// F*, proven to 10⁻¹¹.
    pub optimum: f64,
}

impl Set {
    fn new(name: String, data: Dataset<'static>, l1: L1) -> Result<Self, Fault> {
        let mut settings = base_settings();
        (settings.l1, settings.tolerance) = (Some(l1), 1e-11);
        let report = proxqn::fit(&data, &settings)?.report;
        if !report.converged {
            return Err(format!("the optimum of {name} was not found: {}", report.stop).into());
        }
        Ok(Self { name, data, l1: report.l1, optimum: report.objective })
    }

    /// Synthetic1, 2 and 3, with the rows divided by `shrink` and the columns by its square.
    pub fn synthetic(shrink: usize) -> impl Iterator<Item = Result<Self, Fault>> {
        // At the paper's λ the second set's answer is x = 0, or nearly.
        let sets = [(5000 / shrink, 1.0, L1::Value(PENALTY)), (1_000_000 / shrink.pow(2), 0.001, L1::ShareOfMax(0.1))];
        let third = (sets[1].0, 0.01, L1::Value(PENALTY));
        (1..).zip(sets.into_iter().chain([third])).map(move |(number, (columns, density, l1))| {
            // Each column keeps the paper's number of entries.
            let density = f64::min(density * shrink as f64, 1.0);
            Self::new(format!("Synthetic{number}"), Synthetic::new(10_000 / shrink, columns, density).generate()?, l1)
        })
    }

    /// The paper's L: the largest ‖aᵢ‖², plus μ.
    pub fn smoothness(&self) -> f64 {
        let rows = (0..).map_while(|row| self.data.matrix().row(row));
        PENALTY + rows.map(|row| row.iter().map(|(_, value)| value * value).sum()).fold(0.0, f64::max)
    }

    /// The paper's problem and start, for the default method.
    pub fn settings(&self) -> Settings {
        let mut settings = base_settings();
        settings.l1 = Some(L1::Value(self.l1));
        settings.start = (0..self.data.matrix().columns()).map(|column| (column, 0.01)).collect();
        settings
    }
}

fn base_settings() -> Settings {
    let mut settings = Settings::default();
    (settings.l2, settings.intercept, settings.backend) = (Some(PENALTY), false, BackendChoice::Cpu);
    settings
}

/// Where the real sets are.
pub struct Folder(Option<PathBuf>);

impl Folder {
    pub fn open(given: Option<PathBuf>, fetches: bool) -> Result<Self, Fault> {
        if let Some(folder) = given.as_ref().filter(|folder| !folder.is_dir()) {
            return Err(format!("{} is not a folder", folder.display()).into());
        }
        for name in
            ["rcv1_train.binary.bz2", "a9a", "a9a.t", "w8a", "w8a.t", "mushrooms"].into_iter().filter(|_| fetches)
        {
            download::fetch(name)?;
        }
        Ok(Self(given.or_else(download::cache)))
    }

    /// The file with this name, or for rcv1 with one of its usual names, and which name that is.
    pub fn read(&self, name: &str) -> Result<Option<(String, Dataset<'static>)>, Fault> {
        let stems = ["", "_train.binary", "_sample"].map(|suffix| format!("{name}{suffix}"));
        let paths = stems
            .iter()
            .flat_map(|stem| ["", ".gz", ".bz2", ".xz", ".zst"].map(|ending| (stem, format!("{stem}{ending}"))));
        let found =
            paths.filter_map(|(stem, file)| Some((stem, self.0.as_ref()?.join(file)))).find(|(_, path)| path.is_file());
        found.map(|(stem, path)| Ok((stem.clone(), Dataset::read(path)?))).transpose()
    }

    pub fn set(&self, name: &str) -> Result<Option<Set>, Fault> {
        self.read(name)?.map(|(name, data)| Set::new(name, data, L1::Value(PENALTY))).transpose()
    }
}
