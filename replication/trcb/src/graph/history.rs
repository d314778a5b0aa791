//! The edges of the causal DAG between messages that are delivered and not yet stable.
//!
//! A message follows the one before it from its origin, so only contexts are stored, and a run of
//! messages with empty contexts costs nothing.

use std::collections::{BTreeMap, VecDeque};

use crate::format::state::Vertex;
use crate::tag::{Dot, OriginId, Vector};

#[derive(Debug, Default)]
pub struct History {
    vertices: BTreeMap<OriginId, VecDeque<Vertex>>,
    edges: usize,
}

impl History {
    pub fn new(vertices: BTreeMap<OriginId, VecDeque<Vertex>>, edges: usize) -> Self {
        Self { vertices, edges }
    }

    pub fn vertices(&self) -> &BTreeMap<OriginId, VecDeque<Vertex>> {
        &self.vertices
    }

    pub fn edges(&self) -> usize {
        self.edges
    }

    pub fn add(&mut self, dot: Dot, context: &Vector) {
        if !context.is_empty() {
            self.edges = self.edges.saturating_add(context.len());
            let vertex = Vertex { seq: dot.seq, context: context.dots().collect() };
            self.vertices.entry(dot.origin).or_default().push_back(vertex);
        }
    }

    /// Adds `dots` and their causal past to `known`, which must hold its own. Visits each vertex
    /// once per vector, and calls `rose` with an origin's last dot before each rise.
    pub fn raise(&self, known: &mut Vector, dots: &[Dot], mut rose: impl FnMut(Dot)) {
        let mut stack: Vec<Dot> =
            dots.iter().copied().filter(|&dot| !known.contains(dot)).collect();
        while let Some(dot) = stack.pop() {
            let before = known.last(dot.origin);
            if dot.seq <= before.seq {
                continue;
            }
            known.include(dot);
            rose(before);
            let Some(vertices) = self.vertices.get(&dot.origin) else { continue };
            let first = vertices.partition_point(|vertex| vertex.seq <= before.seq);
            for vertex in vertices.range(first..).take_while(|vertex| vertex.seq <= dot.seq) {
                stack.extend(vertex.context.iter().filter(|&&dot| !known.contains(dot)));
            }
        }
    }

    /// Drops `stable` and all before it from its origin.
    pub fn prune(&mut self, stable: Dot) {
        let Some(vertices) = self.vertices.get_mut(&stable.origin) else { return };
        while let Some(vertex) = vertices.pop_front_if(|vertex| vertex.seq <= stable.seq) {
            self.edges = self.edges.saturating_sub(vertex.context.len());
        }
        if vertices.is_empty() {
            self.vertices.remove(&stable.origin);
        }
    }

    /// Drops the edges that lead to a stable origin.
    pub fn forget(&mut self, origin: OriginId) {
        for vertex in self.vertices.values_mut().flatten() {
            if vertex.context.iter().any(|dot| dot.origin == origin) {
                let others = vertex.context.iter().filter(|dot| dot.origin != origin);
                vertex.context = others.copied().collect();
                self.edges = self.edges.saturating_sub(1);
            }
        }
    }

    pub fn metadata_bytes(&self) -> usize {
        let vertices: usize = self.vertices.values().map(VecDeque::len).sum();
        vertices * size_of::<Vertex>() + self.edges * size_of::<Dot>()
    }
}
