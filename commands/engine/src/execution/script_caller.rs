//! Lends the engine to a script.

use std::mem;
use std::sync::Arc;

use causeway_data::{View, Writer};
use causeway_resp::{Error, Reply, Result};
use causeway_scripting::{Caller, ScriptRules, ScriptWatch, Scripting, Surroundings};

use super::context::Context;
use crate::rows::Nesting;

impl Caller for Context<'_> {
    fn call(&mut self, words: &[&[u8]], rules: ScriptRules, reply: &mut Reply) -> Result {
        let (request, mark) = (self.rows().request(words), reply.bytes.len());
        let admitted =
            self.admission.admit_from_script(self.state, self.session, &self.call, &request, rules);
        if let Err(error) = &admitted {
            let stats = &self.state.shared.stats;
            stats.count_error(error.text().as_bytes());
            self.usage.iter_mut().for_each(|usage| usage.count_error(error.text().as_bytes()));
            request.row.inspect(|row| stats.command(row).rejected.add(1));
        }
        let outer = mem::replace(&mut self.nesting, Nesting::Script);
        self.meter.now_us = self.host().now_us();
        let result = admitted.and_then(|row| self.invoke(row, words, reply));
        self.nesting = outer;
        result.inspect_err(|error| {
            reply.bytes.truncate(mark);
            self.script_error = Some(error.clone());
        })
    }

    fn permits(&self, words: &[&[u8]]) -> Result<bool> {
        let unknown = Error::fixed("ERR Invalid command passed to redis.acl_check_cmd()");
        let row = self.rows().resolve(words).ok_or(unknown)?;
        if !row.accepts(words.len()) {
            return Err(Error::fixed("ERR Wrong number of args for redis.acl_check_cmd()"));
        }
        Ok(self.session.user.permits(row, words).is_ok())
    }

    fn write_refusal(&self) -> Option<Error> {
        self.state.data.write_refusal_for(self.session)
    }

    fn is_out_of_memory(&self) -> bool {
        self.admission.is_out_of_memory(&self.state.data.settings)
    }

    fn view(&self) -> View<'_> {
        Context::view(self)
    }

    fn writer(&mut self) -> Writer<'_> {
        Context::writer(self)
    }

    fn set_db(&mut self, db: u8) {
        self.session.db = db;
    }

    fn scripting(&mut self) -> &mut Scripting {
        &mut self.state.scripting
    }

    fn script_watch(&self) -> Arc<ScriptWatch> {
        self.state.shared.script.clone()
    }

    fn surroundings(&self) -> Arc<dyn Surroundings> {
        self.host().clone()
    }
}
