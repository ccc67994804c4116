//! Times and durations as manifests write them.

use std::time::Duration;

use jiff::{Span, SpanRelativeTo, Timestamp, civil};

use crate::diagnostic::{Code, Diagnostics, Origin};

const SHORTEST: Duration = Duration::from_millis(100);
const LONGEST: Duration = Duration::from_secs(100 * 366 * 86_400);

/// An RFC 3339 time, or one whose offset follows a space or is `UTC`. The error completes a sentence that begins with the text.
pub fn parse_time(text: &str) -> Result<Timestamp, &'static str> {
    let text = text.trim();
    let (local, zone) = split_zone(text);
    // The last is how Go programs, such as `kubectl` and Helm, print a time.
    let is_utc = ["UTC", "GMT", "+0000 UTC"].iter().any(|name| name.eq_ignore_ascii_case(zone));
    let joined = format!("{local}{}", if is_utc { "Z" } else { zone });
    text.parse().or_else(|_| joined.parse()).map_err(|_| match local.parse::<civil::DateTime>() {
        Ok(_) if zone.is_empty() => "has no time zone, so its meaning would depend on the machine's time zone",
        Ok(_) if ["AM", "PM"].iter().any(|half| half.eq_ignore_ascii_case(zone)) => "is not on the 24-hour clock",
        Ok(_) if local.contains(':') && zone.starts_with(char::is_alphabetic) => {
            "names its time zone, and such a name can stand for several offsets"
        }
        _ => "is not a time",
    })
}

/// Splits off the letters at the end, or an offset after a space.
fn split_zone(text: &str) -> (&str, &str) {
    let start = text.rfind(" +").or_else(|| text.rfind(" -"));
    let (local, zone) = text.split_at(start.unwrap_or_else(|| text.trim_end_matches(char::is_alphabetic).len()));
    (local.trim_end(), zone.trim_start())
}

/// Such as `30s`, `1h30m` or `90d`. A day is 24 hours; months and years have no fixed length.
pub fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let text = text.trim();
    // Units may be in either case, except for `M` outside ISO 8601, whose form has a `P`.
    if !text.contains(['P', 'p']) && text.split(|character: char| !character.is_alphabetic()).any(|unit| unit == "M") {
        return Err("has `M`, which may mean minutes or months");
    }
    let span: Span = text.to_ascii_lowercase().parse().map_err(|_| "is not a duration")?;
    let duration = span
        .to_duration(SpanRelativeTo::days_are_24_hours())
        .map_err(|_| "counts months or years, which differ in length")?;
    Duration::try_from(duration)
        .ok()
        .filter(|duration| (SHORTEST..=LONGEST).contains(duration))
        .ok_or("is not between 100ms and 100 years")
}

pub(super) fn time_field(
    text: Option<&str>,
    origin: impl Fn() -> Origin,
    diagnostics: &mut Diagnostics,
) -> Option<Timestamp> {
    let text = text?;
    match parse_time(text) {
        Ok(time) => {
            let bytes = text.as_bytes();
            let has_seconds = matches!(bytes.get(10..17), Some([b'T' | b't', _, _, b':', _, _, b':']));
            let has_offset = matches!(bytes, [.., b'Z' | b'z'] | [.., b'+' | b'-', _, _, b':', _, _]);
            if !has_seconds || !has_offset || text.contains(' ') {
                diagnostics.warning(
                    Code::KubernetesStricter,
                    origin(),
                    format!("Kubernetes refuses the time `{text}`"),
                    format!("write `{time}`"),
                );
            }
            Some(time)
        }
        Err(cause) => {
            diagnostics.error(
                Code::InvalidTime,
                origin(),
                format!("`{text}` {cause}"),
                "write it as 2027-03-12T02:00:00Z or 2027-03-12T03:00:00+01:00",
            );
            None
        }
    }
}

pub(super) fn duration_field(
    text: Option<&str>,
    origin: impl Fn() -> Origin,
    diagnostics: &mut Diagnostics,
) -> Option<Duration> {
    let text = text?;
    let report = |cause| {
        diagnostics.error(
            Code::InvalidDuration,
            origin(),
            format!("`{text}` {cause}"),
            "write it as 30s, 5m, 12h or 90d",
        )
    };
    parse_duration(text).map_err(report).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_with_one_meaning_is_read_and_gets_a_warning_unless_kubernetes_reads_it_too() {
        for (text, expected, warnings) in [
            ("2031-03-12T06:00:00Z", "2031-03-12T06:00:00Z", 0),
            ("2031-03-12T06:00:00-01:00", "2031-03-12T07:00:00Z", 0),
            ("2031-03-12 06:00 UTC", "2031-03-12T06:00:00Z", 1),
            ("2031-03-12 06:00:00 +0000 UTC", "2031-03-12T06:00:00Z", 1),
            ("2031-03-12T06:00:00gmt", "2031-03-12T06:00:00Z", 1),
            ("2031-03-12T06:00:00 Z", "2031-03-12T06:00:00Z", 1),
            ("2031-03-12 06:00:00 +0100", "2031-03-12T05:00:00Z", 1),
            ("2031-03-12T06:00:00 -05:30", "2031-03-12T11:30:00Z", 1),
        ] {
            let mut diagnostics = Diagnostics::default();
            assert_eq!(time_field(Some(text), Origin::default, &mut diagnostics), expected.parse().ok(), "{text}");
            assert_eq!(diagnostics.sorted().len(), warnings, "{text}");
        }
    }

    #[test]
    fn a_time_with_several_meanings_is_refused() {
        for (text, cause) in [
            ("2031-03-12 06:00", "has no time zone"),
            ("2031-03-12", "has no time zone"),
            ("2031-03-12 06:00 CST", "several offsets"),
            ("2031-03-12 06:00 PM", "24-hour clock"),
            ("2031-03-12 06:00 +0100 UTC", "is not a time"),
            ("2031-03-12 UTC", "is not a time"),
            ("2031-03-12 06:00Z +0100", "is not a time"),
            ("UTC", "is not a time"),
            ("žž", "is not a time"),
        ] {
            assert!(parse_time(text).unwrap_err().contains(cause), "{text}");
        }
    }

    #[test]
    fn a_unit_may_be_in_capitals_unless_it_is_m() {
        for (text, seconds) in
            [("30D", 2_592_000), ("1H30m", 5400), ("2 Weeks", 1_209_600), ("5MIN", 300), ("+PT5M", 300)]
        {
            assert_eq!(parse_duration(text), Ok(Duration::from_secs(seconds)), "{text}");
        }
        assert_eq!(parse_duration("3M"), Err("has `M`, which may mean minutes or months"));
        assert_eq!(parse_duration("P3M"), Err("counts months or years, which differ in length"));
    }
}
