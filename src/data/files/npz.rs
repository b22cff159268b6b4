//! NumPy archives: `y`, and either `X` or the arrays that `scipy.sparse.save_npz` writes.

use std::io::{self, Seek, Write};

use ndarray::{Array2, ShapeBuilder};
use npyz::{DType, WriterBuilder};
use zip::{ZipWriter, write::SimpleFileOptions};

use super::fault::Fault;
use super::levels::{Levels, Words};
use super::npy::{self, Array, Zip};
use super::sink::{Known, LabelledRows, Sink};
use super::source::Archive;
use crate::data::Asides;
use crate::data::account::Account;
use crate::data::compressed::Compressed;
use crate::data::dataset::Dataset;
use crate::data::matrix::{Matrix, check_shape};
use crate::data::pages;
use crate::data::quoting::{listed, quoted};
use crate::data::values::Element;

/// Entries in a block, when rows are wanted as they come.
const BLOCK_ENTRIES: usize = 1 << 20;

pub fn read(archive: &Archive, known: Option<Known>, sink: Sink) -> Result<Account, Fault> {
    let (mut zip, mut account) = (npy::open(archive)?, Account::default());
    let is_dense = npy::has(&zip, "X");
    if !(is_dense || npy::has(&zip, "data")) || !(npy::has(&zip, "y") || known.is_some()) {
        return Err(wrong_members(&zip).into());
    }
    let labels = npy::has(&zip, "y").then(|| labels(&mut zip, known, &mut account)).transpose()?;
    let (labels, targets) = labels.unzip();
    let mut rows = Labeller { labels, targets: targets.unwrap_or(1), done: 0, sink };
    let values = Array::open(&mut zip, if is_dense { "X" } else { "data" })?;
    match (is_dense, values.fits_single()) {
        (true, true) => dense::<f32>(values, &mut rows),
        (true, false) => dense::<f64>(values, &mut rows),
        (false, true) => sparse::<f32>(archive, values, &mut rows),
        (false, false) => sparse::<f64>(archive, values, &mut rows),
    }?;
    Ok(account)
}

fn wrong_members(zip: &Zip) -> String {
    let names: Vec<_> = zip.file_names_raw().collect();
    let advice = if names.iter().any(|name| name.starts_with(b"xl/") || *name == b"content.xml") {
        return "this is a spreadsheet; save the sheet as CSV".into();
    } else if names.iter().any(|name| name.ends_with(b".npy")) {
        "an .npz file must hold `y`, and either `X` or the arrays that scipy.sparse.save_npz writes; \
         save dense data with np.savez(FILE, X=X, y=y)"
    } else {
        "unpack it, or pipe one file in with `unzip -p ARCHIVE FILE | proxqn train -`"
    };
    format!("this archive holds {}; {advice}", listed(names.into_iter().map(quoted)))
}

/// The labels row by row, and how many a row has.
fn labels(zip: &mut Zip, known: Option<Known>, account: &mut Account) -> Result<(Vec<f64>, usize), Fault> {
    let mut array = Array::open(zip, "y")?;
    if let (&[rows @ (2..), targets @ (2..)], false) = (&array.shape[..], array.is_text()) {
        let (by_columns, all) = (array.by_columns, array.all(finite)?);
        let label = |place: usize| all[place % targets * rows + place / targets];
        return Ok((if by_columns { (0..all.len()).map(label).collect() } else { all }, targets));
    } else if array.shape.iter().filter(|&&length| length != 1).count() > 1 {
        return Err(
            format!("`y` has the shape {:?}, but must hold a label or some numbers for each row", array.shape).into()
        );
    }
    let names = known.map(|known| known.layout.class_names.as_deref());
    if !array.is_text() && names.flatten().is_none() {
        return Ok((array.all(finite)?, 1));
    }
    let (mut labels, mut words) = (pages::reserve(array.left())?, Words::default());
    array.for_each_text(|word| labels.push(words.number(word, labels.len() + 1)))?;
    let mut classes = names.map_or_else(Levels::default, |names| Levels::closed(names.unwrap_or_default()));
    classes.absorb(words, 0, labels.iter_mut()).map_err(|fault| format!("in `y`, {}", fault.message))?;
    account.warnings = classes.warnings("`y`", |line| format!("line {line}"));
    account.layout.class_names = known.is_none().then(|| classes.into_sorted(labels.iter_mut()));
    Ok((labels, 1))
}

fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

/// Pairs the blocks of the matrix with their labels.
struct Labeller<'a> {
    labels: Option<Vec<f64>>,
    targets: usize,
    done: usize,
    sink: Sink<'a>,
}

impl Labeller<'_> {
    fn expect(&self, rows: usize, columns: usize) -> Result<(), Fault> {
        check_shape(rows, columns)?;
        match self.labels.as_ref().map_or(rows, |all| all.len() / self.targets) {
            labels if labels == rows => Ok(()),
            labels => Err(format!("there are {labels} labels for {rows} rows; each row needs one").into()),
        }
    }

    fn block_entries(&self) -> usize {
        if self.sink.streams { BLOCK_ENTRIES } else { usize::MAX }
    }

    fn hand_over(&mut self, matrix: Matrix<'static>) -> Result<(), Fault> {
        let (span, mut labels) = (self.done..self.done + matrix.rows(), pages::reserve(matrix.rows())?);
        self.done = span.end;
        let own = self.labels.as_ref().map_or(&[][..], |all| &all[span.start * self.targets..span.end * self.targets]);
        labels.extend(own.iter().step_by(self.targets));
        labels.resize(span.len(), f64::NAN);
        let targets = if self.targets > 1 { own.to_vec() } else { Vec::new() };
        (self.sink.take)(LabelledRows {
            matrix,
            labels,
            asides: Asides { targets, ..Asides::default() },
            gaps: Vec::new(),
            kept: Vec::new(),
        })
    }
}

