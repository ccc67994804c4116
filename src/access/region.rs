//! Questions about the sets of names that targets stand for. The usual cases are settled without a search.

use super::{Pattern, Target, TooComplex, example_name};

/// A name that every target of `within` matches and none of `outside` does. `None` proves that there is none.
pub fn example_table(within: &[&Target], outside: &[&Target]) -> Result<Option<String>, TooComplex> {
    let fits = |name: &str| {
        within.iter().all(|target| target.matches(name)) && !outside.iter().any(|target| target.matches(name))
    };
    if let Some(only) = within.iter().find(|target| !target.is_pattern()) {
        return Ok(fits(only.as_str()).then(|| only.as_str().to_owned()));
    }
    let is_near = |other: &Target| within.iter().all(|target| may_overlap(target, other));
    if !within.iter().all(|target| is_near(target)) || outside.iter().any(|other| within.contains(other)) {
        return Ok(None);
    }
    // `logs_x` also reads better than the shortest example, `logs_`.
    let mut guesses = within.iter().map(|target| target.as_str().replace(['*', '?', '%'], "x"));
    if let Some(guess) = guesses.find(|guess| fits(guess)) {
        return Ok(Some(guess));
    }
    let within: Vec<Pattern> = within.iter().map(|target| target.pattern()).collect();
    let outside: Vec<Pattern> = outside.iter().filter(|other| is_near(other)).map(|other| other.pattern()).collect();
    example_name(&within.iter().collect::<Vec<_>>(), &outside.iter().collect::<Vec<_>>())
}

/// Whether it is certain that `outer` together match every name that `inner` does.
pub fn is_inside(inner: &Target, outer: &[&Target]) -> bool {
    outer.iter().any(|other| may_overlap(inner, other)) && example_table(&[inner], outer) == Ok(None)
}

/// Whether some name may match both. Patterns that are too complex to compare may.
pub fn overlap(first: &Target, second: &Target) -> bool {
    may_overlap(first, second) && example_table(&[first, second], &[]) != Ok(None)
}

/// False once their texts differ before either has a wildcard.
fn may_overlap(first: &Target, second: &Target) -> bool {
    let is_special = |byte| matches!(byte, b'*' | b'?' | b'%' | b'\\');
    let pairs = first.as_str().bytes().zip(second.as_str().bytes());
    pairs.take_while(|(one, other)| !is_special(*one) && !is_special(*other)).all(|(one, other)| one == other)
}

#[cfg(test)]
mod tests {
    use super::{Target, example_name, example_table};

    #[test]
    fn the_short_cuts_agree_with_the_search() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..5000 {
            let [within, outside] = [1..3, 0..4].map(|count| {
                let target = |random: &mut fastrand::Rng| {
                    let pieces = ['p', 'p', 'x', 'ž', '*', '*', '?', '%', '\\'];
                    let text: String = (0..random.usize(1..5)).map(|_| random.choice(pieces).unwrap()).collect();
                    Target::new(&text).unwrap()
                };
                (0..random.usize(count)).map(|_| target(&mut random)).collect::<Vec<_>>()
            });
            let found = example_table(&Vec::from_iter(&within), &Vec::from_iter(&outside)).unwrap();
            let [inner, outer] = [&within, &outside].map(|all| all.iter().map(Target::pattern).collect::<Vec<_>>());
            let searched = example_name(&Vec::from_iter(&inner), &Vec::from_iter(&outer)).unwrap();
            assert_eq!(found.is_some(), searched.is_some(), "{within:?} {outside:?}");
            let fits = |name: &str| inner.iter().all(|p| p.matches(name)) && !outer.iter().any(|p| p.matches(name));
            assert!(found.as_deref().is_none_or(fits), "{within:?} {outside:?}");
        }
    }
}
