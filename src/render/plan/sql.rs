//! The statements of a plan, for reading. Passwords are masked.

use crate::access::printable;
use crate::manticore::masked_statement;
use crate::plan::{NodePlan, Plan};

pub fn sql(plan: &Plan) -> String {
    let mut text = String::new();
    let same = |first: &NodePlan, second: &NodePlan| (&first.changes, first.chore) == (&second.changes, second.chore);
    for nodes in plan.nodes.chunk_by(same) {
        let Some(node) = nodes.first().filter(|node| !node.changes.is_empty() || node.chore.is_some()) else {
            continue;
        };
        let names: Vec<_> = nodes.iter().map(|node| printable(&node.node)).collect();
        text += &format!("-- {}\n", names.join(", "));
        if let Some(chore) = node.chore {
            text += &format!("-- {chore}\n");
        }
        for change in &node.changes {
            text += &match masked_statement(change) {
                Some(statement) if printable(&statement) == statement => format!("{statement};\n"),
                // SQL has no escape for most control characters, so such a statement is shown, but not as one to run.
                Some(statement) => format!("-- {};\n", printable(&statement)),
                None => format!("-- {change}\n"),
            };
        }
    }
    text
}
