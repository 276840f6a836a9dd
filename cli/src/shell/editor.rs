//! Reads statements from a terminal, with history, completion and colours.

use std::borrow::Cow;
use std::env;
use std::path::PathBuf;
use std::rc::Rc;

use anyhow::Result;
use oxigraph::model::NamedNode;
use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::hint::{Hint, Hinter};
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{Behavior, CompletionType, Config, Context};
use sparpath::{PathEvaluator, TokenClass, tokens};

use super::commands::COMMANDS;
use super::splitter::Splitter;

const PROMPT: &str = "sparpath> ";
const MOST_STATEMENTS_KEPT: usize = 2000;

pub struct Editor {
    lines: rustyline::Editor<Helper, FileHistory>,
    history: Option<PathBuf>,
}

fn history_file() -> Option<PathBuf> {
    let given = env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute());
    let folder = given.or_else(|| Some(env::home_dir()?.join(".local/state")))?.join("sparpath");
    std::fs::create_dir_all(&folder).ok().map(|()| folder.join("history"))
}

impl Editor {
    pub fn new() -> Result<Self> {
        let config =
            Config::builder().completion_type(CompletionType::List).max_history_size(MOST_STATEMENTS_KEPT)?;
        // If the results go to a file, the prompt must still reach the terminal.
        let is_redirected = !std::io::IsTerminal::is_terminal(&std::io::stdout());
        let config = config.behavior(if is_redirected { Behavior::PreferTerm } else { Behavior::Stdio });
        let (mut lines, history) = (rustyline::Editor::with_config(config.build())?, history_file());
        // The shell works without its history.
        history.iter().for_each(|file| drop(lines.load_history(file)));
        Ok(Self { lines, history })
    }

    /// Whole statements or commands, or `None` after Ctrl-D. Ctrl-C drops what was typed.
    pub fn read(&mut self, evaluator: PathEvaluator, names: Rc<[NamedNode]>) -> Result<Option<String>> {
        self.lines.set_helper(Some(Helper { evaluator, names }));
        match self.lines.readline(PROMPT) {
            Ok(text) => {
                if self.lines.add_history_entry(text.trim())? {
                    self.history.iter().for_each(|file| drop(self.lines.append_history(file)));
                }
                Ok(Some(text))
            }
            Err(ReadlineError::Interrupted) => Ok(Some(String::new())),
            Err(ReadlineError::Eof) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }
}

struct Helper {
    evaluator: PathEvaluator,
    names: Rc<[NamedNode]>,
}

impl rustyline::Helper for Helper {}

fn awaited(text: &str) -> Option<char> {
    let mut splitter = Splitter::default();
    text.lines().for_each(|line| drop(splitter.add_line(line)));
    splitter.awaited()
}

impl Validator for Helper {
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        Ok(awaited(context.input()).map_or(ValidationResult::Valid(None), |_| ValidationResult::Incomplete))
    }
}

impl Completer for Helper {
    type Candidate = String;

    fn complete(
        &self,
        text: &str,
        offset: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        if text.starts_with('.') && !text[..offset].contains(' ') {
            let names =
                COMMANDS.iter().map(|(name, ..)| *name).filter(|name| name.starts_with(&text[..offset]));
            return Ok((0, names.map(str::to_owned).collect()));
        }
        let (word, candidates) = self.evaluator.complete(text, offset, &self.names);
        Ok((word.start, candidates))
    }
}

/// A note on an empty line, which says why the statement has not run. It cannot be taken as text.
struct Waiting(String);

impl Hint for Waiting {
    fn display(&self) -> &str {
        &self.0
    }

    fn completion(&self) -> Option<&str> {
        None
    }
}

impl Hinter for Helper {
    type Hint = Waiting;

    fn hint(&self, text: &str, offset: usize, _: &Context<'_>) -> Option<Waiting> {
        let is_on_new_line = offset == text.len() && text.ends_with('\n');
        is_on_new_line.then(|| awaited(text)).flatten().map(|sign| Waiting(format!("  (waiting for {sign})")))
    }
}

impl Highlighter for Helper {
    fn highlight<'l>(&self, text: &'l str, _: usize) -> Cow<'l, str> {
        if text.starts_with('.') || env::var_os("NO_COLOR").is_some() {
            return text.into();
        }
        let (mut coloured, mut end) = (String::new(), 0);
        for (class, span) in tokens(text) {
            let colour = match class {
                TokenClass::Word => "1",
                TokenClass::Variable => "36",
                TokenClass::String | TokenClass::Number => "32",
                TokenClass::Comment => "2",
                _ => continue,
            };
            coloured.extend([&text[end..span.start], "\x1b[", colour, "m", &text[span.clone()], "\x1b[0m"]);
            end = span.end;
        }
        (coloured + &text[end..]).into()
    }

    fn highlight_hint<'h>(&self, hint: &'h str) -> Cow<'h, str> {
        if env::var_os("NO_COLOR").is_some() { hint.into() } else { format!("\x1b[2m{hint}\x1b[0m").into() }
    }

    fn highlight_char(&self, _: &str, _: usize, kind: CmdKind) -> bool {
        kind != CmdKind::MoveCursor
    }
}
