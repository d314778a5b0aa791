//! The modules of Redis whose commands are built in. Clients look for them before they use those.

use causeway_resp::{Args, Reply, Result};

use crate::execution::Context;
use crate::host::Info;
use crate::state::LockedState;

/// These are the names and versions of the modules that the tests compare with.
const BUILT_IN: [(&str, i64); 2] = [("ReJSON", 20803), ("bf", 20802)];

pub(super) fn list(_: &mut Context, _: Args, reply: &mut Reply) -> Result {
    reply.array(BUILT_IN.len());
    for (name, version) in BUILT_IN {
        reply.map(4);
        reply.name("name").bulk(name);
        reply.name("ver").integer(version);
        reply.name("path").bulk("");
        reply.name("args").array(0);
    }
    Ok(())
}

pub(super) fn info(_: &LockedState, info: &mut Info) {
    for (name, version) in BUILT_IN {
        let rest = "api=1,filters=0,usedby=[],using=[],options=[]";
        info.field("module", format_args!("name={name},ver={version},{rest}"));
    }
}
