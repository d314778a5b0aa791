//! Strings as arrays of bits.

mod bits;
mod field;

use crate::table::{Command, Keys, Rule};

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::read("getbit", 3, field::getbit).fast()
        .summary("Returns one bit."),
    Command::write("setbit", 4, field::setbit, Rule::Ordered).grows()
        .summary("Sets one bit and returns the old one."),
    Command::write("bitfield", -2, field::bitfield, Rule::Ordered).grows()
        .summary("Reads, sets and increments integers at bit offsets."),
    Command::read("bitfield_ro", -2, field::bitfield_ro).fast()
        .summary("Reads integers at bit offsets."),
    Command::read("bitcount", -2, bits::bitcount)
        .summary("Counts the bits that are set."),
    Command::read("bitpos", -3, bits::bitpos)
        .summary("Finds the first bit that is set, or clear."),
    Command::write("bitop", -4, bits::bitop, Rule::Key).grows()
        .keys(Keys::range(2, -1))
        .summary("Combines strings by AND, OR, XOR, NOT, DIFF, DIFF1, ANDOR or ONE."),
];
