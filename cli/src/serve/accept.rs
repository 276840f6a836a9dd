//! Chooses a format by the `Accept` header.

use mediatype::{MediaType, MediaTypeList, ReadParams, names};
use oxigraph::io::RdfFormat;
use oxigraph::sparql::results::QueryResultsFormat;

use super::wire::Failure;
use crate::output::Format;

/// The media types for rows and booleans, the preferred one first.
const FOR_ROWS: [&str; 6] = [
    "application/sparql-results+json",
    "application/sparql-results+xml",
    "text/tab-separated-values",
    "text/csv",
    "application/json",
    "application/xml",
];
const FOR_GRAPHS: [&str; 11] = [
    "text/turtle",
    "application/n-triples",
    "application/rdf+xml",
    "application/ld+json",
    "application/n-quads",
    "application/trig",
    "text/n3",
    "application/x-turtle",
    "text/plain",
    "application/json",
    "application/xml",
];

/// How well an offered type suits the client: the quality of the most specific range that matches it, how specific
/// that is, and how early it stands.
fn rank(ranges: &[MediaType<'_>], offer: &str) -> Option<(u32, u8, isize)> {
    let (kind, _) = offer.split_once('/')?;
    let matching = ranges.iter().enumerate().filter_map(|(place, range)| {
        let specificity = match (range.ty.as_str(), range.subty.as_str()) {
            ("*", "*") => 0,
            (wanted, "*") if wanted.eq_ignore_ascii_case(kind) => 1,
            _ if range.essence().to_string().eq_ignore_ascii_case(offer) => 2,
            _ => return None,
        };
        let quality = range.get_param(names::Q).and_then(|q| q.as_str().parse::<f32>().ok()).unwrap_or(1.0);
        Some(((quality.clamp(0.0, 1.0) * 1000.0) as u32, specificity, -(place as isize)))
    });
    matching.max_by_key(|(_, specificity, place)| (*specificity, *place)).filter(|(quality, ..)| *quality > 0)
}

/// The content type, and its format.
pub fn choose(accept: &str, is_graph: bool) -> Result<(String, Format), Failure> {
    let offers = if is_graph { &FOR_GRAPHS[..] } else { &FOR_ROWS };
    let accept = if accept.trim().is_empty() { "*/*" } else { accept };
    let ranges: Vec<_> = MediaTypeList::new(accept).flatten().collect();
    let best = offers
        .iter()
        .rev()
        .filter_map(|offer| Some((rank(&ranges, offer)?, *offer)))
        .max_by_key(|(rank, _)| *rank);
    let (_, offer) = best
        .ok_or_else(|| Failure::new(406, format_args!("this result can be had as {}", offers.join(", "))))?;
    let format =
        Format::Standard(QueryResultsFormat::from_media_type(offer), RdfFormat::from_media_type(offer));
    Ok((
        if offer.starts_with("text/") { format!("{offer}; charset=utf-8") } else { offer.to_owned() },
        format,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_highest_quality_of_the_most_specific_range_wins() {
        for (accept, expected) in [
            ("", Some("application/sparql-results+json")),
            ("*/*", Some("application/sparql-results+json")),
            ("text/*", Some("text/tab-separated-values")),
            ("text/csv;q=0.9, application/sparql-results+xml;q=0.8", Some("text/csv")),
            ("text/csv;q=0.1, */*;q=0.5", Some("application/sparql-results+json")),
            ("application/sparql-results+json;q=0, application/*", Some("application/sparql-results+xml")),
            ("*/*, TEXT/CSV; charset=utf-8", Some("text/csv")),
            ("text/csv, application/sparql-results+json", Some("text/csv")),
            ("text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2", Some("application/sparql-results+json")),
            ("text/turtle", None),
            ("*/*;q=0", None),
        ] {
            let chosen = choose(accept, false).ok().map(|(chosen, _)| chosen);
            assert_eq!(chosen.as_deref().and_then(|chosen| chosen.split(';').next()), expected, "{accept}");
        }
    }

    #[test]
    fn every_offer_has_a_format() {
        assert!(
            FOR_ROWS
                .iter()
                .all(|offer| matches!(choose(offer, false), Ok((_, Format::Standard(Some(_), _)))))
        );
        assert!(
            FOR_GRAPHS
                .iter()
                .all(|offer| matches!(choose(offer, true), Ok((_, Format::Standard(_, Some(_))))))
        );
    }
}
