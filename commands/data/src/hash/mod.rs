//! The hash commands.

mod combined;
mod deadlines;
mod read;
mod write;

pub use self::write::forget_field;
use causeway_resp::{Args, Reply, Result};

use crate::Writer;
use crate::table::{Command, Rule};

pub const COMMANDS: &[Command] = &[
    Command::write("hset", -4, write::hset, Rule::Element)
        .fast()
        .grows()
        .summary("Sets fields of a hash."),
    Command::write("hmset", -4, write::hmset, Rule::Element)
        .fast()
        .grows()
        .summary("Sets fields of a hash and answers OK."),
    Command::write("hsetnx", 4, write::hsetnx, Rule::Element)
        .fast()
        .grows()
        .summary("Sets a field if it is absent."),
    Command::write("hdel", -3, write::hdel, Rule::Element)
        .fast()
        .summary("Removes fields from a hash."),
    Command::write("hincrby", 4, write::hincrby, Rule::Ordered)
        .fast()
        .grows()
        .summary("Adds an integer to a field."),
    Command::write("hincrbyfloat", 4, write::hincrbyfloat, Rule::Ordered)
        .fast()
        .grows()
        .summary("Adds a floating-point number to a field."),
    Command::write("hsetex", -6, combined::hsetex, Rule::Element)
        .fast()
        .grows()
        .summary("Sets fields, optionally under a condition or with a TTL."),
    Command::write("hgetex", -5, combined::hgetex, Rule::Deadline)
        .fast()
        .summary("Returns fields' values and changes their TTL."),
    Command::write("hgetdel", -5, combined::hgetdel, Rule::Element)
        .fast()
        .summary("Returns fields' values and removes the fields."),
    Command::read("hget", 3, read::hget).fast().summary("Returns a field's value."),
    Command::read("hmget", -3, read::hmget).fast().summary("Returns several fields' values."),
    Command::read("hexists", 3, read::hexists).fast().summary("Tells whether a hash has a field."),
    Command::read("hstrlen", 3, read::hstrlen).fast().summary("Returns a value's length."),
    Command::read("hlen", 2, read::hlen)
        .fast()
        .summary("Counts a hash's fields.")
        .differs("Never counts an expired field."),
    Command::read("hkeys", 2, read::hkeys).summary("Returns all fields of a hash."),
    Command::read("hvals", 2, read::hvals).summary("Returns all values of a hash."),
    Command::read("hgetall", 2, read::hgetall).summary("Returns all fields with their values."),
    Command::read("hrandfield", -2, read::hrandfield)
        .summary("Returns random fields.")
        .differs("A negative count may ask for 512 MB at most."),
    Command::read("hscan", -3, read::hscan).summary("Walks a hash's fields with a cursor."),
    expiring("hexpire", deadlines::hexpire).summary("Lets fields expire in so many seconds."),
    expiring("hpexpire", deadlines::hpexpire)
        .summary("Lets fields expire in so many milliseconds."),
    expiring("hexpireat", deadlines::hexpireat).summary("Lets fields expire at a Unix time."),
    expiring("hpexpireat", deadlines::hpexpireat)
        .summary("Lets fields expire at a Unix time in milliseconds."),
    Command::write("hpersist", -5, deadlines::hpersist, Rule::Deadline)
        .fast()
        .summary("Stops fields from expiring."),
    Command::read("httl", -5, deadlines::httl).fast().summary("Returns fields' seconds to live."),
    Command::read("hpttl", -5, deadlines::hpttl)
        .fast()
        .summary("Returns fields' milliseconds to live."),
    Command::read("hexpiretime", -5, deadlines::hexpiretime)
        .fast()
        .summary("Returns the Unix times at which fields expire."),
    Command::read("hpexpiretime", -5, deadlines::hpexpiretime)
        .fast()
        .summary("Returns the Unix times in milliseconds at which fields expire."),
];

const fn expiring(name: &'static str, run: fn(&mut Writer, Args, &mut Reply) -> Result) -> Command {
    Command::write(name, -6, run, Rule::Deadline).fast()
}
