//! A stream of text in any encoding, as chunks of whole lines in UTF-8, parsed on all cores.

use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use rayon::prelude::*;

use super::fault::Fault;
use super::source::{self, Content, Stream};
use crate::Remedy;
use crate::data::pages;

/// Bytes that one thread parses at a time. With their rows they fit in a second-level cache.
const CHUNK_BYTES: usize = 1 << 18;
/// Bytes that all threads parse between two merges. More keeps more cores busy, and takes more memory.
const ROUND_BYTES: usize = 4 << 20;
/// The longest line, and the most text that may pass without a row. So whatever a small file expands
/// to, it either stops here or makes rows, which stop at the limit of memory.
const MAX_LINE_BYTES: usize = 1 << 28;
/// A head has this many lines if a round can hold them.
const HEAD_LINES: usize = 16;

pub const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

pub type Chunk = Result<Vec<u8>, Fault>;

/// Yields chunks that end where a line does. A fault's line counts from the start of its chunk.
pub struct Text {
    stream: Stream,
    /// The start of the next chunk.
    rest: Vec<u8>,
    /// The stream's encoding, once the user or a character outside ASCII has told it.
    encoding: Option<&'static Encoding>,
    /// The code page to assume if the text is not UTF-8.
    usual: Option<&'static Encoding>,
}

/// The encoding with this name, which may be one of Windows's numbers.
pub fn encoding_named(name: &str) -> Option<&'static Encoding> {
    let name = name.to_ascii_lowercase();
    let label = match name.as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "cp874" => "windows-874",
        "latin-1" => "latin1",
        "utf-8-sig" => "utf-8",
        other => other,
    };
    Encoding::for_label_no_replacement(label.as_bytes())
}

impl Text {
    pub fn new(stream: Stream, given: Option<&str>, usual: Option<&str>) -> Result<Self, Fault> {
        let (head, stream) = source::peek(stream, 4)?;
        // Without a byte-order mark, UTF-16 shows by the zero bytes of its ASCII characters.
        let unmarked = match head[..] {
            [1..=255, 0, 1..=255, 0] => Some(UTF_16LE),
            [0, 1..=255, 0, 1..=255] => Some(UTF_16BE),
            _ => None,
        };
        let marked = Encoding::for_bom(&head).map(|(encoding, _)| encoding);
        let (stream, encoding): (Stream, _) = match marked.or(given.and_then(encoding_named)).or(unmarked) {
            // Its line ends cannot be found until it is decoded.
            Some(wide) if !wide.is_ascii_compatible() => {
                (Box::new(DecodeReaderBytesBuilder::new().encoding(Some(wide)).build(stream)), Some(UTF_8))
            }
            encoding => (stream, encoding),
        };
        Ok(Self { stream, rest: Vec::new(), encoding, usual: usual.and_then(encoding_named) })
    }

    /// The first lines, from which to tell the format.
    pub fn head(&mut self) -> Chunk {
        let (mut head, mut lines) = (Vec::new(), 0);
        while lines < HEAD_LINES && (lines < 3 || head.len() < ROUND_BYTES) && head.len() < MAX_LINE_BYTES / 4 {
            let Some(chunk) = self.next().transpose().map_err(|fault| fault.after(lines))? else { break };
            lines += count_lines(&chunk);
            if head.is_empty() { head = chunk } else { pages::append(&mut head, &chunk)? }
        }
        if head.starts_with(BYTE_ORDER_MARK) {
            head.drain(..BYTE_ORDER_MARK.len());
        }
        // Text may be padded with zeros, but has hardly any other control characters.
        let start = &head[..head.len().min(4096)];
        if start.iter().filter(|byte| matches!(byte, 1..=8 | 14..=25 | 28..=30)).count() > 4 + start.len() / 50 {
            return Err("this is neither text nor a NumPy .npz archive; save the data as CSV".into());
        }
        Ok(head)
    }

    /// The name of the encoding, unless that is Unicode or ASCII.
    pub fn code_page(&self) -> Option<&'static str> {
        self.encoding.filter(|&encoding| encoding != UTF_8).map(Encoding::name)
    }

    fn next_lines(&mut self) -> Result<Option<Vec<u8>>, Fault> {
        let mut chunk = std::mem::take(&mut self.rest);
        while chunk.len() + CHUNK_BYTES <= MAX_LINE_BYTES {
            let searched = chunk.len().saturating_sub(1);
            if source::read_more(&mut self.stream, &mut chunk, CHUNK_BYTES)? == 0 {
                return Ok(Some(chunk).filter(|chunk| !chunk.is_empty()));
            }
            // A last CR may be half of a CRLF.
            let unsure = usize::from(chunk.ends_with(b"\r"));
            if let Some(end) = memchr::memrchr2(b'\n', b'\r', &chunk[searched..chunk.len() - unsure]) {
                self.rest = chunk.split_off(searched + end + 1);
                return Ok(Some(chunk));
            }
        }
        Err(Fault::at(1, format!("this line reaches the limit of {} MiB", MAX_LINE_BYTES >> 20)))
    }

    /// UTF-8 passes unchecked, since a comment may hold anything. What is kept as text is checked later.
    fn decode(&mut self, chunk: Vec<u8>) -> Chunk {
        if self.encoding == Some(UTF_8) || chunk.is_ascii() {
            return Ok(chunk);
        }
        let encoding = *self.encoding.get_or_insert_with(|| detect(&chunk, self.usual));
        if encoding == UTF_8 {
            return Ok(chunk);
        }
        pages::check(3 * chunk.len())?;
        let decode = |text| encoding.decode_without_bom_handling_and_without_replacement(text);
        decode(&chunk).map(|text| text.into_owned().into_bytes()).ok_or_else(|| {
            let line = 1 + lines(&chunk).take_while(|line| decode(line).is_some()).count();
            Fault::at(line, format!("this is not {} text; {}", encoding.name(), Remedy::NameEncoding))
        })
    }
}

