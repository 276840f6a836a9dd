//! The casts of section 17.5 of SPARQL 1.1, and those to the datatypes that are derived from `xsd:integer`.

use oxrdf::{Literal, NamedNode, NamedNodeRef, Term, vocab::xsd};
use spareval::ExpressionTerm::{
    self, BooleanLiteral, DecimalLiteral, DoubleLiteral, FloatLiteral, IntegerLiteral, StringLiteral,
};

use super::numeral::{Numeral, integer_range, value_of};
use super::{Function, rare};

/// The datatypes whose IRIs are also functions, beside those of integers.
const CASTS: [NamedNodeRef<'static>; 16] = [
    xsd::STRING,
    xsd::BOOLEAN,
    xsd::DOUBLE,
    xsd::FLOAT,
    xsd::DECIMAL,
    xsd::DATE,
    xsd::TIME,
    xsd::DATE_TIME,
    xsd::DURATION,
    xsd::YEAR_MONTH_DURATION,
    xsd::DAY_TIME_DURATION,
    xsd::G_YEAR,
    xsd::G_YEAR_MONTH,
    xsd::G_MONTH,
    xsd::G_MONTH_DAY,
    xsd::G_DAY,
];

pub(super) fn is_cast(name: &NamedNode) -> bool {
    CASTS.contains(&name.as_ref()) || integer_range(name.as_ref()).is_some()
}

pub(super) fn cast(term: Term, datatype: &NamedNode) -> Option<Term> {
    let (mut value, target) = (value_of(term), datatype.as_ref());
    if let StringLiteral(text) = &mut value
        && target != xsd::STRING
    {
        *text = text.trim_matches([' ', '\t', '\n', '\r']).to_owned();
    }
    let typed = |text: String| Some(Literal::new_typed_literal(text, datatype.clone()).into());
    if let Some(range) = integer_range(target) {
        let digits =
            digits(&value).filter(|digits| !matches!(value, StringLiteral(_)) || !digits.contains('.'))?;
        return typed(
            Numeral::parse(&digits)
                .filter(|number| range.contains(&number.integer()))?
                .whole_part()
                .to_string(),
        );
    }
    let value = match (target, value) {
        (xsd::DECIMAL, value) => return typed(Numeral::parse(&digits(&value)?)?.to_string()),
        (xsd::STRING, DoubleLiteral(number)) => {
            return typed(as_in_xpath(f64::from(number), number.to_string()));
        }
        (xsd::STRING, FloatLiteral(number)) => {
            return typed(as_in_xpath(f32::from(number), number.to_string()));
        }
        // Rust also reads `inf` and `infinity`.
        (xsd::DOUBLE | xsd::FLOAT, StringLiteral(text))
            if text.contains(['n', 'N']) && !["INF", "+INF", "-INF", "NaN"].contains(&&*text) =>
        {
            return None;
        }
        (_, value) => match Numeral::of(&value) {
            Some(_) if target == xsd::BOOLEAN => true.into(),
            Some(number) if [xsd::STRING, xsd::DOUBLE, xsd::FLOAT].contains(&target) => {
                StringLiteral(number.to_string())
            }
            _ => value,
        },
    };
    rare::call(&Function::Custom(datatype.clone()), vec![value.into()])
}

/// A value in decimal digits, if it is a finite number or a boolean. A string is taken as it is.
fn digits(value: &ExpressionTerm) -> Option<String> {
    Some(match value {
        StringLiteral(text) => text.clone(),
        BooleanLiteral(boolean) => u8::from(bool::from(*boolean)).to_string(),
        IntegerLiteral(number) => number.to_string(),
        DecimalLiteral(number) => number.to_string(),
        FloatLiteral(number) => number.to_string(),
        DoubleLiteral(number) => number.to_string(),
        _ => Numeral::of(value)?.to_string(),
    })
}

/// XPath writes a floating-point number with an exponent if it is below a millionth, or a million or more.
fn as_in_xpath(number: impl Into<f64> + std::fmt::UpperExp + Copy, plain: String) -> String {
    let size = number.into().abs();
    if size == 0.0 || !size.is_finite() || (1e-6..1e6).contains(&size) {
        return plain;
    }
    let text = format!("{number:E}");
    if text.contains('.') { text } else { text.replace('E', ".0E") }
}
