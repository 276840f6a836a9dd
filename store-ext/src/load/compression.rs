//! Decompresses gzip, bzip2, xz and zstd, which it recognises by their first bytes.

use std::io::{self, Read};

use super::{Stream, peek};

/// How many layers of compression are removed. A server may compress a compressed file once more.
const MAX_LAYERS: usize = 3;

/// The extensions that say nothing of a file's format.
pub(super) const EXTENSIONS: [&str; 7] = ["gz", "gzip", "bz2", "bzip2", "xz", "zst", "zstd"];

/// The stream's content, with all members of a compressed stream joined. One that is not compressed stays as it is.
pub(super) fn decompressed(mut stream: Stream<'_>) -> io::Result<Stream<'_>> {
    for _ in 0..MAX_LAYERS {
        let (start, whole) = peek(stream, 10)?;
        let (method, decoder): (_, Stream<'_>) = match start[..] {
            [0x1F, 0x8B, ..] => ("gzip", Box::new(flate2::read::MultiGzDecoder::new(whole))),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, ..]
            | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, ..] => {
                ("bzip2", Box::new(bzip2::read::MultiBzDecoder::new(whole)))
            }
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => {
                ("xz", Box::new(liblzma::read::XzDecoder::new_multi_decoder(whole)))
            }
            // The second is a frame to skip, with which parallel compressors start.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
                ("zstd", Box::new(zstd::Decoder::new(whole)?))
            }
            _ => return Ok(whole),
        };
        stream = Box::new(Decoder { method, decoder });
    }
    Ok(stream)
}

/// A decompressor whose errors name its method and a remedy.
struct Decoder<'a> {
    method: &'static str,
    decoder: Stream<'a>,
}

impl Read for Decoder<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(buffer).map_err(|cause| match cause.raw_os_error() {
            Some(_) => cause,
            None => io::Error::other(format!(
                "the {} data is truncated or damaged ({cause}); download or compress it again",
                self.method
            )),
        })
    }
}
