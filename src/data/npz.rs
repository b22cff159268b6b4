//! NumPy archives: `y`, and either `X` or the arrays that `scipy.sparse.save_npz` writes.

use std::io::{self, Read, Seek, Write};

use ndarray::{Array2, ShapeBuilder};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, WriterBuilder};
use sprs::{CsMatI, TriMatI};
use zip::{ZipArchive, ZipWriter, write::SimpleFileOptions};

use super::Dataset;
use super::matrix::{Element, Matrix, check_shape};

/// Numbers converted at a time.
const CHUNK: usize = 1 << 14;

/// The message of whatever went wrong.
type Fault = Box<dyn std::error::Error>;

/// One `.npy` member.
struct Array<T> {
    shape: Vec<usize>,
    by_columns: bool,
    values: Vec<T>,
}

pub fn read(archive: impl Read + Seek) -> Result<Dataset<'static>, Fault> {
    let mut archive = ZipArchive::new(archive).map_err(|error| format!("not a whole .npz archive ({error})"))?;
    let has = |name: &str| archive.index_for_name(&format!("{name}.npy")).is_some();
    let is_dense = has("X");
    if !has("y") || !(is_dense || has("data")) {
        return Err("an .npz file must hold `y`, and either `X` or the arrays that scipy.sparse.save_npz writes; \
                    save dense data with np.savez(FILE, X=X, y=y)"
            .into());
    }
    let labels = array(&mut archive, "y", Some)?;
    if labels.shape.iter().filter(|&&length| length != 1).count() > 1 {
        return Err(format!("`y` has the shape {:?}, but must hold one label for each row", labels.shape).into());
    }
    let values = NpyHeader::from_reader(archive.by_name(if is_dense { "X.npy" } else { "data.npy" })?)?;
    let matrix = if values.dtype().descr().contains("f4") {
        matrix(&mut archive, is_dense, |value| value.is_finite().then_some(value as f32))?
    } else {
        matrix(&mut archive, is_dense, |value| value.is_finite().then_some(value))?
    };
    Ok(Dataset::new(matrix, labels.values)?)
}

fn matrix<T: Element + sprs::MulAcc + std::ops::Add<Output = T>>(
    archive: &mut ZipArchive<impl Read + Seek>,
    is_dense: bool,
    convert: impl Fn(f64) -> Option<T>,
) -> Result<Matrix<'static>, Fault> {
    if is_dense {
        let Array { shape, by_columns, values } = array(archive, "X", convert)?;
        let [rows, columns] = shape[..] else {
            return Err(format!("`X` has the shape {shape:?}, not rows × columns").into());
        };
        return Ok(Array2::from_shape_vec((rows, columns).set_f(by_columns), values)?.try_into()?);
    }
    let mut member = archive.by_name("format.npy").map_err(|_| "`format` is missing; it must be \"csr\" or \"csc\"")?;
    NpyHeader::from_reader(&mut member)?;
    let mut format = Vec::new();
    member.take(64).read_to_end(&mut format)?;
    format.retain(|&byte| byte != 0);
    let is_csr = match &format[..] {
        b"csr" => true,
        b"csc" => false,
        other => {
            return Err(
                format!("the sparse format is {:?}; convert it with .tocsr()", String::from_utf8_lossy(other)).into()
            );
        }
    };
    let whole = |value: f64| (value as usize as f64 == value).then_some(value as usize);
    let [rows, columns] = array(archive, "shape", whole)?.values[..] else {
        return Err("`shape` must be two numbers".into());
    };
    check_shape(rows, columns)?;
    let starts = array(archive, "indptr", whole)?.values;
    let indices = array(archive, "indices", |value| (f64::from(value as u32) == value).then_some(value as u32))?.values;
    let values = array(archive, "data", convert)?.values;

    let (outer, inner) = if is_csr { (rows, columns) } else { (columns, rows) };
    let fits = starts.len() == outer + 1 && starts[0] == 0 && starts[outer] == indices.len() && starts.is_sorted();
    if !fits || indices.len() != values.len() || indices.iter().any(|&index| index as usize >= inner) {
        return Err(format!("`indptr`, `indices` and `data` do not make a matrix of {rows} × {columns}").into());
    }
    if !is_csr && rows != array(archive, "y", Some)?.values.len() {
        return Err(format!("`y` must hold a label for each of the {rows} rows").into());
    }
    let make = if is_csr { CsMatI::try_new } else { CsMatI::try_new_csc };
    let sparse = make((rows, columns), starts, indices, values).unwrap_or_else(|(starts, indices, values, _)| {
        // SciPy allows indices out of order, and adds up an entry that appears twice.
        let lines =
            starts.windows(2).zip(0..).flat_map(|(ends, line)| std::iter::repeat_n(line, ends[1] - ends[0])).collect();
        let (row_indices, column_indices) = if is_csr { (lines, indices) } else { (indices, lines) };
        TriMatI::from_triplets((rows, columns), row_indices, column_indices, values).to_csr()
    });
    Ok(sparse.try_into()?)
}

