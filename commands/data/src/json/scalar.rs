//! The commands that change numbers, booleans and strings.

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::value::json::{Edit, Node, Number, Type};

use super::Path;
use super::arguments::{self, wrong_type};
use super::editor::{Editor, Targets, reply_counts};
use super::print;
use crate::Writer;

#[derive(Clone, Copy)]
enum Operation {
    Add,
    Multiply,
    Power,
}

pub fn numincrby(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    compute(writer, args, reply, Operation::Add, Event::JsonNumincrby)
}

pub fn nummultby(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    compute(writer, args, reply, Operation::Multiply, Event::JsonNummultby)
}

pub fn numpowby(writer: &mut Writer, args: Args, reply: &mut Reply) -> Result {
    compute(writer, args, reply, Operation::Power, Event::JsonNumpowby)
}

fn compute(
    writer: &mut Writer,
    mut args: Args,
    reply: &mut Reply,
    operation: Operation,
    event: Event,
) -> Result {
    let (key, path, text) =
        (args.word()?, arguments::path(&mut args)?, arguments::text(&mut args)?);
    let is_number = |node: Node| matches!(node.of_type(), Type::Integer | Type::Float);
    let operand = arguments::operand(text)
        .and_then(|it| it.node().number().ok_or(Error::fixed("bad input number")));
    let plan = {
        let mut targets = Targets::find(writer.view(), key, &path, is_number)?;
        if !reply.is_resp3() {
            targets = targets.or_legacy(&path, &path.spelled, "does not contains a number")?;
        }
        targets.plan(|found, earlier: Option<&(Number, Number, u64)>| {
            let (before, by) = (earlier.map(|it| it.0).or(found.node.number()), operand.clone()?);
            let result = before.and_then(|before| match operation {
                Operation::Add => before.plus(by),
                Operation::Multiply => before.times(by),
                Operation::Power => before.to_power(by),
            });
            Ok((result.ok_or(Error::fixed("ERR result is not a number"))?, by, found.rank))
        })?
    };
    let mut editor = Editor::new(writer, key);
    for (name, (result, by, rank)) in plan.iter().flatten() {
        match operation {
            Operation::Add => editor.edit(name, Edit::Add(*by)),
            Operation::Multiply => editor.edit(name, Edit::Multiply(*by)),
            // Members might round a power differently, so its result is sent.
            Operation::Power => editor.set(name, *rank, &spell([Some(*result)], "", "")),
        }
    }
    editor.finish(event);
    let results = plan.iter().map(|planned| planned.as_ref().map(|(_, (result, ..))| *result));
    if reply.is_resp3() {
        reply.array(plan.len());
        results.for_each(|result| print::as_number(result, reply));
    } else if path.is_legacy() {
        reply.bulk(spell(results.rev().take(1), "", ""));
    } else {
        reply.bulk(spell(results, "[", "]"));
    }
    Ok(())
}

fn spell(numbers: impl IntoIterator<Item = Option<Number>>, open: &str, close: &str) -> Vec<u8> {
    let mut text = Vec::with_capacity(32);
    text.extend_from_slice(open.as_bytes());
    for (at, number) in numbers.into_iter().enumerate() {
        text.extend((at > 0).then_some(b','));
        match number {
            Some(number) => number.write(&mut text),
            None => text.extend_from_slice(b"null"),
        }
    }
    text.extend_from_slice(close.as_bytes());
    text
}

/// The result is sent, so two masters that make the same change do not undo each other.
pub fn toggle(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, path) = (args.word()?, arguments::path(&mut args)?);
    let plan = Targets::find(writer.view(), key, &path, |node| node.boolean().is_some())?
        .or_legacy(&path, &path.spelled, "not a bool")?
        .plan(|found, earlier: Option<&(bool, u64)>| {
            Ok((earlier.map(|it| it.0).or(found.node.boolean()) == Some(false), found.rank))
        })?;
    let mut editor = Editor::new(writer, key);
    for (name, (result, rank)) in plan.iter().flatten() {
        editor.set(name, *rank, result.to_string().as_bytes());
    }
    editor.finish(Event::JsonToggle);
    let mut results = plan.iter().map(|planned| planned.as_ref().map(|(_, (result, _))| *result));
    if path.is_legacy() {
        reply.bulk_or_nil(results.next_back().flatten().map(|result| result.to_string()));
    } else {
        reply_counts(&path, results.map(|result| result.map(usize::from)), reply);
    }
    Ok(())
}

pub fn strappend(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let key = args.word()?;
    let path = if args.len() > 1 { arguments::path(&mut args)? } else { Path::new(".") };
    let text = arguments::text(&mut args)?;
    let tail = arguments::operand(text).and_then(|tail| {
        let len = tail.node().string().ok_or_else(|| wrong_type("string", text))?.len();
        Ok((tail, len))
    });
    let plan = {
        let mut targets =
            Targets::find(writer.view(), key, &path, |it| it.of_type() == Type::String)?
                .or_legacy(&path, &path.spelled, "not a string")?;
        let mut growth = std::mem::take(&mut targets.growth);
        targets.plan(|found, earlier_len: Option<&usize>| {
            let (tail, tail_len) = tail.as_ref().map_err(Error::clone)?;
            growth.add(found.name.len(), 0, tail)?;
            let len = earlier_len.copied().or_else(|| Some(found.node.string()?.len()));
            Ok(len.unwrap_or(0) + tail_len)
        })?
    };
    let mut editor = Editor::new(writer, key);
    if let Ok((tail, _)) = &tail {
        let edit = Edit::Append(&tail.text[1..tail.text.len() - 1]);
        plan.iter().flatten().for_each(|(name, _)| editor.edit(name, edit));
    }
    editor.finish(Event::JsonStrappend);
    reply_counts(&path, plan.iter().map(|planned| planned.as_ref().map(|(_, len)| *len)), reply);
    Ok(())
}
