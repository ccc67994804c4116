//! Random permissions, and a brute-force evaluation of them that shares no code with the product.

use fastrand::Rng;

pub const ACTIONS: [&str; 2] = ["read", "write"];
/// The first is the present, and the others are the edges of windows.
pub const MOMENTS: [&str; 3] = [super::NOW, "2901-01-01T00:00:00Z", "2902-01-01T00:00:00Z"];

#[derive(Clone, Debug)]
pub struct Entry {
    action: &'static str,
    target: String,
    is_deny: bool,
    /// Indices of [`MOMENTS`].
    window: std::ops::Range<usize>,
}

pub fn entries(random: &mut Rng, most: usize) -> Vec<Entry> {
    (0..random.usize(..=most)).map(|_| entry(random)).collect()
}

pub fn entry(random: &mut Rng) -> Entry {
    let windows = [0..3, 0..3, 0..3, 0..3, 0..1, 1..2, 1..3];
    Entry {
        action: ACTIONS[usize::from(random.u8(..4) == 0)],
        target: pattern(random),
        is_deny: random.u8(..3) == 0,
        window: random.choice(windows).unwrap(),
    }
}

/// None that the server matches unreliably, since manifests refuse those.
fn pattern(random: &mut Rng) -> String {
    loop {
        let text: String =
            (0..random.usize(1..=4)).map(|_| random.choice(b"ppqq**?%").map(|c| *c as char).unwrap()).collect();
        if !["*?", "%*", "%?", "%%", "*%", "?%"].iter().any(|form| text.contains(form)) {
            return text;
        }
    }
}

pub fn permissions(entries: &[Entry]) -> String {
    let write = |Entry { action, target, is_deny, window }: &Entry| {
        let effect = if *is_deny { "Deny" } else { "Allow" };
        let mut text = format!("actions: [{action}], targets: ['{target}'], effect: {effect}");
        if window.start > 0 {
            text += &format!(", notBefore: '{}'", MOMENTS[window.start]);
        }
        if let Some(end) = MOMENTS.get(window.end) {
            text += &format!(", expiresAt: '{end}'");
        }
        format!("{{{text}}}")
    };
    format!("permissions: [{}]", entries.iter().map(write).collect::<Vec<_>>().join(", "))
}

pub fn allows(entries: &[Entry], action: &str, table: &str, moment: usize) -> bool {
    let applies =
        |entry: &&Entry| entry.action == action && entry.window.contains(&moment) && matches(&entry.target, table);
    entries.iter().any(|entry| applies(&entry)) && !entries.iter().filter(applies).any(|entry| entry.is_deny)
}

pub fn matches(pattern: &str, name: &str) -> bool {
    let Some(first) = pattern.chars().next() else { return name.is_empty() };
    let lengths = match first {
        '*' => 0..=name.len(),
        '%' => 0..=1,
        _ if first == '?' || name.starts_with(first) => 1..=1,
        _ => return false,
    };
    lengths.into_iter().any(|length| name.get(length..).is_some_and(|rest| matches(&pattern[1..], rest)))
}

/// Every name of up to this many letters. `x` stands for any letter that no pattern has.
pub fn names(longest: u32) -> Vec<String> {
    let of_length = |length: u32| {
        (0..3usize.pow(length))
            .map(move |number| (0..length).map(|place| ['p', 'q', 'x'][number / 3usize.pow(place) % 3]).collect())
    };
    (1..=longest).flat_map(of_length).collect()
}

/// A grant of some allows, in a window of its own.
#[derive(Clone)]
pub struct Grant {
    allows: Vec<Entry>,
    window: std::ops::Range<usize>,
}

impl Grant {
    pub fn new(random: &mut Rng) -> Self {
        let allows = (0..random.usize(1..=2)).map(|_| Entry { is_deny: false, ..entry(random) }).collect();
        Self { allows, window: random.choice([0..3, 0..1, 0..2, 1..2, 2..3]).unwrap() }
    }

    pub fn spec(&self, user: &str) -> String {
        let mut text = format!("users: [{user}], {}", permissions(&self.allows));
        if self.window.start > 0 {
            text += &format!(", notBefore: '{}'", MOMENTS[self.window.start]);
        }
        if let Some(end) = MOMENTS.get(self.window.end) {
            text += &format!(", expiresAt: '{end}'");
        }
        text
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        self.allows.iter().map(|allow| Entry {
            window: allow.window.start.max(self.window.start)..allow.window.end.min(self.window.end),
            ..allow.clone()
        })
    }
}
