//! Scans a line of N-Triples or N-Quads.

use oxrdf::{GraphNameRef, LiteralRef, QuadRef, TermRef};

use super::{IriChecker, is_blank, is_datatype, language_tag, string, without_spaces};

/// Reads the lines of one text.
pub(crate) struct LineScanner<'t> {
    /// The graph of a line that names none.
    default_graph: GraphNameRef<'t>,
    allows_graphs: bool,
    iris: IriChecker<'t>,
    /// The last language tag that was valid, as it was written and in lower case.
    language: (&'t str, String),
    /// The text of the last literal that had escapes, without them.
    unescaped: String,
}

impl<'t> LineScanner<'t> {
    pub fn new(default_graph: GraphNameRef<'t>, allows_graphs: bool) -> Self {
        let (iris, language, unescaped) = Default::default();
        Self { default_graph, allows_graphs, iris, language, unescaped }
    }

    /// The quad of a line without its end, if that is plain and valid.
    #[inline]
    pub fn quad(&mut self, line: &'t str) -> Option<QuadRef<'_>> {
        let Self { default_graph, allows_graphs, iris, language, unescaped } = self;
        let (subject, rest) = iris.node(without_spaces(line), 0)?;
        let (predicate, rest) = iris.iri(rest, 1)?;
        let (object, rest): (TermRef<'_>, _) = match rest.strip_prefix('"') {
            None => iris.node(rest, 2).map(|(node, rest)| (node.into(), rest))?,
            Some(text) => {
                let (value, rest) = string(text, "\"", unescaped)?;
                if let Some(text) = rest.strip_prefix("^^") {
                    let (datatype, rest) = iris.iri(text, 3)?;
                    is_datatype(datatype.as_str()).then_some(())?;
                    (LiteralRef::new_typed_literal(value, datatype).into(), rest)
                } else if let Some(text) = rest.strip_prefix('@') {
                    let (tag, rest) = language_tag(text, language)?;
                    (
                        LiteralRef::new_language_tagged_literal_unchecked(value, tag).into(),
                        without_spaces(rest),
                    )
                } else {
                    (LiteralRef::new_simple_literal(value).into(), without_spaces(rest))
                }
            }
        };
        let (graph_name, rest) = if *allows_graphs && !rest.starts_with('.') {
            iris.node(rest, 3).map(|(name, rest)| (name.into(), rest))?
        } else {
            (*default_graph, rest)
        };
        is_blank(rest.strip_prefix('.')?).then_some(QuadRef { subject, predicate, object, graph_name })
    }
}

#[cfg(test)]
mod tests {
    use oxigraph::io::{RdfFormat, RdfParser};
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;
    use crate::load::scanner::testing::{edited, edits};

    const PLAIN_LINES: [&str; 7] = [
        "<http://e/s> <http://e/a#p> <http://e/o> .",
        "\t_:b-1 <urn:t:p> _:0 <http://e:80/g>. # note",
        "<http://e/é%20><http://e/p>\"a\\n\\\"\\u00e9\\U0001F600é\"_:g .",
        "<http://e> <http://e/p> \"\"@en-GB .",
        "<http://e:80> <http://e/?q=a> \"1\"^^<http://www.w3.org/2001/XMLSchema#int> .",
        "<urn:t:s> <http://e/p> \"a\"^^<http://www.w3.org/2001/XMLSchema#string>.",
        "<http://[::1]/s> <http://e/p> \"a\"^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#langStrin> .",
    ];
    fn parsed(line: &str, format: RdfFormat) -> Option<Vec<oxrdf::Quad>> {
        RdfParser::from_format(format).for_slice(&format!("{line}\n")).collect::<Result<_, _>>().ok()
    }

    #[test]
    fn plain_lines_are_taken() {
        let mut scanner = LineScanner::new(GraphNameRef::DefaultGraph, true);
        for line in PLAIN_LINES {
            assert_eq!(scanner.quad(line).unwrap(), parsed(line, RdfFormat::NQuads).unwrap()[0].as_ref());
        }
    }

    proptest! {
        #![proptest_config(crate::algo::testing::config(20_000))]

        #[test]
        fn what_is_taken_is_what_oxttl_reads(
            line in select(PLAIN_LINES.to_vec()),
            edits in edits(),
            format in select(vec![RdfFormat::NTriples, RdfFormat::NQuads]),
        ) {
            let edited = edited(line, edits).replace(['\n', '\r'], "");
            let mut scanner = LineScanner::new(GraphNameRef::DefaultGraph, format == RdfFormat::NQuads);
            // The line before its edits fills the caches.
            scanner.quad(line);
            if let Some(quad) = scanner.quad(&edited) {
                prop_assert_eq!(Some(vec![quad.into_owned()]), parsed(&edited, format), "{}", edited);
            }
        }
    }
}
