//! Parquet files, as frames of a bounded size.

use std::cell::Cell;
use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};

use chrono::DateTime;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::{ParquetError, Result as Decoded};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use super::fault::Fault;
use super::options::ReadOptions;
use super::sink::{Known, Sink};
use super::source::Archive;
use super::table::frame::{self, Frame, Typed};
use crate::data::account::Account;

/// The cells in a frame, and the fewest rows.
const FRAME: (usize, usize) = (1 << 20, 1024);

thread_local! {
    /// Whether a panic on this thread will become an error, so that the command need not print it.
    pub static IS_DECODING: Cell<bool> = const { Cell::new(false) };
}

/// Says what a failure of the decoder means to the user. On some damage the decoder panics.
fn decoded<T>(work: impl FnOnce() -> Decoded<T>) -> Result<T, Fault> {
    IS_DECODING.set(true);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    IS_DECODING.set(false);
    match outcome.unwrap_or_else(|_| Err(ParquetError::General("its decoder failed".into()))) {
        Ok(found) => Ok(found),
        Err(error) if matches!(error, ParquetError::NYI(_)) || error.to_string().contains("Disabled feature") => {
            Err(format!(
                "this Parquet file uses what cannot be read here ({error}); save it with snappy, zstd, gzip or lz4"
            )
            .into())
        }
        Err(error) => Err(format!("this Parquet file is cut off or damaged ({error}); fetch or save it again").into()),
    }
}

pub fn read(archive: Archive, options: &ReadOptions, known: Option<Known>, sink: Sink) -> Result<Account, Fault> {
    if options.header.is_some() || options.separator.is_some() || options.encoding.is_some() {
        return Err("a Parquet file has no header, separator or encoding to choose; leave that flag out".into());
    }
    let file: Box<dyn FileReader> = decoded(|| {
        Ok(match archive {
            Archive::File(path) => Box::new(SerializedFileReader::new(File::open(path)?)?) as _,
            Archive::Bytes(bytes) => Box::new(SerializedFileReader::new(bytes::Bytes::from(bytes))?) as _,
        })
    })?;
    let (schema, mut account) = (file.metadata().file_metadata().schema_descr(), Account::default());
    // Each column of the table by its first leaf. pandas and Dask write the rows' index as a column.
    let mut leaves = Vec::from_iter(0..schema.num_columns());
    leaves.dedup_by_key(|leaf| schema.get_column_root_idx(*leaf));
    let (count, name) = (leaves.len(), |leaf: usize| schema.get_column_root(leaf).name());
    leaves.retain(|&leaf| !name(leaf).starts_with("__index_level_") && name(leaf) != "__null_dask_index__");
    account.notes.extend((leaves.len() < count).then(|| "left out the index of the rows".into()));

    let (mut group, mut left, mut readers) = (0, 0, Vec::new());
    let mut next = || -> Decoded<Option<Frame>> {
        while left == 0 {
            if group == file.num_row_groups() {
                return Ok(None);
            }
            let own = file.get_row_group(group)?;
            readers = leaves.iter().map(|&leaf| own.get_column_reader(leaf)).collect::<Decoded<_>>()?;
            (group, left) = (group + 1, usize::try_from(own.metadata().num_rows())?);
        }
        let rows = left.min((FRAME.0 / leaves.len().max(1)).max(FRAME.1));
        left -= rows;
        let columns = readers.iter_mut().zip(&leaves).map(|(reader, &leaf)| column(reader, &schema.column(leaf), rows));
        Ok(Some(Frame { rows, columns: columns.collect::<Decoded<_>>()? }))
    };
    let names = Vec::from_iter(leaves.iter().map(|&leaf| name(leaf).to_owned()));
    frame::read(&names, std::iter::from_fn(|| decoded(&mut next).transpose()), (options, known), account, sink)
}

/// The next cells of a column, each converted unless it is missing.
fn cells<T: DataType, C>(
    reader: &mut ColumnReaderImpl<T>,
    rows: usize,
    convert: impl Fn(T::T) -> C,
) -> Decoded<Vec<Option<C>>> {
    let (mut levels, mut values) = (Vec::new(), Vec::new());
    if reader.read_records(rows, Some(&mut levels), None, &mut values)?.0 != rows {
        return Err(ParquetError::General("a column is shorter than the table".into()));
    }
    let mut values = values.into_iter().map(convert);
    Ok((0..rows).map(|row| if levels.get(row) == Some(&0) { None } else { values.next() }).collect())
}

