//! The ACL categories of a row. Nearly all follow from its family and its flags.

use causeway_data::table::{Categories, Command, Family, Handler};

pub(super) fn categories<C: Copy>(
    full_name: &str,
    family: &Family<C>,
    command: &Command<C>,
) -> Categories {
    let usual = Categories::of(family.categories, command.flags);
    match full_name {
        "role" | "lastsave" => usual | Categories::ADMIN,
        "wait" | "waitaof" => usual | Categories::CONNECTION,
        "sort" | "sort_ro" => {
            (usual - Categories::KEYSPACE)
                | Categories::LIST
                | Categories::SET
                | Categories::SORTEDSET
        }
        // Only the subcommands of such a command ever run.
        _ if matches!(command.handler, Handler::Container(_)) && command.arity == -2 => {
            Categories::SLOW
        }
        _ => usual,
    }
}
