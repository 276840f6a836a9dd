//! Converts text to UTF-8 from the encoding that its byte-order mark, the caller or its XML declaration names, in this
//! order. No other encoding is guessed.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::compression::decompressed;
use super::{ByteStream, peek, xml};
use crate::syntax::MAX_TEXT;

pub(super) const CONVERT: &str =
    "save it as UTF-8; if it is Windows-1252 or Latin-1, `iconv -f cp1252 -t utf-8` converts it";

/// Reads a query or an update as an editor may have saved it: with a byte-order mark, in UTF-16, or compressed.
///
/// ```
/// assert_eq!(sparpath::read_text(&b"\xFF\xFEA\0S\0K\0{\0}\0"[..])?, "ASK{}");
/// # Ok::<_, std::io::Error>(())
/// ```
pub fn read_text(reader: impl Read) -> io::Result<String> {
    let mut bytes = Vec::new();
    as_utf8(decompressed(Box::new(reader))?, None)?.take(MAX_TEXT as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > MAX_TEXT {
        return Err(io::Error::other(format!("a query or an update holds at most {} MiB", MAX_TEXT >> 20)));
    }
    String::from_utf8(bytes).map_err(|error| {
        let line =
            1 + memchr::memchr_iter(b'\n', &error.as_bytes()[..error.utf8_error().valid_up_to()]).count();
        io::Error::new(io::ErrorKind::InvalidData, format!("line {line} is not UTF-8; {CONVERT}"))
    })
}

/// The stream as UTF-8, without its byte-order mark. A stream that is taken to be UTF-8 already is not validated
/// here.
pub(super) fn as_utf8<'a>(stream: ByteStream<'a>, label: Option<&str>) -> io::Result<ByteStream<'a>> {
    let (start, mut whole) = peek(stream, 256)?;
    let (encoding, mark) = match start[..] {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
            return Err(io::Error::other("this is UTF-32; save it as UTF-8"));
        }
        [1..0x80, 0, 1..0x80, 0, ..] => (UTF_16LE, 0),
        [0, 1..0x80, 0, 1..0x80, ..] => (UTF_16BE, 0),
        _ => Encoding::for_bom(&start)
            .map_or_else(|| declared(&start, label).map(|encoding| (encoding, 0)), Ok)?,
    };
    whole.read_exact(&mut [0; 3][..mark])?;
    if encoding == UTF_8 {
        return Ok(whole);
    }
    let decoder = Some(encoding.new_decoder_without_bom_handling());
    Ok(Box::new(Transcoder { source: BufReader::new(whole), decoder, text: Vec::new(), given: 0 }))
}

fn declared(start: &[u8], given: Option<&str>) -> io::Result<&'static Encoding> {
    let Some(label) = given.map(str::as_bytes).or_else(|| xml::declared_encoding(start)) else {
        return Ok(UTF_8);
    };
    let unknown =
        || io::Error::other(format!("the encoding {} is not known; save it as UTF-8", label.escape_ascii()));
    // UTF-16 was told by its first bytes, so this is not UTF-16, whatever the label says.
    Ok(Encoding::for_label_no_replacement(label).ok_or_else(unknown)?.output_encoding())
}

/// A stream that decodes another to UTF-8.
struct Transcoder<'a> {
    source: BufReader<ByteStream<'a>>,
    /// `None` after the end.
    decoder: Option<Decoder>,
    text: Vec<u8>,
    given: usize,
}

impl Read for Transcoder<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.given == self.text.len() {
            let Some(decoder) = &mut self.decoder else { return Ok(0) };
            let bytes = self.source.fill_buf()?;
            let is_last = bytes.is_empty();
            self.text.resize(3 * bytes.len() + 16, 0);
            let (outcome, read, written) =
                decoder.decode_to_utf8_without_replacement(bytes, &mut self.text, is_last);
            self.source.consume(read);
            self.text.truncate(written);
            self.given = 0;
            if let DecoderResult::Malformed(..) = outcome {
                let name = decoder.encoding().name();
                return Err(io::Error::other(format!(
                    "this is not valid {name}, or is cut short; save it again as UTF-8"
                )));
            }
            self.decoder.take_if(|_| is_last);
        }
        let length = (&self.text[self.given..]).read(buffer)?;
        self.given += length;
        Ok(length)
    }
}
