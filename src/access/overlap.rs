//! Exact reasoning about patterns, by walking all of them over every possible name at once.

use std::collections::{BTreeSet, HashSet, VecDeque};

use super::Pattern;
use super::pattern::Token;

/// Steps of one pattern over one character. Real rules need hundreds; `*a????…` doubles with each `?`.
const MAX_STEPS: usize = 300_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the patterns are too complex to compare")]
pub struct TooComplex;

/// A shortest name that matches every pattern of `within` and none of `outside`, if there is one.
///
/// `example_name(&[a], &[b])` is `None` exactly when `a` lies wholly inside `b`.
pub fn example_name(within: &[&Pattern], outside: &[&Pattern]) -> Result<Option<String>, TooComplex> {
    let patterns: Vec<&Pattern> = within.iter().chain(outside).copied().collect();
    // A pattern that can no longer match is left out of a state, so unrelated ones soon cost nothing.
    let start: Vec<(usize, Vec<usize>)> = patterns.iter().map(|pattern| pattern.start()).enumerate().collect();
    let mut seen = HashSet::new();
    let mut queue = VecDeque::from([(start, String::new())]);
    let mut steps = 0;
    while let Some((state, name)) = queue.pop_front() {
        for character in next_characters(&patterns, &state, within.len()) {
            steps += state.len().max(1);
            if steps > MAX_STEPS {
                return Err(TooComplex);
            }
            let next: Vec<_> = state
                .iter()
                .map(|(index, positions)| (*index, patterns[*index].advance(positions, character)))
                .filter(|(_, positions)| !positions.is_empty())
                .collect();
            let (wanted, unwanted) = next.split_at(next.partition_point(|(index, _)| *index < within.len()));
            let hopeless = wanted.len() < within.len()
                || unwanted.iter().any(|(index, positions)| matches_all_from(patterns[*index], positions));
            if hopeless || seen.contains(&next) {
                continue;
            }
            let name = format!("{name}{character}");
            let accepts = |(index, positions): &(usize, Vec<usize>)| patterns[*index].accepts(positions);
            if wanted.iter().all(accepts) && !unwanted.iter().any(accepts) {
                return Ok(Some(name));
            }
            seen.insert(next.clone());
            queue.push_back((next, name));
        }
    }
    Ok(None)
}

/// The characters worth trying: each that a pattern waits for, and one that stands for all others.
fn next_characters(patterns: &[&Pattern], state: &[(usize, Vec<usize>)], wanted: usize) -> Vec<char> {
    let mut awaited = BTreeSet::new();
    for (index, positions) in state {
        for &position in positions {
            if let Some(&Token::Literal(literal)) = patterns[*index].tokens.get(position) {
                if *index < wanted && positions.len() == 1 {
                    return vec![literal];
                }
                awaited.insert(literal);
            }
        }
    }
    let other = ('x'..='z').chain('a'..='w').chain('0'..='9').chain('\u{4e00}'..).find(|c| !awaited.contains(c));
    other.into_iter().chain(awaited).collect()
}

fn matches_all_from(pattern: &Pattern, positions: &[usize]) -> bool {
    pattern.accepts(positions) && pattern.tokens.last() == Some(&Token::Run)
}

#[cfg(test)]
mod tests {
    use super::{Pattern, TooComplex, example_name};

    fn example(within: &[&str], outside: &[&str]) -> Result<Option<String>, TooComplex> {
        let [within, outside] =
            [within, outside].map(|texts| texts.iter().map(|t| Pattern::new(t)).collect::<Vec<_>>());
        example_name(&within.iter().collect::<Vec<_>>(), &outside.iter().collect::<Vec<_>>())
    }

    #[test]
    fn finds_a_shortest_example_or_proves_that_there_is_none() {
        assert_eq!(example(&["shop_eu_*"], &["shop_*"]), Ok(None));
        assert_eq!(example(&["shop*"], &["shop_*", "shop"]), Ok(Some("shopx".into())));
        assert_eq!(example(&["logs_*", "*_eu"], &[]), Ok(Some("logs_eu".into())));
        assert_eq!(example(&["a*"], &["a", "a?*"]), Ok(None));
        assert_eq!(example(&["*"], &[]), Ok(Some("x".into())));
    }

    #[test]
    fn agrees_with_trying_every_short_name() {
        let mut names = vec![String::new()];
        for index in 0..1 + 3 + 9 + 27 + 81 {
            names.extend(['p', 'q', 'x'].map(|character| format!("{}{character}", names[index])));
        }
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..400 {
            let [within, outside] = [1..3, 0..4].map(|count| {
                (0..random.usize(count))
                    .map(|_| {
                        (0..random.usize(1..5)).map(|_| random.choice(['p', 'q', '*', '?', '%']).unwrap()).collect()
                    })
                    .map(|text: String| Pattern::new(&text))
                    .collect::<Vec<_>>()
            });
            let fits = |name: &str| within.iter().all(|p| p.matches(name)) && !outside.iter().any(|p| p.matches(name));
            let found = example_name(&within.iter().collect::<Vec<_>>(), &outside.iter().collect::<Vec<_>>()).unwrap();
            let shortest = names[1..].iter().find(|name| fits(name)).map(String::len);
            assert!(found.as_deref().is_none_or(fits), "{within:?} {outside:?}");
            assert_eq!(found.map(|name| name.len()).filter(|&length| length <= 5), shortest, "{within:?} {outside:?}");
        }
    }

    #[test]
    fn gives_up_on_patterns_that_explode() {
        let pattern = format!("*a{}", "?".repeat(40));
        assert_eq!(example(&[&pattern], &[&pattern]), Err(TooComplex));
    }

    #[test]
    fn the_example_for_mutated_patterns_is_always_right() {
        for (seed, text) in crate::fuzz::texts(&["logs_*_eu logs_?%", "a\\*b* *ž"], &["*", "?", "%", "\\", "ž", "A"])
        {
            let (inner, outer) = text.split_once(' ').unwrap_or((&text, ""));
            let [inner, outer] = [inner, outer].map(Pattern::new);
            let _ = inner.unreliable_form();
            if let Ok(Some(name)) = example_name(&[&inner], &[&outer]) {
                assert!(inner.matches(&name) && !outer.matches(&name), "seed {seed}: {text}");
            }
        }
    }
}