impl Iterator for Text {
    type Item = Chunk;

    fn next(&mut self) -> Option<Chunk> {
        self.next_lines().transpose().map(|chunk| self.decode(chunk?))
    }
}

/// Text in a code page is hardly ever valid UTF-8 by chance.
fn detect(text: &[u8], usual: Option<&'static Encoding>) -> &'static Encoding {
    let (mut valid, mut invalid) = (0, 0);
    for piece in text.utf8_chunks() {
        valid += piece.valid().chars().filter(|character| !character.is_ascii()).count();
        invalid += piece.invalid().len();
    }
    if valid > 2 * invalid {
        return UTF_8;
    }
    usual.unwrap_or_else(|| {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        let start = Encoding::ascii_valid_up_to(text).saturating_sub(64);
        detector.feed(&text[start..text.len().min(start + CHUNK_BYTES)], false);
        detector.guess(None, Utf8Detection::Deny)
    })
}

/// The text after a line end that it starts with: LF, CR or both.
pub fn after_line_end(text: &[u8]) -> &[u8] {
    text.strip_prefix(b"\r\n").or(text.get(1..)).unwrap_or_default()
}

pub fn lines(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let whole = Some(text).filter(|text| !text.is_empty())?;
        let (line, rest) = whole.split_at(memchr::memchr2(b'\n', b'\r', whole).unwrap_or(whole.len()));
        text = after_line_end(rest);
        Some(line)
    })
}

/// The number of line ends.
pub fn count_lines(text: &[u8]) -> usize {
    let lone_returns = memchr::memchr_iter(b'\r', text).filter(|&at| text.get(at + 1) != Some(&b'\n'));
    memchr::memchr_iter(b'\n', text).count() + lone_returns.count()
}

/// Calls `parse` on the chunks in parallel, and `merge` on the results in order. `merge` is given the
/// number of lines ahead of its chunk, counted on from `lines`, and tells whether it found a row.
pub fn parse_in_parallel<T: Send>(
    mut chunks: impl Iterator<Item = Chunk> + Send,
    mut lines: usize,
    parse: impl Fn(&[u8]) -> Result<T, Fault> + Sync,
    mut merge: impl FnMut(T, usize) -> Result<bool, Fault> + Send,
) -> Result<(), Fault> {
    let round_bytes = ROUND_BYTES.min(4 * CHUNK_BYTES * rayon::current_num_threads());
    let mut has_ended = false;
    let mut next_round = || {
        let (mut round, mut bytes) = (Vec::new(), 0);
        while bytes < round_bytes && !has_ended {
            let chunk = chunks.next();
            if let Some(Ok(text)) = &chunk {
                bytes += text.len()
            } else {
                has_ended = true
            }
            round.extend(chunk);
        }
        round
    };
    let parse_one = |chunk: Chunk| chunk.and_then(|text| Ok((parse(&text)?, count_lines(&text), text.len())));
    let mut barren_bytes = 0;
    let mut merge_one = |parsed: Result<(T, usize, usize), Fault>| {
        let (rows, more_lines, bytes) = parsed.map_err(|fault| fault.after(lines))?;
        barren_bytes = if merge(rows, lines)? { 0 } else { barren_bytes + bytes };
        lines += more_lines;
        if barren_bytes > MAX_LINE_BYTES {
            return Err(Fault::at(lines, format!("no row within the limit of {} MiB", MAX_LINE_BYTES >> 20)));
        }
        Ok(())
    };
    // While one round is parsed, the next is read and the last is merged.
    let (mut round, mut parsed) = (next_round(), Vec::new());
    while !(round.is_empty() && parsed.is_empty()) {
        let parse_all = || round.into_par_iter().with_max_len(1).map(parse_one).collect::<Vec<_>>();
        let merge_all = || parsed.into_iter().try_for_each(&mut merge_one);
        let merged;
        (round, (merged, parsed)) = rayon::join(&mut next_round, || rayon::join(merge_all, parse_all));
        merged?;
    }
    Ok(())
}

/// The whole of a file that starts as a JSON object does, and else only its start.
pub fn read_json(path: &Path) -> crate::Result<Vec<u8>> {
    let read = || {
        let Content::Stream(stream) = source::open(path)? else { return Err("this is an archive, not JSON".into()) };
        let (mut text, mut json) = (Text::new(stream, Some("utf-8"), None)?, Vec::new());
        while source::read_more(&mut text.stream, &mut json, CHUNK_BYTES)? > 0 {
            if json.starts_with(BYTE_ORDER_MARK) {
                json.drain(..BYTE_ORDER_MARK.len());
            }
            if !json.trim_ascii_start().starts_with(b"{") {
                break;
            }
        }
        Ok(json)
    };
    read().map_err(|fault: Fault| fault.in_file(path))
}
