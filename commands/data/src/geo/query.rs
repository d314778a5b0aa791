//! The arguments of GEOSEARCH and of the GEORADIUS commands that it replaced.

use causeway_resp::{Args, Error, Result};
use causeway_store::number;
use causeway_store::value::SortedSet;
use causeway_store::value::sorted_set::Direction;

use super::area::{Area, Shape};
use super::parse_unit;
use super::point::Point;

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Search,
    /// The command is GEORADIUS.
    Radius,
    /// The command is GEORADIUSBYMEMBER.
    Member,
}

#[derive(Default)]
pub struct Query<'a> {
    center: Option<Point>,
    from_member: bool,
    shape: Option<Shape>,
    pub unit_m: f64,
    pub order: Option<Direction>,
    pub count: Option<usize>,
    /// The search stops at the first `count` members found, however far they are.
    pub any: bool,
    pub with_distance: bool,
    pub with_hash: bool,
    pub with_coordinates: bool,
    pub destination: Option<&'a [u8]>,
    pub stores_distance: bool,
}

impl<'a> Query<'a> {
    /// Reads the query from `args`, which must be past the keys.
    pub fn parse(
        mut args: Args<'a>,
        set: Option<&SortedSet>,
        form: Form,
        writes: bool,
    ) -> Result<Self> {
        let mut query = Self::default();
        match form {
            Form::Search => {}
            Form::Member if set.is_none() => _ = args.take(3)?,
            Form::Member | Form::Radius => {
                query.parse_center(&mut args, set, form == Form::Member)?;
                query.parse_circle(&mut args)?;
            }
        }
        while !args.is_empty() {
            let is_known = query.parse_output(&mut args)?
                || writes && query.parse_store(&mut args, form)
                || form == Form::Search && query.parse_area(&mut args, set)?;
            if !is_known {
                return Err(Error::SYNTAX);
            }
        }
        query.check(&args, form, writes)?;
        Ok(query)
    }

    pub fn area(&self) -> Option<Area> {
        Some(Area { center: self.center?, shape: self.shape? })
    }

    /// Returns how many details go with each member.
    pub fn details(&self) -> usize {
        [self.with_distance, self.with_hash, self.with_coordinates].map(usize::from).iter().sum()
    }

    fn parse_output(&mut self, args: &mut Args) -> Result<bool> {
        if args.flag("WITHDIST") {
            self.with_distance = true;
        } else if args.flag("WITHHASH") {
            self.with_hash = true;
        } else if args.flag("WITHCOORD") {
            self.with_coordinates = true;
        } else if args.flag("ANY") {
            self.any = true;
        } else if args.flag("ASC") {
            self.order = Some(Direction::Forward);
        } else if args.flag("DESC") {
            self.order = Some(Direction::Backward);
        } else if args.flag("COUNT") {
            let count = usize::try_from(args.integer()?).ok().filter(|&count| count > 0);
            self.count = Some(count.ok_or(Error::fixed("ERR COUNT must be > 0"))?);
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn parse_store(&mut self, args: &mut Args<'a>, form: Form) -> bool {
        let choices: &[_] = match form {
            Form::Search => &[("STOREDIST", true)],
            _ if args.len() > 1 => &[("STOREDIST", true), ("STORE", false)],
            _ => &[],
        };
        let Some(stores_distance) = args.choice(choices) else { return false };
        self.stores_distance = stores_distance;
        if form != Form::Search {
            self.destination = args.optional();
        }
        true
    }

    /// An option may be repeated, but not mixed with its alternative.
    fn parse_area(&mut self, args: &mut Args, set: Option<&SortedSet>) -> Result<bool> {
        let is_box = self.shape.map(|shape| matches!(shape, Shape::Box { .. }));
        if (self.from_member || self.center.is_none()) && args.flag("FROMMEMBER") {
            self.parse_center(args, set, true)?;
        } else if !self.from_member && args.len() > 2 && args.flag("FROMLONLAT") {
            self.parse_center(args, set, false)?;
        } else if is_box != Some(true) && args.len() > 2 && args.flag("BYRADIUS") {
            self.parse_circle(args)?;
        } else if is_box != Some(false) && args.len() > 3 && args.flag("BYBOX") {
            self.parse_box(args)?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn parse_center(&mut self, args: &mut Args, set: Option<&SortedSet>, member: bool) -> Result {
        self.from_member = member;
        self.center = Some(if member {
            let member = args.word()?;
            set.map_or(Some(Point::default()), |set| Point::of(set, member))
                .ok_or(Error::fixed("ERR could not decode requested zset member"))?
        } else {
            Point::parse(args)?
        });
        Ok(())
    }

    fn parse_circle(&mut self, args: &mut Args) -> Result {
        let radius = parse_length(args, "radius")?;
        if radius < 0.0 {
            return Err(Error::fixed("ERR radius cannot be negative"));
        }
        self.unit_m = parse_unit(args)?;
        self.shape = Some(Shape::Circle { radius_m: radius * self.unit_m });
        Ok(())
    }

    fn parse_box(&mut self, args: &mut Args) -> Result {
        let (width, height) = (parse_length(args, "width")?, parse_length(args, "height")?);
        if width < 0.0 || height < 0.0 {
            return Err(Error::fixed("ERR height or width cannot be negative"));
        }
        let unit_m = parse_unit(args)?;
        self.shape = Some(Shape::Box { width_m: width * unit_m, height_m: height * unit_m });
        self.unit_m = unit_m;
        Ok(())
    }

    fn check(&self, args: &Args, form: Form, writes: bool) -> Result {
        let is_search = form == Form::Search;
        let missing = |options: &str| {
            let name = String::from_utf8_lossy(args.request()[0]);
            Err(Error::new(format!("ERR exactly one of {options} can be specified for {name}")))
        };
        if self.details() > 0 && (self.destination.is_some() || is_search && writes) {
            let store = if is_search { "GEOSEARCHSTORE" } else { "STORE option in GEORADIUS" };
            Err(Error::new(format!(
                "ERR {store} is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
            )))
        } else if is_search && self.center.is_none() {
            missing("FROMMEMBER or FROMLONLAT")
        } else if is_search && self.shape.is_none() {
            missing("BYRADIUS and BYBOX")
        } else if self.any && self.count.is_none() {
            Err(Error::fixed("ERR the ANY argument requires COUNT argument"))
        } else {
            Ok(())
        }
    }
}

fn parse_length(args: &mut Args, what: &str) -> Result<f64> {
    number::parse_double(args.word()?).ok_or_else(|| Error::new(format!("ERR need numeric {what}")))
}
