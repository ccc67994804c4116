//! Times and durations as manifests write them.

use std::time::Duration;

use jiff::{Span, SpanRelativeTo, Timestamp, civil};

use crate::diagnostic::{Code, Diagnostics, Origin};

const SHORTEST: Duration = Duration::from_millis(100);
const LONGEST: Duration = Duration::from_secs(100 * 366 * 86_400);

/// An RFC 3339 time. The error completes a sentence that begins with the text.
pub fn parse_time(text: &str) -> Result<Timestamp, &'static str> {
    text.trim().parse().map_err(|_| match text.trim().parse::<civil::DateTime>() {
        Ok(_) => "has no time zone, so its meaning would depend on the machine's time zone",
        Err(_) => "is not a time",
    })
}

/// Such as `30s`, `1h30m` or `90d`. A day is 24 hours; months and years have no fixed length.
pub fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let span: Span = text.trim().parse().map_err(|_| "is not a duration")?;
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
            if !has_seconds || !matches!(bytes, [.., b'Z' | b'z'] | [.., b'+' | b'-', _, _, b':', _, _]) {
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
