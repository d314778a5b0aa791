//! Lends the engine to a script.

use std::sync::Arc;

use causeway_scripting::{Caller, ScriptRules, ScriptWatch, Scripting, Surroundings};

use super::Context;
use crate::{Error, Reply, Result, View, Writer};

impl Caller for Context<'_> {
    fn call(&mut self, words: &[&[u8]], rules: ScriptRules, reply: &mut Reply) -> Result {
        Context::call(self, words, rules, reply)
    }

    fn permits(&self, words: &[&[u8]]) -> Result<bool> {
        Context::permits(self, words)
    }

    fn write_refusal(&self) -> Option<Error> {
        Context::write_refusal(self)
    }

    fn is_out_of_memory(&self) -> bool {
        Context::is_out_of_memory(self)
    }

    fn view(&self) -> View<'_> {
        Context::view(self)
    }

    fn writer(&mut self) -> Writer<'_> {
        Context::writer(self)
    }

    fn set_db(&mut self, db: u8) {
        Context::set_db(self, db)
    }

    fn scripting(&mut self) -> &mut Scripting {
        &mut self.engine.parts.scripting
    }

    fn script_watch(&self) -> Arc<ScriptWatch> {
        Context::script_watch(self)
    }

    fn surroundings(&self) -> Arc<dyn Surroundings> {
        self.engine.host.clone()
    }
}
