//! Points on the Earth, and their scores.
//!
//! A score interleaves 26 bits of longitude with 26 of latitude, so each square of the grid, at any
//! coarseness, is one run of scores. The constants are Redis's, as scores and distances must agree.

use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::SortedSet;

pub const EARTH_RADIUS_M: f64 = 6372797.560856;
pub const BITS: u32 = 26;

/// These masks keep every other run of 1, 2, 4 and so on bits.
const RUNS: [u64; 6] = [
    0x5555_5555_5555_5555,
    0x3333_3333_3333_3333,
    0x0f0f_0f0f_0f0f_0f0f,
    0x00ff_00ff_00ff_00ff,
    0x0000_ffff_0000_ffff,
    0x0000_0000_ffff_ffff,
];

/// Each axis runs from minus its limit to its limit, in degrees.
pub const LONGITUDE: Axis = Axis(180.0);
pub const LATITUDE: Axis = Axis(85.05112878);
/// Standard geohashes reach the poles.
const FULL_LATITUDE: Axis = Axis(90.0);

#[derive(Clone, Copy)]
pub struct Axis(f64);

impl Axis {
    /// Returns which of `2^bits` equal strips holds the coordinate.
    pub fn strip(self, degrees: f64, bits: u32) -> i64 {
        ((degrees + self.0) / (2.0 * self.0) * f64::from(1u32 << bits)).floor() as i64
    }

    fn middle(self, strip: u64) -> f64 {
        let edge = |strip: u64| strip as f64 / f64::from(1u32 << BITS) * (2.0 * self.0) - self.0;
        ((edge(strip) + edge(strip + 1)) / 2.0).clamp(-self.0, self.0)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Point {
    pub longitude: f64,
    pub latitude: f64,
}

impl Point {
    pub fn parse(args: &mut Args) -> Result<Self> {
        let (longitude, latitude) = (args.double()?, args.double()?);
        if longitude.abs() > LONGITUDE.0 || latitude.abs() > LATITUDE.0 {
            let pair = format!("{longitude:.6},{latitude:.6}");
            return Err(Error::new(format!("ERR invalid longitude,latitude pair {pair}")));
        }
        Ok(Self { longitude, latitude })
    }

    pub fn of(set: &SortedSet, member: &[u8]) -> Option<Self> {
        set.score(member).map(Self::from_score)
    }

    pub fn from_score(score: f64) -> Self {
        let gather = |bits: u64| {
            (1..6).fold(bits & RUNS[0], |bits, at| (bits | bits >> (1 << (at - 1))) & RUNS[at])
        };
        let (x, y) = (gather(score as u64 >> 1), gather(score as u64));
        Self { longitude: LONGITUDE.middle(x), latitude: LATITUDE.middle(y) }
    }

    pub fn score(self) -> f64 {
        self.hash(LATITUDE) as f64
    }

    /// Returns the standard geohash: eleven characters, of which the last carries no bits.
    pub fn geohash(self) -> [u8; 11] {
        const DIGITS: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
        let hash = self.hash(FULL_LATITUDE) >> 2 << 5;
        std::array::from_fn(|at| DIGITS[(hash >> (50 - 5 * at) & 31) as usize])
    }

    /// Returns the distance along a great circle, by the haversine formula.
    pub fn distance_m(self, other: Point) -> f64 {
        let across = ((other.longitude.to_radians() - self.longitude.to_radians()) / 2.0).sin();
        let (from, to) = (self.latitude.to_radians(), other.latitude.to_radians());
        if across == 0.0 {
            return EARTH_RADIUS_M * (to - from).abs();
        }
        let along = ((to - from) / 2.0).sin();
        let haversine = along * along + from.cos() * to.cos() * across * across;
        2.0 * EARTH_RADIUS_M * haversine.sqrt().min(1.0).asin()
    }

    /// Redis gives coordinates to 17 decimals, not in their shortest form.
    pub fn write(self, reply: &mut Reply) {
        reply.array(2);
        for degrees in [self.longitude, self.latitude] {
            let text = format!("{degrees:.17}");
            let text = text.trim_end_matches('0').trim_end_matches('.');
            if reply.is_resp3() {
                reply.bytes.extend([",", text, "\r\n"].into_iter().flat_map(str::bytes));
            } else {
                reply.bulk(text);
            }
        }
    }

    fn hash(self, latitude: Axis) -> u64 {
        interleave(LONGITUDE.strip(self.longitude, BITS), latitude.strip(self.latitude, BITS))
    }
}

/// Returns the number of the square in column `x` and row `y`.
pub fn interleave(x: i64, y: i64) -> u64 {
    let spread = |strip: i64| {
        (0..5).rfold(strip as u64 & RUNS[5], |bits, at| (bits | bits << (1 << at)) & RUNS[at])
    };
    spread(x) << 1 | spread(y)
}
