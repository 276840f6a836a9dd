//! The fast path of expressions: each operator of the tree runs down whole columns of one type.
//!
//! It knows no errors. If a row has no value or one of another type, or a result overflows, it gives up on the batch,
//! and `expression.rs` goes row by row.

use std::borrow::Cow;

use elsa::FrozenVec;
use memchr::memmem::Finder;
use oxsdatatypes::{Decimal, Double};
use spareval::ExpressionTerm::{self, BooleanLiteral, DecimalLiteral, DoubleLiteral};

use super::batch::Batch;
use super::column::{Column, Entry};
use super::expression::Compiled;
use super::session::Session;
use crate::plan::logical::ExprOp;
use crate::storage::{Id, NO_TERM, TermList, TermWriter};
use crate::value::arithmetic::{Arithmetic, quotient};
use crate::value::{Comparison, Function, RegexCache, Scalar, language_matches};

/// A string and its language tag.
type Tagged<'v> = (&'v str, &'v str);

/// The value of an expression in each row.
pub(super) enum Vector<'v> {
    Integers(Cow<'v, [i64]>),
    Decimals(Vec<Decimal>),
    Doubles(Vec<Double>),
    Booleans(Vec<bool>),
    Strings(Vec<Tagged<'v>>),
    Iris(Vec<Tagged<'v>>),
}

/// Holds the text that vectors borrow.
#[derive(Default)]
pub(super) struct Arena {
    lists: FrozenVec<Box<TermList>>,
    texts: FrozenVec<String>,
}

#[derive(Clone, Copy)]
pub(super) struct Vectors<'v, 'a> {
    pub session: &'v Session<'a>,
    pub rows: &'v Batch,
    pub arena: &'v Arena,
}

/// What `make` gives for each item, unless it gives `None` for one.
#[inline]
fn each<T, R>(
    items: impl ExactSizeIterator<Item = T>,
    mut make: impl FnMut(T) -> Option<R>,
) -> Option<Vec<R>> {
    let mut results = Vec::with_capacity(items.len());
    for item in items {
        results.push(make(item)?);
    }
    Some(results)
}

#[inline]
fn each_pair<T: Copy, R>(left: &[T], right: &[T], mut make: impl FnMut(T, T) -> Option<R>) -> Option<Vec<R>> {
    each(left.iter().zip(right), |(left, right)| make(*left, *right))
}

impl<'v> Vector<'v> {
    /// The values, if they are all decimals, all doubles or all booleans.
    fn of<'t>(len: usize, value: impl Fn(usize) -> Option<&'t ExpressionTerm>) -> Option<Self> {
        Some(match value(0)? {
            DecimalLiteral(_) => Self::Decimals(each(0..len, |row| {
                if let DecimalLiteral(own) = value(row)? { Some(*own) } else { None }
            })?),
            DoubleLiteral(_) => Self::Doubles(each(0..len, |row| {
                if let DoubleLiteral(own) = value(row)? { Some(*own) } else { None }
            })?),
            BooleanLiteral(_) => Self::Booleans(each(0..len, |row| {
                if let BooleanLiteral(own) = value(row)? { Some((*own).into()) } else { None }
            })?),
            _ => return None,
        })
    }

    /// The values, if they were all computed and have one type.
    fn of_entries(entries: &'v [Entry]) -> Option<Self> {
        let string = |entry: &'v Entry| {
            if let Entry::Value(Scalar::Text(text, tag)) = entry { Some((&**text, &**tag)) } else { None }
        };
        let other = |row: usize| {
            if let Entry::Value(Scalar::Other(other)) = &entries[row] { Some(other) } else { None }
        };
        Self::of(entries.len(), other).or_else(|| each(entries.iter(), string).map(Self::Strings))
    }

    fn constant(value: &'v Scalar<'static>, len: usize) -> Option<Self> {
        Some(match value {
            Scalar::Text(text, tag) => Self::Strings(vec![(text, tag); len]),
            Scalar::Iri(iri) => Self::Iris(vec![(iri, ""); len]),
            Scalar::Other(DecimalLiteral(number)) => Self::Decimals(vec![*number; len]),
            Scalar::Other(DoubleLiteral(number)) => Self::Doubles(vec![*number; len]),
            other => Self::Integers(vec![other.as_integer()?; len].into()),
        })
    }

    fn decimals(self) -> Option<Vec<Decimal>> {
        match self {
            Self::Integers(integers) => Some(integers.iter().map(|integer| (*integer).into()).collect()),
            Self::Decimals(decimals) => Some(decimals),
            _ => None,
        }
    }

    fn doubles(self) -> Option<Vec<Double>> {
        match self {
            Self::Integers(integers) => {
                Some(integers.iter().map(|integer| (*integer as f64).into()).collect())
            }
            Self::Decimals(decimals) => Some(decimals.into_iter().map(Into::into).collect()),
            Self::Doubles(doubles) => Some(doubles),
            _ => None,
        }
    }

    fn compare(self, operator: Comparison, other: Self) -> Option<Vec<bool>> {
        let accepted = [-1, 0, 1].map(|sign| operator.accepts(sign.cmp(&0)));
        let accepts = |order: std::cmp::Ordering| accepted[(order as i8 + 1) as usize];
        let is_equality = matches!(operator, Comparison::Equal | Comparison::NotEqual);
        match (self, other) {
            (Self::Integers(left), Self::Integers(right)) => {
                Some(left.iter().zip(&*right).map(|(left, right)| accepts(left.cmp(right))).collect())
            }
            (Self::Strings(left), Self::Strings(right)) | (Self::Iris(left), Self::Iris(right))
                if is_equality =>
            {
                each_pair(&left, &right, |left, right| {
                    Some((is_same(left.0, right.0) && is_same(left.1, right.1)) == accepted[1])
                })
            }
            (Self::Strings(left), Self::Strings(right)) => each_pair(&left, &right, |left, right| {
                is_same(left.1, right.1).then(|| accepts(left.0.cmp(right.0)))
            }),
            (left @ Self::Doubles(_), right) | (left, right @ Self::Doubles(_)) => {
                each_pair(&left.doubles()?, &right.doubles()?, |left, right| {
                    left.partial_cmp(&right).map(accepts)
                })
            }
            (left, right) => each_pair(&left.decimals()?, &right.decimals()?, |left, right| {
                Some(accepts(left.cmp(&right)))
            }),
        }
    }

    fn calculate(self, operator: Arithmetic, other: Self) -> Option<Self> {
        Some(match (self, other) {
            (Self::Integers(left), Self::Integers(right)) if operator == Arithmetic::Divide => {
                Self::Decimals(each_pair(&left, &right, quotient)?)
            }
            (Self::Integers(left), Self::Integers(right)) => Self::Integers(
                each_pair(&left, &right, |left, right| operator.on_integers(left, right))?.into(),
            ),
            (left @ Self::Doubles(_), right) | (left, right @ Self::Doubles(_)) => {
                Self::Doubles(each_pair(&left.doubles()?, &right.doubles()?, |left, right| {
                    Some(operator.on_floats(left, right))
                })?)
            }
            (left, right) => {
                Self::Decimals(each_pair(&left.decimals()?, &right.decimals()?, |left, right| {
                    operator.on_decimals(left, right)
                })?)
            }
        })
    }

    pub fn into_column(self, session: &Session<'_>) -> Column {
        let values = |values: &mut dyn Iterator<Item = Scalar<'_>>| {
            Column::Entries(values.map(|value| Entry::Value(value.into_owned())).collect())
        };
        match self {
            Self::Integers(integers) => Column::Integers(integers.into_owned()),
            Self::Decimals(numbers) => {
                values(&mut numbers.into_iter().map(|number| Scalar::Other(DecimalLiteral(number))))
            }
            Self::Doubles(numbers) => {
                values(&mut numbers.into_iter().map(|number| Scalar::Other(DoubleLiteral(number))))
            }
            Self::Booleans(truths) => {
                let terms = [false, true].map(|truth| session.id_of(&Entry::Value(truth.into())));
                Column::Terms(truths.into_iter().map(|truth| terms[usize::from(truth)]).collect())
            }
            Self::Strings(strings) => {
                values(&mut strings.into_iter().map(|(text, tag)| Scalar::Text(text.into(), tag.into())))
            }
            Self::Iris(iris) => values(&mut iris.into_iter().map(|(iri, _)| Scalar::Iri(iri.into()))),
        }
    }
}

