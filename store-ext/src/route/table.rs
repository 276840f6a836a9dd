//! The rows of a `MATCH` as columns: first with their measures, and then with the values of their formulas.

use spareval::ExpressionTerm;

use super::RouteMatcher;
use super::call::Repeats;
use super::linear_expression::LinearExpression;
use super::request::Request;
use super::rows::RouteRow;
use super::select::{SearchResult, Stop};
use crate::path::Aim;
use crate::storage::Id;
use crate::syntax::Route;
use crate::value::Number;

/// Some rows, before their formulas are worked out. A column that nothing reads is empty.
pub(super) struct RouteTable {
    /// The incoming row that each belongs to.
    pub inputs: Vec<u32>,
    /// A column for each end variable and result variable, each measure, and each route.
    pub keys: Vec<Vec<Id>>,
    pub sums: Vec<Numbers>,
    pub routes: Vec<Vec<Option<String>>>,
    /// The number of routes that each row stands for. Past its end that is 1.
    pub counts: Vec<u64>,
    /// The rows that have no optimum, in their order, each with the index of the objective.
    pub no_optimum: Vec<(usize, usize)>,
}

/// The values of a measure.
#[derive(Clone)]
pub(super) enum Numbers {
    Integers(Vec<i64>),
    Mixed(Vec<Number>),
}

/// Some rows of a `MATCH`.
pub(crate) struct MatchBatch {
    /// The incoming row that each belongs to.
    pub inputs: Vec<u32>,
    /// The outputs that are read, each with its column in the call.
    pub columns: Vec<(usize, MatchColumn)>,
    /// The number of routes that each row stands for, unless that is 1 for all.
    pub counts: Option<Vec<u64>>,
}

/// The values of one output.
pub(crate) enum MatchColumn {
    Terms(Vec<Id>),
    Integers(Vec<i64>),
    Values(Vec<Option<ExpressionTerm>>),
}

fn as_integer(number: Number) -> Option<i64> {
    if let Number::Exact { units, is_decimal: false, .. } = number { units.try_into().ok() } else { None }
}

impl Numbers {
    #[inline]
    pub fn get(&self, row: usize) -> Number {
        match self {
            Self::Integers(integers) => integers[row].into(),
            Self::Mixed(numbers) => numbers[row],
        }
    }

    #[inline]
    pub fn push(&mut self, number: Number) {
        match (&mut *self, as_integer(number)) {
            (Self::Integers(integers), Some(integer)) => integers.push(integer),
            (Self::Integers(integers), None) => {
                *self = Self::Mixed(integers.iter().copied().map(Number::from).chain([number]).collect())
            }
            (Self::Mixed(numbers), _) => numbers.push(number),
        }
    }

    pub fn take(&self, rows: &[u32]) -> Self {
        match self {
            Self::Integers(integers) => Self::Integers(take(integers, rows)),
            Self::Mixed(numbers) => Self::Mixed(take(numbers, rows)),
        }
    }
}

/// These rows of a column. One that is not read stays empty.
pub(super) fn take<T: Clone>(column: &[T], rows: &[u32]) -> Vec<T> {
    if column.is_empty() {
        Vec::new()
    } else {
        rows.iter().map(|row| column[*row as usize].clone()).collect()
    }
}

impl RouteTable {
    pub fn len(&self) -> usize {
        self.inputs.len()
    }

    #[inline]
    pub fn count(&self, row: usize) -> u64 {
        self.counts.get(row).copied().unwrap_or(1)
    }

    /// Sets the count of a row. Those after it must have none yet.
    #[inline]
    pub fn set_count(&mut self, row: usize, count: u64) {
        if count != 1 {
            self.counts.resize(row, 1);
            self.counts.push(count);
        }
    }

    /// These rows, in this order. All must have an optimum.
    pub fn take(&self, rows: &[u32]) -> Self {
        let counted = if self.counts.is_empty() { &[] } else { rows };
        Self {
            inputs: take(&self.inputs, rows),
            keys: self.keys.iter().map(|column| take(column, rows)).collect(),
            sums: self.sums.iter().map(|column| column.take(rows)).collect(),
            routes: self.routes.iter().map(|column| take(column, rows)).collect(),
            counts: counted.iter().map(|row| self.count(*row as usize)).collect(),
            no_optimum: Vec::new(),
        }
    }

    /// Appends the rows of another table. All must have an optimum.
    pub fn append(&mut self, more: Self) {
        let before = self.len();
        if before == 0 {
            return *self = more;
        }
        (before..).zip(&more.counts).for_each(|(row, count)| self.set_count(row, *count));
        self.inputs.extend(more.inputs);
        self.keys.iter_mut().zip(more.keys).for_each(|(own, more)| own.extend(more));
        self.routes.iter_mut().zip(more.routes).for_each(|(own, more)| own.extend(more));
        for (own, more) in self.sums.iter_mut().zip(more.sums) {
            match more {
                Numbers::Integers(more) => more.into_iter().for_each(|integer| own.push(integer.into())),
                Numbers::Mixed(more) => more.into_iter().for_each(|number| own.push(number)),
            }
        }
    }

