//! The longest common subsequence of two strings.

use causeway_resp::{Args, Error, Reply, Result};

use crate::View;

pub fn lcs(view: View, mut args: Args, reply: &mut Reply) -> Result {
    let (Ok(a), Ok(b)) = (view.string(args.word()?), view.string(args.word()?)) else {
        return Err(Error::fixed("ERR The specified keys must contain string values"));
    };
    let (a, b) = (a.unwrap_or_default(), b.unwrap_or_default());
    let options = Options::parse(args)?;
    let table_bytes = (a.len() + 1).saturating_mul(b.len() + 1).saturating_mul(size_of::<u32>());
    if table_bytes > view.settings.proto_max_bulk_len {
        return Err(Error::fixed(
            "ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len",
        ));
    }
    let mut stretches = common_stretches(a, b);
    let len = stretches.iter().map(|stretch| stretch.len).sum();
    if options.len {
        reply.count(len);
    } else if options.indexes {
        stretches.retain(|stretch| stretch.len as i64 >= options.min_match_len);
        reply.map(2);
        reply.bulk("matches");
        reply.array(stretches.len());
        stretches.iter().for_each(|stretch| stretch.write(options.with_match_len, reply));
        reply.bulk("len");
        reply.count(len);
    } else {
        let parts = stretches.iter().rev().map(|stretch| &a[stretch.in_a..][..stretch.len]);
        reply.bulk(parts.collect::<Vec<_>>().concat());
    }
    Ok(())
}

#[derive(Default)]
struct Options {
    len: bool,
    indexes: bool,
    with_match_len: bool,
    min_match_len: i64,
}

impl Options {
    fn parse(mut args: Args) -> Result<Self> {
        let mut options = Self::default();
        while !args.is_empty() {
            if args.flag("LEN") {
                options.len = true;
            } else if args.flag("IDX") {
                options.indexes = true;
            } else if args.flag("WITHMATCHLEN") {
                options.with_match_len = true;
            } else if args.flag("MINMATCHLEN") {
                options.min_match_len = args.integer()?;
            } else {
                return Err(Error::SYNTAX);
            }
        }
        if options.len && options.indexes {
            return Err(Error::fixed(
                "ERR If you want both the length and indexes, please just use IDX.",
            ));
        }
        Ok(options)
    }
}

/// A part of the subsequence that is unbroken in both strings.
struct Stretch {
    in_a: usize,
    in_b: usize,
    len: usize,
}

impl Stretch {
    fn write(&self, with_len: bool, reply: &mut Reply) {
        reply.array(2 + usize::from(with_len));
        for start in [self.in_a, self.in_b] {
            reply.array(2);
            reply.count(start);
            reply.count(start + self.len - 1);
        }
        if with_len {
            reply.count(self.len);
        }
    }
}

/// Returns the common runs from the last to the first. Of equally long subsequences, this finds the
/// one that Redis does.
fn common_stretches(a: &[u8], b: &[u8]) -> Vec<Stretch> {
    // The length of the answer for `a[..i]` and `b[..j]` is at `at(i, j)`.
    let at = |i: usize, j: usize| i * (b.len() + 1) + j;
    let mut lengths = vec![0u32; at(a.len(), b.len()) + 1];
    for (i, x) in a.iter().enumerate() {
        for (j, y) in b.iter().enumerate() {
            let skipping = lengths[at(i, j + 1)].max(lengths[at(i + 1, j)]);
            lengths[at(i + 1, j + 1)] = if x == y { lengths[at(i, j)] + 1 } else { skipping };
        }
    }

    let mut stretches: Vec<Stretch> = Vec::new();
    let (mut i, mut j) = (a.len(), b.len());
    while i > 0 && j > 0 {
        if a[i - 1] == b[j - 1] {
            let continued = stretches.pop_if(|stretch| (stretch.in_a, stretch.in_b) == (i, j));
            let len = continued.map_or(0, |stretch| stretch.len) + 1;
            (i, j) = (i - 1, j - 1);
            stretches.push(Stretch { in_a: i, in_b: j, len });
        } else if lengths[at(i - 1, j)] > lengths[at(i, j - 1)] {
            i -= 1;
        } else {
            j -= 1;
        }
    }
    stretches
}
