//! `math.random`, with the generator of POSIX's `lrand48`, so that seeds give what they do in Redis.

use super::{Functions, Options};
use crate::lua::native::{Call, Outcome, raise, return_number};
use crate::lua::raw::Returned;

pub const FUNCTIONS: Functions = &[("random", random), ("randomseed", randomseed)];

pub struct Generator(pub u64);

impl Generator {
    /// Returns a number that is at least 0 and less than 1.
    fn draw(&mut self) -> f64 {
        self.0 = self.0.wrapping_mul(0x5_deec_e66d).wrapping_add(0xb) % (1 << 48);
        f64::from((self.0 >> 17) as i32 % i32::MAX) / f64::from(i32::MAX)
    }
}

fn random<'s>(call: &mut Call<'_, 's>, options: &mut Options) -> Outcome<Returned<'s>> {
    let fraction = options.generator.draw();
    let bound = |position| call.number(position).map(f64::trunc);
    let (low, high) = match call.count {
        0 => return return_number(fraction),
        1 => (1.0, bound(1)?),
        2 => (bound(1)?, bound(2)?),
        _ => return raise("wrong number of arguments"),
    };
    if low > high {
        return Err(call.bad(call.count, "interval is empty"));
    }
    return_number((fraction * (high - low + 1.0)).floor() + low)
}

fn randomseed<'s>(call: &mut Call<'_, 's>, options: &mut Options) -> Outcome<Returned<'s>> {
    let seed = call.number(1)? as i64 as u32;
    options.generator = Generator(u64::from(seed) << 16 | 0x330e);
    Ok(Returned::Nothing)
}
