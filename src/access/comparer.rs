//! Questions about the sets of names that targets stand for, within a limit on the work that they may take together.

use std::cell::Cell;

use super::search::{TooComplex, shortest_name};
use super::star_pattern::StarPattern;
use super::{Pattern, Target};

/// A step is about the work of comparing two short targets. The base lets the largest single search finish.
const BASE_STEPS: usize = 5_000_000;
const STEPS_PER_RULE: usize = 1_000;
/// Every pass pays these again for each user, and a tenant may declare any number of users.
const BASE_STEPS_IN_A_PASS: usize = 30_000;
const STEPS_PER_RULE_IN_A_PASS: usize = 100;
/// How many targets [`Comparer::near`] sorts out in one step.
const GLANCES_PER_STEP: usize = 16;

/// Compares targets until its steps are used up, and then answers [`TooComplex`].
///
/// Use one for all the questions about one user, so that no manifest can make a run slow.
#[derive(Debug)]
pub struct Comparer {
    limit: usize,
    used: Cell<usize>,
    has_given_up: Cell<bool>,
}

impl Default for Comparer {
    fn default() -> Self {
        Self::for_rules(0)
    }
}

impl Comparer {
    /// For a user with this many rules.
    pub fn for_rules(count: usize) -> Self {
        Self::with_limit(BASE_STEPS + STEPS_PER_RULE * count)
    }

    /// For a tenant's user, and for planning. It allows little more than the rest of a pass spends on that many rules.
    pub fn for_a_pass(rule_count: usize) -> Self {
        Self::with_limit(BASE_STEPS_IN_A_PASS + STEPS_PER_RULE_IN_A_PASS * rule_count)
    }

    pub fn with_limit(limit: usize) -> Self {
        Self { limit, used: Cell::new(0), has_given_up: Cell::new(false) }
    }

    /// Whether all further questions will go unanswered.
    pub fn is_exhausted(&self) -> bool {
        self.used.get() > self.limit
    }

    /// Whether any question went unanswered.
    pub fn has_given_up(&self) -> bool {
        self.has_given_up.get()
    }

    /// Counts work. Callers use it for their own loops over rules.
    pub fn spend(&self, steps: usize) -> Result<(), TooComplex> {
        self.used.set(self.used.get().saturating_add(steps));
        if self.is_exhausted() {
            self.has_given_up.set(true);
            return Err(TooComplex);
        }
        Ok(())
    }

