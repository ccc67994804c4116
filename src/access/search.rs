//! The exact comparison of patterns: a breadth-first search that runs all of them over every possible name at once.

use std::collections::{HashSet, VecDeque};
use std::rc::Rc;

use super::Pattern;
use super::pattern::Token;

/// How often one search may move a pattern on by a character. Real rules need hundreds; `*a????…` doubles with each `?`.
const MAX_MOVES: usize = 300_000;
/// What it costs to store and look up a state, in the steps that `spend` counts.
const STEPS_PER_STATE: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the patterns are too complex to compare")]
pub struct TooComplex;

/// A pattern's index, and a position in it that the name so far can lead to.
type Position = (u32, u32);

/// A shortest name that matches every pattern of `within` and none of `outside`, if there is one.
pub(super) fn shortest_name(
    within: &[Pattern],
    outside: &[Pattern],
    spend: impl Fn(usize) -> Result<(), TooComplex>,
) -> Result<Option<String>, TooComplex> {
    let search = Search { patterns: within.iter().chain(outside).collect(), required: within.len() };
    // Each name is its last character and the index of the name before it, so that no state holds a copy.
    let mut names: Vec<(char, Option<usize>)> = Vec::new();
    let mut queue: VecDeque<(Rc<[Position]>, Option<usize>)> = VecDeque::from([(search.start().into(), None)]);
    let mut seen = HashSet::new();
    let mut next = Vec::new();
    let mut buffers = Buffers::default();
    let mut moves = 0;
    while let Some((state, name)) = queue.pop_front() {
        for character in search.next_characters(&state) {
            moves += by_pattern(&state).count().max(1);
            if moves > MAX_MOVES {
                return Err(TooComplex);
            }
            spend(STEPS_PER_STATE + state.len())?;
            search.advance(&state, character, &mut next, &mut buffers);
            let outcome = search.outcome(&next);
            if outcome == Outcome::Impossible || seen.contains(next.as_slice()) {
                continue;
            }
            names.push((character, name));
            if outcome == Outcome::Found {
                let backwards = std::iter::successors(names.last(), |(_, before)| names.get((*before)?));
                let characters: Vec<char> = backwards.map(|(character, _)| *character).collect();
                return Ok(Some(characters.into_iter().rev().collect()));
            }
            let stored: Rc<[Position]> = next.as_slice().into();
            seen.insert(Rc::clone(&stored));
            queue.push_back((stored, Some(names.len() - 1)));
        }
    }
    Ok(None)
}

/// A state is a sorted list of positions. A pattern that can no longer match has none, so unrelated ones soon cost nothing.
struct Search<'a> {
    patterns: Vec<&'a Pattern>,
    /// The name must match this many of the first patterns, and none of the rest.
    required: usize,
}

#[derive(Default)]
struct Buffers {
    before: Vec<usize>,
    after: Vec<usize>,
}

#[derive(PartialEq, Eq)]
enum Outcome {
    Found,
    /// A longer name may fit.
    Open,
    Impossible,
}

impl Search<'_> {
    fn start(&self) -> Vec<Position> {
        let of_pattern = |(index, pattern): (u32, &&Pattern)| {
            pattern.start().into_iter().map(move |position| (index, position as u32))
        };
        (0..).zip(&self.patterns).flat_map(of_pattern).collect()
    }

    fn advance(&self, state: &[Position], character: char, next: &mut Vec<Position>, buffers: &mut Buffers) {
        next.clear();
        for positions in by_pattern(state) {
            let index = positions[0].0;
            buffers.before.clear();
            buffers.before.extend(positions.iter().map(|(_, position)| *position as usize));
            self.patterns[index as usize].advance(&buffers.before, character, &mut buffers.after);
            next.extend(buffers.after.iter().map(|position| (index, *position as u32)));
        }
    }

    fn outcome(&self, state: &[Position]) -> Outcome {
        let mut required_alive = 0;
        let mut fits = true;
        for (index, position) in by_pattern(state).filter_map(<[_]>::last) {
            let tokens = &self.patterns[*index as usize].tokens;
            let matches = *position as usize == tokens.len();
            if (*index as usize) < self.required {
                required_alive += 1;
                fits &= matches;
            } else if matches && tokens.last() == Some(&Token::Run) {
                // An excluded pattern that ends in `*` also matches every longer name.
                return Outcome::Impossible;
            } else {
                fits &= !matches;
            }
        }
        match fits {
            _ if required_alive < self.required => Outcome::Impossible,
            true => Outcome::Found,
            false => Outcome::Open,
        }
    }

    /// The characters worth trying: one that stands for all that no pattern waits for, then each that one does.
    fn next_characters(&self, state: &[Position]) -> Vec<char> {
        let mut awaited = Vec::new();
        for positions in by_pattern(state) {
            for &(index, position) in positions {
                if let Some(&Token::Literal(literal)) = self.patterns[index as usize].tokens.get(position as usize) {
                    if (index as usize) < self.required && positions.len() == 1 {
                        return vec![literal];
                    }
                    awaited.push(literal);
                }
            }
        }
        awaited.sort_unstable();
        awaited.dedup();
        let mut candidates = ('x'..='z').chain('a'..='w').chain('0'..='9').chain('\u{4e00}'..);
        let other = candidates.find(|candidate| awaited.binary_search(candidate).is_err());
        other.into_iter().chain(awaited).collect()
    }
}

fn by_pattern(state: &[Position]) -> impl Iterator<Item = &[Position]> {
    state.chunk_by(|first, second| first.0 == second.0)
}

#[cfg(test)]
mod tests {
    use super::{Pattern, TooComplex, shortest_name};
    use crate::access::Comparer;

    fn limited() -> impl Fn(usize) -> Result<(), TooComplex> {
        let comparer = Comparer::default();
        move |steps| comparer.spend(steps)
    }

    fn example(within: &[&str], outside: &[&str]) -> Result<Option<String>, TooComplex> {
        let [within, outside] =
            [within, outside].map(|texts| texts.iter().map(|t| Pattern::new(t)).collect::<Vec<_>>());
        shortest_name(&within, &outside, limited())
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
            let found = shortest_name(&within, &outside, limited()).unwrap();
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
            let within = [Pattern::new(inner)];
            let outside = [Pattern::new(outer)];
            if let Ok(Some(name)) = shortest_name(&within, &outside, limited()) {
                assert!(within[0].matches(&name), "seed {seed}: {text}");
                assert!(!outside[0].matches(&name), "seed {seed}: {text}");
            }
        }
    }
}
