//! Checks of arguments that SCRIPT and FUNCTION share.

use causeway_resp::{Args, Error};

/// Tells whether the arguments of a flush are an optional SYNC or ASYNC, which mean the same here.
pub fn is_flush_mode(mut args: Args) -> bool {
    args.choice(&[("SYNC", ()), ("ASYNC", ())]);
    args.is_empty()
}

/// Returns an `ERR` that quotes a client's bytes.
pub fn error_quoting(before: &str, quoted: &[u8], after: &str) -> Error {
    Error::new(format!("ERR {before}{}{after}", String::from_utf8_lossy(quoted)))
}
