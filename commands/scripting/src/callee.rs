//! A script or function that is ready to run.

use crate::lua::{Compiled, Interpreter};
use crate::shebang::Declared;

pub struct Callee<'a> {
    pub interpreter: &'a mut Interpreter,
    pub code: &'a Compiled,
    /// The name is a script's digest or a function's name.
    pub name: &'a str,
    pub is_function: bool,
    /// This is `None` for a script without a shebang, which is checked command by command.
    pub declared: Option<Declared>,
}
