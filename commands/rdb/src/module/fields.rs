//! The fields of a module's value. Each follows a mark that says what kind of field it is, and a
//! last mark ends the value.

use std::io::Read;

use crate::fault::{Fault, Parsed};
use crate::input::Input;
use crate::output::Output;

const END: u64 = 0;
const UNSIGNED: u64 = 2;
const DOUBLE: u64 = 4;
const STRING: u64 = 5;

pub struct FieldReader<'a, R>(pub &'a mut Input<R>);

impl<R: Read> FieldReader<'_, R> {
    pub fn unsigned(&mut self) -> Parsed<u64> {
        self.mark(UNSIGNED)?.length()
    }

    pub fn double(&mut self) -> Parsed<f64> {
        self.mark(DOUBLE)?.array().map(f64::from_le_bytes)
    }

    pub fn string(&mut self) -> Parsed<Vec<u8>> {
        self.mark(STRING)?.string()
    }

    pub fn end(mut self) -> Parsed<()> {
        self.mark(END).map(drop)
    }

    fn mark(&mut self, expected: u64) -> Parsed<&mut Input<R>> {
        let is_right = self.0.length()? == expected;
        if is_right { Ok(self.0) } else { Err(Fault::Malformed("damaged module data")) }
    }
}

pub struct FieldWriter<'a>(pub &'a mut Output);

impl FieldWriter<'_> {
    pub fn unsigned(&mut self, number: u64) -> &mut Self {
        self.0.length(UNSIGNED);
        self.0.length(number);
        self
    }

    pub fn double(&mut self, number: f64) -> &mut Self {
        self.0.length(DOUBLE);
        self.0.raw(&number.to_le_bytes());
        self
    }

    pub fn string(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.length(STRING);
        self.0.string(bytes);
        self
    }

    pub fn end(self) {
        self.0.length(END);
    }
}
