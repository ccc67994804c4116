//! The times of the week at which scheduled rotations may start.

use jiff::Timestamp;
use jiff::civil::{Date, Time, Weekday};
use jiff::tz::TimeZone;

use crate::diagnostic::{Code, Diagnostics, Origin};
use crate::manifest::kinds::RotationWindowSpec;
use crate::manifest::suggestion;

const DAY_NAMES: [&str; 7] = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

#[derive(Clone, Debug)]
pub struct RotationWindow {
    /// Empty for every day.
    days: Vec<Weekday>,
    start: Time,
    /// On the next day, unless it is after `start`.
    end: Time,
    zone: TimeZone,
}

impl RotationWindow {
    /// A part with an error is left at its default.
    pub(super) fn resolve(spec: &RotationWindowSpec, server: &Origin, diagnostics: &mut Diagnostics) -> Self {
        let mut report = |field: &str, message: String, help: &str| {
            diagnostics.error(Code::InvalidWindow, server.field(format!("spec.rotationWindow.{field}")), message, help);
        };
        let mut window = Self { days: Vec::new(), start: Time::midnight(), end: Time::midnight(), zone: TimeZone::UTC };
        for (index, text) in spec.days.iter().enumerate() {
            match parse_day(text) {
                Some(day) => window.days.push(day),
                None => {
                    let help = suggestion(text, DAY_NAMES, "write each day as `Saturday` or `Sat`");
                    report(&format!("days[{index}]"), format!("`{text}` is not a day of the week"), &help);
                }
            }
        }
        if let Some(text) = &spec.hours {
            match parse_hours(text) {
                Some(hours) => (window.start, window.end) = hours,
                None => report("hours", format!("`{text}` is not a range of hours"), "write it as \"02:00-05:00\""),
            }
        }
        if let Some(name) = &spec.time_zone {
            match TimeZone::get(name) {
                Ok(zone) => window.zone = zone,
                Err(_) => {
                    report("timeZone", format!("there is no time zone `{name}`"), "write it as Europe/Berlin or UTC")
                }
            }
        }
        window
    }

    /// The first moment inside the window, from `time` on.
    pub fn next_open(&self, time: Timestamp) -> Timestamp {
        let today = self.zone.to_datetime(time).date();
        // A week may pass with no window, where a change of the clocks skips its hours.
        let dates = std::iter::successors(today.yesterday().ok(), |date| date.tomorrow().ok()).take(16);
        let open_days = dates.filter(|date| self.days.is_empty() || self.days.contains(&date.weekday()));
        let mut spans = open_days.filter_map(|date| self.span_on(date));
        spans.find(|(start, end)| time < *end && start < end).map_or(Timestamp::MAX, |(start, _)| start.max(time))
    }

    fn span_on(&self, date: Date) -> Option<(Timestamp, Timestamp)> {
        let last_date = if self.end > self.start { date } else { date.tomorrow().ok()? };
        let moment = |date: Date, time| self.zone.to_timestamp(date.to_datetime(time)).ok();
        moment(date, self.start).zip(moment(last_date, self.end))
    }
}

fn parse_day(text: &str) -> Option<Weekday> {
    let text = text.trim();
    let is_named = |name: &&str| name.eq_ignore_ascii_case(text) || name[..3].eq_ignore_ascii_case(text);
    Some(Weekday::Monday.wrapping_add(i64::try_from(DAY_NAMES.iter().position(is_named)?).ok()?))
}

/// `2-5` is `02:00-05:00`, and `24:00` ends a day.
fn parse_hours(text: &str) -> Option<(Time, Time)> {
    let minutes = |text: &str| {
        let (hour, minute) = text.trim().split_once(':').unwrap_or((text.trim(), "0"));
        let minutes =
            i32::from(hour.parse::<u8>().ok()?) * 60 + i32::from(minute.parse::<u8>().ok().filter(|m| *m < 60)?);
        (minutes <= 24 * 60).then_some(minutes)
    };
    let time = |minutes: i32| Time::midnight().wrapping_add(jiff::SignedDuration::from_mins(minutes.into()));
    let (start, end) = text.split_once(['-', '–'])?;
    let range = minutes(start).zip(minutes(end)).filter(|(start, end)| start != end && *start < 24 * 60);
    range.map(|(start, end)| (time(start), time(end)))
}

#[cfg(test)]
mod tests {
    use super::{Diagnostics, Origin, RotationWindow, RotationWindowSpec};

    fn resolve(days: &[&str], hours: &str, zone: &str) -> (RotationWindow, Diagnostics) {
        let days = days.iter().map(ToString::to_string).collect();
        let spec = RotationWindowSpec { days, hours: Some(hours.into()), time_zone: Some(zone.into()) };
        let mut diagnostics = Diagnostics::default();
        (RotationWindow::resolve(&spec, &Origin::default(), &mut diagnostics), diagnostics)
    }

    #[test]
    fn the_next_open_moment_follows_days_midnight_and_the_clocks() {
        // 2027-03-27 is a Saturday. On the next day Berlin's clocks skip from 02:00 to 03:00.
        for (days, hours, zone, from, expected) in [
            (&[][..], "2-5", "UTC", "2027-03-27T03:10:00Z", "2027-03-27T03:10:00Z"),
            (&[], "2-5", "UTC", "2027-03-27T05:00:00Z", "2027-03-28T02:00:00Z"),
            (&["Fri"], "22:00-02:00", "UTC", "2027-03-27T01:00:00Z", "2027-03-27T01:00:00Z"),
            (&["friday"], "22:00-02:00", "UTC", "2027-03-27T02:00:00Z", "2027-04-02T22:00:00Z"),
            (&["Sat"], "00:00-24:00", "UTC", "2027-03-27T23:59:00Z", "2027-03-27T23:59:00Z"),
            (&["Sat", "Mon"], "04:00-05:00", "Europe/Berlin", "2027-03-27T00:00:00Z", "2027-03-27T03:00:00Z"),
            (&["Sat", "Mon"], "04:00-05:00", "Europe/Berlin", "2027-03-27T12:00:00Z", "2027-03-29T02:00:00Z"),
            (&["Sun"], "02:00-03:00", "Europe/Berlin", "2027-03-27T12:00:00Z", "2027-04-04T00:00:00Z"),
        ] {
            let (window, diagnostics) = resolve(days, hours, zone);
            assert!(!diagnostics.has_errors(), "{diagnostics:?}");
            assert_eq!(window.next_open(from.parse().unwrap()).to_string(), expected, "{days:?} {hours} from {from}");
        }
    }

    #[test]
    fn each_slip_is_an_error() {
        for hours in ["2", "2-2", "25-3", "2:60-3", "24-3", "a-b"] {
            assert_eq!(resolve(&["Sundy"], hours, "Berlin").1.iter().count(), 3, "{hours}");
        }
    }
}
