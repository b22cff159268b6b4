//! One array in a NumPy archive, read a piece at a time.

use std::io::{self, Read};

use half::f16;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use zip::ZipArchive;

use super::fault::Fault;
use super::source::{Archive, Seekable};
use crate::data::pages;

/// Bytes converted at a time, and the most that one string may have.
const PIECE_BYTES: usize = 1 << 17;
/// The header of an array of numbers has 128 bytes.
const MAX_HEADER_BYTES: usize = 4096;
/// Deflate cannot shrink anything further than this.
const MAX_RATIO: u64 = 1032;

pub type Zip<'a> = ZipArchive<Box<dyn Seekable + 'a>>;

pub fn open(archive: &Archive) -> Result<Zip<'_>, Fault> {
    Ok(ZipArchive::new(archive.open()?).map_err(|error| format!("not a whole .npz archive ({error})"))?)
}

/// The member with this name, or failing that with the name in another letter case.
fn find(zip: &Zip, name: &str) -> Option<usize> {
    [name, &name.to_lowercase(), &name.to_uppercase()]
        .iter()
        .find_map(|name| zip.index_for_name(&format!("{name}.npy")))
}

pub fn has(zip: &Zip, name: &str) -> bool {
    find(zip, name).is_some()
}

pub struct Array<'a> {
    pub shape: Vec<usize>,
    pub by_columns: bool,
    name: &'static str,
    member: Box<dyn Read + 'a>,
    kind: TypeChar,
    /// The bytes of an element.
    size: usize,
    is_big_endian: bool,
    count: usize,
    done: usize,
}

impl<'a> Array<'a> {
    /// Checks every size that the archive claims before anything is allocated for it.
    pub fn open(zip: &'a mut Zip, name: &'static str) -> Result<Self, Fault> {
        let index = find(zip, name).ok_or_else(|| format!("`{name}` is missing; scipy.sparse.save_npz writes it"))?;
        let mut member = zip.by_index(index).map_err(|error| format!("`{name}`: {error}"))?;
        let header = read_header(&mut member).map_err(|error| damaged(name, error))?;
        let unreadable =
            |what: &str| format!("`{name}` holds {what}; convert it with .astype(float), or labels with .astype(str)");
        let Some((DType::Plain(element), header)) = header.map(|header| (header.dtype(), header)) else {
            return Err(unreadable("records").into());
        };
        let kind = element.type_char();
        let size = (element.size_field() as usize).saturating_mul(if kind == TypeChar::UnicodeStr { 4 } else { 1 });
        let is_text = matches!(kind, TypeChar::UnicodeStr | TypeChar::ByteStr) && (1..=PIECE_BYTES).contains(&size);
        if !is_text && widener(kind, size).is_none() {
            return Err(unreadable(&format!("the type {element}")).into());
        }
        let shape: Vec<usize> = header.shape().iter().map(|&length| length as usize).collect();
        let count = shape.iter().fold(1_usize, |count, &length| count.saturating_mul(length));
        let most = member.size().min(member.compressed_size().saturating_mul(MAX_RATIO));
        if count.saturating_mul(size) as u64 > most {
            return Err(
                format!("`{name}` is damaged: it claims the shape {shape:?}, but has at most {most} bytes").into()
            );
        }
        let (by_columns, is_big_endian) = (header.order() == Order::Fortran, element.endianness() == Endianness::Big);
        Ok(Self { shape, by_columns, name, member: Box::new(member), kind, size, is_big_endian, count, done: 0 })
    }

    /// The number of elements still to be read.
    pub fn left(&self) -> usize {
        self.count - self.done
    }

    pub fn is_text(&self) -> bool {
        widener(self.kind, self.size).is_none()
    }

    /// Whether `f32` holds every element exactly.
    pub fn fits_single(&self) -> bool {
        self.size <= 2 || (self.kind, self.size) == (TypeChar::Float, 4)
    }

    /// The next `count` numbers, each of which `convert` must accept.
    pub fn next<T: Default>(&mut self, count: usize, convert: impl Fn(f64) -> Option<T>) -> Result<Vec<T>, Fault> {
        let (name, first) = (self.name, self.done);
        let widen = widener(self.kind, self.size)
            .ok_or_else(|| format!("`{name}` holds text; convert it with .astype(float)"))?;
        let (mut values, mut wide) = (pages::reserve(count)?, Vec::new());
        self.for_each_piece(count, self.size, |bytes| {
            widen(bytes, &mut wide);
            // Neither loop can end early, so both vectorise.
            if !wide.iter().fold(true, |all, &value| all & convert(value).is_some()) {
                let own = wide.iter().take_while(|&&value| convert(value).is_some()).count();
                let (value, place) = (wide[own], first + values.len() + own);
                return Err(format!("`{name}` holds {value} at place {place}, counted from 0").into());
            }
            values.extend(wide.drain(..).map(|value| convert(value).unwrap_or_default()));
            Ok(())
        })?;
        Ok(values)
    }

    pub fn all<T: Default>(mut self, convert: impl Fn(f64) -> Option<T>) -> Result<Vec<T>, Fault> {
        self.next(self.left(), convert)
    }