    /// The values of an expression, if it and all that it reads are integers and nothing overflows.
    fn integers(&self, expression: &LinearExpression) -> Option<Vec<i64>> {
        let mut values =
            vec![as_integer(expression.constant).filter(|_| self.no_optimum.is_empty())?; self.len()];
        let mut overflows = false;
        for (measure, factor) in &expression.factors {
            let (Numbers::Integers(sums), factor) = (&self.sums[*measure], as_integer(*factor)?) else {
                return None;
            };
            for (value, sum) in values.iter_mut().zip(sums) {
                let (term, in_product) = sum.overflowing_mul(factor);
                let (total, in_sum) = value.overflowing_add(term);
                (*value, overflows) = (total, overflows | in_product | in_sum);
            }
        }
        (!overflows).then_some(values)
    }
}

impl RouteMatcher<'_> {
    /// Whether a column of the row is an output that is read.
    pub(super) fn reads(&self, column: usize) -> bool {
        self.call.is_read.get(column) == Some(&true)
    }

    /// A table with no rows.
    pub(super) fn table(&self) -> RouteTable {
        let pattern = &self.call.pattern;
        RouteTable {
            inputs: Vec::new(),
            keys: vec![Vec::new(); pattern.keys.len()],
            sums: vec![Numbers::Integers(Vec::new()); pattern.measures.len()],
            routes: vec![Vec::new(); pattern.routes.len()],
            counts: Vec::new(),
            no_optimum: Vec::new(),
        }
    }

    pub(super) fn push_row(&self, table: &mut RouteTable, input: u32, row: RouteRow) {
        table.no_optimum.extend(row.no_optimum.map(|stage| (table.inputs.len(), stage)));
        table.set_count(table.len(), row.count);
        table.inputs.push(input);
        let keys = table.keys.iter_mut().zip(row.keys).zip(&self.call.is_read);
        keys.filter(|(_, is_read)| **is_read).for_each(|((column, key), _)| column.push(key));
        self.shown_measures.iter().for_each(|measure| table.sums[*measure].push(row.sums[*measure]));
        let routes = table.routes.iter_mut().zip(row.routes).zip(&self.route_columns);
        routes.filter(|(_, read)| read.is_some()).for_each(|((column, route), _)| column.push(route));
    }

    /// The values of the formula with this index, which is the objective with the index `stage` if it is one.
    fn formula_values(
        &self,
        table: &RouteTable,
        request: &Request,
        number: usize,
        stage: Option<usize>,
    ) -> SearchResult<MatchColumn> {
        let (formula, expression) = (&self.call.pattern.formulas[number], &request.clauses.formulas[number]);
        if let Some(integers) = table.integers(expression) {
            return Ok(MatchColumn::Integers(integers));
        }
        let extreme = self.call.pattern.lone_extreme(&formula.value);
        let infinity = if formula.aim == Some(Aim::Maximize) { f64::INFINITY } else { f64::NEG_INFINITY };
        let mut no_optimum = table.no_optimum.iter().peekable();
        let values = (0..table.len()).map(|row| match no_optimum.next_if(|(own, _)| *own == row) {
            Some((_, open)) if stage == Some(*open) => {
                Ok(Some(ExpressionTerm::DoubleLiteral(infinity.into())))
            }
            Some((_, open)) if stage.is_none_or(|stage| stage > *open) => Ok(None),
            _ if extreme.is_some_and(|measure| !table.sums[measure].get(row).is_finite()) => Ok(None),
            _ => {
                let value = expression.value(|measure| table.sums[measure].get(row));
                value.and_then(Number::to_value).map(Some).ok_or(Stop::Overflow)
            }
        });
        values.collect::<SearchResult<_>>().map(MatchColumn::Values)
    }

    /// Works out the formulas.
    pub(super) fn finish(&self, mut table: RouteTable, request: &Request) -> SearchResult<MatchBatch> {
        let (mut columns, mut stages, len) = (Vec::new(), 0.., table.len());
        for (number, (formula, column)) in
            self.call.pattern.formulas.iter().zip(&self.formula_columns).enumerate()
        {
            let stage = formula.aim.and_then(|_| stages.next());
            if let Some(column) = *column {
                columns.push((column, self.formula_values(&table, request, number, stage)?));
            }
        }
        let keys = table.keys.into_iter().map(MatchColumn::Terms).enumerate();
        columns.extend(keys.filter(|(column, _)| self.reads(*column)));
        let literal = |value| ExpressionTerm::OtherTypedLiteral { value, datatype: Route::DATATYPE.into() };
        for (texts, column) in table.routes.into_iter().zip(&self.route_columns) {
            let values = || MatchColumn::Values(texts.into_iter().map(|text| text.map(literal)).collect());
            columns.extend(column.map(|column| (column, values())));
        }
        let has_counts = !table.counts.is_empty() && self.call.repeats != Repeats::Ignored;
        if has_counts {
            table.counts.resize(len, 1);
        }
        if has_counts && self.call.repeats == Repeats::Counted {
            self.counted
                .set(table.counts.iter().fold(self.counted.get(), |sum, count| sum.saturating_add(*count)));
            i64::try_from(self.counted.get()).map_err(|_| Stop::Overflow)?;
        }
        Ok(MatchBatch { inputs: table.inputs, columns, counts: has_counts.then_some(table.counts) })
    }
}
