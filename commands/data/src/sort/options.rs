//! The options of SORT.

use causeway_resp::{Args, Error, Result};

use super::pattern::Pattern;

pub struct Options<'a> {
    pub order: Order<'a>,
    pub alpha: bool,
    pub descending: bool,
    pub skip: usize,
    pub take: usize,
    /// There is always at least one pattern.
    pub gets: Vec<Pattern<'a>>,
    pub store: Option<&'a [u8]>,
}

#[derive(Clone, Copy)]
pub enum Order<'a> {
    By(Pattern<'a>),
    Unsorted,
}

impl<'a> Options<'a> {
    pub fn parse(mut args: Args<'a>, may_store: bool) -> Result<Self> {
        let mut options = Self {
            order: Order::By(Pattern::Element),
            alpha: false,
            descending: false,
            skip: 0,
            take: usize::MAX,
            gets: Vec::new(),
            store: None,
        };
        while !args.is_empty() {
            if let Some(descending) = args.choice(&[("ASC", false), ("DESC", true)]) {
                options.descending = descending;
            } else if args.flag("ALPHA") {
                options.alpha = true;
            } else if args.len() > 2 && args.flag("LIMIT") {
                options.skip = args.integer()?.try_into().unwrap_or(0);
                options.take = args.integer()?.try_into().unwrap_or(usize::MAX);
            } else if args.flag("BY") {
                options.order = match (options.order, Pattern::parse(args.word()?)) {
                    (Order::By(_), weight @ Pattern::Key { .. }) => Order::By(weight),
                    _ => Order::Unsorted,
                };
            } else if args.flag("GET") {
                options.gets.push(Pattern::parse(args.word()?));
            } else if may_store && args.flag("STORE") {
                options.store = Some(args.word()?);
            } else {
                return Err(Error::SYNTAX);
            }
        }
        if options.gets.is_empty() {
            options.gets.push(Pattern::Element);
        }
        Ok(options)
    }
}

/// Returns the sorted key, and the last one named by STORE.
pub fn key_positions(request: &[&[u8]]) -> Vec<usize> {
    let (mut args, mut store_at) = (Args::new(request, 2), None);
    while !args.is_empty() {
        if args.len() > 1 && args.flag("STORE") {
            store_at = Some(request.len() - args.len());
            args.optional();
        } else {
            let words = args.choice(&[("LIMIT", 2), ("BY", 1), ("GET", 1)]).unwrap_or(1);
            (0..words).for_each(|_| _ = args.optional());
        }
    }
    [1].into_iter().chain(store_at).collect()
}