fn dense<T: Element>(mut values: Array, out: &mut Labeller) -> Result<(), Fault> {
    let [rows, columns] = values.shape[..] else {
        return Err(format!("`X` has the shape {:?}, not rows × columns", values.shape).into());
    };
    out.expect(rows, columns)?;
    let by_columns = values.by_columns;
    // Stored by columns, no row is whole until all are.
    let step = if by_columns { rows } else { (out.block_entries() / columns.max(1)).max(1) };
    while out.done < rows {
        let shape = (step.min(rows - out.done), columns);
        let block = values.next(shape.0 * columns, |value| finite(value).map(T::round))?;
        out.hand_over(Array2::from_shape_vec(shape.set_f(by_columns), block)?.try_into()?)?;
    }
    Ok(())
}

fn sparse<T: Element>(archive: &Archive, mut values: Array, out: &mut Labeller) -> Result<(), Fault> {
    let (mut zip, mut format) = (npy::open(archive)?, Vec::new());
    Array::open(&mut zip, "format")?.for_each_text(|word| format = word.to_vec())?;
    let is_csr = match &format[..] {
        b"csr" => true,
        b"csc" => false,
        other => return Err(format!("the sparse format is {}; convert it with .tocsr()", quoted(other)).into()),
    };
    let whole = |value: f64| (value as usize as f64 == value).then_some(value as usize);
    let [rows, columns] = Array::open(&mut zip, "shape")?.all(whole)?[..] else {
        return Err("`shape` must be two numbers".into());
    };
    out.expect(rows, columns)?;
    let outer = if is_csr { rows } else { columns };
    let starts = Array::open(&mut zip, "indptr")?.all(whole)?;
    let mut indices = Array::open(&mut zip, "indices")?;
    let misfit = || Fault::from(format!("`indptr`, `indices` and `data` do not make a matrix of {rows} × {columns}"));
    let fits = starts.len() == outer + 1 && starts[0] == 0 && starts[outer] == indices.left() && starts.is_sorted();
    if !fits || indices.left() != values.left() {
        return Err(misfit());
    }

    let most = if is_csr { out.block_entries() } else { usize::MAX };
    while out.done < rows {
        let ahead = &starts[out.done..];
        let lines = ahead[1..].partition_point(|end| end - ahead[0] <= most).max(1).min(outer);
        let count = ahead[lines] - ahead[0];
        pages::check(count.saturating_mul(size_of::<u32>() + size_of::<T>()) + 2 * size_of_val(&ahead[..lines]))?;
        let starts = ahead[..=lines].iter().map(|start| start - ahead[0]).collect();
        let indices = indices.next(count, |value| (f64::from(value as u32) == value).then_some(value as u32))?.into();
        let values = values.next(count, |value| finite(value).map(T::round))?.into();
        let shape = (if is_csr { lines } else { rows }, columns);
        let block = Compressed { shape, is_by_rows: is_csr, starts, indices, values }.into_matrix();
        out.hand_over(block.map_err(|_| misfit())?)?;
    }
    Ok(())
}

pub fn write(dataset: &Dataset, file: &mut (impl Write + Seek)) -> io::Result<()> {
    let (matrix, mut archive) = (dataset.matrix(), ZipWriter::new(file));
    let entries = || {
        (0..matrix.rows()).flat_map(|row| {
            let mut entries = Vec::new();
            matrix.for_each_in_row(row, |column, value| entries.push((column as i32, value)));
            entries
        })
    };
    let values = entries().map(|(_, value)| value);
    write_array(&mut archive, "y", &[matrix.rows()], dataset.labels().iter().copied())?;
    if matrix.is_dense() {
        write_array(&mut archive, "X", &[matrix.rows(), matrix.columns()], values)?;
    } else {
        write_array(&mut archive, "data", &[matrix.entries()], values)?;
        write_array(&mut archive, "indices", &[matrix.entries()], entries().map(|(column, _)| column))?;
        write_array(
            &mut archive,
            "indptr",
            &[matrix.rows() + 1],
            (0..=matrix.rows()).map(|row| matrix.start(row) as i64),
        )?;
        write_array(&mut archive, "shape", &[2], [matrix.rows() as i64, matrix.columns() as i64])?;
        start_member(&mut archive, "format")?;
        let text = DType::parse("'|S3'")?;
        let mut writer = npyz::WriteOptions::<[u8]>::new().dtype(text).shape(&[]).writer(&mut archive).begin_nd()?;
        writer.push(b"csr")?;
        writer.finish()?;
    }
    Ok(archive.finish().map(drop)?)
}

fn start_member(archive: &mut ZipWriter<impl Write + Seek>, name: &str) -> io::Result<()> {
    let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored).large_file(true);
    Ok(archive.start_file(format!("{name}.npy"), options)?)
}

fn write_array<T: npyz::AutoSerialize>(
    archive: &mut ZipWriter<impl Write + Seek>,
    name: &str,
    shape: &[usize],
    values: impl IntoIterator<Item = T>,
) -> io::Result<()> {
    start_member(archive, name)?;
    let (shape, mut buffer): (Vec<u64>, _) =
        (shape.iter().map(|&length| length as u64).collect(), io::BufWriter::new(archive));
    let mut writer = npyz::WriteOptions::new().default_dtype().shape(&shape).writer(&mut buffer).begin_nd()?;
    writer.extend(values)?;
    writer.finish()?;
    buffer.flush()
}
