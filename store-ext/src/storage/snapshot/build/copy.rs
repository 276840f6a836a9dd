//! Lists a snapshot, with its updates, as batches to build another from.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::QuadBatch;
use crate::storage::{Backend, Control, Id, NO_TERM, Scope, Snapshot, SnapshotError, Stored};

impl Snapshot {
    /// Hands `add` all its named graphs and quads. They go by subject, which reads the dictionary in sequence and keeps
    /// neighbours together.
    pub(crate) fn for_each_batch(
        &self,
        mut add: impl FnMut(QuadBatch) -> Result<(), SnapshotError>,
    ) -> Result<(), SnapshotError> {
        let (stored, view) = (Stored::new(self, Arc::new(Control::default())), self.0.view());
        let graphs = stored.named_graphs().into_iter().map(|graph| [NO_TERM, NO_TERM, NO_TERM, graph]);
        let quads = (0..view.counts.terms)
            .take_while(|_| !stored.control().halted())
            .flat_map(|subject| stored.quads(&Scope::All, [Some(subject), None, None]));
        let (mut batch, mut numbers, mut is_intact) =
            (QuadBatch::default(), FxHashMap::<Id, Id>::default(), true);
        graphs.chain(quads).try_for_each(|quad| {
            let mut copied = |term: Id| {
                let key = view.key(term);
                is_intact &= key.is_some();
                batch.intern_with(None, |_, bytes| {
                    key.iter().flatten().for_each(|piece| bytes.extend_from_slice(piece))
                })
            };
            match quad.map(|term| {
                if term == NO_TERM { term } else { *numbers.entry(term).or_insert_with(|| copied(term)) }
            }) {
                [NO_TERM, .., graph] => batch.named_graphs.push(graph),
                quad => batch.quads.push(quad),
            }
            if !is_intact {
                return Err(self.damaged());
            } else if batch.is_full() {
                numbers.clear();
                add(std::mem::take(&mut batch))?;
            }
            Ok(())
        })?;
        if stored.control().halted() { Err(self.damaged()) } else { add(batch) }
    }
}
