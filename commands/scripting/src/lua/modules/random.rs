//! `math.random`, with the generator of POSIX's `lrand48`, so that seeds give what they do in Redis.

use mlua::Lua;

use crate::lua::native::{self, Arguments, Native, Outcome, Returned};

pub const FUNCTIONS: &[(&str, Native)] = &[("random", random), ("randomseed", randomseed)];

pub struct Generator(pub u64);

impl Generator {
    /// Returns a number that is at least 0 and less than 1.
    fn draw(&mut self) -> f64 {
        self.0 = self.0.wrapping_mul(0x5_deec_e66d).wrapping_add(0xb) % (1 << 48);
        f64::from((self.0 >> 17) as i32 % i32::MAX) / f64::from(i32::MAX)
    }
}

fn random(lua: &Lua, arguments: &Arguments) -> Outcome {
    let fraction = lua.app_data_mut::<Generator>().map_or(0.0, |mut generator| generator.draw());
    let bound = |position| arguments.number(lua, position).map(f64::trunc);
    let (low, high) = match arguments.count {
        0 => return native::one(lua, fraction),
        1 => (1.0, bound(1)?),
        2 => (bound(1)?, bound(2)?),
        _ => return native::raise("wrong number of arguments"),
    };
    if low > high {
        return Err(arguments.bad(arguments.count, "interval is empty"));
    }
    native::one(lua, (fraction * (high - low + 1.0)).floor() + low)
}

fn randomseed(lua: &Lua, arguments: &Arguments) -> Outcome {
    let seed = arguments.number(lua, 1)? as i64 as u32;
    lua.set_app_data(Generator(u64::from(seed) << 16 | 0x330e));
    Ok(Returned::Nothing)
}
