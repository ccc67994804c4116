//! Usage limits on an allow. The server stores them and does not enforce them.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::{Serialize, Serializer};
use serde_json::Value;

use super::printable;

/// The server prints six decimals after a reload, so no more than six can be compared.
const SCALE: i128 = 1_000_000;

/// Limits by name, equal when their values are. It is never empty: no limits is no budget.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Budget(Arc<BTreeMap<String, Limit>>);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Limit {
    Millionths(i128),
    /// The server takes any JSON. This is its text.
    Other(String),
}

impl Budget {
    pub fn from_json(value: &Value) -> Option<Self> {
        match value {
            Value::Null => None,
            Value::String(text) if text.is_empty() => None,
            Value::Object(limits) => Self::from_limits(limits),
            other => Self::from_limits([(&String::new(), other)]),
        }
    }

    pub fn from_limits<'a>(limits: impl IntoIterator<Item = (&'a String, &'a Value)>) -> Option<Self> {
        let limits: BTreeMap<_, _> = limits.into_iter().map(|(name, value)| (name.clone(), Limit::of(value))).collect();
        (!limits.is_empty()).then(|| Self(Arc::new(limits)))
    }

    /// Every limit of both, and the lower one where both have it.
    pub fn stricter(&self, other: &Self) -> Self {
        let mut limits = (*self.0).clone();
        for (name, limit) in other.0.iter() {
            let kept = limits.entry(name.clone()).or_insert_with(|| limit.clone());
            if limit < kept {
                *kept = limit.clone();
            }
        }
        Self(Arc::new(limits))
    }

    pub fn to_json(&self) -> Value {
        self.0.iter().map(|(name, limit)| (name.clone(), limit.to_json())).collect()
    }
}

impl Limit {
    fn of(value: &Value) -> Self {
        let whole = value.as_i64().map(i128::from).or(value.as_u64().map(i128::from));
        match (whole, value.as_f64()) {
            (Some(whole), _) => Self::Millionths(whole * SCALE),
            (None, Some(real)) => Self::Millionths((real * SCALE as f64).round() as i128),
            (None, None) => Self::Other(value.to_string()),
        }
    }

    fn to_json(&self) -> Value {
        match self {
            Self::Millionths(amount) => match i64::try_from(amount / SCALE) {
                Ok(whole) if amount % SCALE == 0 => whole.into(),
                _ => (*amount as f64 / SCALE as f64).into(),
            },
            Self::Other(text) => serde_json::from_str(text).unwrap_or(Value::Null),
        }
    }
}

impl fmt::Display for Budget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&printable(&self.to_json().to_string()))
    }
}

impl Serialize for Budget {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.to_json().serialize(serializer)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::Budget;

    #[test]
    fn budgets_compare_by_value() {
        let typed = Budget::from_json(&json!({"a": 1.5, "b": 2, "c": 0.1234567}));
        let reloaded = Budget::from_json(&json!({"c": 0.123457, "b": 2.0, "a": 1.500000}));
        assert_eq!(typed, reloaded);
        assert_ne!(typed, Budget::from_json(&json!({"a": 1.5, "b": 3, "c": 0.1234567})));
    }

    #[test]
    fn every_spelling_of_no_budget_is_none() {
        for value in [json!(null), json!(""), json!({})] {
            assert_eq!(Budget::from_json(&value), None);
        }
    }

    #[test]
    fn the_stricter_budget_is_taken_key_by_key() {
        let first = Budget::from_json(&json!({"minute": 5, "day": 900})).unwrap();
        let second = Budget::from_json(&json!({"minute": 7, "day": 100, "cpu": 0.5})).unwrap();
        assert_eq!(first.stricter(&second).to_json(), json!({"cpu": 0.5, "day": 100, "minute": 5}));
    }
}
