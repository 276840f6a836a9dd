//! Reads the text of a query or an update from an argument, a file or standard input.

use std::fs::{self, File};
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use oxigraph::model::NamedNode;
use sparpath::{RdfInput, SyntaxError, TokenClass, read_text, tokens};

use super::args::{DataArguments, TextArguments, UpdateArguments};
use super::data::is_standard_input;
use crate::output::diagnostic::{SourceError, UsageError};

/// A query, an update or a path as the user wrote it.
#[derive(Debug, Clone)]
pub struct Text {
    pub content: String,
    /// What to call it in an error.
    pub origin: String,
}

impl Text {
    /// Joins a syntax error with this text, so that it is shown with the line that it points into.
    pub fn locate(&self, error: SyntaxError) -> anyhow::Error {
        self.locate_with(error, None)
    }

    pub fn locate_with(&self, error: SyntaxError, note: Option<String>) -> anyhow::Error {
        anyhow::Error::msg(SourceError {
            error,
            text: self.content.clone(),
            origin: self.origin.clone(),
            note,
        })
    }

    /// `what` is `query` or `update`, as in the names of the flags.
    fn read(
        what: &str,
        given: Option<&String>,
        file: Option<&PathBuf>,
        data: &DataArguments,
    ) -> Result<Self> {
        let (given, file) = (given.filter(|text| *text != "-"), file.filter(|file| !is_standard_input(file)));
        if data.reads_of_standard_input() + usize::from(given.is_none() && file.is_none()) > 1 {
            bail!(UsageError(format!(
                "standard input can hold only one thing: give the {what} as an argument, or the data as a file"
            )));
        }
        let (content, origin) = match (given, file) {
            (Some(text), _)
                if !text.contains('{') && fs::metadata(text).is_ok_and(|metadata| metadata.is_file()) =>
            {
                bail!(UsageError(format!(
                    "{text} is a file, not the {what} itself: write --{what}-file {text}, or --data {text}"
                )));
            }
            (Some(text), _) => (Ok(text.trim_start_matches('\u{feff}').to_owned()), what.to_owned()),
            (_, Some(file)) => (File::open(file).and_then(read_text), file.display().to_string()),
            _ if io::stdin().is_terminal() => {
                bail!(UsageError(format!(
                    "there is no {what}: give one as an argument, or with --{what}-file"
                )))
            }
            _ => (read_text(io::stdin()), "standard input".to_owned()),
        };
        Ok(Self { content: content.context(origin.clone())?, origin })
    }
}

/// The declarations at the start of a query or an update, and the word that follows them.
pub fn split_prologue(text: &str) -> (&str, Option<&str>) {
    let is_declaration =
        |word: &str| ["PREFIX", "BASE", "VERSION"].iter().any(|other| word.eq_ignore_ascii_case(other));
    let first =
        tokens(text).find(|(class, span)| *class == TokenClass::Word && !is_declaration(&text[span.clone()]));
    first.map_or((text, None), |(_, span)| (&text[..span.start], Some(&text[span])))
}

/// The base that was given, or else the IRI of the text's file.
fn base(given: Option<&NamedNode>, file: Option<&PathBuf>) -> Option<NamedNode> {
    let own = || NamedNode::new(RdfInput::file(file.filter(|file| file.is_file())?).base_iri()?).ok();
    given.cloned().or_else(own)
}

impl TextArguments {
    pub fn base(&self) -> Option<NamedNode> {
        base(self.query_base.as_ref(), self.query_file.as_ref())
    }

    pub fn read(&self, data: &DataArguments) -> Result<Text> {
        if self.surplus.is_some() {
            bail!(UsageError(
                "the query is one argument, in quotes, and a file of data follows -d".to_owned()
            ));
        }
        Text::read("query", self.query.as_ref().or(self.positional.as_ref()), self.query_file.as_ref(), data)
    }
}

impl UpdateArguments {
    pub fn base(&self) -> Option<NamedNode> {
        base(self.update_base.as_ref(), self.update_file.as_ref())
    }

    pub fn read(&self) -> Result<Text> {
        Text::read(
            "update",
            self.update.as_ref().or(self.positional.as_ref()),
            self.update_file.as_ref(),
            &self.data,
        )
    }
}
