//! Finds the text of the query.

use std::fs;
use std::io::{self, IsTerminal};

use anyhow::{Context, Result, bail};

use crate::args::{DataArguments, TextArguments};
use crate::data::is_standard_input;
use crate::diagnostic::Usage;

impl TextArguments {
    /// The query, and what to call it in an error.
    pub fn read(&self, data: &DataArguments) -> Result<(String, String)> {
        let given = self.query.as_ref().or(self.positional.as_ref()).filter(|text| *text != "-");
        let file = self.query_file.as_ref().filter(|file| !is_standard_input(file));
        let from_standard_input = given.is_none() && file.is_none();
        if data.reads_of_standard_input() + usize::from(from_standard_input) > 1 {
            bail!(Usage(
            "standard input can hold only one thing: give the query as an argument, or the data as a file"
                .to_owned()
        ));
        }
        let (text, origin) = match (given, file) {
            (Some(text), _)
                if !text.contains('{') && fs::metadata(text).is_ok_and(|metadata| metadata.is_file()) =>
            {
                bail!(Usage(format!(
                    "{text} is a file, not a query: write --query-file {text}, or --data {text}"
                )));
            }
            (Some(text), _) => (text.clone(), "query".to_owned()),
            (_, Some(file)) => (
                fs::read_to_string(file).with_context(|| file.display().to_string())?,
                file.display().to_string(),
            ),
            _ if io::stdin().is_terminal() => {
                bail!(Usage("there is no query: give one as an argument, or with --query-file".to_owned()))
            }
            _ => (io::read_to_string(io::stdin()).context("standard input")?, "standard input".to_owned()),
        };
        Ok((text.trim_start_matches('\u{feff}').to_owned(), origin))
    }
}
