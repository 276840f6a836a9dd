//! Splits lines into statements, each of which ends with a `;` outside all brackets, strings and comments.

use sparpath::{TokenClass, tokens};

#[derive(Debug, PartialEq)]
pub enum Input {
    /// A line that starts with a dot, outside any statement. `exit`, `quit` and `help` need no dot.
    Command(String),
    Statement(String),
}

#[derive(Default)]
pub struct Splitter {
    /// The statement that has begun.
    text: String,
    /// How much of it has been scanned, so that a long one takes linear time.
    scanned: usize,
    /// The signs that close its open brackets.
    open: Vec<char>,
    has_tokens: bool,
}

impl Splitter {
    /// What this line completes.
    pub fn add_line(&mut self, line: &str) -> Vec<Input> {
        if !self.has_tokens && line.trim_start().starts_with('.') {
            return vec![Input::Command(line.trim().to_owned())];
        } else if !self.has_tokens && ["exit", "quit", "help"].contains(&line.trim().trim_end_matches(';')) {
            return vec![Input::Command(format!(".{}", line.trim()))];
        }
        let (mut text, mut start, mut found) = (std::mem::take(&mut self.text), 0, Vec::new());
        text.extend([line, "\n"]);
        let offset = std::mem::replace(&mut self.scanned, text.len());
        for (class, span) in tokens(&text[offset..]).filter(|(class, _)| *class != TokenClass::Comment) {
            let span = offset + span.start..offset + span.end;
            match &text[span.clone()] {
                ";" if self.open.is_empty() => {
                    let statement = || Input::Statement(text[start..span.start].trim().to_owned());
                    found.extend(std::mem::take(&mut self.has_tokens).then(statement));
                    start = span.end;
                    continue;
                }
                // Only a long string that is not closed holds the last line feed.
                _ if span.end == text.len() => self.scanned = span.start,
                sign if class == TokenClass::Sign => sign.chars().for_each(|sign| self.take(sign)),
                _ => (),
            }
            self.has_tokens = true;
        }
        if self.has_tokens {
            text.drain(..start);
            (self.text, self.scanned) = (text, self.scanned - start);
        } else {
            self.scanned = 0;
        }
        found
    }

    /// A bracket also closes those inside it, so that a missing `)` gets its error and no endless wait.
    fn take(&mut self, sign: char) {
        match "{[(".find(sign) {
            Some(kind) => self.open.extend("}])".chars().nth(kind)),
            None if "}])".contains(sign) => {
                self.open.truncate(self.open.iter().rposition(|open| *open == sign).unwrap_or(usize::MAX))
            }
            None => (),
        }
    }

    /// The sign that must come before the statement can end, or `None` if no statement has begun.
    pub fn awaited(&self) -> Option<char> {
        self.has_tokens.then(|| self.open.last().copied().unwrap_or(';'))
    }

    /// At the end of the input, a statement needs no `;`.
    pub fn finish(&mut self) -> Option<Input> {
        let Self { text, has_tokens, .. } = std::mem::take(self);
        has_tokens.then(|| Input::Statement(text.trim().to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(text: &str) -> Vec<String> {
        let mut splitter = Splitter::default();
        let inputs = Vec::from_iter(text.lines().flat_map(|line| splitter.add_line(line)));
        let shown = |input| match input {
            Input::Command(line) => format!("command {line}"),
            Input::Statement(text) => text,
        };
        inputs.into_iter().chain(splitter.finish()).map(shown).collect()
    }

    #[test]
    fn only_a_semicolon_outside_everything_ends_a_statement() {
        for whole in [
            "ASK { ?x :p 1 ;\n :q{| :r |} [ :s 2 ; :t <<( :a :b :c )>> ]\n. }",
            "SELECT (GROUP_CONCAT(?x ; SEPARATOR = '}') AS ?y) {}",
            "PREFIX e: <http://e/;#> # why; {\nDESCRIBE e:a\\;",
            "DESCRIBE '''a;\n.b; }\n'''",
            "ASK { FILTER(?a<?b&&(?c>1)) }",
            "ASK { ?x (:p ?y }",
        ] {
            assert_eq!(
                split(&format!("# first\n{whole} ; ;ASK {{}};\n .help\nlast")),
                [whole, "ASK {}", "command .help", "last"]
            );
        }
    }
}
