//! One entry of a server's `tenants`: whether it is valid, and which namespaces it selects.

use std::collections::BTreeMap;

use super::time::duration_field;
use crate::diagnostic::{Code, Diagnostics, Origin};
use crate::manifest::kinds::{LabelCondition, LabelOperator, LabelSelector, Tenant};

pub(super) fn check_tenant(tenant: &Tenant, origin: &Origin, diagnostics: &mut Diagnostics) {
    let at = |field: &str| origin.field(format!("{}.{field}", origin.path()));
    duration_field(tenant.min_rotation_interval.as_deref(), || at("minRotationInterval"), diagnostics);
    match &tenant.namespace_selector {
        None if tenant.namespaces.is_empty() => {
            let help = "add `namespaces` or `namespaceSelector`";
            diagnostics.error(Code::EmptySelector, origin.clone(), "this entry selects no namespace", help);
        }
        Some(selector) => {
            if let Some((message, help)) = selector.mistake() {
                diagnostics.error(Code::EmptySelector, at("namespaceSelector"), message, help);
            }
        }
        None => {}
    }
}

impl LabelSelector {
    /// What is wrong with it, and the fix.
    pub fn mistake(&self) -> Option<(&'static str, &'static str)> {
        if self.match_labels.is_empty() && self.match_expressions.is_empty() {
            return Some(("this selector would select every namespace", "add `matchLabels` or `matchExpressions`"));
        }
        let is_wrong = |condition: &LabelCondition| {
            matches!(condition.operator, LabelOperator::In | LabelOperator::NotIn) == condition.values.is_empty()
        };
        self.match_expressions.iter().any(is_wrong).then_some((
            "the `values` of a condition do not fit its `operator`",
            "give `In` and `NotIn` some values, and `Exists` and `DoesNotExist` none",
        ))
    }

    #[cfg_attr(not(feature = "operator"), allow(dead_code, reason = "only the operator sees a namespace's labels"))]
    pub fn matches(&self, labels: &BTreeMap<String, String>) -> bool {
        let is_met = |LabelCondition { key, operator, values }: &LabelCondition| {
            let is_listed = labels.get(key).is_some_and(|value| values.contains(value));
            match operator {
                LabelOperator::In => is_listed,
                LabelOperator::NotIn => !is_listed,
                LabelOperator::Exists => labels.contains_key(key),
                LabelOperator::DoesNotExist => !labels.contains_key(key),
            }
        };
        self.match_labels.iter().all(|(key, value)| labels.get(key) == Some(value))
            && self.match_expressions.iter().all(is_met)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_selector_means_what_it_does_in_kubernetes() {
        let labels = BTreeMap::from([("team".to_owned(), "shop".to_owned())]);
        for (text, expected) in [
            ("{matchLabels: {team: shop}}", Some(true)),
            ("{matchLabels: {team: shop, tier: gold}}", Some(false)),
            ("{matchExpressions: [{key: team, operator: In, values: [blog, shop]}]}", Some(true)),
            ("{matchExpressions: [{key: team, operator: NotIn, values: [shop]}]}", Some(false)),
            ("{matchExpressions: [{key: tier, operator: NotIn, values: [gold]}]}", Some(true)),
            ("{matchExpressions: [{key: tier, operator: Exists}]}", Some(false)),
            ("{matchLabels: {team: shop}, matchExpressions: [{key: team, operator: DoesNotExist}]}", Some(false)),
            ("{}", None),
            ("{matchExpressions: [{key: team, operator: NotIn}]}", None),
            ("{matchExpressions: [{key: team, operator: Exists, values: [shop]}]}", None),
        ] {
            let selector: LabelSelector = serde_yaml::from_str(text).unwrap();
            assert_eq!(selector.mistake().is_none().then(|| selector.matches(&labels)), expected, "{text}");
        }
    }
}
