//! The order of `ORDER BY`, `MIN` and `MAX`.
//!
//! SPARQL fixes it only in part: no value, blank nodes, IRIs, literals, and `<` wherever that applies. A sort needs
//! a total order, so each kind of literal comes as one block here, and a time with no zone counts as UTC.

use std::borrow::Cow;

use oxsdatatypes::Decimal;
use spareval::ExpressionTerm;

use super::Numeral;
use super::arithmetic::{double, units};
use super::compare::duration;
use super::scalar::{Scalar, owned};

/// A value in a form that compares as `ORDER BY` does. Values that are `=`, such as `1` and `1.0`, have equal keys.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum SortKey<'t> {
    Unbound,
    BlankNode(Cow<'t, str>),
    Iri(Cow<'t, str>),
    /// The nearest double, as bits in the same order, and the exact value in units of 10⁻¹⁸. A [`Numeral`] adds its digits.
    Number(u64, i128, Digits),
    Boolean(bool),
    /// The number of its datatype, and its place on the time line.
    Time(u8, i128),
    /// Seconds, with months of average length.
    Duration(i128),
    /// A string and its language tag.
    Text(Cow<'t, str>, Cow<'t, str>),
    /// A spelling and its datatype.
    Unknown(Cow<'t, str>, Cow<'t, str>),
    Triple(Box<[SortKey<'static>]>),
}

/// The key of a [`Numeral`], or 0 and no digits for any other number.
type Digits = (i64, Box<[i8]>);

/// 365.2425 days / 12, in units of 10⁻¹⁸ seconds.
const AVERAGE_MONTH: i128 = 2_629_746 * 10_i128.pow(18);

/// Bits that order as the numbers do. Both zeros are one, and NaN comes last.
fn ordered_bits(number: f64) -> u64 {
    let bits = if number.is_nan() { f64::NAN.abs() } else { number + 0.0 }.to_bits();
    if bits >> 63 == 1 { !bits } else { bits | 1 << 63 }
}

impl<'t> SortKey<'t> {
    #[inline]
    pub fn new(value: Option<Scalar<'t>>) -> Self {
        match value {
            None => Self::Unbound,
            Some(Scalar::Iri(iri)) => Self::Iri(iri),
            Some(Scalar::Text(text, tag)) => Self::Text(text, tag),
            Some(Scalar::Other(value)) => SortKey::of_other(value),
        }
    }

    fn of_other(value: ExpressionTerm) -> Self {
        use ExpressionTerm::*;
        // Each of these types is stored as seconds since an epoch, and then its zone.
        let time = |datatype: u8, bytes: [u8; 18]| {
            Self::Time(datatype, bytes.first_chunk().map_or(0, |seconds| i128::from_be_bytes(*seconds)))
        };
        if let Some(numeral) = Numeral::of(&value) {
            let (nearest, cut) = match numeral.decimal() {
                Some(cut) => (oxsdatatypes::Double::from(cut).into(), units(cut)),
                None => (numeral.double(), numeral.integer().signum() * i128::MAX),
            };
            return Self::Number(ordered_bits(nearest), cut, numeral.key());
        } else if let Some(nearest) = double(&value) {
            let exact = match value {
                IntegerLiteral(integer) => integer.into(),
                DecimalLiteral(decimal) => decimal,
                _ => Decimal::try_from(nearest).unwrap_or_default(),
            };
            return Self::Number(ordered_bits(nearest.into()), units(exact), Digits::default());
        }
        match value {
            BlankNode(blank) => Self::BlankNode(blank.into_string().into()),
            BooleanLiteral(boolean) => Self::Boolean(boolean.into()),
            DateTimeLiteral(instant) => time(0, instant.to_be_bytes()),
            DateLiteral(date) => time(0, date.to_be_bytes()),
            TimeLiteral(instant) => time(1, instant.to_be_bytes()),
            GYearLiteral(year) => time(2, year.to_be_bytes()),
            GYearMonthLiteral(month) => time(3, month.to_be_bytes()),
            GMonthLiteral(month) => time(4, month.to_be_bytes()),
            GMonthDayLiteral(day) => time(5, day.to_be_bytes()),
            GDayLiteral(day) => time(6, day.to_be_bytes()),
            OtherTypedLiteral { value, datatype } => {
                Self::Unknown(value.into(), datatype.into_string().into())
            }
            Triple(triple) => {
                let parts = [triple.subject.into(), triple.predicate.into(), triple.object];
                Self::Triple(parts.map(|part: ExpressionTerm| SortKey::new(Some(part.into()))).into())
            }
            other => duration(&other).map_or(Self::Unbound, |span| {
                let months = i128::from(span.years()) * 12 + i128::from(span.months());
                let minutes = (i128::from(span.days()) * 24 + i128::from(span.hours())) * 60
                    + i128::from(span.minutes());
                let whole = months
                    .saturating_mul(AVERAGE_MONTH)
                    .saturating_add(minutes.saturating_mul(60 * 10_i128.pow(18)));
                Self::Duration(whole.saturating_add(units(span.seconds())))
            }),
        }
    }

    pub fn into_owned(self) -> SortKey<'static> {
        match self {
            Self::Unbound => SortKey::Unbound,
            Self::BlankNode(label) => SortKey::BlankNode(owned(label)),
            Self::Iri(iri) => SortKey::Iri(owned(iri)),
            Self::Number(nearest, exact, digits) => SortKey::Number(nearest, exact, digits),
            Self::Boolean(boolean) => SortKey::Boolean(boolean),
            Self::Time(datatype, seconds) => SortKey::Time(datatype, seconds),
            Self::Duration(seconds) => SortKey::Duration(seconds),
            Self::Text(text, tag) => SortKey::Text(owned(text), owned(tag)),
            Self::Unknown(text, datatype) => SortKey::Unknown(owned(text), owned(datatype)),
            Self::Triple(parts) => SortKey::Triple(parts),
        }
    }

    fn leading_text(&self) -> Option<&[u8]> {
        match self {
            Self::BlankNode(text) | Self::Iri(text) | Self::Text(text, _) | Self::Unknown(text, _) => {
                Some(text.as_bytes())
            }
            _ => None,
        }
    }

    /// The place of its kind in the order.
    fn kind(&self) -> u8 {
        match self {
            Self::Unbound => 0,
            Self::BlankNode(_) => 1,
            Self::Iri(_) => 2,
            Self::Number(..) => 3,
            Self::Boolean(_) => 4,
            Self::Time(..) => 5,
            Self::Duration(_) => 6,
            Self::Text(..) => 7,
            Self::Unknown(..) => 8,
            Self::Triple(_) => 9,
        }
    }
}

/// An abbreviated key for each key: a number that orders as the keys do, except that different keys may share one.
///
/// A sort then compares whole keys only on a tie. What all the texts start with, such as a namespace, is left out.
pub(crate) fn abbreviations<'k>(keys: &'k [SortKey<'_>]) -> impl Iterator<Item = u128> + 'k {
    let common = |a: &'k [u8], b: &'k [u8]| &a[..a.iter().zip(b).take_while(|(a, b)| a == b).count()];
    let skipped = keys.iter().filter_map(SortKey::leading_text).reduce(common).map_or(0, <[u8]>::len);
    keys.iter().map(move |key| {
        let mut bytes = [0; 16];
        bytes[0] = key.kind();
        match key {
            SortKey::Number(nearest, ..) => bytes[1..9].copy_from_slice(&nearest.to_be_bytes()),
            SortKey::Time(datatype, seconds) => {
                bytes[1] = *datatype;
                bytes[2..].copy_from_slice(&(seconds.cast_unsigned() ^ 1 << 127).to_be_bytes()[..14]);
            }
            _ => {
                let text = key.leading_text().map_or(&[][..], |text| &text[skipped..]);
                bytes[1..].iter_mut().zip(text).for_each(|(byte, own)| *byte = *own);
            }
        }
        u128::from_be_bytes(bytes)
    })
}