    /// Calls `visit` with each element as text, even if it is a number.
    pub fn for_each_text(&mut self, mut visit: impl FnMut(&[u8])) -> Result<(), Fault> {
        if !self.is_text() {
            let is_boolean = self.kind == TypeChar::Bool;
            let spell = |value: f64| if is_boolean { (value != 0.0).to_string() } else { value.to_string() };
            self.next(self.left(), Some)?.into_iter().for_each(|value| visit(spell(value).as_bytes()));
            return Ok(());
        }
        let (size, is_unicode) = (self.size, self.kind == TypeChar::UnicodeStr);
        self.for_each_piece(self.left(), if is_unicode { 4 } else { 1 }, |bytes| {
            for element in bytes.chunks(size) {
                let character = |&code| char::from_u32(u32::from_le_bytes(code)).unwrap_or(char::REPLACEMENT_CHARACTER);
                let text: Option<String> = is_unicode.then(|| element.as_chunks().0.iter().map(character).collect());
                let padded = text.as_ref().map_or(element, String::as_bytes);
                visit(padded.split(|&byte| byte == 0).next().unwrap_or_default());
            }
            Ok(())
        })
    }

    /// Calls `visit` with the bytes of `count` elements, with each `unit` of them in little-endian order.
    fn for_each_piece(
        &mut self,
        count: usize,
        unit: usize,
        mut visit: impl FnMut(&[u8]) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let (mut bytes, end) = (Vec::new(), self.done + count);
        while self.done < end {
            let elements = (PIECE_BYTES / self.size).min(end - self.done);
            bytes.resize(elements * self.size, 0);
            self.member.read_exact(&mut bytes).map_err(|error| damaged(self.name, error))?;
            if self.is_big_endian {
                bytes.chunks_mut(unit).for_each(<[u8]>::reverse);
            }
            visit(&bytes)?;
            self.done += elements;
        }
        // The checksum is tested at the member's end.
        if self.left() == 0 && self.member.read(&mut [0]).map_err(|error| damaged(self.name, error))? > 0 {
            return Err(format!("`{}` is damaged: it is longer than its shape {:?}", self.name, self.shape).into());
        }
        Ok(())
    }
}

fn damaged(name: &str, error: io::Error) -> String {
    format!("`{name}` is damaged or cut off ({error})")
}

/// The header, unless it describes records. `npyz` would allocate whatever length it claims, multiply
/// whatever shape it claims, and take exponential time over nested brackets, so those are checked first.
fn read_header(member: &mut impl Read) -> io::Result<Option<NpyHeader>> {
    let mut bytes = vec![0; 12];
    member.read_exact(&mut bytes)?;
    let (length, start) = match bytes[6..] {
        [1, _, a, b, ..] => (u32::from_le_bytes([a, b, 0, 0]) as usize, 10),
        [_, _, a, b, c, d] => (u32::from_le_bytes([a, b, c, d]) as usize, 12),
        _ => (0, 0),
    };
    if !(2..=MAX_HEADER_BYTES).contains(&length) {
        return Err(io::Error::other(format!("its header claims {length} bytes, and the limit is {MAX_HEADER_BYTES}")));
    }
    bytes.resize(start + length, 0);
    member.read_exact(&mut bytes[12..])?;
    let text = String::from_utf8_lossy(&bytes[start..]);
    if text.matches(['{', '[', '(']).count() > 2 {
        return Ok(None);
    }
    let lengths = text.split(|character: char| !character.is_ascii_digit()).filter_map(|digits| digits.parse().ok());
    if lengths.map(|length: f64| length.max(1.0)).product::<f64>() > i64::MAX as f64 {
        return Err(io::Error::other("it claims a shape that is past the limit of any memory"));
    }
    NpyHeader::from_reader(&bytes[..]).map(Some)
}

type Widen = fn(&[u8], &mut Vec<f64>);

/// What appends little-endian numbers of this type to a vector.
fn widener(kind: TypeChar, size: usize) -> Option<Widen> {
    macro_rules! widen {
        ($type:ty) => {
            |bytes, out| out.extend(bytes.as_chunks().0.iter().map(|&bytes| <$type>::from_le_bytes(bytes) as f64))
        };
    }
    Some(match (kind, size) {
        (TypeChar::Float, 8) => widen!(f64),
        (TypeChar::Float, 4) => widen!(f32),
        (TypeChar::Float, 2) => {
            |bytes, out| out.extend(bytes.as_chunks().0.iter().map(|&bytes| f16::from_le_bytes(bytes).to_f64()))
        }
        (TypeChar::Int, 8) => widen!(i64),
        (TypeChar::Int, 4) => widen!(i32),
        (TypeChar::Int, 2) => widen!(i16),
        (TypeChar::Int, 1) => widen!(i8),
        (TypeChar::Uint, 8) => widen!(u64),
        (TypeChar::Uint, 4) => widen!(u32),
        (TypeChar::Uint, 2) => widen!(u16),
        (TypeChar::Uint | TypeChar::Bool, 1) => widen!(u8),
        _ => return None,
    })
}
