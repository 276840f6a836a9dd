//! Decompresses gzip, bzip2, xz and zstd, which it recognises by their first bytes.

use std::io::{self, BufRead, BufReader, Read};

use super::{ByteStream, peek};

/// How many layers of compression are removed. A server may compress a compressed file once more.
const MAX_LAYERS: usize = 3;

/// The extensions that say nothing of a file's format.
pub(super) const EXTENSIONS: [&str; 7] = ["gz", "gzip", "bz2", "bzip2", "xz", "zst", "zstd"];

/// The stream's content, with all members of a compressed stream joined. One that is not compressed stays as it is.
pub(super) fn decompressed(mut stream: ByteStream<'_>) -> io::Result<ByteStream<'_>> {
    for _ in 0..MAX_LAYERS {
        let (start, whole) = peek(stream, 10)?;
        let (method, decoder): (_, ByteStream<'_>) = match start[..] {
            [0x1F, 0x8B, ..] => ("gzip", Box::new(Members::gzip(buffered(whole)))),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, ..]
            | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, ..] => {
                ("bzip2", Box::new(Members::bzip2(buffered(whole))))
            }
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => {
                ("xz", Box::new(liblzma::read::XzDecoder::new_multi_decoder(whole)))
            }
            // The second is a frame to skip, with which parallel compressors start.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
                let mut decoder = zstd::Decoder::new(whole)?;
                // The largest window that the format allows. The default refuses what `zstd --long` writes.
                decoder.window_log_max(if usize::BITS < 64 { 30 } else { 31 })?;
                ("zstd", Box::new(decoder))
            }
            _ => return Ok(whole),
        };
        stream = Box::new(Decoder { method, decoder });
    }
    Ok(stream)
}

fn buffered(stream: ByteStream<'_>) -> BufReader<ByteStream<'_>> {
    BufReader::with_capacity(1 << 16, stream)
}

/// The members of a gzip or a bzip2 stream, one after another. Zeros after a member are the padding of a block.
enum Members<'a> {
    Gzip(Box<flate2::bufread::GzDecoder<BufReader<ByteStream<'a>>>>),
    Bzip2(bzip2::bufread::BzDecoder<BufReader<ByteStream<'a>>>),
    Ended,
}

impl<'a> Members<'a> {
    fn gzip(source: BufReader<ByteStream<'a>>) -> Self {
        Self::Gzip(Box::new(flate2::bufread::GzDecoder::new(source)))
    }

    fn bzip2(source: BufReader<ByteStream<'a>>) -> Self {
        Self::Bzip2(bzip2::bufread::BzDecoder::new(source))
    }

    /// Goes on to the next member, if there is one.
    fn advance(&mut self) -> io::Result<()> {
        let (mut source, open): (_, fn(_) -> Self) = match std::mem::replace(self, Self::Ended) {
            Self::Gzip(member) => (member.into_inner(), Self::gzip),
            Self::Bzip2(member) => (member.into_inner(), Self::bzip2),
            Self::Ended => return Ok(()),
        };
        while let bytes @ [_, ..] = source.fill_buf()? {
            let zeros = bytes.iter().take_while(|byte| **byte == 0).count();
            if zeros == 0 {
                *self = open(source);
                break;
            }
            source.consume(zeros);
        }
        Ok(())
    }
}

impl Read for Members<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = match self {
                Self::Gzip(member) => member.read(buffer)?,
                Self::Bzip2(member) => member.read(buffer)?,
                Self::Ended => return Ok(0),
            };
            if length > 0 || buffer.is_empty() {
                return Ok(length);
            }
            self.advance()?;
        }
    }
}

/// A decompressor whose errors name its method and a remedy.
struct Decoder<'a> {
    method: &'static str,
    decoder: ByteStream<'a>,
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
