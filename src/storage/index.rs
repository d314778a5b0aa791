//! Tracks which messages lie where in the log, for retransmission and trimming.

use std::collections::VecDeque;
use std::sync::Arc;

use causeway_trcb::{Dot, Vector};

use super::segment::Segment;

/// A span takes no more records once it is this long.
const SPAN_BYTES: u64 = 128 << 10;

/// A span is a run of whole records.
#[derive(Clone)]
pub struct Span {
    pub segment: Arc<Segment>,
    pub from: u64,
    pub to: u64,
    /// This names the last message of each origin in the span.
    pub highest: Vector,
}

/// The spans of an index cover the log without gaps. Each segment has at least one.
#[derive(Default)]
pub struct Index {
    spans: VecDeque<Span>,
}

impl Index {
    pub fn begin_segment(&mut self, segment: Arc<Segment>) {
        self.begin_span(segment.start, segment);
    }

    /// Notes the next frame of the last segment.
    pub fn extend(&mut self, frame_bytes: u64, dot: Option<Dot>) {
        let span = self.spans.back_mut().expect("a segment was begun");
        span.to += frame_bytes;
        dot.into_iter().for_each(|dot| span.highest.include(dot));
        if span.to - span.from >= SPAN_BYTES {
            let (from, segment) = (span.to, Arc::clone(&span.segment));
            self.begin_span(from, segment);
        }
    }

    fn begin_span(&mut self, from: u64, segment: Arc<Segment>) {
        self.spans.push_back(Span { segment, from, to: from, highest: Vector::default() });
    }

    /// Returns the position of the oldest record kept.
    pub fn start(&self) -> u64 {
        self.spans.front().map_or(0, |span| span.from)
    }

    /// Returns the first span from `position` on that may hold `dot`.
    pub fn find(&self, dot: Dot, position: u64) -> Option<Span> {
        let first = self.spans.partition_point(|span| span.from < position);
        self.spans.range(first..).find(|span| span.highest.contains(dot)).cloned()
    }

    /// Returns the oldest segment as one span, unless it is still being written.
    pub fn oldest_closed_segment(&self) -> Option<Span> {
        let mut whole = self.spans.front()?.clone();
        for span in &self.spans {
            if span.segment.start != whole.segment.start {
                return Some(whole);
            }
            whole.to = span.to;
            span.highest.dots().for_each(|dot| whole.highest.include(dot));
        }
        None
    }

    pub fn forget_segment(&mut self, start: u64) {
        self.spans.retain(|span| span.segment.start != start);
    }
}
