//! Seeded mutations of good input, for the tests of our parsers. `MANTICORE_AUTH_FUZZ_ROUNDS` makes them longer.

use fastrand::Rng;

pub fn rounds() -> impl Iterator<Item = (u64, Rng)> {
    let rounds = std::env::var("MANTICORE_AUTH_FUZZ_ROUNDS").map_or(5000, |rounds| rounds.parse().unwrap());
    (0..rounds).map(|seed| (seed, Rng::with_seed(seed)))
}

/// Replaces a few stretches with nothing, any byte, one of `pieces`, or another stretch.
pub fn mutate(random: &mut Rng, text: &str, pieces: &[&str]) -> Vec<u8> {
    let mut bytes = text.as_bytes().to_vec();
    for _ in 0..random.usize(..6) {
        let [stretch, other] = [(); 2].map(|()| {
            let start = random.usize(..=bytes.len());
            start..bytes.len().min(start + random.usize(..3) * random.usize(..12))
        });
        let new = match random.u8(..5) {
            0 => Vec::new(),
            1 => vec![random.u8(..)],
            2 => bytes[other].to_vec(),
            _ => random.choice(pieces).unwrap().as_bytes().to_vec(),
        };
        bytes.splice(stretch, new);
    }
    bytes
}

/// A mutation of one of `samples` for each round, with its seed.
pub fn texts<'a>(samples: &'a [impl AsRef<str>], pieces: &'a [&str]) -> impl Iterator<Item = (u64, String)> {
    rounds().map(move |(seed, mut random)| {
        let sample = random.choice(samples).unwrap().as_ref();
        (seed, String::from_utf8_lossy(&mutate(&mut random, sample, pieces)).into_owned())
    })
}