fn column(reader: &mut ColumnReader, about: &ColumnDescriptor, rows: usize) -> Decoded<Typed<'static>> {
    let floats = |cells: Vec<Option<f64>>| cells.into_iter().map(|cell| cell.unwrap_or(f64::NAN)).collect();
    let is_unsigned = about.converted_type() == ConvertedType::UINT_32;
    Ok(match reader {
        _ if about.max_rep_level() > 0 || about.path().parts().len() > 1 => Typed::Nested,
        ColumnReader::BoolColumnReader(reader) => Typed::Booleans(floats(cells(reader, rows, f64::from)?)),
        ColumnReader::FloatColumnReader(reader) => Typed::Numbers(floats(cells(reader, rows, f64::from)?)),
        ColumnReader::DoubleColumnReader(reader) => Typed::Numbers(floats(cells(reader, rows, |cell| cell)?)),
        ColumnReader::Int32ColumnReader(reader) => {
            integers(cells(reader, rows, |cell| if is_unsigned { (cell as u32).into() } else { cell.into() })?, about)
        }
        ColumnReader::Int64ColumnReader(reader) => integers(cells(reader, rows, |cell| cell)?, about),
        ColumnReader::Int96ColumnReader(reader) => words(cells(reader, rows, |cell| moment(cell.to_millis(), 1000))?),
        ColumnReader::ByteArrayColumnReader(reader) => bytes(cells(reader, rows, |cell| cell.data().to_vec())?, about),
        ColumnReader::FixedLenByteArrayColumnReader(reader) => {
            bytes(cells(reader, rows, |cell| cell.data().to_vec())?, about)
        }
    })
}

fn words(cells: Vec<Option<Vec<u8>>>) -> Typed<'static> {
    Typed::Words((0..cells.len() as i64).collect(), cells.into_iter().map(Option::unwrap_or_default).collect())
}

fn numbers<T>(cells: Vec<Option<T>>, convert: impl Fn(T) -> f64) -> Typed<'static> {
    Typed::Numbers(cells.into_iter().map(|cell| cell.map_or(f64::NAN, &convert)).collect())
}

/// A time in UTC, from its ticks since 1970.
fn moment(ticks: i64, per_second: i64) -> Vec<u8> {
    let nanoseconds = ticks.rem_euclid(per_second) * (1_000_000_000 / per_second);
    let time = DateTime::from_timestamp(ticks.div_euclid(per_second), nanoseconds as u32);
    time.map_or(ticks.to_string(), |time| time.naive_utc().to_string().trim_end_matches(" 00:00:00").into()).into()
}

/// Whole numbers, as what they stand for.
fn integers(cells: Vec<Option<i64>>, about: &ColumnDescriptor) -> Typed<'static> {
    let per_second = match (about.logical_type_ref(), about.converted_type()) {
        (Some(LogicalType::Timestamp(kind) | LogicalType::Time(kind)), _) => match kind.unit {
            TimeUnit::MILLIS => 1000,
            TimeUnit::MICROS => 1_000_000,
            TimeUnit::NANOS => 1_000_000_000,
        },
        (_, ConvertedType::TIMESTAMP_MILLIS) => 1000,
        (_, ConvertedType::TIMESTAMP_MICROS) => 1_000_000,
        (_, ConvertedType::DATE) => {
            return words(cells.into_iter().map(|days| Some(moment(days?.saturating_mul(86_400), 1))).collect());
        }
        (_, ConvertedType::DECIMAL) => return numbers(cells, |units| units as f64 / 10_f64.powi(about.type_scale())),
        // Half of these do not fit an i64. As words they keep their digits.
        (_, ConvertedType::UINT_64) if cells.iter().flatten().any(|&cell| cell < 0) => {
            return words(cells.into_iter().map(|cell| Some((cell? as u64).to_string().into())).collect());
        }
        _ => return Typed::Integers(cells),
    };
    words(cells.into_iter().map(|ticks| Some(moment(ticks?, per_second))).collect())
}

/// Strings of bytes, as what they stand for.
fn bytes(cells: Vec<Option<Vec<u8>>>, about: &ColumnDescriptor) -> Typed<'static> {
    match (about.logical_type_ref(), about.converted_type()) {
        (_, ConvertedType::DECIMAL) => numbers(cells, |bytes| {
            let sign = if bytes.first().is_some_and(|&byte| byte >= 128) { -1.0 } else { 0.0 };
            bytes.iter().fold(sign, |sum, &byte| 256.0 * sum + f64::from(byte)) / 10_f64.powi(about.type_scale())
        }),
        (Some(LogicalType::Float16), _) => {
            numbers(cells, |bytes| bytes.try_into().map_or(f64::NAN, |bytes| half::f16::from_le_bytes(bytes).to_f64()))
        }
        (Some(LogicalType::Uuid), _) => {
            let hexadecimal = |bytes: Vec<u8>| String::from_iter(bytes.iter().map(|byte| format!("{byte:02x}"))).into();
            words(cells.into_iter().map(|cell| cell.map(hexadecimal)).collect())
        }
        _ => words(cells),
    }
}
