//! The region of a search, and the runs of scores that cover it.

use std::ops::Range;

use super::point::{BITS, EARTH_RADIUS_M, LATITUDE, LONGITUDE, Point, interleave};

/// This is half the width of the Mercator map.
const HALF_MAP_M: f64 = 20037726.37;

/// These offsets give a square and its neighbours, in the order in which Redis gives unsorted
/// results.
const OFFSETS: [(i64, i64); 9] =
    [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];

#[derive(Clone, Copy)]
pub enum Shape {
    Circle { radius_m: f64 },
    Box { width_m: f64, height_m: f64 },
}

pub struct Area {
    pub center: Point,
    pub shape: Shape,
}

impl Area {
    /// Returns the point's distance from the center, if it lies inside.
    pub fn distance_m(&self, point: Point) -> Option<f64> {
        let distance_m = self.center.distance_m(point);
        let is_inside = match self.shape {
            Shape::Circle { radius_m } => distance_m <= radius_m,
            Shape::Box { width_m, height_m } => {
                let corner = Point { latitude: point.latitude, ..self.center };
                corner.distance_m(self.center) <= height_m / 2.0
                    && corner.distance_m(point) <= width_m / 2.0
            }
        };
        is_inside.then_some(distance_m)
    }

    /// Returns a test that passes every point of the area, and few others. It needs no trigonometry.
    pub fn sieve(&self) -> impl Fn(Point) -> bool + use<> {
        let ((east, north), center) = (self.reach_degrees(), self.center);
        let [east, north] = [east, north].map(|reach| reach.abs() * 1.001 + 1e-6);
        move |point| {
            let across = (point.longitude - center.longitude).abs();
            (point.latitude - center.latitude).abs() <= north && across.min(360.0 - across) <= east
        }
    }

    /// Returns at most nine squares of the grid, which together hold the whole area.
    pub fn cover(&self) -> Vec<Range<f64>> {
        let Point { longitude, latitude } = self.center;
        let (east, north) = self.reach_degrees();
        let mut bits = self.first_guess();
        let (center, columns, rows) = loop {
            let column = |offset: f64| LONGITUDE.strip(longitude + offset, bits);
            let row = |offset: f64| LATITUDE.strip(latitude + offset, bits);
            let (x, y) = (column(0.0), row(0.0));
            let (columns, rows) =
                (column(-east) - x..=column(east) - x, row(-north) - y..=row(north) - y);
            let is_covered = [&columns, &rows].iter().all(|r| *r.start() >= -1 && *r.end() <= 1);
            if is_covered || bits == 1 {
                break ((x, y), columns, rows);
            }
            bits -= 1;
        };
        let (wrap, size) = ((1 << bits) - 1, f64::from(1u32 << (BITS - bits)).powi(2));
        let mut runs = Vec::new();
        for (dx, dy) in OFFSETS {
            let start = interleave((center.0 + dx) & wrap, (center.1 + dy) & wrap) as f64 * size;
            let run = start..start + size;
            if columns.contains(&dx) && rows.contains(&dy) && !runs.contains(&run) {
                runs.push(run);
            }
        }
        // A point on the map's very east or north edge lies just past the last square.
        runs.push(f64::from(1u32 << BITS).powi(2)..f64::INFINITY);
        runs
    }

    /// Returns how far the area extends to either side, in longitude and in latitude.
    fn reach_degrees(&self) -> (f64, f64) {
        let (across_m, along_m) = match self.shape {
            Shape::Circle { radius_m } => (radius_m, radius_m),
            Shape::Box { width_m, height_m } => (width_m / 2.0, height_m / 2.0),
        };
        let north = (along_m / EARTH_RADIUS_M).to_degrees().min(180.0);
        // This is the haversine formula, solved for longitude on the area's shortest parallel.
        let parallel = (self.center.latitude.abs() + north).min(90.0).to_radians().cos();
        let sine = (across_m / EARTH_RADIUS_M / 2.0).min(std::f64::consts::FRAC_PI_2).sin();
        (2.0 * (sine / parallel).min(1.0).asin().to_degrees(), north)
    }

    /// Returns the bits per axis of a grid whose squares are about as large as the area.
    fn first_guess(&self) -> u32 {
        let radius_m = match self.shape {
            Shape::Circle { radius_m } => radius_m,
            Shape::Box { width_m, height_m } => width_m.hypot(height_m) / 2.0,
        };
        let polar = [66.0, 80.0].iter().filter(|&&limit| self.center.latitude.abs() > limit);
        let bits = (HALF_MAP_M / radius_m.abs()).log2().ceil() - 1.0 - polar.count() as f64;
        bits.clamp(1.0, f64::from(BITS)) as u32
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(2000))]

        #[test]
        fn the_cover_holds_each_point_of_the_area_once(
            (longitude, latitude) in (prop_oneof![-180.0..180.0, Just(180.0)], -85.05..85.05f64),
            (east, north, scale) in (-1.0..1.0f64, -1.0..1.0f64, -5.0..2.3f64),
            is_box: bool,
        ) {
            let center = Point { longitude, latitude };
            let score = Point {
                longitude: (longitude + east * 10f64.powf(scale) + 180.0).rem_euclid(360.0) - 180.0,
                latitude: (latitude + north * 10f64.powf(scale)).clamp(-85.05112878, 85.05112878),
            }
            .score();
            let point = Point::from_score(score);
            let corner = Point { latitude: point.latitude, longitude };
            let shape = match is_box {
                true => Shape::Box {
                    width_m: 2.001 * corner.distance_m(point),
                    height_m: 2.001 * corner.distance_m(center),
                },
                false => Shape::Circle { radius_m: 1.001 * center.distance_m(point) },
            };
            let area = Area { center, shape };
            prop_assert!(area.distance_m(point).is_some() && area.sieve()(point));
            prop_assert_eq!(area.cover().iter().filter(|run| run.contains(&score)).count(), 1);
        }
    }
}
