//! What goes wrong, and when.

use fastrand::Rng;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FaultKind {
    Cut,
    Stall,
    Reset,
    Kill,
    /// From then on no file of ours can grow.
    FullDisk,
    /// Somebody else changes another user, which also makes the server rewrite its file.
    OtherWriter,
    /// Somebody else's write, made from a copy taken before the statement, lands after it.
    LostUpdate,
}

const FAULT_KINDS: [FaultKind; 7] = [
    FaultKind::Cut,
    FaultKind::Stall,
    FaultKind::Reset,
    FaultKind::Kill,
    FaultKind::FullDisk,
    FaultKind::OtherWriter,
    FaultKind::LostUpdate,
];

#[derive(Clone, Copy, Debug)]
pub struct Injection {
    pub kind: FaultKind,
    /// From 1, reads included.
    pub statement: usize,
    pub after: bool,
}

/// The faults of each faulty run. A clean run follows the last.
#[derive(Debug)]
pub struct Schedule {
    pub seed: u64,
    pub through_file: bool,
    pub runs: Vec<Vec<Injection>>,
}

impl Schedule {
    /// `statements` is how many a clean run sends, over SQL and through the file.
    pub fn grid_size(statements: [usize; 2]) -> u64 {
        Self::grid(statements).count() as u64
    }

    /// The first seeds are each kind of fault before and after each statement. The rest mix several, over several runs.
    pub fn new(seed: u64, statements: [usize; 2]) -> Self {
        if let Some((through_file, injection)) = Self::grid(statements).nth(seed as usize) {
            return Self { seed, through_file, runs: vec![vec![injection]] };
        }
        let mut random = Rng::with_seed(seed);
        let through_file = random.u8(..4) == 0;
        let counts: Vec<_> = (0..random.usize(1..=2)).map(|_| random.usize(1..=3)).collect();
        let mut injection = |_| Injection {
            kind: FAULT_KINDS[random.usize(..FAULT_KINDS.len())],
            statement: random.usize(1..=statements[usize::from(through_file)]),
            after: random.bool(),
        };
        Self {
            seed,
            through_file,
            runs: counts.into_iter().map(|count| (0..count).map(&mut injection).collect()).collect(),
        }
    }

    fn grid(statements: [usize; 2]) -> impl Iterator<Item = (bool, Injection)> {
        let places = [false, true]
            .into_iter()
            .flat_map(move |file| (1..=statements[usize::from(file)]).map(move |statement| (file, statement)));
        places.flat_map(|(file, statement)| {
            FAULT_KINDS
                .into_iter()
                .flat_map(move |kind| [false, true].map(|after| (file, Injection { kind, statement, after })))
        })
    }
}
