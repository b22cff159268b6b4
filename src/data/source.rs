//! From a path to the bytes that it stands for. The content tells the format, never the name.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek, Write};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;

pub trait Seekable: Read + Seek {}
impl<T: Read + Seek> Seekable for T {}

pub enum Source {
    /// UTF-8, or something close enough for numbers, without a byte-order mark.
    Text(Box<dyn Read + Send>),
    /// A zip archive.
    Archive(Box<dyn Seekable>),
}

pub fn open(path: &Path) -> io::Result<Source> {
    let is_input = path == Path::new("-");
    let (head, stream) = peek(if is_input { Box::new(io::stdin()) } else { Box::new(File::open(path)?) })?;
    let unsupported = |what: &str| Err(io::Error::other(what));
    let mut stream: Box<dyn Read + Send> = match head[..] {
        [b'P', b'K', 3 | 5, 4 | 6, ..] if !is_input && path.is_file() => {
            return Ok(Source::Archive(Box::new(BufReader::new(File::open(path)?))));
        }
        [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(stream)),
        [b'B', b'Z', b'h', ..] => Box::new(bzip2::read::MultiBzDecoder::new(stream)),
        [0xfd, b'7', b'z', b'X', ..] => return unsupported("this is xz; pipe it in with `xz -dc FILE | proxqn … -`"),
        [0x28, 0xb5, 0x2f, 0xfd] => return unsupported("this is zstd; pipe it in with `zstd -dc FILE | proxqn … -`"),
        [0x93, b'N', b'U', b'M'] => {
            return unsupported("this is one NumPy array; save both with np.savez(FILE, X=X, y=y)");
        }
        _ => stream,
    };
    if head.starts_with(b"PK") {
        let mut bytes = Vec::new();
        stream.read_to_end(&mut bytes)?;
        return Ok(Source::Archive(Box::new(Cursor::new(bytes))));
    }
    let (head, stream) = peek(stream)?;
    // Without a byte-order mark, UTF-16 shows by the zero bytes of its ASCII characters.
    let unmarked = match head[..] {
        [1..=255, 0, 1..=255, 0] => Some(encoding_rs::UTF_16LE),
        [0, 1..=255, 0, 1..=255] => Some(encoding_rs::UTF_16BE),
        _ => None,
    };
    let text = DecodeReaderBytesBuilder::new().encoding(unmarked).utf8_passthru(true).strip_bom(true).build(stream);
    Ok(Source::Text(Box::new(text)))
}

/// The whole of a small text file.
pub fn read_text(path: &Path) -> io::Result<Vec<u8>> {
    let Source::Text(mut stream) = open(path)? else { return Err(io::Error::other("this is an archive, not text")) };
    let mut text = Vec::new();
    stream.read_to_end(&mut text).map(|_| text)
}

/// The first four bytes of a stream, and the stream from its start.
fn peek(mut stream: Box<dyn Read + Send>) -> io::Result<(Vec<u8>, Box<dyn Read + Send>)> {
    let mut head = Vec::new();
    stream.by_ref().take(4).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

/// Calls `write` with a writer that compresses into `file` as its name's `ending` asks.
pub fn compress(
    ending: Option<&str>,
    file: &mut dyn Write,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    match ending {
        Some("gz") => {
            let mut encoder = flate2::write::GzEncoder::new(file, flate2::Compression::fast());
            write(&mut encoder).and_then(|()| encoder.try_finish())
        }
        Some("bz2") => {
            let mut encoder = bzip2::write::BzEncoder::new(file, bzip2::Compression::fast());
            write(&mut encoder).and_then(|()| encoder.try_finish())
        }
        _ => write(file),
    }
}
