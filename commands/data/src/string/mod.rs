//! Strings and counters.

mod condition;
mod counter;
mod lcs;
mod range;
mod whole;

pub(super) use range::{check_length, resolve_range};

use crate::table::{Command, Keys, Rule};

const PAIRS: Keys = Keys::Range { first: 1, last: -1, step: 2 };

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::read("get", 2, whole::get).fast()
        .summary("Returns a string."),
    Command::read("mget", -2, whole::mget).fast().keys(Keys::ALL)
        .summary("Returns several strings."),
    Command::write("set", -3, whole::set, Rule::Key).grows()
        .summary("Replaces a key with a string, optionally under a condition or with a TTL."),
    Command::write("setnx", 3, whole::setnx, Rule::Key).grows().fast()
        .summary("Sets a string if the key is absent."),
    Command::write("setex", 4, whole::setex, Rule::Key).grows()
        .summary("Sets a string with a TTL in seconds."),
    Command::write("psetex", 4, whole::psetex, Rule::Key).grows()
        .summary("Sets a string with a TTL in milliseconds."),
    Command::write("mset", -3, whole::mset, Rule::Key).grows().keys(PAIRS)
        .summary("Sets several strings at once."),
    Command::write("msetnx", -3, whole::msetnx, Rule::Key).grows().keys(PAIRS)
        .summary("Sets several strings if all the keys are absent."),
    Command::write("msetex", -4, whole::msetex, Rule::Key).grows()
        .keys(Keys::Found(whole::msetex_keys))
        .summary("Sets several strings at once, optionally under a condition or with a TTL."),
    Command::write("delex", -2, condition::delex, Rule::Key).fast()
        .summary("Deletes a key, optionally under a condition on its string."),
    Command::write("delifeq", 3, condition::delifeq, Rule::Key).fast()
        .summary("Deletes a key if it holds this string.")
        .differs("Is Valkey's; Redis lacks it."),
    Command::read("digest", 2, condition::digest).fast()
        .summary("Returns a hash of a string, for IFDEQ and IFDNE."),
    Command::write("getset", 3, whole::getset, Rule::Key).grows().fast()
        .summary("Sets a string and returns the old one."),
    Command::write("getdel", 2, whole::getdel, Rule::Key).fast()
        .summary("Returns a string and deletes its key."),
    Command::write("getex", -2, whole::getex, Rule::Deadline).fast()
        .summary("Returns a string and changes its TTL."),
    Command::write("incr", 2, counter::incr, Rule::Ordered).grows().fast()
        .summary("Adds one to an integer."),
    Command::write("decr", 2, counter::decr, Rule::Ordered).grows().fast()
        .summary("Subtracts one from an integer."),
    Command::write("incrby", 3, counter::incrby, Rule::Ordered).grows().fast()
        .summary("Adds to an integer."),
    Command::write("decrby", 3, counter::decrby, Rule::Ordered).grows().fast()
        .summary("Subtracts from an integer."),
    Command::write("incrbyfloat", 3, counter::incrbyfloat, Rule::Ordered).grows().fast()
        .summary("Adds to a floating-point number.")
        .differs("Rounds as Redis does on x86, on every machine."),
    Command::read("strlen", 2, range::strlen).fast()
        .summary("Returns the length of a string."),
    Command::read("getrange", 4, range::getrange)
        .summary("Returns part of a string."),
    Command::read("substr", 4, range::getrange)
        .summary("An older name for GETRANGE."),
    Command::write("append", 3, range::append, Rule::Ordered).grows().fast()
        .summary("Adds to the end of a string."),
    Command::write("setrange", 4, range::setrange, Rule::Ordered).grows()
        .summary("Overwrites part of a string."),
    Command::read("lcs", -3, lcs::lcs).keys(Keys::TWO)
        .summary("Finds the longest common subsequence of two strings."),
];