    /// Those of `others` that may share a name with `target`. It costs far less than comparing each.
    pub fn near<'a>(
        &self,
        target: &Target,
        others: impl Iterator<Item = &'a Target>,
    ) -> Result<Vec<&'a Target>, TooComplex> {
        self.spend(0)?;
        let mut seen = 0;
        let near: Vec<_> = others.inspect(|_| seen += 1).filter(|other| target.may_overlap(other)).collect();
        self.spend(seen / GLANCES_PER_STEP + near.len()).map(|()| near)
    }

    /// A name that every target of `within` matches and none of `outside` does. `None` proves that there is none.
    pub fn example(&self, within: &[&Target], outside: &[&Target]) -> Result<Option<String>, TooComplex> {
        if let Some(only) = within.iter().find(|target| !target.is_pattern()) {
            return Ok(self.fits(only.as_str(), within, outside)?.then(|| only.as_str().to_owned()));
        }
        self.spend(1)?;
        let is_near = |other: &Target| within.iter().all(|target| target.may_overlap(other));
        if !within.iter().all(|target| is_near(target)) {
            return Ok(None);
        }
        self.spend(outside.len())?;
        let outside: Vec<&Target> = outside.iter().copied().filter(|other| is_near(other)).collect();
        for target in within {
            if self.is_plainly_inside(target, &outside)? {
                return Ok(None);
            }
        }
        // A guess saves the search, and `logs_x` also reads better than the shortest example, `logs_`.
        for guess in within.iter().map(|target| target.as_str().replace(['*', '?', '%'], "x")) {
            if self.fits(&guess, within, &outside)? {
                return Ok(Some(guess));
            }
        }
        self.spend(within.iter().chain(&outside).map(|target| target.as_str().len()).sum())?;
        let patterns =
            |targets: &[&Target]| -> Vec<Pattern> { targets.iter().map(|target| target.pattern()).collect() };
        shortest_name(&patterns(within), &patterns(&outside), |steps| self.spend(steps))
            .inspect_err(|_| self.has_given_up.set(true))
    }

    /// Whether it is certain that `outer` together match every name that `inner` does.
    pub fn is_inside(&self, inner: &Target, outer: &[&Target]) -> bool {
        if self.spend(outer.len()).is_err() {
            return false;
        }
        let mut near = outer.iter().filter(|other| inner.may_overlap(other));
        if StarPattern::of(inner.as_str()).is_some() && near.all(|other| StarPattern::of(other.as_str()).is_some()) {
            return self.is_plainly_inside(inner, outer) == Ok(true);
        }
        self.example(&[inner], outer) == Ok(None)
    }

    /// Whether some name may match both. Patterns that are too complex to compare may.
    pub fn overlap(&self, first: &Target, second: &Target) -> bool {
        if self.spend(1).is_err() {
            return true;
        }
        let has_only_stars = |target: &Target| target.is_pattern() && StarPattern::of(target.as_str()).is_some();
        first.may_overlap(second)
            && ((has_only_stars(first) && has_only_stars(second)) || self.example(&[first, second], &[]) != Ok(None))
    }

    /// Whether one of `outer` contains `inner`, as far as that shows without a search.
    fn is_plainly_inside(&self, inner: &Target, outer: &[&Target]) -> Result<bool, TooComplex> {
        let stars = StarPattern::of(inner.as_str());
        for other in outer.iter().filter(|other| inner.may_overlap(other)) {
            self.spend(1 + inner.as_str().len() / 4)?;
            if *other == inner
                || stars.zip(StarPattern::of(other.as_str())).is_some_and(|(inner, other)| other.contains(inner))
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn fits(&self, name: &str, within: &[&Target], outside: &[&Target]) -> Result<bool, TooComplex> {
        for (targets, must_match) in [(within, true), (outside, false)] {
            for target in targets {
                self.spend(target.matching_cost(name))?;
                if target.matches(name) != must_match {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::{Comparer, Pattern, Target, TooComplex, shortest_name};

    fn random_targets(random: &mut fastrand::Rng, pieces: &[char], count: std::ops::Range<usize>) -> Vec<Target> {
        let count = random.usize(count);
        let mut target = || {
            let text: String = (0..random.usize(1..6)).map(|_| pieces[random.usize(..pieces.len())]).collect();
            Target::new(&text).unwrap()
        };
        (0..count).map(|_| target()).collect()
    }

    fn search(within: &[Target], outside: &[Target]) -> Option<String> {
        let patterns = |targets: &[Target]| -> Vec<Pattern> { targets.iter().map(Target::pattern).collect() };
        let comparer = Comparer::default();
        shortest_name(&patterns(within), &patterns(outside), |steps| comparer.spend(steps)).unwrap()
    }

    #[test]
    fn the_short_cuts_agree_with_the_search() {
        let mut random = fastrand::Rng::with_seed(3);
        let alphabets: [&[char]; 2] = [&['p', 'p', 'x', 'ž', '*', '*', '?', '%', '\\'], &['p', 'x', '*']];
        for round in 0..6000 {
            let within = random_targets(&mut random, alphabets[round % 2], 1..3);
            let outside = random_targets(&mut random, alphabets[round % 2], 0..4);
            let case = format!("{within:?} {outside:?}");
            let comparer = Comparer::default();
            let found = comparer.example(&Vec::from_iter(&within), &Vec::from_iter(&outside)).unwrap();
            assert_eq!(found.is_some(), search(&within, &outside).is_some(), "{case}");
            if let Some(name) = found {
                assert!(within.iter().all(|target| target.pattern().matches(&name)), "{case}");
                assert!(!outside.iter().any(|target| target.pattern().matches(&name)), "{case}");
            }
            let is_inside = comparer.is_inside(&within[0], &Vec::from_iter(&outside));
            assert_eq!(is_inside, search(&within[..1], &outside).is_none(), "{case}");
            assert_eq!(comparer.overlap(&within[0], within.last().unwrap()), search(&within, &[]).is_some(), "{case}");
        }
    }

    #[test]
    fn the_limit_is_for_all_questions_together_and_leaves_the_safe_answers() {
        let narrow = Target::new("a*").unwrap();
        let other = Target::new("b*").unwrap();
        let comparer = Comparer::with_limit(100);
        assert!(!comparer.overlap(&narrow, &other));
        assert!(!comparer.has_given_up());
        let answered = (0..1000).take_while(|_| comparer.is_inside(&narrow, &[&Target::everything()])).count();
        assert!((10..100).contains(&answered), "{answered}");
        assert!(comparer.has_given_up());
        assert!(comparer.overlap(&narrow, &other));
        assert_eq!(comparer.example(&[&narrow], &[]), Err(TooComplex));
    }
}
