//! Reads times as people type them, and shows them so that they read back exactly.

use std::fmt::{self, Display};

use causeway_history::Moment;
use jiff::civil::{DateTime, Time};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Span, Timestamp, ZonedDateTime};

/// A number from this one on counts milliseconds. As seconds it would be beyond the year 5000.
const LEAST_UNIX_MS: i64 = 100_000_000_000;
const FORMS: &str = "give a time such as 2030-01-31T14:05:00Z, \"2030-01-31 14:05\", 14:05, \
                     1896098700 or \"10m ago\"";

pub fn parse(text: &str) -> Result<Moment, &'static str> {
    parse_at(text, &ZonedDateTime::now()).map(moment_of).ok_or(FORMS)
}

pub fn now() -> Moment {
    moment_of(Timestamp::now())
}

fn moment_of(time: Timestamp) -> Moment {
    Moment::from_unix_ns(time.as_nanosecond().try_into().unwrap_or(0))
}

/// A time without a zone is in that of `now`.
fn parse_at(text: &str, now: &ZonedDateTime) -> Option<Timestamp> {
    let text = text.trim();
    if text == "now" {
        return Some(now.timestamp());
    }
    if text.ends_with(" ago") {
        return Some(now.checked_add(text.parse::<Span>().ok()?).ok()?.timestamp());
    }
    if text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        return match text.parse() {
            Ok(ms @ LEAST_UNIX_MS..) => Timestamp::from_millisecond(ms).ok(),
            _ => Timestamp::from_duration(format!("{text}s").parse::<SignedDuration>().ok()?).ok(),
        };
    }
    if let Some(rest) = text.strip_suffix("UTC") {
        return parse_local(rest.trim_end(), &now.with_time_zone(TimeZone::UTC));
    }
    let with_zone = || text.parse::<ZonedDateTime>().ok().map(|zoned| zoned.timestamp());
    // Reading a local time would pass over a zone that the others have refused.
    let without_zone = || parse_local(text, now).filter(|_| !has_zone(text));
    text.parse().ok().or_else(with_zone).or_else(without_zone)
}

fn parse_local(text: &str, now: &ZonedDateTime) -> Option<Timestamp> {
    let today = || text.parse::<Time>().ok().map(|time| now.date().to_datetime(time));
    let local = text.parse::<DateTime>().ok().or_else(today)?;
    now.time_zone().to_timestamp(local).ok()
}

fn has_zone(text: &str) -> bool {
    text.contains(['[', '+']) || text.split_once(':').is_some_and(|(_, rest)| rest.contains('-'))
}

/// Shows a moment in the local zone. The digits after the milliseconds are its counter.
pub struct Shown(pub Moment);

impl Display for Shown {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let time = Timestamp::from_nanosecond(self.0.unix_ns() as i128).unwrap_or(Timestamp::MAX);
        time.to_zoned_datetime(TimeZone::system())
            .strftime("%Y-%m-%dT%H:%M:%S%.7f%:z")
            .fmt(formatter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Option<String> {
        let now: ZonedDateTime = "2030-01-31T16:00:00+02:00[+02:00]".parse().unwrap();
        parse_at(text, &now).map(|time| time.to_string())
    }

    #[test]
    fn times_are_read_as_people_type_them() {
        for text in [
            "2030-01-31T13:50:00Z",
            "2030-01-31T08:50-05:00",
            "2030-01-31 15:50",
            "2030-01-31T15:50:00",
            "2030-01-31 13:50 UTC",
            "2030-01-31T14:50[+01:00]",
            "15:50",
            " 15:50:00 ",
            "1896097800",
            "1896097800.0",
            "1896097800000",
            "10m ago",
            "10 minutes ago",
            "9m 60s ago",
        ] {
            assert_eq!(read(text).as_deref(), Some("2030-01-31T13:50:00Z"), "{text}");
        }
        assert_eq!(read("1896097800.25").unwrap(), "2030-01-31T13:50:00.25Z");
        assert_eq!(read("2030-01-31").unwrap(), "2030-01-30T22:00:00Z");
        assert_eq!(read("2 days ago").unwrap(), "2030-01-29T14:00:00Z");
        assert_eq!(read("now").unwrap(), "2030-01-31T14:00:00Z");
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        let others = ["15:50+01:00", "15:50-01:00", "2030-01-31T15:50[Nowhere/Land]"];
        let huge = ["99999999999999999999", "19998 years ago"];
        for text in ["", ".", "10m", "ago", "soon", "2030-02-30"].iter().chain(&others).chain(&huge)
        {
            assert_eq!(read(text), None, "{text}");
        }
    }

    #[test]
    fn a_shown_moment_reads_back_exactly() {
        let mut moment = Moment::from_unix_ns(1_896_097_800_000_400_000);
        for _ in 0..200 {
            assert_eq!(parse(&Shown(moment).to_string()), Ok(moment));
            moment = moment.next();
        }
    }
}