/// Most tags are empty, and those are compared with no call.
#[inline]
fn is_same(left: &str, right: &str) -> bool {
    left.len() == right.len() && (left.is_empty() || left == right)
}

impl<'v> Vectors<'v, '_> {
    /// The term in each row, if the expression only passes on terms.
    pub fn terms(self, expression: &'v Compiled) -> Option<Cow<'v, [Id]>> {
        match expression {
            Compiled::Variable(variable) => match self.rows.column(*variable) {
                Some(Column::Terms(terms)) => Some(terms.into()),
                Some(_) => None,
                None => Some(vec![NO_TERM; self.rows.len].into()),
            },
            Compiled::Constant(term, _) => Some(vec![*term; self.rows.len].into()),
            Compiled::Call(ExprOp::If, operands, _) => {
                let (then, otherwise, truths) =
                    (self.terms(&operands[1])?, self.terms(&operands[2])?, self.truths(&operands[0])?);
                Some(
                    truths
                        .iter()
                        .enumerate()
                        .map(|(row, holds)| if *holds { then[row] } else { otherwise[row] })
                        .collect(),
                )
            }
            Compiled::Call(ExprOp::Coalesce, operands, _) => {
                let mut terms = vec![NO_TERM; self.rows.len];
                for operand in operands {
                    terms
                        .iter_mut()
                        .zip(&*self.terms(operand)?)
                        .filter(|(term, _)| **term == NO_TERM)
                        .for_each(|(term, next)| *term = *next);
                }
                Some(terms.into())
            }
            Compiled::Call(..) => None,
        }
    }

    pub fn truths(self, expression: &'v Compiled) -> Option<Vec<bool>> {
        if let Vector::Booleans(truths) = self.evaluate(expression)? { Some(truths) } else { None }
    }

    fn strings(self, expression: &'v Compiled) -> Option<Vec<Tagged<'v>>> {
        if let Vector::Strings(strings) = self.evaluate(expression)? { Some(strings) } else { None }
    }

    fn read_terms(self, terms: &[Id]) -> Option<Vector<'v>> {
        let (backend, values) = (self.session.backend(), self.session.values());
        let Some(first) = backend.text(*terms.first()?) else {
            return Vector::of(terms.len(), |row| (terms[row] != NO_TERM).then(|| values.of(terms[row])));
        };
        let (mut list, are_iris) = (TermWriter::with_capacity(terms.len()), matches!(first, Scalar::Iri(_)));
        backend.write_terms(terms, &mut list);
        let list = self.arena.lists.push_get(list.finish()?.into());
        let texts = each(0..terms.len(), |row| list.text(row, are_iris))?;
        Some(if are_iris { Vector::Iris(texts) } else { Vector::Strings(texts) })
    }

    pub fn evaluate(self, expression: &'v Compiled) -> Option<Vector<'v>> {
        let (op, operands, regexes) = match expression {
            _ if self.session.halted() => return None,
            Compiled::Constant(_, value) => return Vector::constant(value, self.rows.len),
            Compiled::Variable(variable) => {
                let column = self.rows.column(*variable)?;
                return self.session.integers(column).map(Vector::Integers).or_else(|| match column {
                    Column::Terms(terms) => self.read_terms(terms),
                    Column::Entries(entries) => Vector::of_entries(entries),
                    Column::Integers(_) => None,
                });
            }
            Compiled::Call(op, operands, regexes) => (op, &operands[..], regexes),
        };
        Some(Vector::Booleans(match (op, operands) {
            (ExprOp::Arithmetic(operator), [left, right]) => {
                return self.evaluate(left)?.calculate(*operator, self.evaluate(right)?);
            }
            (ExprOp::Function(function), [first, rest @ ..]) => {
                return self.call(function, first, rest, regexes);
            }
            (ExprOp::If | ExprOp::Coalesce, _) => {
                let terms = Column::Terms(self.terms(expression)?.into_owned());
                return Some(Vector::Integers(self.session.integers(&terms)?.into_owned().into()));
            }
            (ExprOp::Compare(operator), [left, right]) => self.compare(left, *operator, right)?,
            (ExprOp::Not, [inner]) => self.truths(inner)?.into_iter().map(|holds| !holds).collect(),
            (ExprOp::Bound, [inner]) => self.terms(inner)?.iter().map(|term| *term != NO_TERM).collect(),
            (ExprOp::And, _) => self.fold(operands, true, |operand| self.truths(operand))?,
            (ExprOp::Or, _) => self.fold(operands, false, |operand| self.truths(operand))?,
            (ExprOp::In, [value, items @ ..]) => {
                self.fold(items, false, |item| self.compare(value, Comparison::Equal, item))?
            }
            _ => return None,
        }))
    }

    /// Whether `all` the operands are true, or else whether any is.
    fn fold(
        self,
        operands: &'v [Compiled],
        all: bool,
        truths: impl Fn(&'v Compiled) -> Option<Vec<bool>>,
    ) -> Option<Vec<bool>> {
        let mut result = vec![all; self.rows.len];
        for operand in operands {
            result
                .iter_mut()
                .zip(truths(operand)?)
                .for_each(|(result, holds)| *result = if all { *result & holds } else { *result | holds });
        }
        Some(result)
    }

    fn compare(self, left: &'v Compiled, operator: Comparison, right: &'v Compiled) -> Option<Vec<bool>> {
        // Terms that are `=` only to themselves need no values.
        let first_by_value = self.session.values().first_compared_by_value;
        let plain = |side| {
            self.terms(side)
                .filter(|terms| terms.iter().fold(0, |largest, term| largest.max(*term)) < first_by_value)
        };
        if matches!(operator, Comparison::Equal | Comparison::NotEqual)
            && let Some(right) = plain(right)
            && let Some(left) = plain(left)
        {
            return Some(
                left.iter()
                    .zip(&*right)
                    .map(|(left, right)| (left == right) == (operator == Comparison::Equal))
                    .collect(),
            );
        }
        let right = self.evaluate(right)?;
        self.evaluate(left)?.compare(operator, right)
    }

    fn call(
        self,
        function: &Function,
        first: &'v Compiled,
        rest: &'v [Compiled],
        regexes: &RegexCache,
    ) -> Option<Vector<'v>> {
        let constants =
            each(
                rest.iter(),
                |operand| if let Compiled::Constant(_, value) = operand { Some(value) } else { None },
            )?;
        let test = |holds: &dyn Fn(Tagged<'v>) -> Option<bool>| {
            each(self.strings(first)?.into_iter(), holds).map(Vector::Booleans)
        };
        match (function, &constants[..]) {
            (Function::Abs, []) => match self.evaluate(first)? {
                Vector::Integers(numbers) => {
                    Some(Vector::Integers(each(numbers.iter(), |number| number.checked_abs())?.into()))
                }
                Vector::Decimals(numbers) => {
                    each(numbers.into_iter(), Decimal::checked_abs).map(Vector::Decimals)
                }
                Vector::Doubles(numbers) => {
                    Some(Vector::Doubles(numbers.into_iter().map(Double::abs).collect()))
                }
                _ => None,
            },
            (Function::Str, []) => match self.evaluate(first)? {
                Vector::Strings(texts) | Vector::Iris(texts) => {
                    Some(Vector::Strings(texts.into_iter().map(|(text, _)| (text, "")).collect()))
                }
                _ => None,
            },
            (Function::Lang, []) => each(self.strings(first)?.into_iter(), |(_, tag)| {
                (!tag.ends_with("-ltr") && !tag.ends_with("-rtl")).then_some((tag, ""))
            })
            .map(Vector::Strings),
            (Function::StrLen, []) => {
                let length = |(text, _): Tagged<'_>| if text.is_ascii() { text.len() } else { text.chars().count() } as i64;
                Some(Vector::Integers(self.strings(first)?.into_iter().map(length).collect()))
            }
            (Function::LCase, []) => {
                Some(self.change_case(self.strings(first)?, str::make_ascii_lowercase, str::to_lowercase))
            }
            (Function::UCase, []) => {
                Some(self.change_case(self.strings(first)?, str::make_ascii_uppercase, str::to_uppercase))
            }
            (Function::Regex, [pattern, flags @ ..]) => {
                regexes.with(pattern, flags.first().copied(), |regex| {
                    test(&|(text, _)| (!self.session.halted()).then(|| regex.is_match(text))?)
                })?
            }
            (_, [part]) => {
                let (part, finder) = part.as_plain_string().map(|part| (part, Finder::new(part)))?;
                let beside = |cut: &dyn Fn(&'v str, usize) -> &'v str| {
                    let strings = self.strings(first)?.into_iter();
                    Some(Vector::Strings(
                        strings
                            .map(|(text, tag)| {
                                finder.find(text.as_bytes()).map_or(("", ""), |at| (cut(text, at), tag))
                            })
                            .collect(),
                    ))
                };
                match function {
                    Function::Contains => Some(Vector::Booleans(contain(&self.strings(first)?, &finder))),
                    Function::StrStarts => test(&|(text, _)| Some(text.starts_with(part))),
                    Function::StrEnds => test(&|(text, _)| Some(text.ends_with(part))),
                    Function::LangMatches => {
                        test(&|(language, tag)| tag.is_empty().then(|| language_matches(language, part)))
                    }
                    Function::StrBefore => beside(&|text, at| &text[..at]),
                    Function::StrAfter => beside(&|text, at| &text[at + part.len()..]),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    fn change_case(
        self,
        mut strings: Vec<Tagged<'v>>,
        of_ascii: fn(&mut str),
        of_any: fn(&str) -> String,
    ) -> Vector<'v> {
        let mut all = String::with_capacity(strings.iter().map(|(text, _)| text.len()).sum());
        strings.iter().for_each(|(text, _)| all.push_str(text));
        let is_ascii = all.is_ascii();
        of_ascii(&mut all);
        let mut rest = self.arena.texts.push_get(all);
        for (text, _) in &mut strings {
            let (own, after) = rest.split_at(text.len());
            (*text, rest) = (
                if is_ascii || own.is_ascii() { own } else { self.arena.texts.push_get(of_any(text)) },
                after,
            );
        }
        Vector::Strings(strings)
    }
}

/// Whether each string contains a part. They are searched as one text, since vector instructions need a long one.
fn contain(strings: &[Tagged<'_>], part: &Finder<'_>) -> Vec<bool> {
    let mut all = Vec::with_capacity(strings.iter().map(|(text, _)| text.len()).sum());
    strings.iter().for_each(|(text, _)| all.extend_from_slice(text.as_bytes()));
    let (mut start, mut next) = (0, part.find(&all));
    let contains = |(text, _): &Tagged<'_>| {
        if next.is_some_and(|next| next < start) {
            next = part.find(&all[start..]).map(|found| start + found);
        }
        start += text.len();
        next.is_some_and(|next| next + part.needle().len() <= start)
    };
    strings.iter().map(contains).collect()
}
