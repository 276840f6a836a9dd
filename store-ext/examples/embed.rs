//! Runs extended paths on a live oxigraph store, and then on a snapshot of it.

use std::error::Error;

use oxigraph::io::RdfFormat;
use oxigraph::model::{Literal, NamedNode, Variable};
use oxigraph::sparql::QueryResults;
use oxigraph::store::Store;
use sparpath::{PathEvaluator, Snapshot};

const DATA: &str = "PREFIX : <http://example.org/>
    :oslo :road :bergen {| :km 463 |}, :hamar {| :km 126 |} .
    :hamar :road :lillehammer {| :km 61 |} .
    :lillehammer :road :trondheim {| :km 343 |} .";

fn main() -> Result<(), Box<dyn Error>> {
    let store = Store::new()?;
    store.load_from_slice(RdfFormat::Turtle, DATA)?;
    let evaluator = PathEvaluator::new().with_prefix("", "http://example.org/")?;

    let query = (evaluator.clone())
        .parse_query("SELECT ?town { :oslo :road{| :km <= ?range |}+ ?town }")?
        .substitute_variable(Variable::new("range")?, Literal::from(200));
    if let QueryResults::Solutions(rows) = query.on_store(&store).execute()? {
        for row in rows {
            println!("with a range of 200 km: {}", row?["town"]);
        }
    }

    let snapshot = Snapshot::from_store(&store)?;
    let dead_ends = evaluator.parse_path(":road+[NOT :road]")?;
    for town in snapshot.reachable(&dead_ends, &NamedNode::new("http://example.org/oslo")?) {
        println!("the road ends at {}", town?);
    }
    Ok(())
}
