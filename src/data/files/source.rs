//! From a path to the bytes that it stands for, with any compression undone.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek, Write};
use std::path::{Path, PathBuf};

use super::fault::Fault;
use crate::data::pages;

/// How often a file may have been compressed over again.
const MAX_LAYERS: usize = 3;
/// Enough of a file's start to hold the mark of a tar archive.
const HEAD_BYTES: u64 = 512;
/// The largest window that `zstd --long` can use, as a power of two.
const ZSTD_WINDOW_LOG: u32 = if usize::BITS > 32 { 31 } else { 30 };

/// Formats that users bring by mistake: where their mark stands, the mark, and what to say.
const FOREIGN: [(usize, &[u8], &str); 10] = [
    (0, b"\x93NUMPY", "one NumPy array; save both with np.savez(FILE, X=X, y=y)"),
    (0, b"ARROW1", "Arrow; save it as CSV or Parquet"),
    (0, b"\x89HDF", "HDF5; save it as CSV or .npz"),
    (0, b"MATLAB 5", "a MATLAB file; save it as CSV or .npz"),
    (0, b"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"),
    (0, b"7z\xbc\xaf", "a 7-Zip archive; unpack it first"),
    (0, b"\xff\xfe\0\0", "UTF-32; save it as UTF-8"),
    (0, b"version https://git-lfs", "a Git LFS pointer, not the data; run `git lfs pull`"),
    (257, b"ustar\0", "a tar archive; unpack it first"),
    (257, b"ustar  \0", "a tar archive; unpack it first"),
];

pub type Stream = Box<dyn Read + Send>;

pub trait Seekable: Read + Seek {}
impl<T: Read + Seek> Seekable for T {}

pub enum Content {
    Stream(Stream),
    Archive(Archive),
    Parquet(Archive),
}

/// A zip archive or a Parquet file. Its index is at its end, so one that comes through a pipe is held in memory.
pub enum Archive {
    File(PathBuf),
    Bytes(Vec<u8>),
}

impl Archive {
    /// A reader with a position of its own.
    pub fn open(&self) -> io::Result<Box<dyn Seekable + '_>> {
        Ok(match self {
            Self::File(path) => Box::new(BufReader::new(File::open(path)?)),
            Self::Bytes(bytes) => Box::new(Cursor::new(bytes)),
        })
    }
}

pub fn open(path: &Path) -> Result<Content, Fault> {
    let is_input = path == Path::new("-");
    let mut stream: Stream = if is_input { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    for layer in 0..=MAX_LAYERS {
        let head;
        (head, stream) = peek(stream, HEAD_BYTES)?;
        stream = match head[..] {
            [b'P', b'K', 3 | 5, 4 | 6, ..] | [b'P', b'A', b'R', b'1', 0x15, ..] => {
                let (is_plain, mut bytes) = (layer == 0 && !is_input && path.is_file(), Vec::new());
                while !is_plain && read_more(&mut stream, &mut bytes, 1 << 20)? > 0 {}
                let archive = if is_plain { Archive::File(path.to_owned()) } else { Archive::Bytes(bytes) };
                return Ok(if head[1] == b'K' { Content::Archive(archive) } else { Content::Parquet(archive) });
            }
            [0x1f, 0x8b, ..] => Box::new(Unpacked(flate2::read::MultiGzDecoder::new(stream))),
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => Box::new(Unpacked(bzip2::read::MultiBzDecoder::new(stream))),
            [0xfd, b'7', b'z', b'X', ..] => Box::new(Unpacked(liblzma::read::XzDecoder::new_multi_decoder(stream))),
            // The second is a frame to skip, with which `pzstd` begins.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                let mut decoder = zstd::Decoder::new(stream)?;
                decoder.window_log_max(ZSTD_WINDOW_LOG)?;
                Box::new(Unpacked(decoder))
            }
            _ => {
                let found = FOREIGN.iter().find(|(at, mark, _)| head.get(*at..at + mark.len()) == Some(mark));
                return found.map_or(Ok(Content::Stream(stream)), |(.., what)| Err(format!("this is {what}").into()));
            }
        };
    }
    Err(format!("this is compressed over again, past the limit of {MAX_LAYERS} times").into())
}

/// A decoder whose errors say what they mean to the user.
struct Unpacked<R>(R);

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // Another kind than `UnexpectedEof`, which a decoder further out could take for a proper end.
        self.0.read(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::Interrupted => error,
            _ => io::Error::other(format!("the compressed data is cut off or damaged ({error}); fetch the file again")),
        })
    }
}

/// The first bytes of a stream, and the stream from its start.
pub fn peek(mut stream: Stream, count: u64) -> io::Result<(Vec<u8>, Stream)> {
    let mut head = Vec::new();
    stream.by_ref().take(count).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

/// Appends up to `count` bytes, and tells how many there were.
pub fn read_more(stream: &mut Stream, bytes: &mut Vec<u8>, count: usize) -> Result<usize, Fault> {
    pages::grow(bytes, count)?;
    Ok(stream.take(count as u64).read_to_end(bytes)?)
}

/// Calls `write` with a writer that compresses into `file` as its name's `ending` asks.
pub fn compress(
    ending: Option<&str>,
    file: &mut dyn Write,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    macro_rules! through {
        ($encoder:expr) => {{
            let mut encoder = $encoder;
            write(&mut encoder).and_then(|()| encoder.finish().map(drop))
        }};
    }
    match ending {
        Some("gz") => through!(flate2::write::GzEncoder::new(file, flate2::Compression::fast())),
        Some("bz2") => through!(bzip2::write::BzEncoder::new(file, bzip2::Compression::fast())),
        Some("xz") => through!(liblzma::write::XzEncoder::new(file, 1)),
        Some("zst") => {
            let mut encoder = zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL)?;
            encoder.include_checksum(true)?;
            through!(encoder)
        }
        _ => write(file),
    }
}
