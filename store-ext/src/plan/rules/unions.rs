//! Where repeats make no difference, a union of paths between the same ends is one path, and so one search.

use crate::path::PathExpr;
use crate::plan::logical::{Logical, LogicalOp, PathAtom};

/// The union of the branches, as one path if it `may_merge`.
pub(super) fn merged(branches: Vec<Logical>, may_merge: bool) -> Logical {
    match may_merge.then(|| as_one_path(&branches)).flatten() {
        Some(atom) => Logical::join([atom.into()], Vec::new()),
        None => LogicalOp::Union(branches).into(),
    }
}

fn as_one_path(branches: &[Logical]) -> Option<PathAtom> {
    let ends = branches.first()?.as_lone_path()?.ends.clone();
    let aligned = |branch: &Logical| {
        let atom = branch.as_lone_path().filter(|atom| atom.is_binary())?.clone();
        let end = usize::from(atom.ends != ends);
        Some(atom.starting_from(end)).filter(|atom| atom.ends == ends)
    };
    let atoms = branches.iter().map(aligned).collect::<Option<Vec<_>>>()?;
    let path = PathExpr::alternative(atoms.iter().map(|atom| atom.path.clone()));
    Some(PathAtom {
        ends,
        path,
        registers: Vec::new(),
        written: atoms.into_iter().flat_map(|atom| atom.written).collect(),
    })
}