/// Reads a member of any ordinary number type. It takes memory only as the numbers arrive, whatever
/// size the header claims.
fn array<T>(
    archive: &mut ZipArchive<impl Read + Seek>,
    name: &str,
    convert: impl Fn(f64) -> Option<T>,
) -> Result<Array<T>, Fault> {
    let damaged = |error: io::Error| format!("`{name}` is damaged or cut off ({error})");
    let mut member = archive.by_name(&format!("{name}.npy")).map_err(|error| format!("`{name}`: {error}"))?;
    let header = NpyHeader::from_reader(&mut member).map_err(damaged)?;
    let unreadable = || format!("`{name}` has the type {}; convert it with .astype(float)", header.dtype().descr());
    let DType::Plain(kind) = header.dtype() else { return Err(unreadable().into()) };
    let size = kind.size_field() as usize;
    macro_rules! widen {
        ($type:ty) => {
            |bytes: &[u8], out: &mut Vec<f64>| {
                out.extend(bytes.as_chunks().0.iter().map(|&bytes| <$type>::from_le_bytes(bytes) as f64))
            }
        };
    }
    let widen: fn(&[u8], &mut Vec<f64>) = match (kind.type_char(), size) {
        (TypeChar::Float, 8) => widen!(f64),
        (TypeChar::Float, 4) => widen!(f32),
        (TypeChar::Int, 8) => widen!(i64),
        (TypeChar::Int, 4) => widen!(i32),
        (TypeChar::Int, 2) => widen!(i16),
        (TypeChar::Int, 1) => widen!(i8),
        (TypeChar::Uint, 8) => widen!(u64),
        (TypeChar::Uint, 4) => widen!(u32),
        (TypeChar::Uint, 2) => widen!(u16),
        (TypeChar::Uint | TypeChar::Bool, 1) => widen!(u8),
        _ => return Err(unreadable().into()),
    };
    let shape: Vec<usize> = header.shape().iter().map(|&length| length as usize).collect();
    let count = shape.iter().fold(1_usize, |count, &length| count.saturating_mul(length));
    if count.saturating_mul(size) as u64 > member.size() {
        return Err(format!(
            "`{name}` is damaged: it claims the shape {shape:?}, but has only {} bytes",
            member.size()
        )
        .into());
    }
    let mut values = super::pages::reserve(count)
        .map_err(|_| format!("`{name}` has {count} numbers, which do not fit in memory"))?;
    let (mut bytes, mut wide) = (vec![0; CHUNK * size], Vec::new());
    while values.len() < count {
        let bytes = &mut bytes[..size * CHUNK.min(count - values.len())];
        member.read_exact(bytes).map_err(damaged)?;
        if kind.endianness() == Endianness::Big {
            bytes.chunks_mut(size).for_each(<[u8]>::reverse);
        }
        widen(bytes, &mut wide);
        for value in wide.drain(..) {
            let place = values.len();
            values.push(
                convert(value).ok_or_else(|| format!("`{name}` holds {value} at place {place}, counted from 0"))?,
            );
        }
    }
    // The checksum is tested at the member's end.
    member.read(&mut [0]).map_err(damaged)?;
    Ok(Array { shape, by_columns: header.order() == Order::Fortran, values })
}

pub fn write(dataset: &Dataset, file: &mut (impl Write + Seek)) -> io::Result<()> {
    let (matrix, mut archive) = (&dataset.matrix, ZipWriter::new(file));
    let entries = || {
        (0..matrix.rows()).flat_map(|row| {
            let mut entries = Vec::new();
            matrix.for_each_in_row(row, |column, value| entries.push((column as i32, value)));
            entries
        })
    };
    let values = entries().map(|(_, value)| value);
    write_array(&mut archive, "y", &[matrix.rows()], dataset.labels.iter().copied())?;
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
