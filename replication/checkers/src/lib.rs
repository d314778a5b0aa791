//! The checkers behind `causeway check`. They share no logic with the code that they judge.

pub mod history;
pub mod lines;
pub mod trace;
