//! `[Fri Dec 18 19:49:08.881 2026][16079][ERROR] `, and the timestamp that it stands for.

use std::ops::Range;

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp, civil};

const MONTHS: [&str; 12] = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

/// Threads write slightly out of order. A longer step back in time means that daylight saving time has ended.
const MAX_REORDERING: SignedDuration = SignedDuration::from_mins(5);

pub(super) struct Header<'a> {
    pub time: civil::DateTime,
    pub level: &'a str,
    pub message: &'a str,
}

impl<'a> Header<'a> {
    pub fn parse(line: &'a str) -> Option<Self> {
        let (stamp, rest) = line.strip_prefix('[')?.split_at_checked("Fri Dec 18 19:49:08.881 2026".len())?;
        let rest = rest.strip_prefix("][")?.trim_start_matches(|c: char| c.is_ascii_digit()).strip_prefix("][")?;
        let (level, rest) = rest.split_at(rest.bytes().take_while(u8::is_ascii_uppercase).count());
        let large = |range: Range<usize>| {
            let mut digits =
                stamp.as_bytes().get(range).map(<[u8]>::trim_ascii_start).filter(|text| !text.is_empty())?.iter();
            digits.try_fold(0, |number, digit| digit.is_ascii_digit().then(|| number * 10 + i16::from(digit - b'0')))
        };
        let small = |range| i8::try_from(large(range)?).ok();
        let name = stamp.get(4..7)?;
        let month = (1..).zip(MONTHS).find(|(_, month)| *month == name)?.0;
        let date = civil::Date::new(large(24..28)?, month, small(8..10)?).ok()?;
        let nanoseconds = i32::from(large(20..23)?) * 1_000_000;
        let time = civil::Time::new(small(11..13)?, small(14..16)?, small(17..19)?, nanoseconds).ok()?;
        Some(Self { time: date.to_datetime(time), level, message: rest.strip_prefix("] ")? })
    }
}

/// The server writes its local time without a zone.
pub(super) struct TimeResolver {
    zone: TimeZone,
    last: Option<Timestamp>,
}

impl TimeResolver {
    pub fn new(zone: TimeZone) -> Self {
        Self { zone, last: None }
    }

    /// In the hour that repeats each autumn, the order of the entries decides.
    pub fn timestamp(&mut self, time: civil::DateTime) -> Option<Timestamp> {
        let candidates = self.zone.to_ambiguous_timestamp(time);
        let earlier = candidates.earlier().ok()?;
        let has_passed = self.last.is_some_and(|last| last.duration_since(earlier) > MAX_REORDERING);
        self.last = if has_passed { candidates.later().ok() } else { Some(earlier) };
        self.last
    }
}
