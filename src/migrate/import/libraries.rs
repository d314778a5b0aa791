//! Names function libraries, and finds the one that a member has under the same name.

use anyhow::Result;

use crate::client::{self, Connection};

/// Returns the source of the member's library of the same name.
pub fn namesake(connection: &mut Connection, source: &[u8]) -> Result<Option<Vec<u8>>> {
    let payload = client::bulk(connection.call(&["FUNCTION", "DUMP"])?)?;
    let held = causeway_rdb::restore_functions(&payload)?;
    Ok(held.into_iter().find(|held| name(held) == name(source)))
}

pub fn describe(source: &[u8]) -> String {
    format!("the library \"{}\"", first_line(source).escape_ascii())
}

/// The first line has the form `#!lua name=NAME`, perhaps with quotes.
fn name(source: &[u8]) -> Option<Vec<u8>> {
    let words = causeway_resp::request::words::split(first_line(source))?;
    words.into_iter().find_map(|word| {
        let (option, name) = word.split_at_checked("name=".len())?;
        option.eq_ignore_ascii_case(b"name=").then(|| name.to_vec())
    })
}

fn first_line(source: &[u8]) -> &[u8] {
    source.split(|&byte| byte == b'\n').next().unwrap_or_default()
}
