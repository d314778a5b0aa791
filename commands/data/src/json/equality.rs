//! Compares JSON values.

use std::cmp::Ordering;

use causeway_store::value::json::{Node, Number, Type};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Numbers {
    /// `1` equals `1.0`.
    ByValue,
    ByTypeAndValue,
}

/// The order of fields does not count.
pub fn are_equal(left: Node, right: Node, numbers: Numbers) -> bool {
    let of_type = left.of_type();
    let is_alike = of_type == right.of_type();
    match of_type {
        Type::Array | Type::Object if !is_alike || left.len() != right.len() => false,
        Type::Array => (left.children().zip(right.children()))
            .all(|(left, right)| are_equal(left.node, right.node, numbers)),
        Type::Object => left.children().all(|field| {
            right.child(field.step).is_some_and(|other| are_equal(field.node, other.node, numbers))
        }),
        Type::String => is_alike && left.text() == right.text(),
        _ => {
            (is_alike || numbers == Numbers::ByValue)
                && compare(left, right) == Some(Ordering::Equal)
        }
    }
}

/// Orders two scalars of one type.
pub fn compare(left: Node, right: Node) -> Option<Ordering> {
    match (left.of_type(), right.of_type()) {
        (Type::Null, Type::Null) => Some(Ordering::Equal),
        (Type::Boolean, Type::Boolean) => Some(left.boolean().cmp(&right.boolean())),
        (Type::String, Type::String) => Some(left.string().cmp(&right.string())),
        _ => match (left.number()?, right.number()?) {
            (Number::Integer(left), Number::Integer(right)) => Some(left.cmp(&right)),
            (left, right) => left.to_float().partial_cmp(&right.to_float()),
        },
    }
}
