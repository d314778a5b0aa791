//! The unstable pushes onto a list whose elements nothing else has touched.
//!
//! Such a push needs only its stamp here: that spells the element's position, and the keyspace holds
//! the content. Before anything else reaches the element, its push moves to a cell log.

use std::collections::VecDeque;

use causeway_store::keyspace::Entry;
use causeway_store::value::list::{End, position};
use causeway_store::{Cell, Space};
use causeway_trcb::OriginId;

use super::size::Size;
use crate::{Change, Stamp};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Push {
    pub stamp: Stamp,
    pub is_left: bool,
}

impl Push {
    /// Returns `None` unless the write with this stamp made up the cell's name.
    #[inline]
    pub fn of(cell: Cell, stamp: Stamp) -> Option<Self> {
        let (end, label) = position::as_push(cell.name).filter(|_| cell.space == Space::Item)?;
        (label == stamp.into()).then_some(Self { stamp, is_left: end == End::Left })
    }

    /// Visits the push as an ordinary write, with its element from `list`.
    pub fn with_write(self, list: Option<&Entry>, visit: impl FnOnce(Cell, Change)) {
        let end = if self.is_left { End::Left } else { End::Right };
        let position = position::pushed(end, None, self.stamp);
        let cell = Cell::new(Space::Item, &position);
        visit(cell, Change::Set(&list.and_then(|list| list.cell(cell)).unwrap_or_default()));
    }
}

#[derive(Debug, Default)]
pub(crate) struct Pushes(Vec<Queue>);

/// One origin's pushes, oldest first. Those that were taken stay, as gaps, while they are few.
#[derive(Debug)]
struct Queue {
    origin: OriginId,
    places: VecDeque<Place>,
    gaps: usize,
}

#[derive(Debug)]
struct Place {
    push: Push,
    is_gap: bool,
}

impl Pushes {
    pub fn size(&self) -> Size {
        let size = |queue: &Queue| Size {
            entries: queue.places.len() - queue.gaps,
            bytes: queue.places.capacity() * size_of::<Place>(),
        };
        self.0.iter().map(size).fold(Size::default(), |sum, size| sum + size)
    }

    /// Returns the pushes, in stamp order within each origin.
    pub fn iter(&self) -> impl Iterator<Item = Push> + '_ {
        let places = self.0.iter().flat_map(|queue| &queue.places);
        places.filter(|place| !place.is_gap).map(|place| place.push)
    }

    pub fn add(&mut self, push: Push) {
        let origin = push.stamp.dot.origin;
        let at = self.0.iter().position(|queue| queue.origin == origin).unwrap_or_else(|| {
            self.0.push(Queue { origin, places: VecDeque::new(), gaps: 0 });
            self.0.len() - 1
        });
        self.0[at].places.push_back(Place { push, is_gap: false });
    }

    /// Takes the push that made this cell, if it is here.
    #[inline]
    pub fn take(&mut self, cell: Cell) -> Option<Push> {
        let (end, label) = position::as_push(cell.name).filter(|_| cell.space == Space::Item)?;
        let queue = self.0.iter_mut().find(|queue| queue.origin.0 == label.origin)?;
        let at = queue.places.binary_search_by_key(&label, |it| it.push.stamp.into());
        let place = &mut queue.places[at.ok()?];
        if place.is_gap || place.push.is_left != (end == End::Left) {
            return None;
        }
        let push = place.push;
        place.is_gap = true;
        queue.gaps += 1;
        if queue.gaps * 2 > queue.places.len() {
            queue.places.retain(|place| !place.is_gap);
            queue.gaps = 0;
        }
        Some(push)
    }

    /// Takes each origin's pushes, oldest first, while `picks` accepts them.
    pub fn drain(&mut self, mut picks: impl FnMut(Stamp) -> bool, mut taken: impl FnMut(Push)) {
        self.0.retain_mut(|Queue { places, gaps, .. }| {
            while let Some(place) = places.pop_front_if(|it| it.is_gap || picks(it.push.stamp)) {
                if place.is_gap { *gaps -= 1 } else { taken(place.push) }
            }
            if places.len() < places.capacity() / 8 {
                places.shrink_to_fit();
            }
            !places.is_empty()
        });
    }
}
