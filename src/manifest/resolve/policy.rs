//! A declared policy, with its fields parsed.

use std::time::Duration;

use super::names::check_metadata;
use super::suspicious::check_target;
use super::target::normalise_target;
use super::time::duration_field;
use crate::access::{Action, Target};
use crate::diagnostic::{Code, Diagnostics, Origin};
use crate::manifest::kinds::{Manifest, Metadata, PolicyRuleSpec, PolicySpec, UserSelector, may_share_namespace};

#[derive(Debug)]
pub struct Policy {
    pub metadata: Metadata,
    pub origin: Origin,
    pub rules: Vec<PolicyRule>,
    pub grants_need_reason: bool,
    /// With its text as written.
    pub grants_expire_within: Option<(Duration, String)>,
}

/// One of a policy's `rules`.
#[derive(Debug)]
pub struct PolicyRule {
    pub written: PolicyRuleSpec,
    pub origin: Origin,
    pub forbidden: Vec<(Action, Target)>,
    /// `None` permits the access for no time at all.
    pub expire_within: Option<Duration>,
}

impl Policy {
    /// Where `diagnostics` then hold an error, it may forbid less than it was meant to.
    pub fn resolve(manifest: Manifest<PolicySpec>, diagnostics: &mut Diagnostics) -> Self {
        check_metadata(&manifest, diagnostics);
        let Manifest { metadata, spec, origin } = manifest;
        if spec.rules.is_empty() && spec.grants.is_none() {
            let help = "add `rules` or `grants`";
            diagnostics.error(Code::MissingField, origin.field("spec"), "the policy demands nothing", help);
        }
        let grants = spec.grants.unwrap_or_default();
        let at = || origin.field("spec.grants.expireWithin");
        let grants_expire_within =
            duration_field(grants.expire_within.as_deref(), at, diagnostics).zip(grants.expire_within);
        let policy_rule = |(index, written)| {
            PolicyRule::resolve(written, origin.field(format!("spec.rules[{index}]")), &metadata, diagnostics)
        };
        let rules = spec.rules.into_iter().enumerate().map(policy_rule).collect();
        Self { rules, grants_need_reason: grants.require_reason == Some(true), grants_expire_within, metadata, origin }
    }

    pub fn name(&self) -> &str {
        &self.metadata.name
    }

    /// Whether it holds for a server in that namespace.
    pub fn governs(&self, namespace: Option<&str>) -> bool {
        may_share_namespace(self.metadata.namespace.as_deref(), namespace)
    }
}

impl PolicyRule {
    fn resolve(written: PolicyRuleSpec, origin: Origin, policy: &Metadata, diagnostics: &mut Diagnostics) -> Self {
        let at = |field: &str| origin.field(format!("{}.{field}", origin.path()));
        for (field, selectors) in [("users", &written.users), ("except", &written.except)] {
            for index in (0..selectors.len()).filter(|&index| selectors[index] == UserSelector::default()) {
                let here = at(&format!("{field}[{index}]"));
                let help = "give it `names`, `labels` or `namespaces`";
                diagnostics.error(Code::EmptySelector, here, "this selector would select every user", help);
            }
        }
        let mut forbidden = Vec::new();
        let listed: Vec<Action> = written.actions.iter().map(|&name| name.into()).collect();
        let actions = if listed.is_empty() { &Action::known().collect() } else { &listed };
        if written.targets.is_empty() {
            forbidden.extend(actions.iter().map(|action| (action.clone(), Target::everything())));
        }
        for (index, text) in written.targets.iter().enumerate() {
            let warning = actions.first().and_then(|action| check_target(action, text));
            let mut diagnostic = warning.filter(|warning| !policy.ignores(warning.code));
            for action in actions {
                match normalise_target(action, text) {
                    Ok(targets) => forbidden.extend(targets.into_iter().map(|target| (action.clone(), target))),
                    // Where the rule lists no actions, a table's name need not suit those that are not on tables.
                    Err(_) if listed.is_empty() && !action.is_on_tables() => {}
                    Err(error) => {
                        diagnostic = Some(error);
                        break;
                    }
                }
            }
            if let Some(diagnostic) = diagnostic {
                diagnostics.push(diagnostic.at(at(&format!("targets[{index}]"))));
            }
        }
        let expire_within = duration_field(written.expire_within.as_deref(), || at("expireWithin"), diagnostics);
        Self { written, origin, forbidden, expire_within }
    }
}
