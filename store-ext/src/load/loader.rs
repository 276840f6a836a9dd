//! Finds the documents of an input, which may be a folder or a zip archive, and reads each.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use zip::ZipArchive;

use super::document::Document;
use super::input::Options;
use super::sink::QuadSink;
use super::{ByteStream, LoadError, Loaded, OnPart, files, peek, sniff};

/// The bytes of an input that were read, and whom to tell.
#[derive(Default)]
pub(super) struct LoadProgress<'a> {
    bytes: u64,
    pub notify: Option<Box<dyn FnMut(u64) + 'a>>,
}

/// The load of one input.
pub(super) struct InputLoader<'l, 'f, G> {
    pub options: &'l Options,
    pub threads: usize,
    /// Gives each document the prefix of its blank nodes' labels.
    pub blank_prefix: &'l mut dyn FnMut() -> String,
    pub add: &'l mut OnPart<'f, G>,
    pub loaded: Loaded,
    /// How many documents were read.
    pub documents: usize,
}

impl<G: QuadSink> InputLoader<'_, '_, G> {
    pub fn folder(
        &mut self,
        name: &str,
        path: &Path,
        progress: &mut LoadProgress<'_>,
    ) -> Result<(), LoadError> {
        for file in files::under(path)? {
            let stream =
                File::open(&file).map_err(|cause| LoadError::io(&file.display().to_string(), cause))?;
            self.member(&file, Box::new(CountingReader { stream, progress }), files::file_iri(&file))?;
        }
        self.expect_documents(
            name,
            "this folder holds no RDF file; a database of oxigraph is opened with --location",
        )
    }

    pub fn file(
        &mut self,
        name: &str,
        path: &Path,
        progress: &mut LoadProgress<'_>,
    ) -> Result<(), LoadError> {
        let file = File::open(path).map_err(|cause| LoadError::io(name, cause))?;
        self.stream(name, Box::new(file), Some(path), progress)
    }

    /// Reads a document or an archive. `path` is where the stream comes from.
    pub fn stream(
        &mut self,
        name: &str,
        stream: ByteStream<'_>,
        path: Option<&Path>,
        progress: &mut LoadProgress<'_>,
    ) -> Result<(), LoadError> {
        let (failed, iri) = (|cause| LoadError::io(name, cause), path.and_then(files::file_iri));
        let (start, stream) = peek(stream, 4).map_err(failed)?;
        if matches!(&start[..], b"PK\x03\x04" | b"PK\x05\x06") {
            // The list of an archive's members is at its end, so a stream is first copied to a file.
            let file = path
                .filter(|path| path.is_file())
                .map_or_else(|| spooled(stream), File::open)
                .map_err(failed)?;
            return self.archive(name, BufReader::new(CountingReader { stream: file, progress }), iri);
        }
        let (bytes, extension) = (Box::new(CountingReader { stream, progress }), path.map(files::extension));
        self.read(Document::open(name, bytes, &extension.unwrap_or_default(), iri.as_deref(), self.options)?)
    }

    /// Reads a zip archive as if it were a folder of its name.
    fn archive(&mut self, name: &str, file: impl Read + Seek, iri: Option<String>) -> Result<(), LoadError> {
        let failed = |cause| {
            LoadError::new(
                name,
                format!("this zip archive cannot be read ({cause}); download it again, or unpack it"),
            )
        };
        let mut archive = ZipArchive::new(file).map_err(failed)?;
        let names = archive.file_names().enumerate().map(|(number, name)| Ok((name?.into_owned(), number)));
        let mut members = names.collect::<Result<Vec<_>, _>>().map_err(failed)?;
        members.retain(|(member, _)| files::is_shown_member(member));
        members.sort();
        for (member, number) in members {
            let (bytes, path) = (archive.by_index(number).map_err(failed)?, format!("{name}/{member}"));
            let iri = iri.as_ref().map(|archive| format!("{archive}/{}", files::escaped(&member)));
            self.member(Path::new(&path), Box::new(bytes), iri)?;
        }
        self.expect_documents(name, "this archive holds no RDF file")
    }

    /// Reads a file of a folder or an archive, if its name or its start says that it is RDF.
    fn member(&mut self, path: &Path, bytes: ByteStream<'_>, iri: Option<String>) -> Result<(), LoadError> {
        let (name, extension) = (path.display().to_string(), files::extension(path));
        let document = Document::open(&name, bytes, &extension, iri.as_deref(), self.options);
        if sniff::EXTENSIONS.contains(&&*extension) || document.as_ref().is_ok_and(Document::is_surely_rdf) {
            return self.read(document?);
        }
        self.loaded.ignored_files.push(path.to_owned());
        Ok(())
    }

    fn read(&mut self, document: Document<'_>) -> Result<(), LoadError> {
        let (name, mut has_quads, add) = (document.name, false, &mut *self.add);
        let loaded = document.read(&(self.blank_prefix)(), self.threads, &mut |part: G| {
            has_quads |= part.has_quads();
            add(part)
        })?;
        self.loaded.absorb(loaded);
        self.loaded.empty_documents.extend((!has_quads).then(|| name.to_owned()));
        self.documents += 1;
        Ok(())
    }

    fn expect_documents(&self, name: &str, cause: &'static str) -> Result<(), LoadError> {
        if self.documents == 0 { Err(LoadError::new(name, cause)) } else { Ok(()) }
    }
}

/// A temporary file with the rest of the stream.
fn spooled(mut stream: ByteStream<'_>) -> io::Result<File> {
    let mut file = tempfile::tempfile()?;
    io::copy(&mut stream, &mut file)?;
    Ok(file)
}

/// A stream that reports how many bytes have been read from it.
struct CountingReader<'p, 'a, R> {
    stream: R,
    progress: &'p mut LoadProgress<'a>,
}

impl<R: Read> Read for CountingReader<'_, '_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (length, LoadProgress { bytes, notify }) = (self.stream.read(buffer)?, &mut *self.progress);
        *bytes += length as u64;
        notify.iter_mut().for_each(|notify| notify(*bytes));
        Ok(length)
    }
}

impl<R: Seek> Seek for CountingReader<'_, '_, R> {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.stream.seek(position)
    }
}
