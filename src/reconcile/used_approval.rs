//! One approval, one plan. Two rotations of a user have the same digest, so an annotation that stays must not count twice.

use super::{ChangeStatus, Gate, Outcome};
use crate::plan::Plan;

/// The value of the annotation under which changes were made, as long as the annotation keeps it.
#[derive(Default)]
pub struct UsedApproval(pub Option<String>);

impl UsedApproval {
    /// Takes a used approval out of the gate.
    pub fn restrict(&mut self, gate: &mut Gate) {
        let Gate::Expect(value) = gate else { return };
        self.0.take_if(|used| used != value);
        if self.0.is_some() {
            value.clear();
        }
    }

    /// An attempt that changed nothing may be repeated.
    pub fn note(&mut self, gate: &Gate, outcome: &Outcome) {
        let mut statuses = outcome.applied.iter().map(|applied| applied.status);
        if let Gate::Expect(value) = gate
            && !value.is_empty()
            && statuses.any(|status| matches!(status, ChangeStatus::Done | ChangeStatus::Unknown))
        {
            self.0 = Some(value.clone());
        }
    }

    /// The value that approves the plan. For one that is like the last, a number after the digest makes the value new.
    pub fn value_for(&self, plan: &Plan) -> String {
        let Some(used) = self.0.as_ref().filter(|used| plan.is_approved_by(used)) else { return plan.digest() };
        let number = used.rsplit_once(',').and_then(|(_, number)| number.parse::<u32>().ok()).unwrap_or(1);
        format!("{},{}", plan.digest(), number.wrapping_add(1))
    }
}
