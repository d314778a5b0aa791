//! Lua scripts and functions.
//!
//! A script runs once, on the member that received it or on the lead, and only the effects of its
//! commands travel, as one atomic unit. Loaded scripts and function libraries are stored in the
//! system database, so they reach the disk and the other members as any write does; each member
//! compiles them on first use.
//!
//! Each module uses only those on the lines below its own:
//!
//! ```text
//! commands                 the table of commands
//! eval  function           the handlers
//! run  declaration         one call of a script or function; its flags
//! caller                   what the engine provides
//! compiled                 this member's state, which is the two below
//! script_cache  library
//! callee  script_store
//! lua                      the interpreter and its sandbox
//! shebang  digest  script_watch  surroundings  arguments
//! ```

mod arguments;
mod callee;
mod caller;
mod commands;
mod compiled;
mod declaration;
mod digest;
mod eval;
mod function;
mod library;
mod lua;
mod run;
mod script_cache;
mod script_store;
mod script_watch;
mod shebang;
mod surroundings;

pub use caller::{Caller, ScriptRules};
pub use commands::{COMMANDS, ScriptHandler};
pub use compiled::{Figures, Scripting};
pub use declaration::declares_no_writes;
pub use eval::{cache_forwarded, is_no_script};
pub use library::{import_library, library_source, library_sources};
pub use script_store::LIBRARIES_KEY;
pub use script_watch::ScriptWatch;
pub use surroundings::Surroundings;
